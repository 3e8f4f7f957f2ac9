import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import Readings
from experiments.analyze import analyze
from experiments.analyze._outliers import outliers

SLIPS = (lambda x: -999, lambda x: 9999, lambda x: 10 * x, lambda x: x / 10, lambda x: 0)


def clean_file(rng):
    """10 to 80 subjects with 1 to 3 pairs, whose errors are constant or proportional."""
    subjects, pairs = rng.integers(10, 81), rng.integers(1, 4)
    proportional = rng.random() < 0.5
    true = np.exp(rng.normal(4.5, 0.6 if proportional else 0.15, subjects)).repeat(pairs)
    errors = rng.normal(size=(2, len(true))) * (0.03 * true if proportional else 2)
    errors[1] += rng.normal(1, 1, subjects).repeat(pairs)
    old, new = (true + errors).round(1)
    return pd.DataFrame({"subject": np.arange(subjects).repeat(pairs), "old": old, "new": new})


@pytest.mark.slow
def test_a_gross_error_is_named_by_its_row_and_a_clean_file_is_left_alone():
    def rows_named(frame):
        frame.index += 2  # as a file numbers its rows
        summary = analyze(frame, reference="old", test="new", only="limits").summary
        return [int(row) for row in re.findall(r"in row (\d+) looks", summary)]

    rng, named, raised = np.random.default_rng(2718), 0, 0
    for k in range(200):
        raised += bool(rows_named(clean_file(rng)))
        frame = clean_file(rng)
        row, column = rng.integers(len(frame)), rng.choice(["old", "new"])
        frame.loc[row, column] = SLIPS[k % len(SLIPS)](frame.loc[row, column])
        named += row + 2 in rows_named(frame)
    assert named >= 190
    assert raised <= 10


@given(st.integers(0, 999), st.integers(1, 3), st.booleans(), st.integers(-6, 6))
def test_a_tenfold_slip_is_found_in_any_design_and_any_units(seed, readings, linked, power):
    rng = np.random.default_rng(seed)
    both = rng.normal(100, 10, (20, 1)) + rng.normal(0, 2, (2, 20, readings))
    place = tuple(rng.integers(both.shape).tolist())
    both[place] *= 10
    assert place in outliers(Readings(*both * 10.0**power), linked)


def test_codes_do_not_hide_each_other_even_in_both_columns():
    rng = np.random.default_rng(1)
    both = rng.normal(100, 10, 20) + rng.normal(0, 2, (2, 20))
    both[:, :3] = both[1, 3:8] = -999
    found = outliers(Readings(*both), linked=True)
    assert {outlier.subject for outlier in found} == set(range(8))


def test_a_reading_of_99_or_a_step_of_rounding_is_no_outlier():
    old = np.arange(80.0, 110)
    assert outliers(Readings(old, old + (old == 85)), linked=True) == []


def test_a_long_table_names_both_rows_of_the_pair():
    frame = clean_file(np.random.default_rng(1)).drop_duplicates("subject")
    long = frame.melt("subject", var_name="method")
    long.loc[3, "value"] *= 10
    assert f"in row 3 (with row {3 + len(frame)})" in analyze(long, only="limits").summary

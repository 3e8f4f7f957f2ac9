"""Finding the subjects despite merged cells, empty cells and gross errors."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from experiments.analyze import analyze
from experiments.analyze.reader._content import explains, quoted
from experiments.analyze.reader.forms import find_groups, find_readings
from experiments.analyze.report import as_text
from simstudy import StudyError
from simstudy.extend import Sheet

LABEL = "Study No."


def oximetry(header=LABEL, subjects=6, pairs=20, between=1.8):
    """The true value changes between pairs, and each subject has a bias of their own."""
    rng = np.random.default_rng(1)
    true = rng.uniform(72, 100, subjects * pairs)
    bias = np.linspace(-between, between, subjects).repeat(pairs)
    labels = pd.array(np.arange(101, 101 + subjects).repeat(pairs))
    new = true + bias + rng.normal(0, 0.5, len(true))
    return pd.DataFrame({header: labels, "old": true.round(1), "new": new.round(1)})


def merged(frame, *columns):
    repeats = {c: frame[c].eq(frame[c].shift()).fillna(False) for c in columns}
    return frame.assign(**{c: frame[c].mask(repeats[c]) for c in columns})


def read(frame, *methods, **columns):
    return find_readings(Sheet(frame), *methods, **columns)


def same(first, second):
    pd.testing.assert_frame_equal(first.readings.to_frame(), second.readings.to_frame())


@pytest.mark.parametrize(
    ("header", "flags"), [(LABEL, {}), ("Patient", {}), ("Day", {"subject": "Day"})]
)
def test_merged_labels_are_filled_down_and_that_is_said(header, flags):
    frame = oximetry(header)
    found = read(merged(frame, header), **flags)
    same(found, read(frame, subject=header))
    assert "filled down into 114 empty cells" in " ".join(found.notes)


def test_merged_methods_and_groups_are_filled_down_too():
    long = oximetry("subject").melt("subject", var_name="method")
    same(read(merged(long, "subject", "method")), read(long))
    frame = oximetry("subject").assign(site=np.repeat(["a", "b"], [50, 70]))
    plain, filled = (
        find_groups(Sheet(each), "site", None, None)
        for each in (frame, merged(frame, "subject", "site"))
    )
    for site in "ab":
        same(filled[site], plain[site])


def test_readings_and_remarks_are_not_filled_down():
    frame = oximetry("subject")
    frame["old"] = frame["old"].round().where(frame.index % 20 == 0)
    assert np.isfinite(read(frame).readings.reference).sum() == 6
    frame = oximetry(between=0).drop(columns=LABEL)
    found = read(frame.assign(remark=pd.Series("cold", frame.index[::9])))
    assert (len(found.readings), found.warnings) == (120, [])


def test_merged_labels_that_the_readings_do_not_follow_are_asked_about():
    frame = merged(oximetry(between=0), LABEL)
    with pytest.raises(StudyError, match=f'merged cells do.* --subject "{LABEL}"'):
        read(frame)
    assert len(read(frame, subject="none").readings) == 120


def test_few_or_partly_merged_labels_get_a_warning():
    frame = oximetry(subjects=12, pairs=10)
    partly = frame[(frame.index % 10 == 0) | (frame[LABEL] % 3 == 0)]
    for each in (partly, oximetry(subjects=4)):
        (warning,) = read(merged(each, LABEL)).warnings
        assert f'--subject "{LABEL}"' in warning


@pytest.mark.parametrize("interleaved", [False, True])
def test_one_empty_label_is_refused_by_its_row(interleaved):
    frame = oximetry()
    frame.loc[7, LABEL] = None
    frame = frame.iloc[np.argsort(frame.index % 20, kind="stable")] if interleaved else frame
    with pytest.raises(StudyError, match=f"row 7: there is a value, but {LABEL} is missing"):
        read(frame)


@pytest.mark.parametrize(
    ("rows", "columns", "value"),
    [([10], ["new"], -999), ([10], ["old", "new"], 999), ([3, 30, 50, 77, 99], ["old"], 9120)],
)
def test_gross_errors_hide_neither_the_subjects_nor_an_unused_column(rows, columns, value):
    frame = oximetry()
    frame.loc[rows, columns] = value
    assert len(read(frame).readings) == 6
    assert f"depend on {LABEL}" in read(frame, subject="none").warnings[0]


def test_a_gross_error_does_not_hide_pooled_analytes():
    frame = oximetry("subject", subjects=20, pairs=2).assign(analyte=["Na", "K"] * 20)
    frame.loc[::2, ["old", "new"]] += 100
    frame.loc[5, "new"] = -9999
    assert "--by analyte" in read(frame).warnings[0]


def test_labels_seldom_explain_noise():
    rng, labels = np.random.default_rng(1), np.arange(20).repeat(3)
    assert sum(explains(labels, rng.normal(size=60)) for _ in range(300)) <= 4  # 3 tests at 0.1%


@pytest.mark.parametrize("name", ["site", LABEL, "Pt #", "nurse's", 'the "id"', "US$ (a)", "a\\b"])
def test_a_quoted_flag_reaches_the_command_whole(name):
    flag = f"--subject {quoted(name)}"
    assert shlex.split(flag) == ["--subject", name]
    if " " in name:
        assert all(flag in as_text([("", [f"{'x' * n} {flag} y"])]) for n in range(75, 100))


def test_the_suggested_flag_can_be_pasted():
    summary = analyze(oximetry(), subject="none", only="limits").summary
    _, column = shlex.split(re.search(r'--subject ".*?"', summary)[0])
    assert len(read(oximetry(), subject=column).readings) == 6

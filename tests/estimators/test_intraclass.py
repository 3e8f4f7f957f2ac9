"""The figures that are marked as R's come from `psych::ICC(table, lmer = FALSE)`, version 2.2.9."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import DataError, Readings, ReadingsBlock, deming, intraclass
from tests.support import FIXTURES

TABLE = pd.read_csv(FIXTURES / "competitors.csv").to_numpy()


def figures(found):
    return found.to_frame()[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize(
    ("columns", "agreement", "consistency"),
    [
        (
            [0, 3],
            [0.86705463149, 0.66675730394, 0.93923178063],
            [0.89803596, 0.81558888292, 0.94474417192],
        ),
        (
            range(6),
            [0.87925171641, 0.81175930765, 0.92832892142],
            [0.89931431257, 0.84910155269, 0.93875832921],
        ),
    ],
)
def test_the_correlations_and_their_intervals_are_rs(columns, agreement, consistency):
    np.testing.assert_allclose(figures(intraclass.fit(TABLE[:, columns])), [agreement, consistency])


def test_with_repeats_the_agreement_is_that_of_lme4s_components():
    """tests/fixtures/competitors.R has this figure, as the concordance of unlinked readings."""
    found = intraclass.fit(Readings(TABLE[:, :3], TABLE[:, 3:]))
    assert found.agreement.estimate == pytest.approx(0.8583672, abs=5e-7)


def test_with_repeats_and_gaps_the_interval_keeps_its_level():
    rng = np.random.default_rng(1)
    both = rng.normal(0, 3, (4000, 15, 1)) + rng.normal(size=(2, 4000, 15, 1))
    both = both + rng.normal(0, 2, (2, 4000, 15, 3))
    both[rng.random(both.shape) < 0.2] = np.nan
    found = intraclass.estimate_block(ReadingsBlock(*both), "icc_consistency", robust=False)[
        "icc_consistency"
    ]
    assert np.mean((found.lower <= 9 / 14) & (found.upper >= 9 / 14)) == pytest.approx(
        0.95, abs=0.012
    )


def test_plainly_skewed_subjects_widen_the_intervals():
    rng = np.random.default_rng(1)
    table = 100 * rng.lognormal(0, 0.7, (100, 1)) + rng.normal(0, 8, (100, 3))
    wide, plain = intraclass.fit(table), intraclass.fit(table, robust=False)
    assert (wide.is_widened, plain.is_widened) == (True, False)
    assert (np.sign(figures(wide) - figures(plain)) == [0, -1, 1]).all()


@given(st.integers(0, 10**6), st.floats(1e-6, 1e6), st.floats(-1e4, 1e4))
def test_order_units_and_incomplete_subjects_change_nothing(seed, unit, origin):
    rng = np.random.default_rng(seed)
    table = np.vstack([TABLE, [1, 2, 3, 4, 5, np.nan]])
    moved = unit * (rng.permutation(rng.permutation(table), axis=1) + origin)
    np.testing.assert_allclose(figures(intraclass.fit(moved)), figures(intraclass.fit(TABLE)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([1, 2, 3], "at least 2 raters"),
        ([[1, 2], [2, 4], [3, np.nan]], "at least 3 subjects"),
        ([[1, 1], [2, 2], [4, 4]], "has no interval"),
        ([[1, 2], [2, np.inf], [4, 4]], "infinite"),
        ([["a", 2], [2, 3], [4, 4]], "not a table of numbers"),
    ],
)
def test_a_hopeless_table_is_refused(table, message):
    with pytest.raises(DataError, match=message):
        intraclass.fit(table)


def test_linked_repeats_are_rows_whose_interval_allows_for_their_subjects():
    rng = np.random.default_rng(1)
    true = rng.normal(0, 3, (2000, 12, 1)) + rng.normal(0, 2, (2000, 12, 5))
    block = ReadingsBlock(
        *(true + rng.normal(size=(2, 2000, 12, 1)) + rng.normal(size=(2, *true.shape)))
    )
    found = intraclass.estimate_block(block, "icc_consistency", linked=True)["icc_consistency"]
    flat = intraclass.fit(np.c_[block.reference[0].ravel(), block.test[0].ravel()])
    assert found.estimate[0] == pytest.approx(flat.consistency.estimate)
    assert 0.925 < np.mean((found.lower <= 13 / 15) & (found.upper >= 13 / 15)) < 0.98


def test_one_long_recording_counts_as_one_subject():
    rng = np.random.default_rng(2)
    true = rng.normal(70, 10, (12, 1)) + rng.normal(0, 5, (12, 20))
    both = true + rng.normal(size=(2, 12, 20))
    both[1, 0] += 6
    longer = np.full((2, 12, 2000), np.nan)
    longer[:, :, :20], longer[:, 0] = both, np.tile(both[:, 0], 100)
    even, uneven = Readings(*both), Readings(*longer)
    slopes = [deming.fit(data, linked=True).slope.estimate for data in (even, uneven)]
    assert slopes[1] == pytest.approx(slopes[0])
    iccs = [intraclass.fit(data, linked=True).agreement.estimate for data in (even, uneven)]
    assert iccs[1] == pytest.approx(iccs[0], abs=0.002)

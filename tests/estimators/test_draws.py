import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators._core import draws
from estimators._core.order import smallest


def fit_of(values, distribution):
    """The p-value of Pearson's test, with cells that reach far into both tails."""
    tail = np.geomspace(2e-5, 0.005, 8)
    shares = np.r_[0, tail, np.linspace(0.01, 0.99, 99), 1 - tail[::-1], 1]
    counts, _ = np.histogram(distribution.cdf(values), shares)
    return stats.chisquare(counts, np.diff(shares) * len(values)).pvalue


def test_normal_draws_are_normal_and_uncorrelated():
    values = np.empty(2_000_000)
    draws.fill_normal(draws.stream_from(1), values)
    assert fit_of(values, stats.norm) > 1e-3
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / np.sqrt(len(values))


@pytest.mark.parametrize("df", [1, 2, 3, 9, 160])
def test_chi_square_draws(df):
    values = np.empty(500_000)
    draws.fill_chisquare(draws.stream_from(df), float(df), values)
    assert fit_of(values, stats.chi2(df)) > 1e-3


def test_each_lane_is_numpys_sfc64():
    stream, values = draws.stream_from(1), np.empty((20, 64))
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": stream[5::64].copy()}}
    draws._fill_uniform(stream, values.ravel())
    np.testing.assert_allclose(values[:, 5], np.random.Generator(generator).random(20), atol=1e-15)


@given(st.floats(2**-53, 1 - 2**-53), st.floats(0, 1))
def test_box_muller_is_exact(u, v):
    radius, angle = np.sqrt(-2 * np.log(u)), 2 * np.pi * (v - 0.5)
    assert draws._box_muller(np.log(u), v) == pytest.approx(
        (radius * np.sin(angle), radius * np.cos(angle)), abs=1e-11
    )


def test_short_and_odd_vectors_are_filled_with_independent_draws():
    stream, values = draws.stream_from(1), np.empty((20_000, 5))
    for row in values:
        draws.fill_normal(stream, row)
    assert fit_of((values**2).sum(axis=1), stats.chi2(5)) > 1e-3
    np.testing.assert_allclose(np.cov(values.T), np.eye(5), atol=4 * np.sqrt(2 / len(values)))


@given(st.integers(1, 2000), st.floats(0, 1), st.sampled_from([1, 3, 10**9]))
def test_an_order_statistic_is_that_of_a_sort(size, share, levels):
    values = np.random.default_rng(size).integers(levels, size=size).astype(float)
    for rank in (int(share * (size - 1)), -1 - size // 20):
        assert smallest(values.copy(), rank) == np.sort(values)[rank]
    assert np.isnan(smallest(np.r_[values, np.nan], 0))

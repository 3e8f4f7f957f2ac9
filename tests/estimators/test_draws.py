import numpy as np
import pytest
from scipy import stats

from estimators._core import draws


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


def test_the_bits_are_those_of_numpys_sfc64():
    generator = np.random.SFC64(1)
    state = tuple(generator.state["state"]["state"])
    for expected in generator.random_raw(20):
        state, bits = draws._bits(tuple(map(np.uint64, state)))
        assert bits == expected


def test_a_stream_goes_on_where_it_stopped():
    whole, parts, stream = np.empty(100), np.empty(100), draws.stream_from(1)
    draws.fill_normal(stream.copy(), whole)
    draws.fill_normal(stream, parts[:30])
    draws.fill_normal(stream, parts[30:])
    np.testing.assert_array_equal(parts, whole)

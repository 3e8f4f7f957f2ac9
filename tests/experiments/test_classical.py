"""SciPy is the oracle for the statistics behind the checks of assumptions."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from experiments.analyze import _classical


@pytest.mark.parametrize("size", [4, 5, 6, 11, 12, 85, 5000])
@pytest.mark.parametrize("shape", [np.positive, np.exp, np.round])
def test_each_statistic_is_scipys(size, shape):
    rng = np.random.default_rng(size)
    x = shape(rng.normal(size=size) * 2)
    y = shape(x.clip(-3, 3) / 5 + rng.normal(size=size))
    np.testing.assert_array_equal(_classical.ranks(x), stats.rankdata(x))
    assert _classical.slope(x, y) == pytest.approx(stats.linregress(x, y).slope)
    assert _classical.kurtosis(x) == pytest.approx(stats.kurtosis(x, fisher=False, bias=False))
    assert _classical.spearman_p_value(x, y) == pytest.approx(stats.spearmanr(x, y).pvalue)
    assert _classical.shapiro_wilk_p_value(x) == pytest.approx(stats.shapiro(x).pvalue, rel=1e-4)


def test_spearmans_test_at_its_extremes():
    x = np.arange(6.0)
    assert _classical.spearman_p_value(x, -(x**3)) < 1e-12
    assert math.isnan(_classical.spearman_p_value(x, np.ones(6)))
    assert math.isnan(_classical.spearman_p_value(x, np.r_[x[1:], np.nan]))


@pytest.mark.parametrize("centre", [-5, -2.9, 0, 1.234, 5])
def test_the_minimiser_is_scipys(centre):
    def function(x):
        return math.cosh(x - centre)

    expected = optimize.minimize_scalar(function, bounds=(-3, 3)).x
    assert _classical.minimiser(function, -3, 3) == pytest.approx(expected, abs=2e-5)

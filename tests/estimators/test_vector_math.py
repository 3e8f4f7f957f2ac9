import math

import numpy as np
import pytest

from estimators._core import single, vector_math


def test_exp_matches_the_library():
    x = np.r_[np.linspace(-700, 700, 2001), np.linspace(-1, 1, 2001)]
    np.testing.assert_allclose([vector_math.exp(value) for value in x], np.exp(x), rtol=2e-13)


def test_log_matches_the_library():
    x = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2001), 1 + 1e-12]
    np.testing.assert_allclose([vector_math.log(value) for value in x], np.log(x), rtol=1e-13)


def test_exp_saturates_and_keeps_nan():
    assert vector_math.exp(math.inf) == pytest.approx(math.exp(708))
    assert 0 < vector_math.exp(-math.inf) < 1e-307
    assert math.isnan(vector_math.exp(math.nan))


@pytest.mark.parametrize("x", [0.0, -1.0, math.inf, math.nan])
def test_log_is_nan_outside_its_range(x):
    assert math.isnan(vector_math.log(x))


def test_exp_in_single_precision():
    x = np.linspace(-5, 5, 2001, dtype=np.float32)
    np.testing.assert_allclose([single.exp(value) for value in x], np.exp(x, dtype=float), 5e-7)
    assert single.exp(np.float32(math.inf)) == pytest.approx(math.exp(40), rel=1e-5)
    assert math.isnan(single.exp(np.float32(math.nan)))


@pytest.mark.parametrize("y", [1e-9, 0.7, 1.0, 3e12])
def test_the_log_of_a_ratio_in_single_precision_keeps_a_small_difference(y):
    changes = np.r_[np.geomspace(1e-3, 1e6, 500) - 1, 1e-12, -1e-12]
    found = [single.log_ratio(*np.float32([y + y * c, y, y * c])) for c in changes]
    np.testing.assert_allclose(found, np.log1p(changes), rtol=5e-7)

"""The linear algebra, optimiser, delta method and per-subject statistics that the fits share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from estimators import Readings
from estimators._core import delta, linalg, optimise
from estimators._core.subjects import summarise


def minimise(value, gradient, start):
    search = optimise.begin(np.array(start, dtype=float), np.eye(len(start)))
    going = True
    while going:
        search.trial_gradient[:] = gradient(search.trial)
        going = optimise.advance(search, float(value(search.trial)))
    points = optimise.probes(search.point, search.covariance)
    hessian = optimise.hessian(points, np.array([gradient(x) for x in points], dtype=float))
    return search, optimise.finish(search, hessian)


@given(st.integers(1, 11), st.integers(0, 1000))
def test_the_inverse_matches_numpy_whatever_the_units(size, seed):
    rng = np.random.default_rng(seed)
    root, units = rng.normal(size=(size, size + 3)), 10.0 ** rng.integers(-9, 9, size)
    inverse, scales = np.empty((size, size)), np.outer(units, units)
    assert linalg.invert(root @ root.T * scales, inverse)
    np.testing.assert_allclose(inverse * scales, np.linalg.inv(root @ root.T), atol=1e-10)


@pytest.mark.parametrize("corner", [1.0, 0.5, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_told(corner):
    assert not linalg.cholesky(np.array([[1, 1], [1, corner]]), np.empty((2, 2)))


def test_the_optimiser_finds_rosenbrocks_minimum_and_curvature():
    search, outcome = minimise(optimize.rosen, optimize.rosen_der, [-1.2, 1])
    assert outcome == optimise.CONVERGED
    np.testing.assert_allclose(search.point, 1, atol=1e-9)
    exact = np.linalg.inv(optimize.rosen_hess(np.ones(2)))
    np.testing.assert_allclose(search.covariance, exact, rtol=1e-3)


def test_the_optimiser_tells_a_saddle_from_a_slope():
    saddle = minimise(lambda x: x[0] ** 2 - x[1] ** 2, lambda x: 2 * x * [1, -1], [1, 0])
    assert saddle[1] == optimise.NOT_POSITIVE_DEFINITE
    assert minimise(lambda x: x[0], lambda x: [1.0], [0])[1] == optimise.NOT_CONVERGED
    assert minimise(lambda x: np.nan, lambda x: [0.0], [0])[1] == optimise.NOT_CONVERGED


def test_the_delta_method_matches_the_formula_for_a_ratio():
    covariance = np.array([[4e10, 0.1], [0.1, 1e-12]])
    x, y = delta.points(np.array([3e6, 2e-5]), covariance).T
    gradients = np.array([[1 / y[0], -x[0] / y[0] ** 2], [1, 0]])
    expected = gradients @ covariance @ gradients.T
    assert delta.standard_error(x / y) == pytest.approx(np.sqrt(expected[0, 0]))
    np.testing.assert_allclose(delta.covariance(np.c_[x / y, x]), expected, rtol=1e-7)


def test_subjects_statistics_skip_missing_readings_and_keep_their_digits():
    data = Readings([[1e9 + 1, np.nan, 1e9 + 3], [0.1, 0.1, 0.1]], [[5], []])
    counts, means, squares = summarise(data)
    assert counts.tolist() == [[2, 1], [3, 0]]
    assert means.tolist() == [[1e9 + 2, 5], [0.1, 0]]
    assert squares.tolist() == [[2, 0], [0, 0]]
    assert summarise(Readings.as_block([data, data])).means[1].tolist() == means.tolist()

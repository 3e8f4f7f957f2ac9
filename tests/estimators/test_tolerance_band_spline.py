"""The spline, above all where σ̂ᵤ > 0, which the paper's Table 2 hardly ever reaches."""

import numpy as np
import pytest
from scipy import integrate

from estimators import DataError
from estimators import tolerance_band as tb
from estimators._core.draws import fill_chisquare, fill_normal, stream_from
from estimators.tolerance_band import _critical, _nested, _statistic
from tests.estimators.band_oracles import DenseSpline, gradient, log_se, pairs

N, KNOTS = 48, 8
X = np.sort(np.random.default_rng(0).uniform(0.3, 3, N))


def wavy(variance, seed=1, height=2.0):
    sd = 0.4 * X**0.7 if variance == "power" else 0.5
    return np.random.default_rng(seed).normal(height * np.sin(3 * X) + 0.3, sd)


def fitted(y, variance, **options):
    fit = tb.fit_spline(pairs(X, y), variance=variance, knots=KNOTS, **options)
    flags = {"reml": fit.likelihood == "reml", "logged": fit.scale == "log"}
    return fit, DenseSpline(X, y, fit.knots, power=variance == "power", **flags)


def omega(fit):
    with np.errstate(divide="ignore"):
        return np.r_[fit.theta, np.log([fit.spline_variance, fit.error_variance]) / 2]


@pytest.mark.parametrize("variance", ["constant", "power"])
@pytest.mark.parametrize(("likelihood", "scale"), [("ml", "linear"), ("reml", "log")])
def test_a_curved_fit_matches_dense_matrices(variance, likelihood, scale):
    fit, dense = fitted(wavy(variance), variance, likelihood=likelihood, scale=scale)
    best = dense.maximum()
    assert fit.spline_variance > 0
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert omega(fit) == pytest.approx(best.x, abs=1e-3)
    xi, v2 = dense.xi(omega(fit)), dense.v2(omega(fit))
    assert np.r_[fit.coefficients, fit.knot_coefficients] == pytest.approx(xi[:-2], abs=1e-6)
    np.testing.assert_allclose(fit.covariance[:11, :11], v2[:11, :11], 1e-6, 1e-9)
    band = tb.band(fit, content=0.8, at=X, draws=19, rng=1)
    assert np.log(band.estimate) == pytest.approx(dense.log_q(xi), abs=1e-7)
    assert band.log_se == pytest.approx(log_se(dense.log_q, xi, v2), rel=1e-4)


@pytest.mark.parametrize("variance", ["constant", "power"])
def test_a_spline_variance_of_zero_gives_the_quadratic(variance):
    y = wavy(variance, height=0)
    (fit, dense), quadratic = fitted(y, variance), tb.fit(pairs(X, y), degree=2, variance=variance)
    assert fit.spline_variance == 0
    assert not fit.knot_coefficients.any()
    assert fit.coefficients == pytest.approx(quadratic.coefficients, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(quadratic.log_likelihood)
    expected = log_se(dense.log_q, dense.xi(omega(fit)), dense.v2(omega(fit)))
    assert tb.band(fit, content=0.8, at=X, draws=19).log_se == pytest.approx(expected, rel=1e-4)


def test_the_higher_of_two_maxima_is_found():
    grid, both = np.linspace(-8, 4, 49), 0
    for seed in range(25):
        fit, dense = fitted(wavy("constant", seed, height=0.55), "constant")
        # With σₑ = 1 the loss is c + Q/2, and with the best σₑ it is c + n·(1 + log(Q/n))/2.
        zero = DenseSpline(X, 0 * X, fit.knots, power=False)
        losses = np.array([(dense.loss([0, g, 0]), zero.loss([0, g, 0])) for g in grid])
        profile = losses[:, 1] + N * (1 + np.log(2 * (losses[:, 0] - losses[:, 1]) / N)) / 2
        assert fit.log_likelihood >= -profile.min() - 1e-8
        both += profile[0] < profile[1] and (np.diff(profile) < 0).any()
    assert both >= 5


@pytest.mark.parametrize("variance", ["constant", "power"])
def test_each_resample_matches_dense_matrices(variance):
    """The resamples are drawn again from the same stream, or rebuilt from their statistics."""
    fit, dense = fitted(wavy(variance), variance)
    model, curve, count, stream = fit._model, fit._curve, 5, stream_from(4)
    drawn = np.empty(KNOTS * count)
    fill_normal(stream, drawn)
    u = np.sqrt(fit.spline_variance) * drawn.reshape(KNOTS, count).T
    means = dense.fixed @ fit.coefficients + u @ dense.random.T
    ys = means + fit.sd(X) * noise(model, variance, count, stream)
    found = []
    for refits in model.refits(curve, count, stream_from(4)):
        (minima,) = _statistic.minima(refits, model.points, fit.sd(X), [0.8])
        for truth, slope, minimum in zip(refits.truth.T, refits.estimates[-1], minima, strict=True):
            (i,) = np.flatnonzero(np.abs(means - model.points.columns @ truth).max(axis=1) < 1e-8)
            found.append(i)
            again = DenseSpline(X, ys[i], fit.knots, power=variance == "power")
            theta = slope / np.log(X).std()
            best = again.maximum(theta, starts=(1, 3)).x
            xi = again.xi(best)
            true_log_q = again.log_q(np.r_[fit.coefficients, u[i], omega(fit)[::2]])
            z = (again.log_q(xi) - true_log_q) / log_se(again.log_q, xi, again.v2(best))
            assert minimum == pytest.approx(z.min(), abs=5e-3)
            if variance == "power":
                exact = fitted(ys[i], variance)[0].theta
                assert theta == pytest.approx(exact, abs=0.11 / np.sqrt(2 * N * np.log(X).var()))
    assert sorted(found) == list(range(count))


def noise(model, variance, count, stream):
    if variance == "power":
        fill_normal(stream, values := np.empty(count * N))
        return values.reshape(count, N)
    basis = model.spectrum(0.0)._orthonormal
    fill_normal(stream, coordinates := np.empty((KNOTS + 3) * count))
    fill_chisquare(stream, N - KNOTS - 3.0, leftover := np.empty(count))
    away = np.linalg.qr(basis, mode="complete")[0][:, -1]
    return (basis @ coordinates.reshape(-1, count)).T + np.sqrt(leftover)[:, None] * away


@pytest.mark.parametrize(("variance", "count"), [("constant", 1500), ("power", 120)])
def test_v1_and_its_tube_match_the_papers_steps(variance, count):
    (fit, dense), rng = fitted(wavy(variance), variance), np.random.default_rng(5)
    errors = []
    for _ in range(count):
        u = rng.normal(0, np.sqrt(fit.spline_variance), KNOTS)
        y = rng.normal(dense.both @ np.r_[fit.coefficients, u], fit.sd(X))
        curve = fit._model.fit(y)
        mean = curve.mean(fit._model.points) - dense.both @ np.r_[fit.coefficients, u]
        log_sd = np.log(curve.sd(fit._model.points))
        variance_part = np.polyfit(np.log(X), log_sd, 1)
        errors.append(np.r_[np.linalg.lstsq(dense.both, mean)[0], variance_part])
    xi, v1 = dense.xi(omega(fit)), np.cov(np.transpose(errors))
    band = tb.band(fit, content=0.8, method="tube", at=X, draws=4000, rng=1)
    error = np.sqrt(1 / count + 1 / 4000)
    assert band.log_se == pytest.approx(log_se(dense.log_q, xi, v1), rel=3 * error)

    x = np.linspace(X[0], X[-1], 1500)
    slopes = gradient(DenseSpline(x, x, fit.knots, power=True).log_q, xi)
    turns = np.gradient(slopes, x, axis=1)
    ll, dd, ld = (
        np.einsum("ip,ij,jp->p", a, v1, b)
        for a, b in ((slopes, slopes), (turns, turns), (slopes, turns))
    )
    kappa = integrate.trapezoid(np.sqrt(ll * dd - ld**2) / ll, x)
    assert band.tube_length == pytest.approx(kappa, rel=error)
    assert band.critical_point == _critical.tube_point(band.tube_length, N - 3, 1 - 0.95)


@pytest.mark.parametrize(
    ("variance", "height"),
    [("constant", 2), ("constant", 0), pytest.param("power", 2, marks=pytest.mark.slow)],
)
def test_each_resample_of_v1_c1_has_the_v1_of_its_own_fit(variance, height, monkeypatch):
    """The slow way fits each resample as a data set, and resamples it for V₁."""
    monkeypatch.setattr(_nested, "INNER_DRAWS", 4000)
    fit, dense = fitted(wavy(variance, height=height), variance)
    count, stream, u = 6, stream_from(4), np.zeros(KNOTS * 6)
    if fit.spline_variance:
        fill_normal(stream, u)
    u = np.sqrt(fit.spline_variance) * u.reshape(KNOTS, count).T
    means = dense.fixed @ fit.coefficients + u @ dense.random.T
    slow = []
    for own, y in zip(
        u, means + fit.sd(X) * noise(fit._model, variance, count, stream), strict=True
    ):
        again = tb.band(
            fitted(y, variance)[0], content=0.8, method="pointwise", at=X, draws=4000, rng=1
        )
        true_log_q = dense.log_q(np.r_[fit.coefficients, own, omega(fit)[::2]])
        slow.append(((np.log(again.estimate) - true_log_q) / again.log_se).min())
    groups = _nested.refits_with_v1(fit._model, fit._curve, count, stream_from(4))
    fast = [_statistic.minima(each, fit._model.points, fit.sd(X), [0.8])[0] for each in groups]
    # Each V₁ is random, and with a power variance θ̂ is rounded by up to a tenth of its error.
    slack = 0.1 if variance == "power" else 0
    assert np.sort(np.concatenate(fast)) == pytest.approx(np.sort(slow), rel=0.05, abs=slack)


def test_either_covariance_goes_with_either_critical_point():
    fit, dense = fitted(wavy("constant"), "constant")
    bands = {
        (covariance, method): tb.band(
            fit, content=0.8, at=X, method=method, covariance=covariance, rng=1
        )
        for covariance in ("resampled", "formula")
        for method in ("bootstrap", "tube")
    }
    v2 = log_se(dense.log_q, dense.xi(omega(fit)), dense.v2(omega(fit)))
    assert bands["formula", "tube"].log_se == pytest.approx(v2, rel=1e-4)
    assert bands["formula", "tube"].draws == 0
    assert bands["resampled", "bootstrap"].log_se == pytest.approx(
        bands["resampled", "tube"].log_se
    )
    for method, covariance in (("bootstrap", "formula"), ("tube", "resampled")):
        default = tb.band(fit, content=0.8, at=X, method=method, rng=1)
        np.testing.assert_array_equal(default.upper, bands[covariance, method].upper)
    with pytest.raises(ValueError, match="covariance is an option for a spline"):
        tb.band(tb.fit(fit.data), covariance="resampled")
    with pytest.raises(ValueError, match="grid_points cannot"):
        tb.band(fit, covariance="resampled", grid_points=50)


def test_the_default_knots_are_the_papers():
    x = np.geomspace(2, 12201, 139)
    fit = tb.fit_spline(pairs(x, np.sin(x)), scale="log")
    assert fit.knots == pytest.approx(np.quantile(np.log(x), (np.arange(1, 35) + 1) / 36))


@pytest.mark.parametrize("variance", ["constant", "power"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_band_follows_the_units(variance, unit):
    y = wavy(variance)
    fits = [tb.fit_spline(pairs(X * u, y * u), variance=variance) for u in (1, unit)]
    first, second = (tb.band(fit, method="tube", draws=2000, rng=1) for fit in fits)
    assert second.estimate / unit == pytest.approx(first.estimate, rel=1e-6)
    assert second.upper / unit == pytest.approx(first.upper, rel=0.06)


def test_skewed_averages_with_the_papers_grid():
    rng = np.random.default_rng(1)
    x = np.exp(rng.normal(5, 1.5, 150))
    fit = tb.fit_spline(pairs(x, rng.normal(8 * np.sqrt(x), x**0.6)), variance="power")
    assert fit.spline_variance > 0
    for grid in (None, 100):
        assert -20 < tb.band(fit, draws=200, grid_points=grid, rng=1).critical_point < -2


def test_what_a_spline_refuses():
    with pytest.raises(DataError, match="at least 65 pairs"):
        tb.fit_spline(pairs(X, np.sin(X)), knots=60)
    with pytest.raises(DataError, match="variance function 'constant'"):
        tb.fit_spline(pairs(X - 1, np.sin(X)), variance="power")
    for name, value in (("variance", "exponential"), ("knots", 0), ("likelihood", "REML")):
        with pytest.raises(ValueError, match=name):
            tb.fit_spline(pairs(X, np.sin(X)), **{name: value})


def test_a_band_does_not_depend_on_the_signs_of_an_svd(monkeypatch):
    usual = np.linalg.svd

    def flipped(matrix, compute_uv=True):
        if not compute_uv:
            return usual(matrix, compute_uv=False)
        left, values, right = usual(matrix)
        signs = (-1) ** np.arange(len(values))
        return left * signs, values, right * signs[:, None]

    def upper():
        fit, _ = fitted(wavy("constant"), "constant")
        return tb.band(fit, content=0.8, at=X, draws=99, rng=1).upper

    before = upper()
    monkeypatch.setattr(np.linalg, "svd", flipped)
    np.testing.assert_allclose(upper(), before, rtol=1e-9)

"""The parametric bands, the constant interval, the diagnostics and the plots."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

from estimators import DataError, FitError, FitWarning, Readings
from estimators import tolerance_band as tb
from estimators._core.draws import fill_normal, stream_from
from estimators.tolerance_band import _critical, _quantile, _regression, _statistic
from estimators.tolerance_band._constant import raised_content
from tests.estimators.band_oracles import double_minima, hessian, log_percentile, log_se, pairs
from tests.support import FIXTURES, ROOT, reference_results, third_party

FRAME = pd.read_csv(FIXTURES / "band.csv")
DATA = Readings(FRAME["test"], FRAME["reference"])  # the file's y is reference minus test
EXPECTED = reference_results("band")
MODELS = {
    "linear_power": {"degree": 1, "variance": "power"},
    "linear_constant": {"degree": 1, "variance": "constant"},
    "constant_power": {"degree": 0, "variance": "power"},
}


def funnel(n, seed=1, high=500):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.uniform(np.log(5), np.log(high), n))
    return pairs(x, rng.normal(0.05 * x, 0.2 * x**0.8))


@pytest.mark.parametrize("model", MODELS)
def test_the_fit_and_tube_band_match_an_independent_implementation(model):
    expected, fit = EXPECTED["models"][model], tb.fit(DATA, **MODELS[model])
    assert list(fit.parameters.values()) == pytest.approx(expected["mle"], rel=1e-6)
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=1e-9)
    np.testing.assert_allclose(fit.covariance, expected["inverse_information"], 1e-6, 1e-9)
    band = tb.band(fit, content=0.8, method="tube", at=EXPECTED["x"])
    assert band.estimate == pytest.approx(expected["q_hat"], rel=1e-7)
    assert fit.percentile(EXPECTED["x"], content=0.8) == pytest.approx(expected["q_hat"], rel=1e-7)
    assert band.log_se == pytest.approx(expected["se_log_q"], rel=1e-6)
    assert band.tube_length == pytest.approx(expected["kappa0"], rel=1e-4)
    assert band.critical_point == pytest.approx(expected["c2"], rel=1e-5)
    assert band.upper == pytest.approx(expected["U_c2"], rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("name", "grid"), [("c1_observed_x", None), ("c1_equally_spaced", 60)])
def test_the_bootstrap_band_matches_an_independent_implementation(model, name, grid):
    expected, fit = EXPECTED["models"][model][name], tb.fit(DATA, **MODELS[model])
    band = tb.band(fit, content=0.8, at=EXPECTED["x"], draws=100_000, grid_points=grid, rng=1)
    error = 4 * expected["mc_sd"] * np.sqrt(2)
    assert band.critical_point == pytest.approx(expected["c1"], abs=error)
    assert band.upper == pytest.approx(expected["U"], rel=error * band.log_se.max())


@pytest.mark.parametrize(
    ("degree", "variance", "scale"),
    [(2, "exponential", "linear"), (3, "power", "log"), (0, "constant", "linear")],
)
def test_other_models_match_a_general_optimiser(degree, variance, scale):
    rng = np.random.default_rng(2)
    x = rng.uniform(0.3, 3, 80)
    y = rng.normal(1 - x, 0.5 * x)
    columns = np.vander(np.log(x) if scale == "log" else x, degree + 1, increasing=True)
    covariate = {"power": np.log(x), "exponential": x, "constant": 0 * x}[variance]

    def moments(psi):
        theta = 0 if variance == "constant" else psi[-2]
        return columns @ psi[: degree + 1], np.sqrt(psi[-1]) * np.exp(theta * covariate)

    def loss(psi):
        return -stats.norm.logpdf(y, *moments(psi)).sum()

    fit = tb.fit(pairs(x, y), degree=degree, variance=variance, scale=scale)
    psi = np.array(list(fit.parameters.values()))
    start = np.r_[np.zeros(len(psi) - 1), 0.0]
    best = optimize.minimize(lambda p: loss(np.r_[p[:-1], np.exp(p[-1])]), start)
    assert np.r_[psi[:-1], np.log(psi[-1])] == pytest.approx(best.x, abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(hessian(loss, psi, 1e-5)), 2e-3, 1e-6)
    band = tb.band(fit, method="pointwise", at=x)
    se = log_se(lambda p: log_percentile(0.9, *moments(p)), psi, fit.covariance)
    assert band.upper == pytest.approx(band.estimate * np.exp(1.6448536 * se), rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_each_resamples_statistic_is_that_of_a_fit_of_its_own(model):
    fit, count = tb.fit(DATA, **MODELS[model]), 40
    x, noise, stream = fit.averages, np.empty((60, count)), stream_from(3)
    for row in noise:
        fill_normal(stream, row)
    (refits,) = fit._model.refits(fit._curve, count, stream_from(3))
    found = _statistic.minima(refits, fit._model.points, fit.sd(x), [0.8, 0.95])
    for content, minima in zip([0.8, 0.95], found, strict=True):
        for column, minimum in zip(noise.T, minima, strict=True):
            again = tb.fit(pairs(x, fit.mean(x) + fit.sd(x) * column), **MODELS[model])
            band = tb.band(again, content=content, method="pointwise", at=x)
            z = np.log(band.estimate / fit.percentile(x, content=content)) / band.log_se
            assert minimum == pytest.approx(z.min(), abs=0.03 if "power" in model else 2e-4)


@pytest.mark.parametrize("content", [0.501, 0.8, 0.95, 0.999999])
def test_the_polynomial_for_the_percentile(content):
    delta, polynomials = np.linspace(0, 10, 500), _quantile.polynomials_for(content)
    excess, rise, _ = np.transpose([_quantile.evaluate(polynomials, np.float32(d)) for d in delta])
    h = delta + excess
    exact = np.exp(log_percentile(content, delta, 1.0))
    assert h == pytest.approx(exact, abs=1e-5)
    assert rise == pytest.approx(np.tanh(exact * delta), abs=1e-4)


def test_the_hot_loops_compile_to_vector_instructions():
    script = """
import numba
from numba import boolean, float32 as s, float64 as f, int64
from estimators.tolerance_band import _regression, _statistic
for kernel, types in [
    (_statistic._delta_method, (s[::1], s[:, ::1], int64)),
    (_statistic._keep_least, (s[:, ::1], s[::1])),
    (_regression._fill_weights, (f[::1], f[::1], f[:, ::1], boolean)),
]:
    fresh = numba.njit(types, fastmath=kernel.targetoptions["fastmath"], error_model="numpy")
    print(fresh(kernel.py_func).inspect_llvm(types), "END")
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_DISABLE_JIT": "0"}
    words = [sys.executable, "-c", script]
    code = subprocess.run(words, env=environment, capture_output=True, text=True, check=True).stdout
    parts = code.split("END")
    counts = [len(re.findall(r"f(?:mul|add) [a-z ]*<\d+ x float>", part)) for part in parts[:3]]
    assert min(counts) >= 10, counts
    assert len(re.findall(r"fmul [a-z ]*<\d+ x double>", parts[2])) >= 10


def awkward(name):
    """Averages, differences and a model that single precision might get wrong."""
    rng = np.random.default_rng(1)
    x, z = np.sort(rng.uniform(1, 10, 40)), rng.normal(size=40)
    wide, few = np.geomspace(1, 1e7, 40), slice(None, None, 5)
    return {
        "plain": (x, x + x * z, {}),
        "tiny units": (1e-30 * x, 1e-30 * (x + x * z), {}),
        "huge units": (1e30 * x, 1e30 * (x + x * z), {}),
        "far averages": (1e6 + x, x + z, {"variance": "constant"}),
        "large bias": (x, 1e8 + x * z, {}),
        "nearly exact": (x, x - 5 + 1e-8 * z, {"variance": "constant", "degree": 2}),
        "steep crossing": (x, 30 * (x - 5) + z, {}),
        "seven decades": (wide, wide * (0.5 + z), {"degree": 2}),
        "steep variance": (x, np.exp(1.5 * x) * z, {"variance": "exponential"}),
        "a far average": (np.r_[x[1:], 60], z, {"variance": "constant", "degree": 3}),
        "eight pairs": (x[few], (x * z)[few], {"degree": 0}),
        "spline": (x, 1e5 + 4 * np.sin(x) + z, {"knots": 6, "variance": "constant"}),
    }[name]


@pytest.mark.filterwarnings("ignore:in places the band is over")
@pytest.mark.parametrize(
    "name",
    [
        *("plain", "tiny units", "huge units", "far averages", "large bias", "nearly exact"),
        *("steep crossing", "seven decades", "steep variance", "a far average", "eight pairs"),
        "spline",
    ],
)
def test_the_short_cuts_move_the_critical_point_far_less_than_resampling_does(name, monkeypatch):
    """The reference has M in double precision, and refits that go on to a fit's own tolerance."""
    x, y, options = awkward(name)
    fit = (tb.fit_spline if "knots" in options else tb.fit)(
        pairs(x, y), **{"variance": "power"} | options
    )

    def points(seeds):
        return np.array([tb.band(fit, at=fit.averages, rng=seed).critical_point for seed in seeds])

    found = points(range(12))
    monkeypatch.setattr(_critical, "minima", double_minima)
    assert points(range(3)) == pytest.approx(found[:3], abs=found.std() / 100)
    monkeypatch.setattr(_regression, "_REFIT_TOLERANCE", _regression._FIT_TOLERANCE)
    assert points(range(3)) == pytest.approx(found[:3], abs=found.std() / 10)


@pytest.mark.parametrize("df", [2, 28, 5000])
@pytest.mark.parametrize("length", [0.0, 2.5, 60.0])
@pytest.mark.parametrize("alpha", [0.49, 0.05, 1e-6])
def test_the_tube_point_solves_equation_9(df, length, alpha):
    c = _critical.tube_point(length, df, alpha)
    chance = stats.t.cdf(c, df) + length / (2 * np.pi) * (1 + c * c / df) ** (-df / 2)
    assert chance == pytest.approx(alpha, rel=1e-8)


@given(st.integers(0, 1000), st.floats(-12, 12), st.sampled_from(["power", "exponential"]))
def test_a_band_follows_the_units_and_ignores_the_sign(seed, power, variance):
    data, unit = funnel(40, seed, high=50), 10.0**power
    swapped = Readings(data.test * unit, data.reference * unit)
    first, second = (
        tb.band(tb.fit(d, degree=2, variance=variance), method="tube") for d in (data, swapped)
    )
    assert second.upper / unit == pytest.approx(first.upper, rel=1e-6)


def test_the_papers_grid_is_far_too_wide_for_skewed_averages():
    x = np.geomspace(2, 12201, 55)
    fit = tb.fit(pairs(x, np.random.default_rng(1).normal(-5.5, 0.6 * x**0.8)), variance="power")
    assert -3.2 < tb.band(fit, rng=1).critical_point < -2.3
    assert tb.band(fit, grid_points=55, rng=1).critical_point < -5


def test_averages_over_seven_decades():
    fit = tb.fit(funnel(300, high=5e7), degree=1, variance="power")
    assert fit.theta == pytest.approx(0.8, abs=4 * fit.theta_se)
    assert -2.8 < tb.band(fit, rng=1).critical_point < -2.2


def test_thinning_the_points_leaves_the_critical_point(monkeypatch):
    fit = tb.fit(funnel(3000), variance="power")
    thinned = tb.band(fit, draws=300, rng=1).critical_point
    monkeypatch.setattr(_critical, "_MOST_CHECKED", 3000)
    assert thinned == pytest.approx(tb.band(fit, draws=300, rng=1).critical_point, abs=2e-3)


@pytest.mark.parametrize("method", ["bootstrap", "tube"])
@pytest.mark.parametrize("knots", [0, 5])
def test_a_block_gives_what_single_calls_give(method, knots):
    data_sets = [funnel(40, seed) for seed in (1, 1, 2)]
    options = {"confidence_level": 0.9, "method": method, "draws": 50, "tube_range": None}
    block, model = Readings.as_block(data_sets), {"degree": 2, "knots": knots}
    found = tb.estimate_block(block, "band", contents=[0.8, 0.9], rngs=range(3), **model, **options)
    for seed, data in enumerate(data_sets):
        fit = tb.fit_spline(data, knots=knots) if knots else tb.fit(data, degree=2)
        band = tb.band(fit, at=fit.averages, rng=seed, **options)
        np.testing.assert_array_equal(band.upper, found["band"].upper[seed, 1])


def test_only_each_subjects_first_linked_pair_is_used():
    reference = np.c_[DATA.reference, DATA.reference + 1]
    test = np.c_[DATA.test, DATA.test]
    reference[0] = np.nan, DATA.reference[0, 0]
    test[1] = np.nan
    with pytest.warns(FitWarning, match="59 of 117"):
        fit = tb.fit(Readings(reference, test))
    assert fit.differences == pytest.approx(np.delete(DATA.differences, 1))


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        (np.arange(9), np.arange(9) % 3, {"variance": "power"}, "subject 1 has 0.*'exponential'"),
        (np.arange(9), np.arange(9) % 3, {"scale": "log"}, "use the scale 'linear'"),
        ([1, 2, 3], [0, 1, 0], {}, "at least 4 pairs"),
        (np.full(9, 0.7), np.arange(9) / 7, {}, "2 different averages"),
        (np.arange(9), np.full(9, 0.1), {}, "all equal"),
        (np.arange(9), 0.3 * np.arange(9), {}, "exactly on the mean"),
    ],
)
def test_data_that_cannot_be_fitted(x, y, options, message):
    with pytest.raises(DataError, match=message):
        tb.fit(pairs(x, y), **options)


def test_averages_far_from_zero_lose_only_the_error_variance():
    shifted = Readings(DATA.reference + 1e6, DATA.test + 1e6)
    with pytest.warns(FitWarning, match="out of range"):
        fit = tb.fit(shifted, variance="exponential")
    assert np.isnan(fit.error_variance)
    expected = tb.band(tb.fit(DATA, variance="exponential"), method="tube").upper
    assert tb.band(fit, method="tube").upper == pytest.approx(expected)


def test_a_useless_band_warns():
    fit = tb.fit(pairs(np.r_[1:12, 1000], np.sin(np.arange(12))), degree=3)
    with pytest.warns(FitWarning, match="over 100 times"):
        tb.band(fit, method="tube", at=np.linspace(1, 1000, 20_000))


def test_an_unbounded_likelihood_is_an_error():
    with pytest.raises(FitError, match="another variance function"):
        tb.fit(pairs(np.r_[1:12, 1000], np.sin(np.arange(12))), variance="exponential")


def test_lost_resamples_are_never_silent():
    found = np.r_[np.zeros(97), np.full(3, np.nan)][None]
    with pytest.warns(FitWarning, match="no maximum"):
        assert _critical._without_failures(found, 100).shape == (1, 97)
    with pytest.raises(FitError, match="over 10%"):
        _critical._without_failures(found, 120)


@pytest.mark.parametrize(
    "options",
    [
        {"content": 0.5},
        {"confidence_level": 95},
        {"method": "c1"},
        {"draws": 18},
        {"grid_points": 3},
        {"tube_range": (0, 1)},
        {"method": "tube", "tube_range": (-1, 1)},
        {"method": "tube", "tube_range": (2, 1)},
        {"at": [0]},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        tb.band(tb.fit(DATA, variance="power"), **options)


def test_extrapolation_warns():
    with pytest.warns(FitWarning, match="extrapolated"):
        tb.band(tb.fit(DATA), method="tube", at=1000)


def test_far_from_zero_the_constant_interval_is_near_the_one_sided_limit():
    y = np.random.default_rng(1).normal(100, 1, 30)
    factor = stats.nct.ppf(0.95, 29, stats.norm.ppf(0.8) * np.sqrt(30)) / np.sqrt(30)
    found = tb.constant_interval(pairs(y, y), content=0.8)
    assert (found.upper - y.mean()) / y.std(ddof=1) == pytest.approx(factor, rel=1e-4)


@pytest.mark.parametrize(("n", "content"), [(8, 0.8), (40, 0.95)])
def test_the_constant_intervals_least_coverage_is_its_level(n, content):
    rng, raised, coverages = np.random.default_rng(1), raised_content(n, content, 0.95), []
    for mean in (0, 0.3, 0.6, 1, 2, 10):
        means = rng.normal(mean, n**-0.5, 200_000)
        sds = np.sqrt(rng.chisquare(n - 1, 200_000) / (n - 1))
        q = np.exp(log_percentile(content, mean, 1.0))
        within = stats.norm.cdf(q, means, sds) - stats.norm.cdf(-q, means, sds)
        coverages.append(np.mean(within <= raised))
    assert min(coverages) == pytest.approx(0.95, abs=0.002)
    assert max(coverages) < 0.97


def test_diagnostics_tell_a_wrong_variance_function_from_the_right_one():
    wrong, right = (tb.diagnose(tb.fit(DATA, variance=v)) for v in ("constant", "power"))
    assert max(wrong.pearson_p_value, wrong.spearman_p_value) < 0.001
    assert min(right.pearson_p_value, right.spearman_p_value) > 0.2
    assert np.isnan(wrong.theta_lower)
    expected = EXPECTED["models"]["linear_power"]
    beta0, beta1, theta, _ = expected["mle"]
    margin = 1.959964 * np.sqrt(expected["inverse_information"][2][2])
    assert [right.theta_lower, right.theta_upper] == pytest.approx([theta - margin, theta + margin])
    x, y = DATA.averages[:, 0], DATA.differences[:, 0]
    shapiro = stats.shapiro((y - beta0 - beta1 * x) / x**theta)
    assert right.shapiro_wilk_p_value == pytest.approx(shapiro.pvalue, rel=1e-5)


def test_a_large_data_set_is_diagnosed_and_drawn():
    band = tb.band(tb.fit(funnel(6000), variance="power"), draws=200, rng=1)
    assert tb.diagnose(band.fit).shapiro_pairs == 5000
    panels = tb.plot_panels(band, tolerance=30, ax=Figure().subplots(2, 2))
    drawn = {line.get_label(): line.get_ydata() for line in panels[3].lines}
    assert drawn["bootstrap band"] == pytest.approx(band.to_frame()["upper"])
    assert drawn["constant interval"] == pytest.approx(tb.constant_interval(band.fit.data).upper)


def test_the_plasma_volumes():
    frame = pd.read_csv(third_party("plvol.csv"))
    data = Readings.from_frame(frame, reference="Hurley", test="Nadler", reading="replicate")
    fit = tb.fit(data)
    line = stats.linregress(fit.averages, fit.differences)
    assert fit.coefficients == pytest.approx([line.intercept, line.slope])
    band = tb.band(fit, at=fit.averages, rng=1)
    assert 0.9 <= np.mean(np.abs(fit.differences) <= band.upper) < 1


def test_a_large_bias_leaves_the_critical_point():
    """Far from zero, the band is a one-sided limit, whose statistic is free of the mean."""
    x, z = np.linspace(1, 10, 40), np.random.default_rng(1).normal(size=40)
    found = [tb.band(tb.fit(pairs(x, bias + z)), rng=1).critical_point for bias in (1e4, 1e6, 1e9)]
    assert found == pytest.approx([found[0]] * 3, abs=1e-3)


def test_newtons_method_does_not_swing_between_the_ends_of_its_bracket():
    rng = np.random.default_rng(18)
    x = rng.lognormal(3, 1, 60)
    fit = tb.fit(pairs(x, rng.normal(size=60)), degree=0, variance="exponential")
    (refits,) = fit._model.refits(fit._curve, 2000, stream_from(1))
    assert not np.isnan(refits.estimates).any()

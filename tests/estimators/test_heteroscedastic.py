import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from estimators import DataError, FitError, FitWarning, Readings
from estimators import heteroscedastic as het
from tests.estimators import heteroscedastic_oracle as oracle
from tests.support import reference_readings, reference_results

DATA = reference_readings("hetero", 1, 2)
EXPECTED = reference_results("hetero")
METHODS = {"la_l": "LA-L", "la_q": "LA-Q", "ma_m": "MA-M", "ma_b": "MA-B"}
COVARIATES = ["reference", "average"]
TRUTHS = {
    "power": het.Parameters(185, 190, -7.5, -6, 8, 8.25, 2.2, 1, 0.9),
    "exponential": het.Parameters(
        10, 15, 2, 2.3, 8, 8.25, 2.2, 0.01, 0.008, variance_function="exponential"
    ),
    "constant_plus_power": het.Parameters(
        185, 190, -30, -30, 8, 8.25, 2.2, 3, 3, 15.5, 15.5, "constant_plus_power"
    ),
}


def drawn(truth, subjects=20, readings=4, seed=1, **changes):
    """A data set in which the subjects have unequal numbers of readings."""
    model = dataclasses.replace(truth, **changes)
    block = model.simulate(1, subjects=subjects, readings=readings, rng=seed)
    block.reference[0, ::2, 2:3] = block.test[0, ::3, 2:3] = np.nan
    return block[0]


def with_subject(data, reference, test):
    return Readings([*data.reference, reference], [*data.test, test])


def as_function(fit, likelihood):
    """A log-likelihood as a function of the vector of `fit.to_frame()`."""

    def at(vector):
        values = dict(zip(fit.standard_errors, vector, strict=True))
        return likelihood(fit.data, dataclasses.replace(fit.parameters, **values))

    return at


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"method": method}) for method, name in METHODS.items()),
        ("homoscedastic", {"variance_function": "constant"}),
    ],
)
def test_fits_and_bands_match_an_independent_implementation(name, options):
    fit, expected = het.fit(DATA, **options, small_sample=False), EXPECTED[name]
    estimates = {key: getattr(fit.parameters, key) for key in expected["estimate"]}
    assert estimates == pytest.approx(expected["estimate"], abs=1e-6)
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=1e-6)
    errors = {key: se for key, se in expected["se"].items() if se}
    assert fit.standard_errors == pytest.approx(errors, rel=1e-5)
    for row in expected["agreement"]:
        ccc, tdi = het.ccc(fit, at=row["v"]), het.tdi(fit, content=row["p"], at=row["v"])
        found = [
            getattr(b, k)[0] for b in (ccc, tdi) for k in ("estimate", "bound", "transformed_se")
        ]
        keys = ["ccc", "ccc_lower", "se_z_ccc", "tdi", "tdi_upper", "se_log_tdi"]
        assert found == pytest.approx([row[key] for key in keys], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("test", "key"), [("likelihood_ratio", "lrt"), ("score", "score")])
def test_the_tests_match_an_independent_implementation(method, test, key):
    found = het.homoscedasticity_test(DATA, test=test, method=method, small_sample=False)
    expected = EXPECTED[METHODS[method]]
    assert found.statistic == pytest.approx(expected[key], rel=1e-5)
    assert found.p_value == pytest.approx(expected[f"{key}_p"], rel=1e-5)


@pytest.mark.parametrize("function", TRUTHS)
@pytest.mark.parametrize("covariate", COVARIATES)
def test_quadrature_maximises_the_brute_force_integral(function, covariate):
    data = drawn(TRUTHS[function], readings=8, seed=3, covariate=covariate)
    fit = het.fit(data, method="la_q", variance_function=function, covariate=covariate)
    at, estimate = as_function(fit, oracle.brute_force), fit.to_frame()["estimate"].to_numpy()
    assert fit.log_likelihood == pytest.approx(at(estimate), abs=1e-6)
    # In a direction that moves every parameter, the slope is 0 and the curvature is as reported.
    direction = np.linalg.cholesky(fit.covariance()).sum(axis=1) / math.sqrt(estimate.size)
    fall = at(estimate) - np.array([at(estimate + h * direction) for h in (-1e-3, 1e-3)])
    assert fall == pytest.approx([0.5e-6, 0.5e-6], rel=0.02)


@pytest.mark.parametrize("function", TRUTHS)
@pytest.mark.parametrize("covariate", COVARIATES)
def test_ma_m_maximises_the_dense_likelihood(function, covariate):
    data = drawn(TRUTHS[function], readings=8, seed=3, covariate=covariate)
    fit = het.fit(data, variance_function=function, covariate=covariate)
    estimate, root = fit.to_frame()["estimate"].to_numpy(), np.linalg.cholesky(fit.covariance())
    gradient, hessian = oracle.derivatives(as_function(fit, oracle.dense), estimate, root)
    assert fit.log_likelihood == pytest.approx(oracle.dense(data, fit.parameters), abs=1e-8)
    np.testing.assert_allclose(gradient, 0, atol=1e-3)
    np.testing.assert_allclose(-hessian, np.eye(estimate.size), atol=1e-2)


def test_one_node_is_laplace_and_more_nodes_settle():
    one, thirty, many = (het.fit(DATA, method="la_q", nodes=n) for n in (1, 30, 200))
    assert one.log_likelihood == het.fit(DATA, method="la_l").log_likelihood
    assert thirty.log_likelihood == pytest.approx(many.log_likelihood, abs=1e-9)


def test_a_subject_that_one_method_missed_still_counts():
    data = with_subject(with_subject(DATA, [150, 153], []), [], [240, 236])
    fit = het.fit(data)
    shift = np.mean(np.nanmean(DATA.test, axis=1) - np.nanmean(DATA.reference, axis=1))
    covariates = [*np.nanmean(DATA.reference, axis=1), 151.5, 238 - shift]
    assert fit.log_likelihood == pytest.approx(oracle.dense(data, fit.parameters, covariates))
    exact = het.fit(data, method="la_q").parameters
    assert exact.delta2 == pytest.approx(fit.parameters.delta2, abs=0.02)


@given(st.sampled_from(list(METHODS)), st.sampled_from(COVARIATES), st.sampled_from([1e-6, 1e6]))
@pytest.mark.parametrize("function", TRUTHS)
def test_rescaling_changes_the_results_as_theory_says(function, method, covariate, scale):
    data = drawn(TRUTHS[function], readings=8, seed=3)
    options = {"method": method, "variance_function": function, "covariate": covariate}
    before = het.fit(data, **options, small_sample=False)
    after = het.fit(
        Readings(data.reference * scale, data.test * scale), **options, small_sample=False
    )
    expected, log = before.to_frame()["estimate"], math.log(scale)
    for j in "12":
        expected[f"beta{j}"] *= scale
        expected[f"log_psi{j}_sq"] += 2 * log
        if function == "exponential":
            expected[f"log_sigma{j}_sq"] += 2 * log
            expected[f"delta{j}"] /= scale
        else:
            expected[f"log_sigma{j}_sq"] += 2 * (1 - expected[f"delta{j}"]) * log
        if function == "constant_plus_power":
            expected[f"log_constant{j}"] += expected[f"delta{j}"] * log
    table = after.to_frame()
    np.testing.assert_allclose((table["estimate"] - expected) / table["se"], 0, atol=1e-6)
    count = len(data.to_frame())
    assert after.log_likelihood == pytest.approx(before.log_likelihood - count * log, abs=1e-6)
    assert het.tdi(after).bound == pytest.approx(het.tdi(before).bound * scale, rel=1e-6, abs=0)
    assert het.ccc(after).bound == pytest.approx(het.ccc(before).bound, rel=1e-6)


@given(st.sampled_from(list(METHODS)), st.integers(0, 2**31), st.sampled_from([1e-6, 1, 1e6]))
def test_the_order_of_rows_and_subjects_changes_nothing(method, seed, scale):
    frame = DATA.to_frame().sample(frac=1, random_state=seed)
    frame["subject"] = np.random.default_rng(seed).permutation(len(DATA) + 1)[frame["subject"]]
    shuffled = Readings.from_frame(frame, reference="1", test="2", reading=None)
    before, after = (
        het.fit(data, method=method, small_sample=False).to_frame() for data in (DATA, shuffled)
    )
    # A limit is a difference of these two, and near zero has no relative precision.
    np.testing.assert_allclose(after[["estimate", "se"]], before[["estimate", "se"]], rtol=1e-5)
    scaled = Readings(shuffled.reference * scale, shuffled.test * scale)
    for test in ("likelihood_ratio", "score"):
        old, new = (
            het.homoscedasticity_test(d, test=test, method=method, small_sample=False)
            for d in (DATA, scaled)
        )
        assert new.statistic == pytest.approx(old.statistic, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_block_gives_what_its_data_sets_give_alone(method):
    data_sets = [DATA, with_subject(DATA, [-1, 1], [3, 4]), drawn(TRUTHS["power"])]
    names, tests = list(het.fit(DATA).standard_errors), ("likelihood_ratio", "score")
    targets, block = [*names, *tests, "tdi_at"], Readings.as_block(data_sets)
    found = het.estimate_block(block, targets, at=[100, 200], method=method, small_sample=False)
    for i in (0, 2):
        fit = het.fit(data_sets[i], method=method, small_sample=False)
        assert [found[name].estimate[i] for name in names] == fit.to_frame()["estimate"].tolist()
        assert found["tdi_at"].upper[i] == pytest.approx(het.tdi(fit, at=[100, 200]).bound)
        for test in tests:
            expected = het.homoscedasticity_test(
                data_sets[i], test=test, method=method, small_sample=False
            )
            assert found[test].p_value[i] == expected.p_value
    for each in found.values():
        [(reason, mask)] = each.failure.items()
        assert "mean of zero" in reason
        assert mask.tolist() == [False, True, False]


@pytest.mark.parametrize("delta", [-0.2, 0, 0.3])
def test_a_subject_near_zero_is_reported_and_still_integrated_exactly(delta):
    truth = het.Parameters(60, 62, 1 - 8 * delta, 1 - 8 * delta, 6, 6, 2, delta, delta)
    data = with_subject(drawn(truth, subjects=12), [1.7, -1.1], [0.4, 2.9])
    for method in METHODS:
        with pytest.warns(FitWarning, match=r"near zero .* 13, where"):
            assert 13 in het.fit(data, method=method).near_zero
    with pytest.warns(FitWarning, match="near zero"):
        fit = het.fit(data, method="la_q")
    exact = oracle.brute_force(data, fit.parameters, across_zero=True)
    assert fit.log_likelihood == pytest.approx(exact, abs=1e-5)
    with pytest.warns(FitWarning, match="near zero"):
        het.homoscedasticity_test(data)
    assert het.fit(data, variance_function="exponential").near_zero == ()


def test_quadrature_finds_and_reports_a_subject_that_lies_far_out():
    rng = np.random.default_rng(0)
    v = np.exp(rng.normal(3, 2, (60, 1)))
    v[0] = 40 * v.max()
    data = Readings(*(v * rng.normal(1.0, cv, (60, 3)) for cv in (0.05, 0.08)))
    with pytest.warns(FitWarning) as caught:
        few, many = (het.fit(data, method="la_q", nodes=n) for n in (30, 120))
    assert "6 SDs from the others for subject 1;" in str(caught[0].message)
    assert few.log_likelihood == pytest.approx(many.log_likelihood, abs=1e-6)
    assert few.parameters.delta1 == pytest.approx(1, abs=3 * few.standard_errors["delta1"])


def test_a_perfect_correlation_is_reported_and_still_gives_bands():
    means = np.linspace(100, 300, 12)[:, None]
    errors = np.random.default_rng(1).normal(size=(2, 12, 3)) * means / 50
    data = Readings(*(means + errors - errors.mean(axis=2, keepdims=True) + [[[0]], [[4]]]))
    with pytest.warns(FitWarning, match="perfectly correlated"):
        fit = het.fit(data)
    assert fit.parameters.z_rho == math.inf
    assert fit.to_frame().isna().any(axis=1).tolist() == [k == "z_rho" for k in fit.standard_errors]
    assert fit.log_likelihood == pytest.approx(oracle.dense(data, fit.parameters))
    band = het.tdi(fit)
    assert (band.bound > band.estimate).all()


def test_a_constant_of_zero_is_reported_and_gives_the_power_fit():
    data = drawn(TRUTHS["power"], subjects=40, seed=4)
    with pytest.warns(FitWarning, match="constant is estimated at 0"):
        fit = het.fit(data, variance_function="constant_plus_power")
    assert -math.inf in (fit.parameters.log_constant1, fit.parameters.log_constant2)
    assert fit.log_likelihood >= het.fit(data).log_likelihood - 1e-8


def test_a_likelihood_with_no_maximum_is_reported():
    reference = [[10, 10], [20, 20], [30, 30], [40, 40], [50, 53]]  # δ₁ grows without limit
    with pytest.raises(FitError, match="did not converge"):
        het.fit(Readings(reference, [[11, 12], [23, 21], [28, 30], [44, 41], [52, 55]]))


def test_an_indefinite_information_leaves_the_score_test_undefined():
    truth = het.Parameters(185, 200, -9, -8, 8, 9, 2.185, 1.1, 1.1)
    data = truth.simulate(1, subjects=50, readings=2, rng=2314)[0]  # about 1 in 400 is like this
    with pytest.raises(FitError, match="not positive definite"):
        het.homoscedasticity_test(data, test="score")
    null = het.fit(data, variance_function="constant").parameters
    point = np.array(dataclasses.astuple(null)[:9])
    steps = np.diag([1] * 7 + [0.1] * 2)
    steps[2, 7] = steps[3, 8] = -1  # so that the variance at the centre stays as it is
    _, hessian = oracle.derivatives(
        lambda values: oracle.dense(data, het.Parameters(*values)), point, steps
    )
    assert np.linalg.eigvalsh(-hessian).min() < 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_subject(DATA, [0.1, 0.2, -0.3], [1, 2]), "subject 31 has a mean of zero"),
        (Readings(DATA.reference, DATA.test[:, 0]), "repeated readings .* test has them on 0"),
        (Readings(DATA.reference[:2], DATA.test[:2]), "at least 3 subjects"),
        (Readings(DATA.reference[:, [0, 0, 0]], DATA.test), "reference never differ"),
        (Readings([[1, 3]] * 4, DATA.test[:4]), "same mean"),
    ],
)
def test_unusable_data_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        het.fit(data)


def test_the_constant_plus_power_function_has_no_test():
    with pytest.raises(ValueError, match="variance_function must be one of"):
        het.homoscedasticity_test(DATA, variance_function="constant_plus_power")


def test_a_users_measure_gets_the_same_inference():
    def tdi(p, v):
        variance = oracle.between(p) @ [-1, 1] @ [-1, 1] + np.square(oracle.error_sds(p, v)).sum()
        return math.sqrt(variance * stats.ncx2.ppf(0.9, 1, (p.beta1 - p.beta2) ** 2 / variance))

    fit = het.fit(DATA, small_sample=False)
    band = het.agreement(fit, tdi, side="upper", transform="log", at=[100, 250])
    expected = [row["tdi_upper"] for row in EXPECTED["MA-M"]["agreement"]]
    assert band.to_frame()["bound"].tolist() == pytest.approx(expected, rel=1e-5)
    wald = fit.to_frame(confidence_level=0.9).loc["delta1", "lower"]
    assert het.agreement(fit, lambda p, v: p.delta1, side="lower").bound == pytest.approx(wald)
    with pytest.raises(FitError, match="no bound at 100: on the log scale"):
        het.agreement(fit, lambda p, v: -1, side="upper", transform="log", at=100)


@pytest.mark.parametrize("measure", [het.ccc, het.tdi])
def test_removing_the_bias_is_subtracting_it_and_fitting_again(measure):
    fit = het.fit(DATA, small_sample=False)
    again = het.fit(
        Readings(DATA.reference, DATA.test - fit.parameters.mean_difference), small_sample=False
    )
    removed = measure(fit, at=[100, 250], remove_bias=True)
    assert removed.bound == pytest.approx(measure(again, at=[100, 250]).bound, rel=1e-6)


def test_the_plots_draw_the_readings_residuals_and_bands():
    fit, (first, second, third) = het.fit(DATA), Figure().subplots(3)
    drawn_values = het.plot_trellis(DATA, ax=first).lines[1].get_xdata()
    np.testing.assert_array_equal(np.sort(drawn_values), np.sort(DATA.test.ravel()))

    p, (one, two) = fit.parameters, oracle.subjects(DATA)[0]
    sds = np.array(oracle.error_sds(p, one.mean()))
    of_means = oracle.between(p) + np.diag(sds**2 / [one.size, two.size])
    gap = np.linalg.solve(of_means, [one.mean() - p.beta1, two.mean() - p.beta2])
    blup = p.beta2 + oracle.between(p)[1] @ gap
    dots = het.plot_residuals(fit, of="test", ax=second).collections[0].get_offsets()
    np.testing.assert_allclose(dots[0], [blup, (two[0] - blup) / sds[1]])

    band = het.tdi(fit)
    lines = het.plot_agreement(band, transformed=True, ax=third).lines
    np.testing.assert_allclose(lines[1].get_ydata(), np.log(band.bound))


@pytest.mark.parametrize("method", ["la_l", "la_q"])
def test_the_groups_in_which_modes_are_sought_do_not_matter(method):
    truth = het.Parameters(185, 190, -9, -8.75, 8, 8.25, 2.185, delta1=1.1, delta2=1.1)
    data = truth.simulate(1, subjects=150, readings=2, rng=1)[0]
    turned = Readings(data.reference[::-1], data.test[::-1])
    first, second = (het.fit(each, method=method, small_sample=False) for each in (data, turned))
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-7)

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy import stats
from threadpoolctl import threadpool_limits

from estimators import DataError, FitWarning, Readings, kronecker
from estimators.kronecker import Parameters
from experiments.data import shipped
from tests.estimators.kronecker_oracle import Dense
from tests.support import reference_readings, reference_results, third_party

UN, CS = "unstructured", "compound_symmetric"
STRUCTURES = [(UN, UN), (CS, UN), (UN, CS), (CS, CS)]
TESTS = ("bias", "between", "within", "joint", "total")
TRUTH = Parameters(100, 103, 100, 80, 120, 10, 4, 20)
CARDIAC = shipped("cardiac", reference="RV", test="IC")

# From an independent implementation: −2 log L for STRUCTURES, and the total test's p-value.
EXAMPLES = {
    ("sbp", "J", "S"): ([4061.4721, 4061.6250, 4090.0889, 4090.3563], 0.44),
    ("sbp", "R", "S"): ([4059.5940, 4059.8914, 4087.5075, 4087.9583], 0.36),
    ("pefr", "Wright", "Mini"): ([688.2192, 688.9054, 689.3816, 689.9940], 0.46),
    ("cardiac", "RV", "IC"): ([173.0561, 173.1448, 173.8899, 173.9723], 0.80),
}


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """Threads slow the oracle's small matrices."""
    with threadpool_limits(1):
        yield


def simulated(seed, truth=TRUTH, *, subjects=12, readings=4, missing=0.25):
    rng = np.random.default_rng(seed)
    block = truth.simulate(1, subjects=subjects, readings=readings, rng=rng)
    both = np.array([block.reference[0], block.test[0]])
    return Readings(*np.where(rng.random(both.shape) < missing, np.nan, both))


def p_values(data, **options):
    tests = kronecker.equality_tests(data, **options)
    return [getattr(tests, name).p_value for name in TESTS]


def elements(matrix):
    return matrix[np.triu_indices(2)]


def test_the_reference_results():
    expected = reference_results("roy")
    tests = kronecker.equality_tests(reference_readings("roy", "A", "B"), small_sample=False)
    fit, model, observed = tests.fit, tests.fit.parameters, expected["inference"]["observed"]
    for ours, theirs in [
        ((fit.subjects, fit.observations), (expected["subjects"], expected["observations"])),
        (-model.mean_difference, expected["bias"]),
        ((model.reference_mean, model.test_mean), expected["inference"]["mu"]),
        (elements(model.between), expected["D"]),
        (elements(model.within), expected["Sigma"]),
        (elements(model.total), expected["Omega"]),
        (model.repeatabilities, expected["repeatability"]),
        (model.correlations["linked"], expected["corr_methods"]),
        (model.correlations["unlinked"], expected["corr_methods_other_replicate"]),
        (list(model.correlations.values())[2:], expected["corr_replicates"]),
        ((fit.aic, fit.aicc, fit.bic), [expected[name] for name in ("AIC", "AICC", "BIC")]),
        (fit.null_model_test.statistic, expected["null_lrt"]),
        (list(fit.standard_errors.values()), observed["se_theta"]),
        ((fit.bias.se, fit.bias.df), (observed["se_kr"], observed["df"])),
        ((-fit.bias.statistic, fit.bias.p_value), (observed["t_kr"], observed["p_kr"])),
    ]:
        assert ours == approx(theirs, rel=1e-6)
    for ours, theirs in zip(TESTS[1:], expected["tests"].values(), strict=False):
        test = getattr(tests, ours)
        assert (test.statistic, test.df, test.p_value) == approx(tuple(theirs.values()), rel=1e-6)


@pytest.mark.parametrize(("name", "reference", "test"), EXAMPLES)
def test_the_likelihoods_of_the_examples(name, reference, test):
    if name == "sbp":
        frame = pd.read_csv(third_party("sbp.csv"))
        data = Readings.from_frame(frame, reference=reference, test=test, reading="replicate")
    else:
        data = shipped(name, reference=reference, test=test)
    deviances, total = EXAMPLES[name, reference, test]
    fits = [kronecker.fit(data, between=between, within=within) for between, within in STRUCTURES]
    assert [-2 * fit.log_likelihood for fit in fits] == approx(deviances, abs=1e-4)
    assert [fit.parameter_count for fit in fits] == [8, 7, 7, 6]
    assert kronecker.equality_tests(data, small_sample=False).total.p_value == approx(
        total, abs=0.005
    )


def test_the_cardiac_bias_test():
    tests = kronecker.equality_tests(CARDIAC, small_sample=False)
    assert tests.bias.p_value == approx(0.02038, abs=5e-6)
    assert tests.bias.df == approx(11.938, abs=5e-4)
    assert tests.adjusted_p_values == approx({"bias": 0.0612, "between": 1, "within": 1}, abs=5e-5)
    assert "does not show that the methods agree" in repr(tests)
    assert "IC minus RV" in repr(tests.fit)


def test_balanced_data_have_closed_forms():
    data = simulated(1, subjects=20, missing=0)
    fit, both = kronecker.fit(data, confidence_level=0.9), np.array([data.reference, data.test])
    means = both.mean(axis=2)
    errors = (both - means[..., None]).reshape(2, -1)
    within = errors @ errors.T / (20 * 3)
    assert fit.parameters.within == approx(within)
    assert fit.parameters.between == approx(np.cov(means, ddof=0) - within / 4)
    differences = means[1] - means[0]
    interval = stats.t.interval(0.9, 20, differences.mean(), stats.sem(differences, ddof=0))
    assert (fit.bias.lower, fit.bias.upper) == approx(interval)


@pytest.mark.parametrize(
    ("structures", "linked"), list(itertools.product(STRUCTURES, [True, False]))
)
def test_unbalanced_fits_match_the_full_matrices(structures, linked):
    data = simulated(2)
    data = Readings([*data.reference, [90, 95], []], [*data.test, [], [112]])
    fit = kronecker.fit(data, between=structures[0], within=structures[1], linked=linked)
    held = {k: 1 for k, each in zip(("between", "within"), structures, strict=True) if each == CS}
    dense, model, bias = Dense(data), fit.parameters, fit.bias
    assert fit.log_likelihood == approx(dense.log_likelihood(model.between, model.within), abs=1e-8)
    assert fit.log_likelihood == approx(dense.maximum(linked=linked, **held), abs=1e-6)
    found = bias.se, bias.df, bias.p_value, fit.standard_errors["within_reference"]
    assert found == approx(dense.kenward_roger(fit))


def test_the_total_and_error_correlation_tests_match_the_full_matrices():
    data = simulated(3)
    dense, tests = Dense(data), kronecker.equality_tests(data)
    best = tests.fit.log_likelihood
    assert tests.total.statistic == approx(2 * (best - dense.maximum(total=1)), abs=1e-5)
    statistic = 2 * (best - dense.maximum(linked=False))
    assert kronecker.error_correlation_test(data).p_value == approx(stats.chi2.sf(statistic, 1))


def test_equal_totals_that_are_split_differently_fail_only_the_joint_test():
    block = Parameters(0, 0, 100, 75, 90, 10, 0, 20).simulate(400, subjects=85, readings=3, rng=1)
    found = kronecker.estimate_block(block, ["joint", "total"])
    assert (found["joint"].p_value <= 0.05).mean() == approx(0.98, abs=0.025)
    assert (found["total"].p_value <= 0.05).mean() == approx(0.05, abs=0.035)


def test_a_singular_d_is_flagged_and_is_the_maximum():
    no_interaction = Parameters(0, 0, 100, 100, 100, 10, 0, 10)
    fits = [kronecker.fit(simulated(seed, no_interaction)) for seed in range(12)]
    for fit in fits:
        assert fit.singular == (np.linalg.cond(fit.parameters.between) > 1e12)
        assert fit.singular == ("D is singular" in repr(fit))
    assert not all(fit.singular for fit in fits)
    fit = next(fit for fit in fits if fit.singular)
    assert fit.log_likelihood == approx(Dense(fit.data).maximum(), abs=1e-6)
    assert (fit.bias.se, fit.bias.df) == approx(Dense(fit.data).kenward_roger(fit)[:2])


def test_subjects_that_do_not_vary_give_a_d_of_zero_and_no_equivalence():
    data = simulated(1, missing=0)
    flat = Readings(*(x - x.mean(axis=1, keepdims=True) for x in (data.reference, data.test)))
    found = kronecker.equivalence_tests(flat, between=2)
    assert found.fit.singular
    assert not found.fit.parameters.between.any()
    assert found.tests["between"].p_value == approx(0.5, abs=1e-4)


@given(st.integers(0, 10_000), st.integers(-30, 30), st.booleans())
def test_swapping_reordering_and_rescaling(seed, power, linked):
    data, scale, rng = simulated(seed, subjects=15), 10.0**power, np.random.default_rng(seed)
    both = np.array([data.test, data.reference])
    both = rng.permutation(rng.permutation(both, axis=1), axis=2)
    other = Readings(*(scale * ((both if linked else rng.permuted(both, axis=2)) + 1e6)))
    assert p_values(other, linked=linked) == approx(p_values(data, linked=linked), rel=1e-4)
    fit, changed = kronecker.fit(data, linked=linked), kronecker.fit(other, linked=linked)
    assert changed.bias.lower / scale == approx(-fit.bias.upper, abs=1e-5)
    assert changed.parameters.total[::-1, ::-1] / scale**2 == approx(fit.parameters.total, 1e-5)
    shift = fit.observations * np.log(scale)
    assert changed.log_likelihood + shift == approx(fit.log_likelihood, abs=1e-6)


def test_links_matter_where_they_are_used():
    data = simulated(4, subjects=100, missing=0)
    shuffled = Readings(data.reference, np.roll(data.test, 1, axis=1))
    assert kronecker.fit(data).parameters.within_covariance > 2
    assert kronecker.fit(shuffled).parameters.within_covariance < 0


@pytest.mark.parametrize(
    "truth",
    [
        Parameters(1e9, 1e9, 1e8, 1e8, 1e8 + 1, 1, 0.3, 1),  # subjects vary far more than errors
        Parameters(0, 0, 100, 99, 100, 1e-6, 0, 9),  # a nearly exact method
        Parameters(0, 0, 1, 900, 1e6, 0.1, 20, 1e5),  # different units
        Parameters(0, 0, 100, -95, 100, 3, 1, 9),  # a reversed scale
    ],
)
def test_hard_cases_are_fitted(truth):
    fit = kronecker.equality_tests(simulated(5, truth, subjects=10_000, readings=3)).fit
    rows = fit.to_frame().drop("bias")
    assert ((rows["estimate"] - np.array(dataclasses.astuple(truth))) / rows["se"]).abs().max() < 4


def test_a_compound_symmetric_d_finds_the_maximum_at_which_errors_take_the_excess():
    for seed in range(10):
        data = simulated(seed, Parameters(0, 0, 1, 900, 1e6, 0.1, 20, 1e5))
        rival = Dense(data).log_likelihood(np.eye(2), np.diag([0.1, 1.1e6]))
        assert kronecker.fit(data, between=CS).log_likelihood > rival


def test_a_block_gives_each_data_sets_tests_and_its_failures():
    sets = [simulated(1), Readings([[1, 2]] * 2, [[1, 3]] * 2), simulated(2, subjects=30)]
    found = kronecker.estimate_block(Readings.as_block(sets), [*TESTS, "family"])
    for i in (0, 2):
        expected = p_values(sets[i])
        assert [found[name].p_value[i] for name in TESTS] == approx(expected)
        assert found["family"].p_value[i] == approx(min(3 * min(expected[:3]), 1))
    assert [mask.tolist() for mask in found["bias"].failure.values()] == [[False, True, False]]


def test_equivalence_tests_match_the_full_matrices():
    data = simulated(6)
    margins = {"between": (0.6, 1.8), "within": (0.9, 1.1), "total": (0.5, 2)}
    found, dense = (
        kronecker.equivalence_tests(data, bias=(-2, 12), **margins, small_sample=False),
        Dense(data),
    )
    for name, limits in margins.items():
        first, second = getattr(found.fit.parameters, name).diagonal()
        drops = [found.fit.log_likelihood - dense.maximum(**{name: limit}) for limit in limits]
        z = np.sign(np.sqrt(second / first) - limits) * np.sqrt(2 * np.array(drops))
        expected = max(stats.norm.sf(z[0]), stats.norm.cdf(z[1]))
        assert found.tests[name].p_value == approx(expected, rel=1e-4)
    assert not found.tests["within"].equivalent
    assert found.tests["total"].equivalent
    assert not found.equivalent
    assert "not shown" in repr(found)


def test_the_bias_is_equivalent_when_the_90_percent_interval_is_inside():
    reach = -kronecker.fit(CARDIAC, confidence_level=0.9).bias.lower
    assert kronecker.equivalence_tests(CARDIAC, bias=reach, small_sample=False).tests[
        "bias"
    ].p_value == approx(0.05)
    assert kronecker.equivalence_tests(
        CARDIAC, bias=reach * 1.01, within=2, small_sample=False
    ).equivalent
    assert not kronecker.equivalence_tests(
        CARDIAC, bias=reach * 0.99, within=2, small_sample=False
    ).equivalent


def test_the_bootstrap_refits_resampled_subjects():
    data, rng, rows = simulated(7, subjects=25), np.random.default_rng(1), []
    for _ in range(79):
        chosen = rng.integers(len(data), size=len(data))
        fit = kronecker.fit(Readings(data.reference[chosen], data.test[chosen]))
        rows.append(list(fit.parameters.correlations.values()))
    found = kronecker.correlation_intervals(data, draws=79, rng=1, small_sample=False).to_frame()
    assert found[["lower", "upper"]].T.to_numpy() == approx(np.sort(rows, axis=0)[[1, -2]])
    assert found["se"].to_numpy() == approx(np.std(rows, axis=0, ddof=1))


def test_failed_resamples_are_counted_and_warned_of():
    with pytest.warns(FitWarning, match="could not be fitted"):
        found = kronecker.correlation_intervals(
            small_sample=False,
            data=simulated(1, subjects=3, readings=2, missing=0),
            draws=199,
            rng=1,
        )
    assert found.failed == approx(199 / 9, abs=13)  # those that draw one subject three times


@pytest.mark.parametrize("truth", [TRUTH, Parameters(1, 2, 0, 0, 4, 1, -0.5, 1)])
def test_simulated_readings_have_the_models_moments(truth):
    block = truth.simulate(2, subjects=40_000, readings=2, rng=1)
    rows = np.stack([block.reference, block.test], axis=-1).reshape(-1, 4)
    assert rows.mean(axis=0) == approx([truth.reference_mean, truth.test_mean] * 2, abs=0.15)
    assert np.cov(rows.T) == approx(truth.covariance(2), rel=0.02, abs=0.03)


def test_data_that_cannot_support_the_model_are_refused():
    data = simulated(1, missing=0)
    x, y, gap = data.reference, data.test, np.full_like(data.test, np.nan)
    for reference, test, words in [
        (x[:2], y[:2], "3 subjects"),
        (x[:, :1], y, "two different readings by old"),
        (x, y[:, [0, 0]], "two different readings by new"),
        (x, 2 * x + 1, "perfectly correlated"),
        (x, np.c_[gap, y], "not linked"),
    ]:
        with pytest.raises(DataError, match=words):
            kronecker.fit(Readings(reference, test, methods=("old", "new")))
    apart = kronecker.fit(Readings(x, np.c_[gap, y]), linked=False)
    assert apart.log_likelihood == approx(kronecker.fit(data, linked=False).log_likelihood)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (kronecker.fit, {"between": "cs"}, "between"),
        (kronecker.equality_tests, {"confidence_level": 95}, "confidence_level"),
        (kronecker.equivalence_tests, {}, "give a margin"),
        (kronecker.equivalence_tests, {"within": 0.8}, "within"),
        (kronecker.equivalence_tests, {"bias": (1, 2)}, "bias"),
        (kronecker.correlation_intervals, {"draws": 10}, "draws"),
    ],
)
def test_bad_options_are_named(function, options, words):
    with pytest.raises(ValueError, match=words):
        function(CARDIAC, **options)


def test_impossible_parameters_are_refused():
    with pytest.raises(ValueError, match="between_covariance"):
        dataclasses.replace(TRUTH, between_covariance=200)

"""The corrections for few subjects, the TDI for unequal pairs, and likelihoods with two maxima."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators import FitError, Readings, heteroscedastic, kronecker, tdi
from estimators import probability_of_agreement as poa
from tests.estimators.kronecker_oracle import Dense
from tests.support import FIXTURES

ROY = kronecker.Parameters(127, 127, 947, 785, 947, 60, 16, 60)
GROWING = heteroscedastic.Parameters(185, 190, -9, -8.75, 7, 7.2, 1.5, delta1=1.1, delta2=1.1)
STEVENS = poa.Parameters(mean=100, subject_sd=15, reference_sd=3, test_sd=4)


def case(name):
    frame = pd.read_csv(FIXTURES / "cases" / f"{name}.csv")
    return Readings.from_frame(frame, reference="A", test="B", reading="replicate")


def drawn(model, subjects, readings=2, rng=1):
    return model.simulate(1, subjects=subjects, readings=readings, rng=rng)[0]


def test_the_tdi_for_unequal_pairs_matches_an_independent_implementation():
    data = case("tdi-unbalanced-skipped")
    found = tdi.upper_bound(data, method="bootstrap_t", draws=200_000, rng=1, robust=False)
    assert (found.estimate, found.bound) == pytest.approx((4.409, 5.86), rel=0.003)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=8), st.integers(0, 99))
def test_the_variance_for_unequal_pairs_is_that_of_unweighted_means(counts, seed):
    rng = np.random.default_rng(seed)
    rows = [rng.normal(size=count) for count in [2, 3, *counts]]
    used = [row for row in rows if len(row)]
    within = sum(row.var() * len(row) for row in used) / sum(len(row) - 1 for row in used)
    lost = 1 - np.mean([1 / len(row) for row in used])
    fit = tdi.fit(Readings(np.zeros((len(rows), 4)), rows))
    assert fit.subjects == len(used)
    assert fit.variance == pytest.approx(np.var([row.mean() for row in used]) + lost * within)


@pytest.mark.parametrize(
    ("name", "deviance", "statistics"),
    [
        ("mixed-local-max-failure", 380.8654, {"between": 0.061, "within": 0.079, "joint": 0.173}),
        ("mixed-wrong-max-within", 697.3779, {"within": 33.501}),
    ],
)
def test_a_wild_reading_does_not_hide_the_mixed_models_maximum(name, deviance, statistics):
    data = case(name)
    tests = kronecker.equality_tests(data)
    best = tests.fit.parameters
    assert -2 * tests.fit.log_likelihood == pytest.approx(deviance, abs=1e-4)
    assert -2 * Dense(data).log_likelihood(best.between, best.within) == pytest.approx(deviance)
    found = {name: getattr(tests, name).statistic for name in statistics}
    assert found == pytest.approx(statistics, abs=1e-3)


def test_the_heteroscedastic_fit_finds_the_higher_of_two_maxima():
    fit = heteroscedastic.fit(case("het-wrong-max"))
    assert fit.log_likelihood == pytest.approx(-159.6952, abs=1e-4)
    assert (fit.parameters.delta1, fit.parameters.delta2) == pytest.approx((-0.05, 3.94), abs=0.01)


def test_the_corrected_tests_of_the_mixed_model_follow_their_formulas():
    data = drawn(ROY, 10, 3)
    plain, corrected = (kronecker.equality_tests(data, small_sample=s) for s in (False, True))
    t_test = stats.ttest_1samp(data.differences.mean(axis=1), 0)
    assert corrected.bias.p_value == pytest.approx(t_test.pvalue)
    assert (corrected.bias.lower, corrected.bias.upper) == pytest.approx(
        t_test.confidence_interval()
    )
    for name, factor in {"between": 0.75, "within": 0.925, "joint": 0.8375, "total": 0.75}.items():
        test = getattr(plain, name)
        expected = stats.chi2.sf(factor * test.statistic, test.df)
        assert getattr(corrected, name).p_value == pytest.approx(expected)
    plain, corrected = (
        kronecker.equivalence_tests(data, within=3, small_sample=s).tests["within"].p_value
        for s in (False, True)
    )
    assert stats.norm.isf(corrected) == pytest.approx(stats.norm.isf(plain) * np.sqrt(0.925))


def test_the_pivots_give_the_exact_interval_for_an_intraclass_correlation():
    data = drawn(ROY, 10, 3)
    found = kronecker.correlation_intervals(data, small_sample=True, draws=200_000, rng=1)
    f = stats.f_oneway(*data.test).statistic / stats.f.ppf([0.975, 0.025], 9, 20)
    assert [found.lower["test"], found.upper["test"]] == pytest.approx((f - 1) / (f + 2), abs=0.004)


def test_the_pivots_for_the_linked_correlation_match_inverse_wishart_draws():
    data, draws = drawn(ROY, 10, 3), 40_000
    both = np.stack([data.reference, data.test])
    means = both.mean(axis=2)
    errors = (both - means[..., None]).reshape(2, -1)

    def pivots(scatter, df):
        lower = np.linalg.cholesky(scatter)
        root = lower @ np.linalg.inv(
            np.linalg.cholesky(stats.wishart.rvs(df, np.eye(2), draws, random_state=df))
        )
        return root @ root.mT

    total = pivots(9 * np.cov(means), 9) + pivots(errors @ errors.T, 20) * (1 - 1 / 3)
    slow = total[:, 0, 1] / np.sqrt(total[:, 0, 0] * total[:, 1, 1])
    found = kronecker.correlation_intervals(data, small_sample=True, draws=draws, rng=1)
    shares = [np.mean(slow < found.lower["linked"]), np.mean(slow > found.upper["linked"])]
    assert shares == pytest.approx([0.025, 0.025], abs=0.005)


def test_a_gold_standard_has_the_exact_intervals_of_a_regression():
    rng = np.random.default_rng(1)
    true = rng.normal(100, 15, 10)
    test = rng.normal(true, 4)
    found = poa.fit(Readings(true, test), gold_standard=True).to_frame(small_sample=True)
    line = stats.linregress(true, test)
    residuals = test - line.intercept - line.slope * true
    t = stats.t.ppf([0.025, 0.975], 8)
    expected = {
        "mean": stats.ttest_1samp(true, 0).confidence_interval(),
        "fixed_bias": line.intercept + t * line.intercept_stderr,
        "proportional_bias": line.slope + t * line.stderr,
        "subject_sd": np.sqrt(10 * true.var() / stats.chi2.ppf([0.975, 0.025], 9)),
        "test_sd": np.sqrt(residuals @ residuals / stats.chi2.ppf([0.975, 0.025], 8)),
    }
    for name, bounds in expected.items():
        assert found.loc[name, ["lower", "upper"]].tolist() == pytest.approx(list(bounds))


def test_the_ratio_of_repeatabilities_takes_a_t_distribution():
    fit = poa.fit(drawn(STEVENS, 10, 3))
    plain, corrected = (poa.compare_repeatabilities(fit, small_sample=s) for s in (False, True))
    stretch = np.log(corrected.upper / plain.estimate) / np.log(plain.upper / plain.estimate)
    assert stretch == pytest.approx(stats.t.ppf(0.975, 20) / stats.norm.ppf(0.975))


@pytest.mark.filterwarnings("ignore::estimators.FitWarning")
@pytest.mark.slow
def test_the_heteroscedastic_bootstrap_matches_refitting_whole_data_sets():
    data, at = drawn(GROWING, 40), [200.0]
    fit = heteroscedastic.fit(data, small_sample=True, draws=4000, rng=1)
    band = heteroscedastic.tdi(fit, at=at, confidence_level=0.9)
    margin = fit.to_frame(confidence_level=0.9).eval("(upper - estimate) / se")["delta1"]
    block, inside = fit.parameters.simulate(400, subjects=40, readings=2, rng=2), []
    for i in range(len(block)):
        again = heteroscedastic.fit(block[i], small_sample=False)
        other = heteroscedastic.tdi(again, at=at)
        stretch = other.transformed_se / band.transformed_se
        reach = margin * again.standard_errors["delta1"]
        inside.append(
            [
                abs(again.parameters.delta1 - fit.parameters.delta1) <= reach,
                (other.estimate * (band.bound / band.estimate) ** stretch >= band.estimate).item(),
            ]
        )
    assert np.mean(inside, axis=0) == pytest.approx([0.9, 0.9], abs=3 * np.sqrt(0.09 / 400))


def test_the_corrected_homoscedasticity_test_scales_the_statistic_to_its_mean():
    data = drawn(heteroscedastic.Parameters(100, 103, 1.5, 2, 5.4, 5.4, 1.5), 10)
    found = heteroscedastic.homoscedasticity_test(data, small_sample=True, draws=2000, rng=1)
    assert 0.7 < found.factor < 0.95
    assert found.p_value == pytest.approx(stats.chi2.sf(found.factor * found.statistic, 2))
    block = heteroscedastic.estimate_block(Readings.as_block([data]), "likelihood_ratio", rngs=[1])
    alone = heteroscedastic.homoscedasticity_test(data, rng=1)
    assert alone.factor < 1
    assert block["likelihood_ratio"].p_value.item() == pytest.approx(alone.p_value)


def test_a_block_has_the_resampled_intervals_of_one_fit():
    data = drawn(GROWING, 40)
    fit = heteroscedastic.fit(data, rng=1)
    found = heteroscedastic.estimate_block(
        Readings.as_block([data]), ["delta1", "tdi_at", "ccc_at"], at=[200], rngs=[1]
    )
    assert found["delta1"].upper == pytest.approx(fit.to_frame().loc["delta1", "upper"])
    assert found["tdi_at"].upper[0] == pytest.approx(heteroscedastic.tdi(fit, at=200).bound)
    assert found["ccc_at"].lower[0] == pytest.approx(heteroscedastic.ccc(fit, at=200).bound)


def test_by_default_the_subjects_sd_keeps_its_level_with_ten_subjects():
    block = STEVENS.simulate(2000, subjects=10, readings=2, rng=1)
    found = poa.estimate_block(block, "subject_sd")["subject_sd"]
    covered = (found.lower <= STEVENS.subject_sd) & (STEVENS.subject_sd <= found.upper)
    assert covered.mean() == pytest.approx(0.95, abs=0.015)


def test_by_default_the_test_between_subjects_keeps_its_size_with_eight():
    found = kronecker.estimate_block(ROY.simulate(2000, subjects=8, readings=3, rng=1), "between")
    assert np.mean(found["between"].p_value <= 0.05) == pytest.approx(0.05, abs=0.015)


def test_too_few_resamples_for_the_level_are_refused():
    fit = heteroscedastic.fit(drawn(GROWING, 40), small_sample=True, draws=50, rng=1)
    with pytest.raises(FitError, match="too few for this confidence level"):
        fit.to_frame(confidence_level=0.999)

import dataclasses
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from estimators import DataError, FitError, FitWarning, Readings
from estimators import probability_of_agreement as poa
from estimators._core import mills
from estimators._core.subjects import summarise
from estimators.probability_of_agreement import _balanced, _statistics, _unbalanced
from estimators.probability_of_agreement._information import Estimates, balanced_difference
from tests.estimators import agreement_oracle as oracle
from tests.support import reference_readings, reference_results, third_party

DATA, EXPECTED = reference_readings("poa", "A", "B"), reference_results("poa")
MODEL = poa.Parameters(
    mean=10, fixed_bias=-1, proportional_bias=1.2, subject_sd=2, reference_sd=0.7, test_sd=1
)
WEAK = dataclasses.replace(MODEL, subject_sd=0.5)
RAGGED = np.random.default_rng(1).integers([0, 1], 4, (30, 2)) * np.c_[[1] * 30, np.arange(30) > 1]


def vector(fitted):
    return np.array(dataclasses.astuple(getattr(fitted, "parameters", fitted)))


def drawn(readings, *, model=MODEL, subjects=30, rng=1):
    return model.simulate(1, subjects=subjects, readings=readings, rng=rng)[0]


def test_the_reference_results():
    fit = poa.fit(DATA)
    assert vector(fit) == pytest.approx(list(EXPECTED["mle"].values()), rel=1e-9)
    assert fit.to_frame()["se"].tolist() == pytest.approx(list(EXPECTED["se"].values()), rel=1e-7)
    assert fit.log_likelihood == pytest.approx(EXPECTED["loglik"], abs=1e-9)
    overall = poa.agreement(fit, tolerance=8)
    assert {"estimate": overall.estimate, "se": overall.se} == pytest.approx(EXPECTED["theta"])
    curve = pd.DataFrame(EXPECTED["theta_s"])
    ours = poa.conditional_agreement(fit, tolerance=8, at=curve["s"]).to_frame()
    np.testing.assert_allclose(ours[["at", "estimate", "se"]], curve, rtol=1e-7)


@pytest.mark.parametrize(
    ("methods", "estimates", "errors"),
    [
        (
            "RJ",
            [127.3216, -1.1337, 1.0096, 30.2208, 5.5506, 5.5235],
            [3.2963, 2.1420, 0.016372, 2.3439, 0.28512, 0.28463],
        ),
        (
            "JR",
            [127.4078, 1.1230, 0.9905, 30.5104, 5.5235, 5.5506],
            [3.3273, 2.1039, 0.016063, 2.3656, 0.28463, 0.28512],
        ),
    ],
)
def test_blood_pressure_against_an_independent_fit(methods, estimates, errors):
    frame = pd.read_csv(third_party("sbp.csv"))
    data = Readings.from_frame(frame, reference=methods[0], test=methods[1], reading="replicate")
    fit = poa.fit(data)
    assert vector(fit).round(4).tolist() == estimates
    assert [float(f"{se:.5g}") for se in fit.standard_errors.values()] == errors
    assert fit.log_likelihood == pytest.approx(-1817.5485, abs=5e-5)
    theta = poa.agreement(fit, tolerance=10)
    assert (theta.estimate, theta.se) == pytest.approx((0.7981, 0.0155), abs=5e-5)


@pytest.mark.parametrize("readings", [3, (2, 4), (3, 1), (1, 2), RAGGED], ids=lambda r: str(r)[:6])
def test_any_design_matches_the_dense_likelihood(readings):
    data = drawn(readings)
    fit = poa.fit(data)
    theta = vector(fit)
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(theta, oracle.by_design(data)))
    assert fit.log_likelihood == pytest.approx(oracle.maximum(data, [vector(MODEL)]), abs=1e-7)
    matrix = oracle.covariance(theta, data)
    np.testing.assert_allclose(fit.covariance(), matrix, rtol=1e-8, atol=1e-12)

    ratios = {True: lambda t: t[5] / t[4] / t[2], False: lambda t: t[5] / t[4]}
    for found, function in (
        (poa.agreement(fit, tolerance=0.5), lambda t: oracle.probability(t, 0.5)),
        (poa.conditional_agreement(fit, tolerance=3, at=2), lambda t: oracle.probability(t, 3, 2)),
        *((poa.compare_repeatabilities(fit, calibrated=c), ratio) for c, ratio in ratios.items()),
    ):
        assert found.estimate == pytest.approx(function(theta), rel=1e-11)
        assert found.se == pytest.approx(oracle.standard_error(function, theta, matrix), rel=1e-6)


def test_gaps_that_leave_equal_counts_are_balanced():
    data = drawn(2)
    gapped = (
        np.insert(x, place, np.nan, axis=1) for x, place in ((data.reference, 2), (data.test, 0))
    )
    assert vector(poa.fit(Readings(*gapped))) == pytest.approx(vector(poa.fit(data)))
    with pytest.raises(DataError, match="equally many readings"):
        poa.Statistics.of(drawn((2, 3)))


def test_the_quartic_and_the_search_agree_where_the_signal_is_weak():
    block = WEAK.simulate(300, subjects=6, readings=2, rng=1)
    by_quartic = _balanced.estimate(poa.Statistics.of(block))
    by_search = np.transpose([_unbalanced.estimate(summarise(block[i])) for i in range(300)])
    assert 10 < np.isnan(by_quartic[2]).sum() < 150
    np.testing.assert_allclose(by_search[2:], by_quartic[2:], rtol=1e-4)


@pytest.mark.parametrize("noisier", [0, 1])
def test_of_two_maxima_the_higher_is_taken(noisier):
    # The subjects' means scatter far more than the repeats explain, and either method may be why.
    rng = np.random.default_rng(3)
    both = rng.normal(0, 3, (20, 1)) + rng.normal(size=(2, 20, 1))
    both = both + np.roll([0.1, 0.13], noisier)[:, None, None] * rng.normal(size=(2, 20, 2))
    data = Readings(*both)
    peaks = [oracle.maximum(data, [[0, 0, 1, 3, *sds]]) for sds in ((1, 0.1), (0.1, 1))]
    assert abs(peaks[0] - peaks[1]) > 1
    assert poa.fit(data).log_likelihood == pytest.approx(max(peaks), abs=1e-6)
    subjects = summarise(data)
    searched = _unbalanced.log_likelihood(_unbalanced.estimate(subjects), subjects)
    assert searched == pytest.approx(max(peaks), abs=1e-6)


@given(st.integers(-30, 30), st.sampled_from([0, -1e3, 1e8]), st.booleans())
def test_units_and_origin_do_not_matter(exponent, shift, ragged):
    data, scale = drawn(RAGGED if ragged else 2), 10.0**exponent
    moved = Readings((data.reference + shift) * scale, (data.test + shift) * scale)
    before = poa.conditional_agreement(poa.fit(data), tolerance=2)
    after = poa.conditional_agreement(poa.fit(moved), tolerance=2 * scale)
    np.testing.assert_allclose([after.lower, after.se], [before.lower, before.se], rtol=1e-5)


@pytest.mark.parametrize("readings", [2, (2, 3)])
@pytest.mark.parametrize(
    "changes",
    [
        {"subject_sd": 1e5},
        {"test_sd": 1e-5},
        {"reference_sd": 1e-5},
        {"proportional_bias": -1e6, "test_sd": 1e6},
    ],
)
def test_extreme_parameters_are_recovered(readings, changes):
    model = dataclasses.replace(MODEL, **changes)
    table = poa.fit(drawn(readings, model=model, subjects=300)).to_frame()
    assert (np.abs(table["estimate"] - vector(model)) < 4 * table["se"]).all()


@pytest.mark.parametrize("extra", [[], [0.0]])
def test_with_no_spread_the_slope_is_not_identified(extra):
    data = Readings([[-1, 1.1, *extra], [1, -1], [-1.2, 1]], [[2, 0], [0.1, 2], [0, 2.2]])
    with pytest.raises(FitError, match=r"estimated at zero, so .*β.* is not identified"):
        poa.fit(data)


def test_uncorrelated_means_give_a_slope_of_zero():
    data = Readings([[0, 2], [10, 12], [20, 22]], [[4, 8], [3, 7], [8, 4]])
    assert poa.fit(data).parameters.proportional_bias == pytest.approx(0, abs=1e-9)


def test_an_unrepeated_method_may_seem_to_have_no_error():
    true, errors = np.arange(8.0), np.random.default_rng(1).normal(size=8)
    data = Readings(np.c_[true + errors, true - errors] + 0.01 * errors[:, None], true)
    with pytest.warns(FitWarning, match="error SD of test is estimated at zero"):
        fit = poa.fit(data)
    assert fit.parameters.test_sd == 0
    assert fit.to_frame()["se"].isna().tolist() == [False] * 5 + [True]
    assert fit.log_likelihood >= oracle.maximum(data, [[3, 0, 1, 2, 1, 1]]) - 1e-7


@pytest.mark.parametrize(
    ("reference", "test", "message"),
    [
        ([1, 2, 4], [2, 3, 3], "needs repeated readings"),
        ([[1, 2], [3, 5]], [[1, 3], [4, 5]], "at least 3 subjects"),
        ([[1, 1], [3, 3], [6, 6]], [[1, 3], [4, 5], [6, 8]], "never differ.*gold standard"),
        ([[1, 2], [3, 4], [6, 8]], [5, 5, 5], "test gives the same reading"),
    ],
)
def test_data_that_cannot_be_fitted(reference, test, message):
    with pytest.raises(DataError, match=message):
        poa.fit(Readings(reference, test))


def test_a_gold_standard_is_a_regression():
    data = drawn(np.maximum(RAGGED, [1, 0]), model=dataclasses.replace(MODEL, reference_sd=0))
    fit = poa.fit(data, gold_standard=True)
    present = ~np.isnan(data.test)
    line = stats.linregress(data.reference[np.nonzero(present)[0], 0], data.test[present])
    to_ml = math.sqrt(1 - 2 / present.sum())
    rows = fit.to_frame().loc[["fixed_bias", "proportional_bias"]]
    np.testing.assert_allclose(rows["estimate"], [line.intercept, line.slope])
    np.testing.assert_allclose(rows["se"] / to_ml, [line.intercept_stderr, line.stderr])
    once = Readings(data.reference[:, 0], data.test)
    dense = oracle.log_likelihood(vector(fit), oracle.by_design(once))
    assert fit.log_likelihood == pytest.approx(dense)
    found = poa.conditional_agreement(fit, tolerance=2, at=12)
    assert found.estimate == pytest.approx(oracle.probability(vector(fit), 2, 12))

    with pytest.raises(DataError, match="readings of subject 1 differ"):
        poa.fit(DATA, gold_standard=True)
    with pytest.raises(FitError, match="no ratio"):
        poa.compare_repeatabilities(fit)
    with pytest.warns(FitWarning, match="left out 1 of"):
        poa.fit(Readings([1, 2, 4, np.nan], [1, 3, 4, 5]), gold_standard=True)


@pytest.mark.parametrize("readings", [2, RAGGED], ids=["balanced", "ragged"])
def test_calibration_removes_the_bias_and_nothing_else(readings):
    fit = poa.fit(drawn(readings))
    mu, _, beta, sigma_s, sigma_1, sigma_2 = vector(fit)
    after = poa.calibrate(fit)
    assert vector(after) == pytest.approx([mu, 0, 1, sigma_s, sigma_1, sigma_2 / beta], abs=1e-7)
    assert np.ptp(poa.conditional_agreement(after, tolerance=2).estimate) < 1e-9


def test_the_two_intervals():
    fit = poa.fit(drawn(2, subjects=10))
    wald = poa.agreement(fit, tolerance=4, method="wald", confidence_level=0.9)
    logit = poa.agreement(fit, tolerance=4, confidence_level=0.9)
    theta, margins = wald.estimate, stats.norm.ppf([0.05, 0.95]) * wald.se
    assert [wald.lower, wald.upper] == pytest.approx(theta + margins)
    expected = special.expit(special.logit(theta) + margins / (theta * (1 - theta)))
    assert [logit.lower, logit.upper] == pytest.approx(expected)
    assert logit.upper < 1 < wald.upper


@pytest.mark.parametrize("at", [10, 60, 1e4])
def test_the_logit_interval_stays_in_order_in_the_far_tails(at):
    fit, tolerances = poa.fit(drawn(2)), np.geomspace(1e-6, 1e6, 200)
    found = poa.conditional_agreement(fit, tolerance=tolerances, at=at)
    exact = fit.parameters.probability(tolerance=tolerances, at=at)
    np.testing.assert_allclose(found.estimate, exact, rtol=1e-6, atol=1e-250)
    ordered = [np.zeros(200), found.lower, found.estimate, found.upper, np.ones(200)]
    assert (np.diff(ordered, axis=0) >= -1e-15).all()
    assert found.lower[-1] == 1


def test_mills_ratio():
    x = np.r_[np.linspace(0, 40, 500), 1e3, 1e12]
    exact = math.sqrt(math.pi / 2) * special.erfcx(x / math.sqrt(2))
    np.testing.assert_allclose([mills.ratio(value) for value in x], exact, rtol=2e-14)


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 0},
        {"tolerance": "8"},
        {"tolerance": 8, "at": np.nan},
        {"tolerance": [1, 2], "at": [3, 4]},
        {"tolerance": 8, "method": "probit"},
        {"tolerance": 8, "confidence_level": 95},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        poa.conditional_agreement(poa.fit(DATA), **options)


def test_the_closed_form_is_the_inverted_information():
    values = _balanced.estimate(
        poa.Statistics.of(MODEL.simulate(20, subjects=9, readings=4, rng=1))
    )
    general = Estimates.balanced(values, 9, 4).difference()
    np.testing.assert_allclose(balanced_difference(values, 9.0, 4.0), general, atol=1e-13)


@pytest.mark.parametrize("fixed", [False, True])
def test_drawn_statistics_are_distributed_as_those_of_readings(fixed):
    size, values = 20_000, np.tile([5.0, 6, 14, 15], (20_000, 1)) if fixed else None
    block = MODEL.simulate(size, subjects=4, readings=3, true_values=values, rng=1)
    slow = _statistics.columns(poa.Statistics.of(block))
    if fixed:
        fast = _statistics.draw_given(MODEL, values, 3, rng=2)
    else:
        fast = _statistics.draw(MODEL, size, 4, 3, rng=2)
    assert stats.ks_2samp(slow, fast, axis=1, method="asymp").pvalue.min() > 0.001
    correlations = [np.corrcoef(stats.rankdata(rows, axis=1)) for rows in (slow, fast)]
    np.testing.assert_allclose(*correlations, atol=4 * math.sqrt(2 / size))


def test_simulate_follows_a_design():
    block = MODEL.simulate(2, subjects=30, readings=RAGGED, rng=1)
    assert (summarise(block).counts == RAGGED).all()
    with pytest.raises(ValueError, match="a pair for each of the 5 subjects"):
        MODEL.simulate(1, subjects=5, readings=RAGGED)


def test_for_identical_methods_the_designs_rank_by_a_closed_form():
    alike = poa.Parameters(mean=0, subject_sd=5, reference_sd=1, test_sd=1)
    designs = poa.rank_designs(alike, tolerance=2, budget=50)
    n, r, se = np.transpose([dataclasses.astuple(design) for design in designs])
    constant = se**2 * n * r / (r + 1 - (r - 1) / (2 * r - 1)) * r
    assert sorted(r) == list(range(2, 11))
    assert (n == 50 // r).all()
    assert (np.diff(se) > 0).all()
    np.testing.assert_allclose(constant, constant[0])


@given(st.floats(0.004, 0.06))
def test_no_smaller_budget_reaches_the_standard_error(se):
    found = poa.smallest_design(MODEL, tolerance=2, se=se)
    assert poa.rank_designs(MODEL, tolerance=2, budget=found.measurements)[0].se == found.se <= se
    assert poa.rank_designs(MODEL, tolerance=2, budget=found.measurements - 1)[0].se > se


def test_the_plots_draw_the_numbers():
    data = drawn(RAGGED)
    fit, (first, second, third, fourth) = poa.fit(data), plt.subplots(4)[1]
    curve = poa.conditional_agreement(fit, tolerance=2)
    line = poa.plot_agreement(curve, ax=first).lines[0].get_xydata()
    np.testing.assert_array_equal(line, np.c_[curve.at, curve.estimate])
    line = poa.plot_agreement(poa.agreement(fit, tolerance=[3, 1]), ax=second).lines[0]
    assert list(line.get_xdata()) == [1, 3]
    poa.plot_normality(data, of="test", rng=1, ax=third)
    assert len(third.lines) == 50
    assert len(third.collections[0].get_offsets()) == (RAGGED[:, 1] > 0).sum()
    residuals = poa.plot_repeatability(data, ax=fourth).collections[0].get_offsets()[:, 1]
    assert (residuals**2).sum() == pytest.approx(summarise(data).squares[:, 0].sum())
    plt.close("all")

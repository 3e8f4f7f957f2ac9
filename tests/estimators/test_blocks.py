"""Every method's `estimate_block`, against its functions for one data set and against theory."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import special, stats

from estimators import (
    Readings,
    ReadingsBlock,
    folded_normal,
    heteroscedastic,
    kronecker,
    limits_of_agreement,
    tdi,
    tolerance_band,
)
from estimators import probability_of_agreement as poa

METHODS = tdi, tolerance_band, kronecker, heteroscedastic, poa, limits_of_agreement
COMMON = "bias", "tdi", "coverage_probability"
OPTIONS = {"content": 0.9, "tolerance": 12}
BLOCK = kronecker.Parameters(100, 103, 200, 190, 210, 10, 2, 14).simulate(
    3, subjects=30, readings=3, rng=1
)


def figures(found, place):
    names = "estimate", "se", "lower", "upper"
    return [getattr(found, k)[place] for k in names if getattr(found, k) is not None]


def common(method, block, seeds):
    rngs = {"rngs": seeds} if method is tdi else {}
    return method.estimate_block(block, COMMON, **OPTIONS, **rngs)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_a_data_set_fails_alone_and_padding_changes_nothing(method):
    small = Readings(BLOCK.reference[1, :20, :2], BLOCK.test[1, :20, :2])
    flat = Readings(np.ones((30, 3)), np.ones((30, 3)))
    found = common(method, Readings.as_block([BLOCK[0], flat, small]), [0, 1, 2])
    assert list(found) == list(COMMON)
    for target, each in found.items():
        assert np.any(list(each.failure.values()), axis=0).tolist() == [False, True, False]
        assert np.isnan(figures(each, 1)).all()
        for place, data in ((0, BLOCK[0]), (2, small)):
            alone = common(method, Readings.as_block([data]), [place])[target]
            assert figures(each, place) == pytest.approx(figures(alone, 0), rel=1e-6)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_a_bad_request_is_refused(method):
    with pytest.raises(ValueError, match="must be one of 'bias', 'tdi'"):
        method.estimate_block(BLOCK, "tid")
    with pytest.raises(ValueError, match="needs a tolerance"):
        method.estimate_block(BLOCK, COMMON)


@pytest.mark.parametrize("method", ["gci", "bootstrap", "bootstrap_t"])
@pytest.mark.parametrize("tolerance", [2, 12, 25])
def test_the_tdis_bounds_are_those_of_one_data_set(method, tolerance):
    options = {"tolerance": tolerance, "method": method, "draws": 499}
    found = tdi.estimate_block(BLOCK, COMMON, rngs=[5, 6, 7], **options)
    single = tdi.coverage_lower_bound(BLOCK[1], rng=6, **options)
    expected = [single.estimate, single.bound]
    assert figures(found["coverage_probability"], 1) == pytest.approx(expected, abs=1e-3)
    assert found["tdi"].upper[1] == tdi.upper_bound(BLOCK[1], method=method, draws=499, rng=6).bound
    interval = stats.ttest_1samp(BLOCK[1].differences.mean(axis=1), 0).confidence_interval()
    assert figures(found["bias"], 1)[2:] == pytest.approx(interval)


def test_the_constant_interval_meets_the_tolerance_at_its_bound_on_the_share():
    found = tolerance_band.estimate_block(BLOCK, COMMON, **OPTIONS)
    first = Readings(BLOCK.reference[2, :, 0], BLOCK.test[2, :, 0])
    single = tolerance_band.constant_interval(first)
    assert figures(found["tdi"], 2) == pytest.approx([single.estimate, single.upper])
    share = found["coverage_probability"].lower[2]
    assert tolerance_band.constant_interval(first, content=share).upper == pytest.approx(12, 1e-3)


@pytest.mark.parametrize("method", ["mover", "wald"])
def test_the_farther_limit_meets_the_tolerance_at_its_bound_on_the_share(method):
    targets = *COMMON, "lower_limit"
    found = limits_of_agreement.estimate_block(BLOCK, targets, method=method, **OPTIONS)

    def upper_limit(content):
        options = {"content": content, "method": method, "confidence_level": 0.9}
        return limits_of_agreement.fit(BLOCK[1], **options).upper_limit

    assert figures(found["tdi"], 1) == pytest.approx(
        [upper_limit(0.9).estimate, upper_limit(0.9).upper]
    )
    share, bound = figures(found["coverage_probability"], 1)
    assert [upper_limit(share).estimate, upper_limit(bound).upper] == pytest.approx([12, 12])
    single = limits_of_agreement.fit(BLOCK[1], content=0.9, method=method).lower_limit
    assert figures(found["lower_limit"], 1) == pytest.approx(list(vars(single).values()))


def test_roys_fit_implies_the_tdi_of_quiroz_and_burdick_for_balanced_data():
    """The differences follow their one-way model, whose delta method has a closed form."""
    found, fit = (
        kronecker.estimate_block(BLOCK, "tdi", small_sample=False)["tdi"],
        tdi.fit(BLOCK[0]),
    )
    upper = fit.tdi * math.exp(special.ndtri(0.95) * fit.log_tdi_se)
    assert figures(found, 0) == pytest.approx([fit.tdi, fit.tdi * fit.log_tdi_se, upper], rel=1e-4)


@pytest.mark.parametrize("missing", [False, True])
def test_stevens_block_is_that_of_one_fit(missing):
    block = ReadingsBlock(BLOCK.reference, BLOCK.test.copy())
    block.test[:, :5, 2] += np.nan if missing else 0
    targets = "theta", "theta_at", "fixed_bias", "test_sd", "coverage_probability"
    found, fit = poa.estimate_block(block, targets, tolerance=8, at=[90, 120]), poa.fit(block[1])
    for name, single in {
        "theta": poa.agreement(fit, tolerance=8),
        "theta_at": poa.conditional_agreement(fit, tolerance=8, at=[90, 120]),
        "fixed_bias": fit.to_frame().loc["fixed_bias"],
        "test_sd": fit.to_frame().loc["test_sd"],
    }.items():
        expected = [single.estimate, single.se, single.lower, single.upper]
        np.testing.assert_allclose(figures(found[name], 1), expected, rtol=1e-6)
    theta = poa.agreement(fit, tolerance=8, confidence_level=0.9)
    expected = [theta.estimate, theta.se, theta.lower]
    walds = poa.estimate_block(block, "coverage_probability", tolerance=8, small_sample=False)
    assert figures(walds["coverage_probability"], 1) == pytest.approx(expected, rel=1e-5)
    assert found["coverage_probability"].lower[1] < theta.lower


@pytest.mark.parametrize("covariate", ["reference", "average"])
def test_the_heteroscedastic_population_is_what_its_fit_simulates(covariate):
    true = heteroscedastic.Parameters(185, 190, -8, -7.5, 8, 8.25, 3, 1.1, 1.1, covariate=covariate)
    block = true.simulate(1, subjects=60, readings=3, rng=1)
    found = heteroscedastic.estimate_block(block, COMMON, tolerance=20, covariate=covariate)
    fit = heteroscedastic.fit(block[0], covariate=covariate)
    many = fit.parameters.simulate(1, subjects=1_000_000, readings=1, rng=2)
    sizes = np.abs(many.test - many.reference)
    assert (sizes <= found["tdi"].estimate).mean() == pytest.approx(0.9, abs=0.0012)
    assert found["coverage_probability"].estimate == pytest.approx((sizes <= 20).mean(), abs=0.002)


def test_the_heteroscedastic_population_has_the_delta_methods_error():
    true = heteroscedastic.Parameters(185, 190, -8, -7.5, 8, 8.25, 3, 1.1, 1.1)
    block = true.simulate(400, subjects=200, readings=3, rng=1)
    for each in heteroscedastic.estimate_block(
        block, COMMON, tolerance=20, small_sample=False
    ).values():
        assert each.se.mean() == pytest.approx(each.estimate.std(), rel=4 / math.sqrt(800))
    constant = {"variance_function": "constant"}
    band = heteroscedastic.tdi(heteroscedastic.fit(block[0], **constant, small_sample=False), at=1)
    found = heteroscedastic.estimate_block(block[:1], "tdi", **constant, small_sample=False)["tdi"]
    assert [*found.estimate, *found.upper] == pytest.approx([*band.estimate, *band.bound], rel=1e-5)


def test_a_bias_too_steep_for_the_quadrature_fails_the_data_set():
    true = poa.Parameters(mean=100, proportional_bias=2, subject_sd=20, reference_sd=1, test_sd=1)
    steep, mild = (
        model.simulate(1, subjects=30, readings=3, rng=1)[0]
        for model in (true, dataclasses.replace(true, proportional_bias=1.2))
    )
    block, constant = Readings.as_block([steep, mild]), {"variance_function": "constant"}
    found = heteroscedastic.estimate_block(block, ["bias", "tdi"], **constant)
    assert [mask.tolist() for mask in found["tdi"].failure.values()] == [[True, False]]
    assert not found["bias"].failure
    model = heteroscedastic.fit(mild, **constant).parameters
    sd = np.sqrt(model.difference_variance(1))
    exact = folded_normal.quantile(0.9, model.mean_difference, sd)
    assert found["tdi"].estimate[1] == pytest.approx(exact, rel=1e-4)

"""Intervals on data that are not tidy: unequally noisy, skewed, rounded, or about zero."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from estimators import (
    DataError,
    Readings,
    ReadingsBlock,
    concordance,
    deming,
    limits_of_agreement,
    passing_bablok,
    tdi,
)


def assert_keeps_its_level(found, truth):
    """At least 92.5%, within two Monte Carlo errors, and not so wide as never to miss."""
    lower = -np.inf if found.lower is None else found.lower
    covered = (lower <= truth) & (truth <= found.upper)
    assert 0.925 - 2 * math.sqrt(0.05 * 0.95 / covered.size) < covered.mean() < 0.995


def unequally_noisy(rng, shape):
    sds = np.exp(rng.normal(0, 0.4, (*shape[:2], 1)))
    differences = rng.normal(0, 0.2, sds.shape) + sds * rng.normal(size=shape)
    return ReadingsBlock(np.zeros(shape), differences)


def pairs(reference, test):
    return ReadingsBlock(reference[..., None], test[..., None])


@pytest.mark.parametrize(("subjects", "readings"), [(10, 50), (20, 50), (40, 3)])
def test_the_limits_and_the_tdi_allow_for_subjects_who_are_noisier(subjects, readings):
    rng = np.random.default_rng(1)
    many = unequally_noisy(rng, (1, 500_000, 1)).test
    block = unequally_noisy(rng, (600, subjects, readings))
    limit = limits_of_agreement.estimate_block(block, "upper_limit", linked=True)["upper_limit"]
    assert_keeps_its_level(limit, 1.959964 * math.sqrt(0.04 + math.exp(0.32)))
    bound = tdi.estimate_block(block, "tdi", content=0.95, draws=500, rngs=range(600))["tdi"]
    assert_keeps_its_level(bound, np.quantile(np.abs(many), 0.95))


@pytest.mark.parametrize("readings", [1, 3, 50])
def test_on_normal_data_the_widening_costs_under_fifteen_percent(readings):
    both = np.random.default_rng(1).normal(size=(2, 1000, 20, readings))
    block = ReadingsBlock(*(both + np.random.default_rng(2).normal(0, 4, (1000, 20, 1))))
    for package, target in ((limits_of_agreement, "upper_limit"), (concordance, "ccc")):
        wide, plain = (
            package.estimate_block(block, target, robust=x)[target] for x in (True, False)
        )
        assert 1 < np.mean(wide.upper - wide.lower) / np.mean(plain.upper - plain.lower) < 1.15


@pytest.mark.parametrize("linked", [False, True])
def test_the_limits_are_widened_by_refitting_without_each_subject(linked):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 12, 6)) * np.exp(rng.normal(0, 0.6, (12, 1)))
    x[rng.random(x.shape) < 0.15] = np.nan

    def fit(rows, **options):
        return limits_of_agreement.fit(Readings(x[rows], y[rows]), linked=linked, **options)

    def sd_bound(found):  # undoes the hypotenuse of MOVER
        margin = found.upper_limit.upper - found.upper_limit.estimate
        return 1 + math.sqrt(margin**2 - (1.959964 * found.bias.se) ** 2) / (1.959964 * found.sd)

    plain, wide = fit(slice(None), robust=False), fit(slice(None))
    jackknife_se = math.sqrt(11) * np.std([math.log(fit(np.arange(12) != i).sd) for i in range(12)])
    model_se = math.sqrt(plain.upper_limit.se**2 - plain.bias.se**2) / (1.959964 * plain.sd)
    stretch = 1 + (math.sqrt(11 / 12) * jackknife_se / model_se - 1) * (1 + 2 / math.sqrt(12))
    assert (wide.is_widened, plain.is_widened) == (True, False)
    assert sd_bound(wide) == pytest.approx(sd_bound(plain) ** stretch, rel=1e-5)


@given(st.integers(0, 10**6), st.integers(3, 25), st.integers(1, 6))
def test_widening_keeps_the_estimate_and_holds_the_published_interval(seed, subjects, readings):
    rng = np.random.default_rng(seed)
    data = Readings(
        *(rng.lognormal(3, 1, (subjects, 1)) + rng.standard_t(3, (2, subjects, readings)))
    )

    def figures(robust):
        found = [limits_of_agreement.fit(data, robust=robust).lower_limit]
        found.append(concordance.fit(data, robust=robust))
        bound = tdi.upper_bound(data, draws=199, rng=1, robust=robust)
        share = tdi.coverage_lower_bound(data, tolerance=4, draws=199, rng=1, robust=robust)
        rows = [[each.estimate, each.lower, each.upper] for each in found]
        return np.array([*rows, [bound.estimate, 0, bound.bound], [share.estimate, share.bound, 1]])

    change = figures(True) - figures(False)
    assert not change[:, 0].any()
    assert (change[:, 1:] * [-1, 1] >= 0).all()


def test_the_tdi_of_many_whole_numbers_is_not_bounded_below_their_own():
    differences = np.random.default_rng(1).choice(
        [0, 1, -1, 2, -2], 2000, p=[0.5, 0.21, 0.21, 0.04, 0.04]
    )
    data = Readings(0 * differences, differences)
    plain, wide = (
        tdi.upper_bound(data, content=0.95, rng=1, robust=x).bound for x in (False, True)
    )
    assert plain < 2 <= wide


@pytest.mark.parametrize(("subjects", "readings"), [(10, 1), (100, 1), (30, 2)])
def test_the_concordance_allows_for_skewed_subjects(subjects, readings):
    rng, variance = np.random.default_rng(1), 1e4 * (math.exp(0.5) - math.exp(0.25))
    true = 100 * rng.lognormal(0, 0.5, (1500, subjects, 1))
    block = ReadingsBlock(*(true + rng.normal(0, 8, (2, 1500, subjects, readings))))
    assert_keeps_its_level(
        concordance.estimate_block(block, "ccc")["ccc"], variance / (variance + 64)
    )


def whole_numbers(rng, shape):
    true = rng.normal(0, 4, shape)
    return np.round(140 + rng.normal(true, 0.7)), np.round(140 + 1.03 * rng.normal(true, 0.7))


def test_passing_and_babloks_slope_allows_for_rounding():
    block = pairs(*whole_numbers(np.random.default_rng(1), (300, 100)))
    found = passing_bablok.estimate_block(block, "slope")["slope"]
    assert_keeps_its_level(found, 1.03)
    assert ((found.lower <= found.estimate) & (found.estimate <= found.upper)).all()
    assert (found.lower < found.upper).all()


def test_with_many_rounded_readings_the_slope_leaves_one_whatever_their_order():
    x, y = whole_numbers(np.random.default_rng(1), 5000)
    assert passing_bablok.fit(Readings(x, y), robust=False).slope.upper == 1
    slope, turned = (passing_bablok.fit(Readings(x[::k], y[::k])).slope for k in (1, -1))
    unharmed = deming.fit(Readings(x, y)).slope
    assert slope.estimate == pytest.approx(unharmed.estimate, abs=2 * unharmed.se)
    assert (turned.lower, turned.upper) == (slope.lower, slope.upper)


@pytest.mark.parametrize("linked", [False, True])
def test_passing_and_babloks_intercept_allows_for_readings_about_zero(linked):
    rng, shape = np.random.default_rng(1), (300, 20, 4 if linked else 1)
    own_bias = rng.normal(0, 2, (2, *shape[:2], 1))
    block = ReadingsBlock(*(rng.normal(0, 20, shape) + own_bias + rng.normal(0, 2, (2, *shape))))
    found = passing_bablok.estimate_block(block, "intercept", linked=linked)["intercept"]
    assert_keeps_its_level(found, 0)


def test_an_infinite_variance_ratio_gives_least_squares():
    x, y = whole_numbers(np.random.default_rng(1), 30)
    found, expected = deming.fit(Readings(x, y), variance_ratio=math.inf), stats.linregress(x, y)
    assert found.to_frame()["estimate"].tolist() == pytest.approx(
        [expected.intercept, expected.slope]
    )


def proportional(rng, shape):
    true = rng.lognormal(3, 1, shape)
    return true * rng.normal(1, 0.05, shape), (1 + 1.1 * true) * rng.normal(1, 0.05, shape)


def test_the_weighted_line_minimises_linnets_sum_at_its_own_weights():
    x, y = proportional(np.random.default_rng(1), 40)
    found = deming.fit(Readings(x, y), weighted=True, variance_ratio=2)
    a, b = found.intercept.estimate, found.slope.estimate
    true_x = x + b * (y - a - b * x) / (2 + b**2)
    true = np.clip((2 * true_x + a + b * true_x) / 3, np.minimum(x, y), np.maximum(x, y))
    best = optimize.least_squares(
        lambda p: (y - p[0] - p[1] * x) / np.sqrt(2 + p[1] ** 2) / true,
        [0, 1],
        xtol=1e-14,
        ftol=1e-14,
    )
    assert [a, b] == pytest.approx(best.x, rel=1e-6)
    with pytest.raises(DataError, match="above zero"):
        deming.fit(Readings(x - 20, y), weighted=True)


def test_the_weighted_line_keeps_its_level_and_is_the_sharper_where_errors_grow():
    block = pairs(*proportional(np.random.default_rng(1), (600, 30)))
    weighted, plain = (
        deming.estimate_block(block, "slope", weighted=x)["slope"] for x in (True, False)
    )
    assert_keeps_its_level(weighted, 1.1)
    assert weighted.estimate.std() < plain.estimate.std() / 1.5


@pytest.mark.parametrize("package", [deming, passing_bablok])
def test_the_bias_at_a_level_is_the_intercept_from_that_level(package):
    x, y = proportional(np.random.default_rng(1), 30)
    found = package.fit(Readings(x, y), at=[7, 11.1])
    moved = package.fit(Readings(x - 11.1, y - 11.1))
    assert found.to_frame().loc["bias at 11.1"].tolist() == pytest.approx(
        moved.to_frame().loc["intercept"].tolist(), nan_ok=True
    )

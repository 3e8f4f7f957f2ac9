"""The standard methods that a new one is compared with.

tests/fixtures/competitors.R made the data, and the figures that are marked as R's.
"""

import itertools
import math
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from estimators import (
    DataError,
    Readings,
    concordance,
    deming,
    limits_of_agreement,
    passing_bablok,
    tdi,
)
from tests.support import FIXTURES

X, Y = np.hsplit(pd.read_csv(FIXTURES / "competitors.csv").to_numpy(), 2)
SINGLE, REPEATED = Readings(X[:, 0], Y[:, 0]), Readings(X, Y)


def interval(found):
    return [found.estimate, found.lower, found.upper]


def with_gaps():
    """Without the readings that the recipe leaves out."""
    values = np.hstack([X, Y]).T.flatten()
    values[np.r_[0:8, 44:60, 129:140, 224:240]] = np.nan
    return Readings(*np.hsplit(values.reshape(6, 40).T, 2))


def test_lins_concordance_is_epirs():
    found = concordance.fit(SINGLE, robust=False)
    assert interval(found) == pytest.approx([0.86410900866, 0.76418547707, 0.92352656362])
    assert found.method == "lin"


@pytest.mark.parametrize(
    ("linked", "in_r"),
    [(False, [0.8583672, 0.7817867, 0.9094382]), (True, [0.8665817, 0.7888939, 0.9170064])],
)
def test_the_repeated_concordance_is_that_of_lme4s_components(linked, in_r):
    found = concordance.fit(REPEATED, linked=linked, robust=False)
    assert interval(found) == pytest.approx(in_r, abs=5e-7)


def test_with_gaps_the_moments_are_within_a_quarter_of_an_error_of_reml():
    found = concordance.fit(with_gaps())
    assert found.estimate == pytest.approx(0.8575818, abs=found.se / 4)


@pytest.mark.parametrize(
    ("ratio", "in_r"),
    [
        (None, [1.84042112543, 1.771732140599, 0.96359615038, 0.7774756362, 1.1497166646]),
        (2.5, [2.7047201521, 1.700688209526, 0.9193071918, 0.74000564138, 1.0986087422]),
    ],
)
def test_demings_line_is_mcrs(ratio, in_r):
    found = deming.fit(SINGLE, variance_ratio=ratio)
    ours = [found.intercept.estimate, found.intercept.se, *interval(found.slope)]
    assert ours == pytest.approx(in_r)
    assert (found.variance_ratio, found.is_ratio_estimated) == (ratio or 1, False)


def test_demings_ratio_comes_from_the_repeats():
    found = deming.fit(REPEATED)
    assert found.variance_ratio == pytest.approx(Y.var(axis=1).mean() / X.var(axis=1).mean())
    in_r = [1.52339810034, 0.98182970768]
    assert [found.intercept.estimate, found.slope.estimate] == pytest.approx(in_r)
    assert deming.fit(Readings(X[:, 0], Y)).variance_ratio == 1


def slow_deming(x, y, linked):
    """The direction of most variance, once the two errors are scaled alike."""
    scale, weights = 1.0, None
    if linked:
        paired = ~np.isnan(x + y)
        weights = 1 / paired.sum(axis=1)[np.nonzero(paired)[0]]
        x, y = x[paired], y[paired]
    else:
        counts = [np.isfinite(each).sum(axis=1) for each in (x, y)]
        of_x, of_y = (
            (np.nanvar(each, axis=1) * n).sum() / (n - 1).sum() * (1 / n).mean()
            for each, n in zip((x, y), counts, strict=True)
        )
        x, y, scale = np.nanmean(x, axis=1), np.nanmean(y, axis=1), math.sqrt(of_y / of_x)
    run, rise = np.linalg.eigh(np.cov(x, y / scale, aweights=weights))[1][:, 1]
    slope = scale * rise / run
    return np.average(y - slope * x, weights=weights), slope


@pytest.mark.parametrize("linked", [False, True])
def test_demings_errors_leave_out_whole_subjects(linked):
    data = with_gaps()
    x, y, n = data.reference, data.test, len(data)
    without = [slow_deming(np.delete(x, i, 0), np.delete(y, i, 0), linked) for i in range(n)]
    found = deming.fit(data, linked=linked).to_frame()
    assert found["estimate"].tolist() == pytest.approx(slow_deming(x, y, linked))
    assert found["se"].tolist() == pytest.approx(np.std(without, axis=0) * math.sqrt(n - 1))


def shifted_slopes(x, y):
    """The paper's slopes for whole numbers, from S(K + 1) on, and its N."""
    slopes = [
        (y[j] - y[i]) / (x[j] - x[i]) if x[j] != x[i] else math.copysign(math.inf, y[j] - y[i])
        for i, j in itertools.combinations(range(len(x)), 2)
        if x[i] + y[i] != x[j] + y[j]
    ]
    return [*sorted(s for s in slopes if s > -1), *[math.inf] * len(slopes)], len(slopes)


@pytest.mark.parametrize(
    ("x", "y", "in_r"),
    [
        (X[:, 0], Y[:, 0], [2.05890780731, 0.96470099668, 0.8043998087, 1.1607655502]),
        (X[:, 1].round(), Y[:, 1].round(), [1, 1, 1, 1.1666666667]),
        (X.ravel(), Y.ravel(), [0.73839285714, 1.01785714286, 0.93201078582, 1.1015720953]),
    ],
)
def test_passing_and_babloks_line_is_mcrs(x, y, in_r):
    """For a bound the paper rounds a rank, where mcr averages the slopes on either side of it."""
    found = passing_bablok.fit(Readings(x, y), robust=False)
    assert [found.intercept.estimate, found.slope.estimate] == pytest.approx(in_r[:2])
    slopes = np.array(shifted_slopes((10 * x).round(), (10 * y).round())[0])
    for ours, theirs in zip(interval(found.slope)[1:], in_r[2:], strict=True):
        low, high = sorted([ours, theirs])
        assert not ((slopes > low + 1e-9) & (slopes < high - 1e-9)).any()


@given(st.integers(0, 10**6), st.integers(3, 40), st.sampled_from([1, 3, 40]))
def test_passing_and_babloks_line_is_the_papers_with_any_ties(seed, n, spread):
    rng = np.random.default_rng(seed)
    x = rng.integers(100, 100 + 4 * spread, n)
    y = x + rng.integers(-spread, spread + 1, n)
    slopes, count = shifted_slopes(x.tolist(), y.tolist())
    slope = np.median(slopes[:count]) if count else math.nan
    if not 0 < slope < math.inf:
        with pytest.raises(DataError, match="rise together"):
            passing_bablok.fit(Readings(x / 10, y / 10))
        return
    first = round((count - 1.959964 * math.sqrt(n * (n - 1) * (2 * n + 5) / 18)) / 2)
    ends = [slopes[first - 1], slopes[count - first]] if first > 0 else [-math.inf, math.inf]
    found = passing_bablok.fit(Readings(x / 10, y / 10), robust=False)
    assert interval(found.slope) == pytest.approx([slope, *ends], abs=1e-8)
    if np.isfinite(ends).all():
        intercepts = [np.median(y - b * x) / 10 for b in (slope, *ends[::-1])]
        assert interval(found.intercept) == pytest.approx(intercepts, abs=1e-6)


def test_copies_of_a_pair_do_not_narrow_passing_and_babloks_interval():
    copies = Readings(*(np.repeat(each[:, :1], 5, axis=1) for each in (X, Y)))
    once, linked = passing_bablok.fit(SINGLE).slope, passing_bablok.fit(copies, linked=True).slope
    assert linked.estimate == once.estimate
    assert linked.upper - linked.lower == pytest.approx(once.upper - once.lower, rel=0.25)


def test_passing_and_babloks_line_is_quick_and_small_for_many_pairs():
    passing_bablok.fit(SINGLE)  # which compiles it
    rng = np.random.default_rng(1)
    data = Readings(*(rng.normal(100, 20, 10_000) + rng.normal(0, 3, (2, 10_000))))
    tracemalloc.start()
    began = time.process_time()
    slope = passing_bablok.fit(data).slope
    seconds, most_bytes = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert slope.estimate == pytest.approx(1, abs=0.01)
    assert (seconds < 2, most_bytes < 50e6) == (True, True)


def test_the_exact_interval_of_a_limit_is_rs():
    found = limits_of_agreement.fit(SINGLE, method="exact")
    assert interval(found.upper_limit)[1:] == pytest.approx([3.9132540615, 5.9642199015])
    assert found.lower_limit.lower == pytest.approx(2 * found.bias.estimate - 5.9642199015)
    with pytest.raises(DataError, match="need a single reading"):
        limits_of_agreement.fit(REPEATED, method="exact")


def test_lins_bound_on_the_tdi_is_rs():
    found = tdi.upper_bound(SINGLE, method="lin")
    assert [found.estimate, found.bound] == pytest.approx([3.5700407359, 4.2810188975])


@pytest.mark.parametrize(
    ("package", "method"),
    [(limits_of_agreement, "exact"), (tdi, "lin"), (tdi, "distribution_free")],
)
def test_the_bound_on_the_share_is_where_that_on_the_tdi_meets_the_tolerance(package, method):
    block, options = Readings.as_block([SINGLE]), {"method": method, "tolerance": 4.35}
    share = package.estimate_block(block, "coverage_probability", **options)
    content = share["coverage_probability"].lower.item()
    below, above = (
        package.estimate_block(block, "tdi", content=content + step, **options)["tdi"].upper.item()
        for step in (-1e-6, 1e-6)
    )
    assert below < 4.35 < above


@given(st.integers(0, 10**6))
def test_the_distribution_free_bound_gives_each_subject_one_trial(seed):
    rng = np.random.default_rng(seed)
    sizes = [rng.exponential(size=rng.integers(1, 5)).round(1) for _ in range(45)]

    def lower(limit):
        count = sum((each <= limit).mean() for each in sizes)
        return optimize.brentq(lambda p: stats.beta.cdf(p, count, 46 - count) - 0.05, 0, 1)

    data = Readings([0 * each for each in sizes], sizes)
    bound = tdi.upper_bound(data, content=0.8, method="distribution_free").bound
    assert lower(bound - 0.05) < 0.8 <= lower(bound)
    share = tdi.coverage_lower_bound(data, tolerance=1, method="distribution_free")
    assert share.bound == pytest.approx(lower(1))


def test_fewer_degrees_of_freedom_widen_the_bounds_and_leave_the_estimates():
    def figures(df):
        limit = limits_of_agreement.fit(REPEATED, linked=True, within_df=df).upper_limit
        bounds = [tdi.upper_bound(REPEATED, method=m, rng=1, within_df=df) for m in ("gci", "lin")]
        return np.array([[limit.estimate, limit.upper], *([b.estimate, b.bound] for b in bounds)])

    usual, fewer = figures(None), figures(10)
    np.testing.assert_array_equal(figures(80), usual)
    np.testing.assert_allclose(fewer[:, 0], usual[:, 0])
    assert (fewer[:, 1] > usual[:, 1]).all()


@pytest.mark.parametrize(
    ("package", "target", "options"),
    [
        (concordance, "ccc", {}),
        (concordance, "ccc", {"linked": True}),
        (deming, "slope", {}),
        (passing_bablok, "intercept", {"linked": True}),
        (tdi, "tdi", {"method": "lin"}),
        (tdi, "tdi", {"method": "distribution_free"}),
    ],
)
def test_in_a_block_a_data_set_fails_alone_and_padding_changes_nothing(package, target, options):
    hopeless = Readings([1, np.nan], [np.nan, 2])
    data_sets = [with_gaps(), hopeless, Readings(X[:30, 0], Y[:30, 0])]
    found = package.estimate_block(Readings.as_block(data_sets), target, **options)[target]
    assert np.any(list(found.failure.values()), axis=0).tolist() == [False, True, False]
    for place in (0, 2):
        block = Readings.as_block([data_sets[place]])
        alone = package.estimate_block(block, target, **options)[target]
        ours = [found.estimate[place], found.upper[place]]
        assert ours == pytest.approx([alone.estimate[0], alone.upper[0]])


@pytest.mark.parametrize("package", [concordance, deming, passing_bablok])
def test_hopeless_data_and_a_bad_request_are_refused(package):
    with pytest.raises(DataError, match="at least 3 subjects"):
        package.fit(Readings([1, 2], [2, 4]))
    with pytest.raises(DataError, match=r"vary|rise together"):
        package.fit(Readings([5, 5, 5, 5], [1, 2, 3, 4]))
    with pytest.raises(ValueError, match="a target must be one of"):
        package.estimate_block(Readings.as_block([SINGLE]), "tdi")


@given(st.floats(1e-6, 1e6), st.floats(-1e5, 1e5))
def test_the_units_do_not_matter(unit, origin):
    moved = Readings(unit * (X + origin), unit * (Y + origin))
    assert interval(concordance.fit(moved)) == pytest.approx(interval(concordance.fit(REPEATED)))
    assert interval(deming.fit(moved).slope) == pytest.approx(interval(deming.fit(REPEATED).slope))

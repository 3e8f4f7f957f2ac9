"""Checks of what the analyses assume.

A large study rejects nearly every assumption, mostly harmlessly. So a departure raises a doubt
only if it is both significant and large enough to change what a user would do.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import chdtrc, fdtr, ndtri, stdtr, stdtrit

from estimators import Readings
from estimators.subjects import summarise
from experiments.analyze._findings import BIAS, INDEPENDENCE, NORMALITY, SPREAD, Floats, p_text

LEVEL = 0.01  # as several assumptions are tested
_MOST_FOR_SHAPIRO = 5000  # beyond which its p-value is not calibrated
_FEWEST = 5
_TAIL = 0.025
_WEAK_LEVEL = 0.05
_STEEPEST = 3.0  # change in the log SD, for one normal score of the magnitude

# The least departures that matter. `Departure.size` is in units of these.
_SD_RATIO = 2.0  # between the highest and the lowest third of the magnitudes
_DRIFT = 1.5  # of the bias over the middle 90% of the magnitudes, in SDs of a difference
_TAIL_GAP = 0.6  # in SDs, between a 2.5% point of the data and the normal one
_INFLATION = 1.15  # of the SD of a difference, where the links are ignored
_PLAIN_INFLATION, _PLAIN_LEVEL = 1.5, 0.001


@dataclass(frozen=True)
class Departure:
    """`p_value` is NaN where the data cannot test it. A `size` of 1 is the least that matters."""

    p_value: float = math.nan
    size: float = 0.0
    words: str = ""

    @property
    def matters(self) -> bool:
        return self.p_value < LEVEL and abs(self.size) >= 1


@dataclass(frozen=True, kw_only=True)
class Assumption(Departure):
    name: str
    test: str

    def verdict(self) -> str:
        lead, p = self.name.capitalize(), p_text(self.p_value)
        if math.isnan(self.p_value):
            return f"{lead}: these data cannot test it."
        if self.p_value >= _WEAK_LEVEL:
            return f"{lead}: no evidence against it ({p})."
        if self.p_value >= LEVEL:
            return f"{lead}: weak evidence against it ({p}), too little to raise a doubt."
        if not self.matters:
            return f"{lead}: the data depart from it ({p}), but by too little to matter."
        return f"{lead}: rejected ({p}), as {self.words}."


def assumptions(data: Readings, *, linked: bool, within_pairs: bool) -> list[Assumption]:
    """Trends between subjects are tested on one difference each, as those are independent.

    Where the true value moves from pair to pair, trends within subjects are tested too.
    """
    single = data.differences[~np.isnan(data.differences)] if linked else np.empty(0)
    average, difference = _subjects_differences(data, within_pairs)
    sd = max(difference.std(), single.std() if within_pairs else 0)
    # Repeats that follow a changing true value say nothing of the methods' errors.
    changing = linked and true_value_changes(data)
    repeated = [data.differences] if changing else [data.reference, data.test]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a test that the data do not allow gives NaN
        slope = stats.linregress(average, difference).slope if np.ptp(average) else 0.0
        spreads = [_of_differences(average, difference), *(_of_repeats(data, x) for x in repeated)]
        drifts = [_drift(average, difference, slope / sd)]
        shared = _shared_errors(data) if linked else Departure()
        if shared.matters and shared.size > 0:
            drifts.append(_drift_within(data))
        if changing:
            spreads.append(_spread_within(data))
        shapes = [_shape(difference), *(_shape(_contrasts(x)) for x in repeated)]
        spread_test = (
            "a likelihood-ratio test of a trend in the SD of the differences, and Spearman's "
            "correlation of the magnitude with the spread of the repeats"
        )
        if changing:
            spread_test += ", and that of a subject's own averages with the size of its residuals"
        drift_test = "Spearman's correlation of the subjects' averages with their differences"
        if len(drifts) > 1:
            drift_test += ", and the slope of the differences within subjects"
        found = [
            (SPREAD, _worst(spreads), spread_test),
            (BIAS, _worst(drifts), drift_test),
            (
                NORMALITY,
                _worst(shapes),
                "Shapiro–Wilk, on the subjects' differences and on the repeats",
            ),
        ]
        if linked and data.test.shape[1] > 1:
            test = "the correlation of linked readings within subjects"
            found.append((INDEPENDENCE, shared, test))
    return [Assumption(**vars(departure), name=name, test=test) for name, departure, test in found]


def true_value_changes(data: Readings) -> bool:
    """Whether readings in the same column plainly follow a value that changes between them."""
    found = _shared_errors(data)
    plain = math.log(_PLAIN_INFLATION) / math.log(_INFLATION)
    return found.p_value < _PLAIN_LEVEL and found.size >= plain


def look_paired(data: Readings) -> bool:
    """Whether readings without labels follow a true value that changes within a subject.

    That cancels from the difference of a subject's two means, which then varies less than the
    repeats would allow, whatever their order. Or the readings may move together in the order that
    they have, which counts only if they were not sorted.
    """
    subjects = summarise(data)
    counts, means, squares = (each[subjects.counts.all(axis=1)] for each in subjects)
    df = (counts - 1).sum(axis=0)
    if not (df.all() and squares.any()):
        return False
    expected = (squares.sum(axis=0) / df) @ (1 / counts).mean(axis=0)
    ratio = np.diff(means).var(ddof=1) / expected
    if ratio < 1 / _PLAIN_INFLATION**2 and fdtr(len(means) - 1, df.min(), ratio) < _PLAIN_LEVEL:
        return True
    steps = np.diff([data.reference, data.test])
    return bool((steps > 0).any() and (steps < 0).any()) and true_value_changes(data)


def spread_change(magnitudes: Floats, residuals: Floats) -> Departure:
    """The size is positive where the spread grows with the magnitude."""
    if len(residuals) < _FEWEST or not (np.ptp(magnitudes) and np.ptp(np.abs(residuals))):
        return Departure()
    ordered = np.abs(residuals)[magnitudes.argsort(kind="stable")]
    third = len(residuals) // 3
    floor = ordered.mean() / 100
    ratio = float(max(ordered[-third:].mean(), floor) / max(ordered[:third].mean(), floor))
    times, wide, narrow = (ratio, "high", "low") if ratio > 1 else (1 / ratio, "low", "high")
    return Departure(
        _spearman(magnitudes, np.abs(residuals)),
        math.log(ratio) / math.log(_SD_RATIO),
        f"the scatter is {times:.1f} times as wide at {wide} values as at {narrow} ones",
    )


def residual_cautions(residuals: Floats) -> Iterator[str]:
    """For an analysis that models the variance, and so is judged by its own residuals."""
    found = _shape(residuals)
    if found.matters:
        yield f"its residuals are far from normal (Shapiro–Wilk {p_text(found.p_value)})"


def standardised_repeats(data: Readings, sds: tuple[Floats, Floats]) -> Floats:
    """Independent standard normal values, if `sds` has each subject's error SD by each method."""
    return np.r_[
        _contrasts(data.reference / sds[0][:, None]), _contrasts(data.test / sds[1][:, None])
    ]


def _subjects_differences(data: Readings, within_pairs: bool) -> tuple[Floats, Floats]:
    """The average and the difference of each subject's two means."""
    if within_pairs:
        unpaired = np.isnan(data.differences)
        data = Readings(*np.where(unpaired, np.nan, [data.reference, data.test]))
    counts, means, _ = summarise(data)
    both = means[(counts > 0).all(axis=1)]
    return both.mean(axis=1), both[:, 1] - both[:, 0]


def _of_differences(average: Floats, difference: Floats) -> Departure:
    """One wild difference near either end looks like a trend, so that must hold without it too."""
    found, count = _spread_trend(average, difference), len(average)
    if math.isnan(found.p_value):
        return found
    tame = np.arange(count) != np.abs(difference - np.median(difference)).argmax()
    distance = abs(difference[~tame][0] - difference[tame].mean()) / difference[tame].std(ddof=1)
    if distance < -stdtrit(count - 2, _WEAK_LEVEL / (2 * count)):
        return found
    without = _spread_trend(average[tame], difference[tame])
    return found if without.p_value < _WEAK_LEVEL else without


def _spread_trend(average: Floats, difference: Floats) -> Departure:
    """A restricted likelihood-ratio test that the SD about a line does not follow the magnitude.

    The log SD is linear in the magnitudes' normal scores. The line is weighted to match, since an
    unweighted one follows the widest differences and so inflates the narrowest residuals. Heavy
    tails inflate the statistic by (kurtosis − 1) / 2, which is divided out.
    """
    count = len(average)
    if count < _FEWEST or not (np.ptp(average) and np.ptp(difference)):
        return Departure()
    scores = ndtri(stats.rankdata(average) / (count + 1))
    scores -= scores.mean()

    def fitted(trend: float) -> tuple[float, Floats]:
        weights = np.exp(-2 * trend * scores)
        x, y = (each - np.average(each, weights=weights) for each in (average, difference))
        residuals = y - x * (weights @ (x * y)) / (weights @ x**2)
        information = np.log(weights.sum()) + np.log(weights @ x**2)
        return (count - 2) * np.log(weights @ residuals**2) + information, residuals

    search = optimize.minimize_scalar(
        lambda trend: fitted(trend)[0], bounds=(-_STEEPEST, _STEEPEST)
    )
    best = search.x
    deviance, residuals = fitted(best)
    kurtosis = stats.kurtosis(residuals * np.exp(-best * scores), fisher=False, bias=False)
    statistic = (fitted(0)[0] - deviance) / max((kurtosis - 1) / 2, 1)
    return replace(spread_change(average, residuals), p_value=float(chdtrc(1, max(statistic, 0))))


def _of_repeats(data: Readings, values: Floats) -> Departure:
    """The change in the SD of each subject's `values`, with that subject's mean reading."""
    repeated = np.isfinite(values).sum(axis=1) > 1
    means = np.nanmean(np.hstack([data.reference, data.test])[repeated], axis=1)
    return spread_change(means, np.nanstd(values[repeated], axis=1, ddof=1))


def _drift(average: Floats, difference: Floats, slope: float) -> Departure:
    """`slope` is in SDs of a difference."""
    change = slope * _middle_range(average)
    words = f"the differences {'rise' if change > 0 else 'fall'} with the size of the readings"
    return Departure(_spearman(average, difference), change / _DRIFT, words)


def _drift_within(data: Readings) -> Departure:
    """The trend of a subject's differences with its own readings.

    Errors alone make the differences fall with the reference and rise with the test, and if the
    errors are unequal they tilt against the average too. So only a trend that runs the same way
    against both methods counts, and the weaker of the two is taken.
    """
    paired, differences = ~np.isnan(data.differences), data.differences
    y = _contrasts(differences)
    if not y @ y > 1e-24 * np.nansum(differences**2):
        return Departure()
    methods = [np.where(paired, values, np.nan) for values in (data.reference, data.test)]
    first, second = (_through_zero(_contrasts(values), y) for values in methods)
    if first.slope * second.slope <= 0:
        return Departure(1.0)
    # The bias moves along a subject's own range, and perhaps further across all the pairs.
    within = min(first.slope, second.slope, key=abs) * _middle_range(_centred(data.averages))
    pooled = [stats.linregress(values[paired], differences[paired]).slope for values in methods]
    overall = min(*pooled, key=abs) * _middle_range(data.averages) * (pooled[0] * pooled[1] > 0)
    change = max(abs(within), overall * np.sign(within)) * np.sign(within)
    return Departure(
        max(first.p_value, second.p_value),
        change / differences[paired].std() / _DRIFT,
        f"a subject's differences {'rise' if change > 0 else 'fall'} with the size of its readings",
    )


def _spread_within(data: Readings) -> Departure:
    """The trend of the residuals' size, as a subject's own readings rise."""
    paired = ~np.isnan(data.differences)
    averages, centred = data.averages[paired], _centred(data.averages)
    if not np.ptp(averages):
        return Departure()
    line = stats.linregress(averages, data.differences[paired])
    residuals = data.differences[paired] - line.intercept - line.slope * averages
    ranks = np.full(paired.shape, np.nan)
    ranks[paired] = stats.rankdata(np.abs(residuals))
    trend = _through_zero(_contrasts(centred), _contrasts(ranks))
    views = [spread_change(x, residuals) for x in (averages, centred[paired])]
    widest = max(views, key=lambda view: view.size * trend.slope)
    return replace(
        widest, p_value=trend.p_value, size=widest.size * (widest.size * trend.slope > 0)
    )


class _Trend(NamedTuple):
    slope: float
    correlation: float
    p_value: float


def _through_zero(x: Floats, y: Floats) -> _Trend:
    """The exact t test of a regression whose two variables have known means of zero."""
    if len(x) < _FEWEST or not (x.any() and y.any()):
        return _Trend(0.0, 0.0, math.nan)
    r = float(x @ y / math.sqrt(x @ x) / math.sqrt(y @ y))
    t = abs(r) * math.sqrt((len(x) - 1) / max(1 - r**2, 1e-300))
    return _Trend(float(x @ y / (x @ x)), r, float(2 * stdtr(len(x) - 1, -t)))


def _centred(values: Floats) -> Floats:
    """Each subject's values less their mean."""
    counts = np.isfinite(values).sum(axis=1, keepdims=True)
    return values - np.nansum(values, axis=1, keepdims=True) / counts.clip(1)


def _middle_range(values: Floats) -> float:
    """The length of the range that holds the middle 90%."""
    return float(np.ptp(np.nanquantile(values, [0.05, 0.95])))


def _shape(values: Floats) -> Departure:
    if len(values) < _FEWEST or not np.ptp(values) > 0:
        return Departure()
    z = (values - values.mean()) / values.std()
    count = min(len(values), _MOST_FOR_SHAPIRO)
    tail = max(_TAIL, 1 / (len(values) + 1))
    points = np.quantile(z, [tail, 1 - tail], method="weibull")
    rounding = np.diff(np.unique(z.round(6))).min(initial=math.inf) / 2
    gap = max(np.abs(points - ndtri([tail, 1 - tail])).max() - min(rounding, 1), 0)
    p_value = float(stats.shapiro(z[np.arange(count) * len(z) // count]).pvalue)
    return Departure(p_value, gap / _TAIL_GAP, "the tails are far from a normal distribution's")


def _shared_errors(data: Readings) -> Departure:
    """The correlation of the two methods' readings from one pair to the next."""
    paired = ~np.isnan(data.differences)
    x, y = (_contrasts(np.where(paired, values, np.nan)) for values in (data.reference, data.test))
    _, r, p_value = _through_zero(x, y)
    if math.isnan(p_value) or not np.ptp(data.differences[paired]):
        return Departure()
    inflation = math.sqrt(max(1 + 2 * (x @ y) / len(x) / data.differences[paired].var(), 0.01))
    return Departure(
        p_value,
        math.log(inflation) / math.log(_INFLATION),
        f"the two methods move {'together' if r > 0 else 'apart'} from one pair to the next "
        f"(correlation {r:.2f})",
    )


def _contrasts(readings: Floats) -> Floats:
    """Helmert's contrasts within each subject, which unlike residuals are independent."""
    order = np.isnan(readings).argsort(axis=1, kind="stable")
    packed = np.take_along_axis(readings, order, axis=1)
    k = np.arange(1, readings.shape[1])
    values = (packed[:, 1:] - packed.cumsum(axis=1)[:, :-1] / k) * np.sqrt(k / (k + 1))
    return values[~np.isnan(values)]


def _spearman(x: Floats, y: Floats) -> float:
    if len(x) < _FEWEST or not (np.ptp(x) > 0 and np.ptp(y) > 0):
        return math.nan
    return float(stats.spearmanr(x, y).pvalue)


def _worst(parts: Sequence[Departure]) -> Departure:
    """With Bonferroni's adjustment. A part that matters comes before a more significant one."""
    known = [part for part in parts if not math.isnan(part.p_value)]
    adjusted = [replace(part, p_value=min(len(known) * part.p_value, 1)) for part in known]
    return min(adjusted, key=lambda part: (not part.matters, part.p_value), default=Departure())

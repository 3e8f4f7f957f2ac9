"""The measures and their Monte Carlo errors, after Morris, White & Crowther (2019), Table 6."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from simstudy._errors import StudyError
from simstudy._measures.moments import Moments
from simstudy._measures.names import MEASURES, N_USED
from simstudy._measures.sums import Series

# The measures that are the mean of one series, with its name. The first have series of 0 and 1.
_OF_FLAGS = {
    "coverage": "covered",
    "bias_eliminated_coverage": "covers_mean",
    "rejection_rate": "rejected",
    "type_i_error": "rejected_under_null",
    "familywise_error_rate": "any_false_discovery",
    "simultaneous_coverage": "all_covered",
    "miss_below": "miss_below",
    "miss_above": "miss_above",
}
_MEANS = {
    "mean": "output",
    "mae": "absolute_error",
    "mse": "mean_squared_error",
    "false_discovery_rate": "false_discovery_share",
    "average_power": "true_discovery_share",
}
_UNPAIRED = ("bias_eliminated_coverage", "type_i_error")  # shares that have no paired series
_DIFFERENCES = {
    "paired_error": "bias",
    "paired_squared_error": "mse",
    "paired_covered": "coverage",
    "paired_width": "width",
    "paired_rejected": "rejection_rate",
    **{f"paired_{series}": name for name, series in (_OF_FLAGS | _MEANS).items()},
}
PAIRED = tuple(name for name in MEASURES if name in _DIFFERENCES.values() and name not in _UNPAIRED)
_PLACES = {name: place for place, name in enumerate(MEASURES)}
_NONE = Moments()


class Measure(NamedTuple):
    """One figure, with its Monte Carlo error and the replicates that it rests on."""

    name: str
    value: float
    mcse: float
    n_used: int


def measures(series: Series, *, kurtosis: bool = False) -> list[Measure]:
    """Every measure that the series allow, in the order of `MEASURES`."""
    series = {name: found for name, found in series.items() if found.n}
    found = [
        *_of_estimates(series, kurtosis),
        *_of_intervals(series),
        *(share(name, series[k].mean, series[k].n) for name, k in _OF_FLAGS.items() if k in series),
        *(_mean(name, series[k]) for name, k in _MEANS.items() if k in series),
    ]
    return sorted(found, key=lambda measure: _PLACES[measure.name])


def check_paired(names: Iterable[str]) -> None:
    """Refuse a measure of which no paired difference is ever taken."""
    for name in names:
        if name not in (*PAIRED, N_USED):
            raise StudyError(f"{name} has no paired difference; these have: {', '.join(PAIRED)}")


def differences(series: Series) -> list[Measure]:
    """This method minus the reference, each with the Monte Carlo error of a paired difference."""
    return [_mean(name, series[k]) for k, name in _DIFFERENCES.items() if series.get(k, _NONE).n]


def _mean(name: str, values: Moments) -> Measure:
    return Measure(name, values.mean, values.se, values.n)


def share(name: str, value: float, n: int) -> Measure:
    value = round(value * n) / n  # merging means leaves a rounding error that a count has not
    return Measure(name, value, math.sqrt(value * (1 - value) / n), n)


def _root(name: str, squares: Moments) -> Measure:
    root = math.sqrt(squares.mean)
    return Measure(name, root, squares.se / (2 * root) if root else squares.se, squares.n)


def _of_estimates(series: Series, kurtosis: bool) -> Iterator[Measure]:
    error = series.get("error", _NONE)
    if "estimate" in series:
        yield _mean("mean", series["estimate"])
    if "squared_error" in series:
        yield _mean("bias", error)
        yield _mean("mse", series["squared_error"])
        yield _root("rmse", series["squared_error"])
    if "se" in series:
        yield _mean("mean_se", series["se"])
    if "points" in series:
        return  # the spread of a curve's average says nothing of the spread at its points
    if error.n and series.get("relative_error", _NONE).n == error.n:
        yield _mean("relative_bias", series["relative_error"])
    if "variance" in series:
        model = _root("model_se", series["variance"])
        yield model
    if error.n < 2:
        return
    spread = math.sqrt(error.variance)
    if kurtosis and spread:
        relative = math.sqrt(max(error.kurtosis - 1, 0) / (4 * error.n))
    else:
        relative = math.sqrt(1 / (2 * (error.n - 1)))
    yield Measure("empirical_se", spread, spread * relative, error.n)
    if "variance" in series and spread:
        ratio = model.value / spread
        mcse = math.hypot(model.mcse / spread, ratio * relative)
        yield Measure("relative_se_error", ratio - 1, mcse, min(model.n_used, error.n))
    yield from _relative_precision(series)


def _relative_precision(series: Series) -> Iterator[Measure]:
    ours, theirs = series.get("joint_error", _NONE), series.get("joint_reference_error", _NONE)
    if ours.m2 > 0 and theirs.m2 > 0:
        ratio = theirs.m2 / ours.m2
        r = (1 + ratio - series["paired_error"].m2 / ours.m2) / (2 * math.sqrt(ratio))
        mcse = 2 * ratio * math.sqrt(max(1 - r * r, 0) / (ours.n - 1))
        yield Measure("relative_precision", ratio - 1, mcse, ours.n)


def _of_intervals(series: Series) -> Iterator[Measure]:
    if "width" in series and "unbounded" in series:
        yield Measure("width", math.inf, math.nan, series["width"].n + series["unbounded"].n)
    elif "width" in series:
        yield _mean("width", series["width"])

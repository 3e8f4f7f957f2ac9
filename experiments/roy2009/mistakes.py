"""The evidence on the figures that differ: the paper's roundings repeated, and its misprints."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from scipy import stats

from simstudy.extend import Printed

Key: TypeAlias = tuple[str, str]  # a figure's target and measure

# For each likelihood-ratio test, the model that it sets against "d_un_sigma_un".
SMALLER_MODELS = {"between": "d_cs_sigma_un", "within": "d_un_sigma_cs", "joint": "d_cs_sigma_cs"}
_VARIANCES = {"repeatability1": "sigma11", "repeatability2": "sigma22"}


def with_papers_rounding(values: Mapping[Key, float]) -> dict[Key, float]:
    """The figures that follow if −2 log L is rounded to one decimal, and t and Σ to two.

    Bonferroni's p-value is three times the printed one, which has four decimals.
    """
    t = round(values["bias", "statistic"], 2)
    found = {("bias", "p_value"): 2 * stats.t.sf(abs(t), values["bias", "df"])}
    for target, variance in _VARIANCES.items():
        found[target, "estimate"] = _repeatability(round(values[variance, "estimate"], 2))
    full = round(values["d_un_sigma_un", "minus_2_log_l"], 1)
    for test, smaller in SMALLER_MODELS.items():
        statistic = round(values[smaller, "minus_2_log_l"], 1) - full
        p_value = stats.chi2.sf(statistic, values[test, "df"])
        found[test, "statistic"], found[test, "p_value"] = statistic, p_value
        found[test, "adjusted_p_value"] = min(3 * round(p_value, 4), 1)
    return found


def implied_by_print(printed: Printed, example: Sequence[Printed]) -> tuple[float, float] | None:
    """The range that the example's other printed figures leave for this one, if they fix it."""
    ranges = {
        (each.target, each.measure): (
            each.published - each.unit / 2,
            each.published + each.unit / 2,
        )
        for each in example
    }
    if printed.target == "sigma21":
        return ranges["sigma12", "estimate"]
    if printed.target in _VARIANCES:
        low, high = ranges[_VARIANCES[printed.target], "estimate"]
        return _repeatability(low), _repeatability(high)
    if printed.target in SMALLER_MODELS and printed.measure == "statistic":
        full_low, full_high = ranges["d_un_sigma_un", "minus_2_log_l"]
        low, high = ranges[SMALLER_MODELS[printed.target], "minus_2_log_l"]
        return low - full_high, high - full_low
    return None


def _repeatability(variance: float) -> float:
    return 1.96 * math.sqrt(2 * variance)

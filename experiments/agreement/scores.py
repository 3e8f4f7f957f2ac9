"""The size of a one-sided bound, which has no width: how far it lies beyond the truth.

Of two bounds that keep their level, the one with the smaller score shows agreement more often.
"""

import math
from collections.abc import Mapping
from typing import Any

from simstudy import Sample


def tdi_excess(result: Mapping[str, Any], sample: Sample) -> float | None:
    """The upper bound over the true TDI, less 1."""
    bound = _bound(result, "tdi", "upper")
    return None if bound is None else bound / _truth(sample, "tdi") - 1


def coverage_probability_shortfall(result: Mapping[str, Any], sample: Sample) -> float | None:
    """The true share within the tolerance, less its lower bound."""
    bound = _bound(result, "coverage_probability", "lower")
    return None if bound is None else _truth(sample, "coverage_probability") - bound


def ccc_shortfall(result: Mapping[str, Any], sample: Sample) -> float | None:
    """The true concordance correlation, less its lower bound."""
    bound = _bound(result, "ccc", "lower")
    return None if bound is None else _truth(sample, "ccc") - bound


def _bound(result: Mapping[str, Any], target: str, side: str) -> float | None:
    """None where the method gave no such bound, or an infinite one."""
    bound = getattr(result.get(target), side, None)
    return float(bound) if bound is not None and math.isfinite(bound) else None


def _truth(sample: Sample, target: str) -> float:
    truth: Any = sample.truth
    return float(truth[target])

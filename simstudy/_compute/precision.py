"""The stopping rule: how many replicates a scenario needs for a given Monte Carlo error."""

import math
from collections.abc import Mapping
from typing import Any

from simstudy._measures.figures import Figure, Target
from simstudy._measures.table import ON_REQUEST, PROPORTIONS


def first_count(rule: Mapping[str, Any], block: int) -> int:
    return min(_whole_blocks(rule["minimum"], block), rule["maximum"])


def is_judged(rule: Mapping[str, Any], target: Target) -> bool:
    """A measure that serves both targets and outputs is judged for an output only if named."""
    if named := rule.get("target"):
        return target.name == named or target.name.startswith(f"{named}[")
    return target.kind != "output" or rule["measure"] not in ON_REQUEST


def next_count(rule: Mapping[str, Any], count: int, error: float | None, block: int) -> int:
    """The same count once the error is small enough.

    Each step goes most of the way to the projected need and at most doubles, so that an early
    guess does not overshoot.
    """
    if error is None or error < rule["mcse"]:
        return count
    projected = count * min(error / rule["mcse"], 10) ** 2
    wanted = min(2 * count, count + 0.8 * (projected - count))
    return min(_whole_blocks(max(wanted, count + 1), block), rule["maximum"])


def cautious_error(measure: Figure) -> float:
    """So that a run of successes stops nothing early, add two of each (Agresti & Coull 1998)."""
    if measure.name not in PROPORTIONS:
        own = measure.mcse**2 - measure.truth_effect**2  # no replicate lessens a truth's error
        return math.inf if math.isnan(own) else math.sqrt(max(own, 0))
    share = (measure.value * measure.n_used + 2) / (measure.n_used + 4)
    return math.sqrt(share * (1 - share) / measure.n_used)


def _whole_blocks(count: float, block: int) -> int:
    return math.ceil(count / block) * block

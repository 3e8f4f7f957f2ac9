"""How the error of a simulated truth enters the Monte Carlo errors of the measures.

Each figure is computed twice more, with the truth moved down and up by its standard error. Half
the difference is the figure's `truth_effect`, which is added in quadrature to its own error. This
is the delta method with a numerical slope, so no measure needs a formula for it. For the bias the
effect is exactly the truth's standard error.
"""

from typing import Any

import numpy as np

from simstudy._measures.outcomes import Columns

# A series that is made with the truth moved has one of these marks after its name.
MOVES = {"-": -1, "+": 1}
_ROUNDING = 1e-12


def unmarked(name: str) -> str:
    return name.rstrip("".join(MOVES))


def truth_effect(value: Any, low: Any, high: Any) -> Any:
    """From a figure, and its values with the truth moved down and up. It is 0 if they have none."""
    effect = np.nan_to_num((high - low) / 2, posinf=0, neginf=0)
    return np.where(np.abs(effect) > _ROUNDING * np.abs(value), effect, 0.0)


def with_truth_moved(columns: Columns, mark: str) -> Columns:
    """A target's columns, as they would be with the truth one standard error lower or higher."""
    truth = columns["truth"] + MOVES[mark] * columns["truth_mcse"]
    if "covered" not in columns:
        return columns | {"truth": truth}
    misses = (columns.get("lower", -np.inf) > truth) | (columns.get("upper", np.inf) < truth)
    return columns | {"truth": truth, "covered": 0 * columns["covered"] + ~misses}

"""From a difference's estimated mean and variance to θ, its standard error and its interval."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from estimators._core import mills, vector_math
from estimators._core.arrays import Floats
from estimators._core.delta import critical_value
from estimators._core.errors import check_choice
from estimators._core.jit import kernel

Method: TypeAlias = Literal["logit", "wald"]

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_UNDERFLOW = -650
_LEAST = 1e-15  # keeps rounding from taking a probability outside [0, 1]


class Probabilities(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def probabilities(
    difference: Floats, tolerance: Floats | float, method: Method, confidence_level: float
) -> Probabilities:
    """Eqs. 5 and 6 for each column of `Estimates.difference`, with the Appendix's delta method."""
    check_choice("method", method, ("logit", "wald"))
    z = critical_value(confidence_level)
    estimate, se, odds, logit_se = _estimates(difference, np.full(difference.shape[1], tolerance))
    if method == "wald":
        margin = z * se
        return Probabilities(estimate, se, estimate - margin, estimate + margin)
    return Probabilities(estimate, se, *(_expit(odds, logit_se, side) for side in (-z, z)))


@kernel(relaxed=True)
def _estimates(difference: Floats, tolerance: Floats) -> Floats:
    """θ and its standard error, then the same for logit θ.

    The limits ±c lie `near` and `far` SDs from the mean. Tails and slopes are first found in units
    of the density at `near`, so the logit keeps its digits where θ rounds to 0 or 1.
    """
    out = np.empty((4, tolerance.size))
    for i in range(tolerance.size):
        d, v = difference[0, i], difference[1, i]
        per_sd = 1 / math.sqrt(v)
        near, far = (tolerance[i] - abs(d)) * per_sd, (tolerance[i] + abs(d)) * per_sd
        log_density = -near * near / 2 - _LOG_ROOT_TWO_PI
        density = _exp(log_density)
        far_density = _exp((near - far) * (near + far) / 2)

        by_d = math.copysign(per_sd, d) * (far_density - 1)
        by_v = -(near + far * far_density) * per_sd * per_sd / 2
        crossed = by_d * difference[2, i] + 2 * by_v * difference[3, i]
        se = math.sqrt(by_d * crossed + by_v * (by_v * difference[4, i]))

        # The tail is 1 − θ if the mean lies within the limits, and otherwise θ.
        side = math.copysign(1.0, near)
        tail = _floored(mills.ratio(abs(near)) + side * far_density * mills.ratio(far))
        rest = _floored(1 - tail * density)
        out[0, i], out[1, i] = rest if side > 0 else tail * density, se * density
        out[2, i] = -side * (log_density + vector_math.log(tail / rest))
        out[3, i] = se / (tail * rest)
    return out


@kernel(inline=True, relaxed=True)
def _exp(x: float) -> float:
    """It underflows to 0, where `vector_math.exp` would level off."""
    value = vector_math.exp(x)
    return 0.0 if x < _UNDERFLOW else value


@kernel(inline=True)
def _floored(x: float) -> float:
    return _LEAST if x < _LEAST else x  # unlike `max`, it passes NaN on


@kernel(relaxed=True)
def _expit(logit: Floats, se: Floats, z: float) -> Floats:
    out = np.empty(logit.size)
    for i in range(out.size):
        out[i] = 1 / (1 + vector_math.exp(-logit[i] - z * se[i]))
    return out

"""Where to evaluate each subject's integral over v (eq. 8).

The paper's rule is Gauss–Hermite about the mode (eq. 10). A power of |v| has a cusp at 0, and a
node that passes over it puts a spike in the likelihood. So a subject whose nodes would come near
0 takes the split rule, whose nodes do not move with the parameters.
"""

import functools
import math

import numpy as np

from estimators._core.arrays import Bools, Floats

MOST_NODES = 200

_LEAST_REACH, _MOST_REACH = 4.0, 10.0  # SDs
_STEP, _STRETCH = 0.1, 0.6


@functools.cache
def hermite(count: int) -> tuple[Floats, Floats]:
    """The nodes √2·z of eq. 10, and the logs of its weights √2·w·exp(z²)."""
    z, weights = np.polynomial.hermite.hermgauss(count)
    return math.sqrt(2) * z, np.log(math.sqrt(2) * weights) + z * z


def _split_rule() -> tuple[Floats, Floats]:
    """Nodes and log weights: on each side of 0, the trapezium rule in t, where log|v| ∝ sinh t."""
    t = _STEP * np.arange(-42, 30)
    log_v = _STRETCH * np.sinh(t)
    log_weights = log_v + np.log(_STEP * _STRETCH * np.cosh(t))
    return np.r_[-np.exp(log_v), np.exp(log_v)], np.tile(log_weights, 2)


SPLIT_NODES, SPLIT_LOG_WEIGHTS = _split_rule()


def split_scales(v: Floats, sd: Floats, nodes: Floats) -> Floats:
    """For integrands about `v`, the factor for the split rule's nodes, or 0 if it is not needed."""
    return np.where(_reaches_zero(v, sd, nodes), np.maximum(np.abs(v), sd), 0.0)


def still_suit(scales: Floats, v: Floats, sd: Floats, nodes: Floats) -> bool:
    """Whether `split_scales` that were chosen for other integrands will do for these."""
    split = scales > 0
    peak = np.maximum(np.abs(v), sd)[split]
    spacing = _STEP * peak * np.hypot(_STRETCH, np.log(peak / scales[split]))
    return bool((spacing < sd[split]).all() and split[_reaches_zero(v, 0.7 * sd, nodes)].all())


def _reaches_zero(v: Floats, sd: Floats, nodes: Floats) -> Bools:
    return np.abs(v) < min(max(nodes[-1], _LEAST_REACH), _MOST_REACH) * sd

"""Mills' ratio, the normal tail over the normal density, for the inner loops of kernels.

It is a polynomial, so a loop over it compiles to vector instructions, and it does not underflow
where the tail does. It is good to about 1e-14.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from estimators._core.arrays import Floats
from estimators._core.jit import kernel

_PIVOT, _DEGREE = 5.0, 20


def _exact_ratio(x: float) -> float:
    if x < 3:
        return math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2)
    fraction = x  # Laplace's continued fraction
    for depth in range(80, 0, -1):
        fraction = x + depth / fraction
    return 1 / fraction


def _interpolant() -> Floats:
    """(x + pivot) × ratio is smooth in t = (x − pivot)/(x + pivot), which lies in [−1, 1)."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    points = _PIVOT * (1 + nodes) / (1 - nodes)
    values = [(x + _PIVOT) * _exact_ratio(x) for x in points]
    return np.array(chebyshev.cheb2poly(chebyshev.chebfit(nodes, values, _DEGREE))[::-1], float)


_SERIES = _interpolant()


@kernel(inline=True, relaxed=True)
def ratio(x: float) -> float:
    """(1 − Φ(x))/φ(x), for x ≥ 0."""
    inverse = 1 / (x + _PIVOT)
    t = (x - _PIVOT) * inverse
    series = _SERIES[0]
    for i in range(1, _DEGREE + 1):
        series = series * t + _SERIES[i]
    return series * inverse

"""The folded normal's quantile h(δ) in single precision, for loops over resamples.

A vector loop cannot read `folded.table` quickly, as each resample needs another row of it.
"""

import math
from statistics import NormalDist

import numpy as np

from estimators._core import folded
from estimators._core.jit import kernel
from estimators._core.single import Single, Singles

_DEGREE = 13


def polynomials_for(content: float) -> Singles:
    """The δ beyond which h − δ is constant, then polynomials for it and its slope till there."""
    z = NormalDist().inv_cdf(content)
    reach = (math.sqrt(z * z + 23) - z) / 2  # where the far tail is 1e-5 of the near one
    nodes = np.polynomial.chebyshev.chebpts1(4 * _DEGREE)
    delta = (nodes + 1) * reach / 2
    h = folded.solve(delta, content)
    fitted = np.polyfit(nodes, np.c_[h - delta, np.tanh(h * delta) - 1], _DEGREE)
    return np.r_[reach, fitted.T.ravel()].astype(np.float32)


@kernel(inline=True, relaxed=True)
def evaluate(polynomials: Singles, delta: Single) -> tuple[Single, Single, Single]:
    """h(δ) − δ to within 1e-5, and the derivatives of σh in |μ| and in σ to about 1e-4.

    The odd and even powers are summed apart, so that a processor can work on both at once.
    """
    reach, second = polynomials[0], _DEGREE + 1
    delta = delta if delta < reach else reach
    t = delta * (np.float32(2) / reach) - np.float32(1)
    odd, even = polynomials[1], polynomials[2]
    odd_slope, even_slope = polynomials[second + 1], polynomials[second + 2]
    for j in range(3, _DEGREE + 1, 2):
        odd, even = odd * (t * t) + polynomials[j], even * (t * t) + polynomials[j + 1]
        odd_slope = odd_slope * (t * t) + polynomials[second + j]
        even_slope = even_slope * (t * t) + polynomials[second + j + 1]
    excess, slope = odd * t + even, odd_slope * t + even_slope
    return excess, np.float32(1) + slope, excess - delta * slope

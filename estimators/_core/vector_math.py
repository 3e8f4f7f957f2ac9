"""exp and log for the inner loops of kernels.

A call to the C library keeps a loop from compiling to vector instructions. These are plain
arithmetic on the bits of a double, and are good to about 1e-13.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel

_Number = TypeVar("_Number", float, np.float32)


def interpolant(
    function: Callable[[Floats], Floats], low: float, high: float, degree: int
) -> tuple[float, ...]:
    """The polynomial through a function at Chebyshev's points, with the highest power first."""
    nodes = low + (high - low) * (np.polynomial.chebyshev.chebpts1(degree + 1) + 1) / 2
    return tuple(np.linalg.solve(np.vander(nodes), function(nodes)).tolist())


def atanh_ratio(square: Floats) -> Floats:
    """2 atanh(s)/s as a function of s². The logarithms rest on it."""
    return 2 * np.arctanh(np.sqrt(square)) / np.sqrt(square)


_LN2 = math.log(2)
_LARGEST_EXPONENT = 708.0
_EXP_SERIES = (*interpolant(lambda r: np.expm1(r) / r, -_LN2 / 2, _LN2 / 2, 9), 1.0)
_ATANH_SERIES = interpolant(atanh_ratio, 0, 0.0295, 6)
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel(inline=True, relaxed=True)
def horner(polynomial: tuple[_Number, ...], x: _Number) -> _Number:
    """Its value at x. The compiler knows the length of a tuple, and so writes the loop out."""
    value = polynomial[0]
    for i in range(1, len(polynomial)):
        value = value * x + polynomial[i]
    return value


@kernel(inline=True, relaxed=True)
def exp(x: float) -> float:
    """eˣ as 2ᵏ·eʳ with a small r. It is constant beyond ±708, and NaN gives NaN."""
    x = _LARGEST_EXPONENT if x > _LARGEST_EXPONENT else x
    x = -_LARGEST_EXPONENT if x < -_LARGEST_EXPONENT else x
    k = np.floor(x / _LN2 + 0.5)
    r = x - k * _LN2
    # Adding 2⁵² leaves the biased exponent in the low bits.
    exponent = np.float64(k + (2.0**52 + 1023)).view(np.int64)
    return horner(_EXP_SERIES, r) * np.int64(exponent << 52).view(np.float64)


@kernel(inline=True, relaxed=True)
def log(x: float) -> float:
    """ln x as k·ln 2 + ln m with m near 1. It is NaN unless x lies between 1e-307 and infinity."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    value = float(np.int32(k)) * _LN2 + s * horner(_ATANH_SERIES, s * s)
    return value if (x >= 1e-307) & (x < math.inf) else math.nan

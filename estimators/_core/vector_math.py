"""exp and log for the inner loops of kernels.

A call to the C library keeps a loop from compiling to vector instructions. These are plain
arithmetic on the bits of a double, and are good to about 1e-13.
"""

import math

import numpy as np

from estimators._core.jit import kernel

_LN2 = math.log(2)
_LARGEST_EXPONENT = 708.0
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(11, -1, -1)])
_ATANH_SERIES = np.array([2 / power for power in range(17, 0, -2)])
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel(inline=True, relaxed=True)
def exp(x: float) -> float:
    """eˣ as 2ᵏ·eʳ with a small r. It is constant beyond ±708, and NaN gives NaN."""
    x = _LARGEST_EXPONENT if x > _LARGEST_EXPONENT else x
    x = -_LARGEST_EXPONENT if x < -_LARGEST_EXPONENT else x
    k = np.floor(x / _LN2 + 0.5)
    r = x - k * _LN2
    series = _EXP_SERIES[0]
    for i in range(1, 12):
        series = series * r + _EXP_SERIES[i]
    # Adding 2⁵² leaves the biased exponent in the low bits.
    exponent = np.float64(k + (2.0**52 + 1023)).view(np.int64)
    return series * np.int64(exponent << 52).view(np.float64)


@kernel(inline=True, relaxed=True)
def log(x: float) -> float:
    """ln x as k·ln 2 + ln m with m near 1. It is NaN unless x lies between 1e-307 and infinity."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    square = s * s
    series = _ATANH_SERIES[0]
    for i in range(1, 9):
        series = series * square + _ATANH_SERIES[i]
    value = float(np.int32(k)) * _LN2 + s * series
    return value if (x >= 1e-307) & (x < math.inf) else math.nan

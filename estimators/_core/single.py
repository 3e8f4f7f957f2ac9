"""exp and log in single precision, of which a vector instruction takes twice as many numbers.

They are like those of `vector_math`, and good to about 2e-7. In numba a plain number is a double
and widens whatever it touches, so every constant here has a type.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators._core.jit import kernel
from estimators._core.vector_math import atanh_ratio, horner, interpolant

Single: TypeAlias = np.float32
Singles: TypeAlias = NDArray[np.float32]

_LN2, _LOG2_E, _LARGEST_EXPONENT = map(np.float32, (math.log(2), 1 / math.log(2), 40))
_EXP_SERIES = tuple(map(np.float32, interpolant(np.exp, -0.35, 0.35, 5)))
_ATANH_SERIES = tuple(map(np.float32, interpolant(atanh_ratio, 0, 0.04, 3)))


@kernel(inline=True, relaxed=True)
def exp(x: Single) -> Single:
    """eˣ. It is constant beyond ±40, so that its square is in range, and NaN gives NaN."""
    x = _LARGEST_EXPONENT if x > _LARGEST_EXPONENT else x
    x = -_LARGEST_EXPONENT if x < -_LARGEST_EXPONENT else x
    k = np.rint(x * _LOG2_E)
    # Adding 2²³ leaves the biased exponent in the low bits.
    exponent = np.float32(k + np.float32(2**23 + 127)).view(np.int32)
    return horner(_EXP_SERIES, x - k * _LN2) * np.int32(exponent << 23).view(np.float32)


@kernel(inline=True, relaxed=True)
def log_ratio(x: Single, y: Single, difference: Single) -> Single:
    """ln(x/y) for positive x and y. Where they are close, it has the digits of their `difference`.

    With y doubled k times to come near x, it is k·ln 2 + 2 atanh((x − y)/(x + y)).
    """
    bits = np.float32(y).view(np.int32)
    k = np.int32(np.int32(np.float32(x).view(np.int32) - bits + 2**22) >> 23)
    near = np.int32(bits + (k << 23)).view(np.float32)
    s = (x - near if k else difference) / (x + near)
    return np.float32(k) * _LN2 + s * horner(_ATANH_SERIES, s * s)

"""Normal and chi-square draws for kernels, in which drawing is most of the work.

A NumPy generator gives one value at a time, through a function pointer. A stream here is 64 of
NumPy's SFC64 generators side by side, seeded from the caller's, and every loop over it compiles to
vector instructions.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators._core import vector_math
from estimators._core.arrays import Floats, Seed
from estimators._core.jit import kernel

Stream: TypeAlias = NDArray[np.uint64]

_LANES = 64
_BITS_OF_ONE = np.float64(1).view(np.uint64)
_SINE_SERIES = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1)])
_COSINE_SERIES = np.array([(-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1)])


def stream_from(rng: Seed) -> Stream:
    """The state of a new stream. The `fill_` kernels advance it in place."""
    generator = np.random.default_rng(rng)
    if isinstance(generator.bit_generator, np.random.PCG64):  # the same words, sooner
        return generator.bit_generator.random_raw(4 * _LANES)
    return generator.integers(2**64, size=4 * _LANES, dtype=np.uint64)


@kernel
def _fill_uniform(stream: Stream, out: Floats) -> None:
    """Draws strictly between 0 and 1, from the high 52 bits of each word."""
    for start in range(0, out.size, _LANES):
        part = out[start : start + _LANES]
        for i in range(part.size):
            a, b, c = stream[i], stream[i + _LANES], stream[i + 2 * _LANES]
            bits = a + b + stream[i + 3 * _LANES]
            stream[i] = b ^ (b >> np.uint64(11))
            stream[i + _LANES] = c + (c << np.uint64(3))
            stream[i + 2 * _LANES] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
            stream[i + 3 * _LANES] += np.uint64(1)
            from_one_to_two = np.uint64(bits >> np.uint64(12) | _BITS_OF_ONE).view(np.float64)
            part[i] = from_one_to_two - (1 - 2.0**-53)


@kernel(inline=True, relaxed=True)
def _box_muller(u: float, v: float) -> tuple[float, float]:
    """Two normal draws from two uniform ones. The series take a quarter of the angle."""
    t = (v - 0.5) * (math.pi / 2)
    sine, cosine = _SINE_SERIES[0], _COSINE_SERIES[0]
    for i in range(1, 7):
        sine = sine * (t * t) + _SINE_SERIES[i]
    for i in range(1, 8):
        cosine = cosine * (t * t) + _COSINE_SERIES[i]
    sine, cosine = 2 * t * sine * cosine, 2 * cosine * cosine - 1
    radius = math.sqrt(-2 * vector_math.log(u))
    return radius * 2 * sine * cosine, radius * (2 * cosine * cosine - 1)


@kernel(relaxed=True)
def fill_normal(stream: Stream, out: Floats) -> None:
    """Fill a vector with standard normal draws."""
    half = out.size // 2
    _fill_uniform(stream, out)
    first, second = out[:half], out[half : 2 * half]
    for i in range(half):
        first[i], second[i] = _box_muller(first[i], second[i])
    if out.size % 2:
        u = out[-1]
        _fill_uniform(stream, out[-1:])
        out[-1] = _box_muller(u, out[-1])[0]


@kernel
def fill_chisquare(stream: Stream, df: float, out: Floats) -> None:
    """Fill a vector with chi-square draws, by Marsaglia & Tsang's (2000) method for the gamma."""
    if not df > 0:
        out[:] = 0.0 if df == 0 else np.nan
        return
    boosted = df < 2  # the method needs a shape of 1 or more
    d = df / 2 + boosted - 1 / 3
    c = 1 / math.sqrt(9 * d)
    z, u = np.empty(out.size), np.empty(out.size)
    fill_normal(stream, z)
    _fill_uniform(stream, u)
    for i in range(out.size):
        root, square = 1 + c * z[i], z[i] * z[i]
        # log(1 + t) ≥ t − t²/2 + t³/3 − t⁴/(4 min(1, 1 + t)) spares nearly every logarithm.
        sure = (1 - u[i]) * min(root, 1.0) * 108 * d > square * square
        out[i] = 2 * d * root * root * root if sure else 0.0
    for i in range(out.size):
        while out[i] == 0:
            v = (1 + c * z[i]) ** 3
            if v > 0 and math.log(u[i]) < z[i] * z[i] / 2 + d * (1 - v + math.log(v)):
                out[i] = 2 * d * v
            else:
                fill_normal(stream, z[i : i + 1])
                _fill_uniform(stream, u[i : i + 1])
    if boosted:
        _fill_uniform(stream, u)
        for i in range(out.size):
            out[i] *= u[i] ** (2 / df)

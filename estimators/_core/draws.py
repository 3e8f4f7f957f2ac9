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
_FIRST = np.int64(0)  # of the generators, which makes the draws that are wanted singly
_ROUNDS = 4  # draws from a generator for each time that its state is read and written
_BITS_OF_ONE = np.float64(1).view(np.uint64)
# sin πt over t, and cos πt, as polynomials in t² for t within ±½. Each is times √2.
_SINE = vector_math.interpolant(lambda u: math.sqrt(2) * np.pi * np.sinc(np.sqrt(u)), 0, 0.25, 6)
_COSINE = vector_math.interpolant(lambda u: math.sqrt(2) * np.cos(np.pi * np.sqrt(u)), 0, 0.25, 7)


def stream_from(rng: Seed) -> Stream:
    """The state of a new stream. The `fill_` kernels advance it in place."""
    generator = np.random.default_rng(rng)
    if isinstance(generator.bit_generator, np.random.PCG64):  # the same words, sooner
        return generator.bit_generator.random_raw(4 * _LANES)
    return generator.integers(2**64, size=4 * _LANES, dtype=np.uint64)


@kernel(inline=True)
def _uniform(stream: Stream, lane: int | np.int64) -> float:
    """A generator's next draw, strictly between 0 and 1, from the high 52 bits of its word."""
    a, b, c = stream[lane], stream[lane + _LANES], stream[lane + 2 * _LANES]
    bits = a + b + stream[lane + 3 * _LANES]
    stream[lane] = b ^ (b >> np.uint64(11))
    stream[lane + _LANES] = c + (c << np.uint64(3))
    stream[lane + 2 * _LANES] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    stream[lane + 3 * _LANES] += np.uint64(1)
    from_one_to_two = np.uint64(bits >> np.uint64(12) | _BITS_OF_ONE).view(np.float64)
    return from_one_to_two - (1 - 2.0**-53)


@kernel
def _fill_uniform(stream: Stream, out: Floats) -> None:
    """The generators take turns, starting from the first."""
    whole = out.size - out.size % (_ROUNDS * _LANES)
    for start in range(0, whole, _ROUNDS * _LANES):
        part = out[start:]
        for i in range(_LANES):
            part[i], part[i + _LANES], part[i + 2 * _LANES], part[i + 3 * _LANES] = (
                _uniform(stream, i),
                _uniform(stream, i),
                _uniform(stream, i),
                _uniform(stream, i),
            )
    for start in range(whole, out.size, _LANES):
        part = out[start:]
        for i in range(min(part.size, _LANES)):
            part[i] = _uniform(stream, i)


@kernel(inline=True, relaxed=True)
def _box_muller(log_u: float, v: float) -> tuple[float, float]:
    """Two normal draws from two uniform ones, u and v. The polynomials take half of the angle."""
    t, radius = v - 0.5, math.sqrt(-2 * log_u)
    sine, cosine = t * vector_math.horner(_SINE, t * t), vector_math.horner(_COSINE, t * t)
    return radius * sine * cosine, radius * (cosine * cosine - 1)


@kernel(relaxed=True)
def _one_normal(stream: Stream, u: float) -> float:
    """A single draw, for which the first generator gives v."""
    return _box_muller(vector_math.log(u), _uniform(stream, _FIRST))[0]


@kernel(relaxed=True)
def fill_normal(stream: Stream, out: Floats) -> None:
    """Fill a vector with standard normal draws."""
    half = out.size // 2
    _fill_uniform(stream, out)
    first, second = out[:half], out[half : 2 * half]
    for i in range(half):  # a processor overlaps the turns of two short loops better than of one
        first[i] = vector_math.log(first[i])
    for i in range(half):
        first[i], second[i] = _box_muller(first[i], second[i])
    if out.size % 2:
        out[-1] = _one_normal(stream, out[-1])


@kernel
def fill_chisquare(stream: Stream, df: float, out: Floats) -> None:
    """Fill a vector with chi-square draws, by Marsaglia & Tsang's (2000) method for the gamma."""
    if not df > 0:
        out.fill(0.0 if df == 0 else np.nan)
        return
    boosted = df < 2  # the method needs a shape of 1 or more
    d = df / 2 + boosted - 1 / 3
    c = 1 / math.sqrt(9 * d)
    z, u = np.empty(out.size), np.empty(out.size)
    fill_normal(stream, z)
    _fill_uniform(stream, u)
    doubtful = np.empty(out.size // 8 + 1, np.uint64)  # a flag for each draw, eight to a word
    doubtful[-1] = 0
    flags = doubtful.view(np.bool_)
    for i in range(out.size):
        root, square = 1 + c * z[i], z[i] * z[i]
        out[i] = 2 * d * root * root * root
        # log(1 + t) ≥ t − t²/2 + t³/3 − t⁴/(4 min(1, 1 + t)) spares nearly every logarithm.
        flags[i] = (1 - u[i]) * min(root, 1.0) * (108 * d) <= square * square
    for word in range(doubtful.size):
        if doubtful[word]:
            for i in range(8 * word, 8 * word + 8):
                if flags[i]:
                    out[i] = 2 * d * _accepted_cube(stream, d, z[i], u[i])
    if boosted:
        _fill_uniform(stream, u)
        for i in range(out.size):
            out[i] *= u[i] ** (2 / df)


@kernel
def _accepted_cube(stream: Stream, d: float, z: float, u: float) -> float:
    """Marsaglia & Tsang's v, from z and u if they pass the exact test and else from new draws."""
    c = 1 / math.sqrt(9 * d)
    while True:
        root = 1 + c * z
        v = root * root * root
        if v > 0 and math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
            return v
        z = _one_normal(stream, _uniform(stream, _FIRST))
        u = _uniform(stream, _FIRST)

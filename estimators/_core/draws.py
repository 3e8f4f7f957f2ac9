"""Normal and chi-square draws for kernels, in which drawing is most of the work.

A NumPy generator is reached through a function pointer for every 64 bits. These loops keep the
state in registers instead. The bits are those of NumPy's SFC64, seeded from the caller's generator.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators._core.arrays import Floats, Seed
from estimators._core.jit import kernel

Stream: TypeAlias = NDArray[np.uint64]
_State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_LAYERS = 1024
_TAIL_START = 4.038849846109505  # at which 1,024 layers of equal area close at the top


def stream_from(rng: Seed) -> Stream:
    """The state of a new stream. The `fill_` kernels advance it in place."""
    return np.random.default_rng(rng).integers(2**64, size=4, dtype=np.uint64)


def _ziggurat_edges() -> Floats:
    """The right edges of equal-area layers under exp(-x²/2) (Marsaglia & Tsang 2000)."""
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@kernel(inline=True)
def _bits(state: _State) -> tuple[_State, np.uint64]:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    following = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + bits
    return (*following, counter + np.uint64(1)), bits


@kernel(inline=True)
def _uniform(state: _State) -> tuple[_State, float]:
    """A draw from (0, 1]."""
    state, bits = _bits(state)
    return state, float(np.int64(bits >> np.uint64(11)) + 1) * 2.0**-53


@kernel(inline=True)
def _normal(state: _State) -> tuple[_State, float]:
    while True:
        # The low ten bits choose the layer and the high 53 give a signed place within it.
        state, bits = _bits(state)
        layer = bits & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = float(np.int64(bits) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[above]:
            return state, x
        state, u = _uniform(state)
        if layer > 0:
            if _HEIGHTS[layer] + u * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
                return state, x
            continue
        while True:
            excess = -math.log(u) / _TAIL_START
            state, v = _uniform(state)
            if -2 * math.log(v) > excess * excess:
                return state, math.copysign(_TAIL_START + excess, x)
            state, u = _uniform(state)


@kernel
def fill_normal(stream: Stream, out: Floats) -> None:
    """Fill a vector with standard normal draws."""
    state = stream[0], stream[1], stream[2], stream[3]
    for i in range(out.size):
        state, out[i] = _normal(state)
    stream[0], stream[1], stream[2], stream[3] = state


@kernel
def fill_chisquare(stream: Stream, df: float, out: Floats) -> None:
    """Fill a vector with chi-square draws, by Marsaglia & Tsang's (2000) method for the gamma."""
    if not df > 0:
        out[:] = 0.0 if df == 0 else np.nan
        return
    state = stream[0], stream[1], stream[2], stream[3]
    boosted = df < 2  # the method needs a shape of 1 or more
    d = df / 2 + boosted - 1 / 3
    c = 1 / math.sqrt(9 * d)
    for i in range(out.size):
        while True:
            state, z = _normal(state)
            state, u = _uniform(state)
            root = 1 + c * z
            v = root * root * root
            if v <= 0:
                continue
            # log(1 + t) ≥ t − t²/2 + t³/3 − t⁴/(4 min(1, 1 + t)) spares nearly every logarithm.
            if (1 - u) * min(root, 1.0) * 108 * d > (z * z) * (z * z):
                break
            if math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                break
        if boosted:
            state, u = _uniform(state)
            v *= u ** (2 / df)
        out[i] = 2 * d * v
    stream[0], stream[1], stream[2], stream[3] = state

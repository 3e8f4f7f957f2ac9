"""Kernels for |X| where X is normal. Every total deviation index comes from here.

With δ = |mean|/sd, the quantile of |X| is sd·h(δ), where Φ(h − δ) − Φ(−h − δ) = content.
Its derivatives are h′ = tanh(hδ) in |mean| and h − δh′ in sd.
"""

import functools
import math
from statistics import NormalDist

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import check_probability
from estimators._core.jit import kernel

CELLS = 1024
REACH = 8.0  # beyond this δ the far tail is nothing and h − δ is constant


@kernel(inline=True)
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


@kernel(inline=True)
def normal_density(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@kernel
def probability(bound: float, mean: float, sd: float) -> float:
    """P(|X| ≤ bound). With |mean|, a small value is not a difference of two numbers near 1."""
    return normal_cdf((bound - abs(mean)) / sd) - normal_cdf((-bound - abs(mean)) / sd)


@kernel
def probabilities(bound: Floats, mean: Floats, sd: Floats) -> Floats:
    out = np.empty(mean.size)
    for i in range(out.size):
        out[i] = probability(bound[i], mean[i], sd[i])
    return out


def solve(delta: Floats, content: float) -> Floats:
    """h(δ) to full precision, for a vector of δ ≥ 0."""
    check_probability("content", content)
    z = NormalDist().inv_cdf
    return _solve(delta, float(content), z(content), -z((1 - content) / 2))


@kernel
def _solve(delta: Floats, content: float, one_sided: float, two_sided: float) -> Floats:
    """Newton's method, falling back on bisection when a step leaves the bracket."""
    out = np.empty(delta.size)
    for i, d in enumerate(delta):
        low, high = max(d + one_sided, two_sided), d + two_sided
        h = low
        for _ in range(100):
            if content > 0.5:
                excess = 1 - content - normal_cdf(d - h) - normal_cdf(-d - h)
            else:
                excess = probability(h, d, 1.0) - content
            step = excess / (normal_density(h - d) + normal_density(h + d))
            if not abs(step) > 4e-16 * h:
                break
            low, high = (low, h) if excess > 0 else (h, high)
            h = h - step if low <= h - step <= high else (low + high) / 2
        out[i] = h
    return out


@functools.lru_cache(maxsize=64)
def table(content: float) -> Floats:
    """The cubic Hermite coefficients of h − δ in each cell, for `look_up`."""
    delta = np.linspace(0, REACH, CELLS + 1)
    h = solve(delta, content)
    value, slope = h - delta, (np.tanh(h * delta) - 1) * REACH / CELLS
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    cubics = np.column_stack(
        [value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
    return np.vstack([cubics, [value[-1], 0, 0, 0]])


@kernel(inline=True, relaxed=True)
def _place(delta: float) -> tuple[np.int32, float]:
    """The cell of a `table`, and the share of the way across it. NaN has the last cell."""
    place = delta * (CELLS / REACH) if delta < REACH else float(CELLS)
    return np.int32(place), place - np.floor(place)


@kernel(inline=True, relaxed=True)
def _cubic(cubics: Floats, cell: np.int32, t: float) -> tuple[float, float]:
    """h − δ and h′."""
    row = np.uint32(cell)
    a, b, c, d = cubics[row, 0], cubics[row, 1], cubics[row, 2], cubics[row, 3]
    return a + t * (b + t * (c + t * d)), 1 + (b + t * (2 * c + 3 * t * d)) * (CELLS / REACH)


@kernel(inline=True)
def look_up(cubics: Floats, delta: float) -> tuple[float, float]:
    """h(δ) and h′(δ) from a `table`, to about 1e-9 and 1e-6. NaN gives NaN."""
    cell, t = _place(delta)
    excess, rise = _cubic(cubics, cell, t)
    return delta + excess, rise


@kernel(relaxed=True)
def tabulated_quantiles(cubics: Floats, mean: Floats, sd: Floats) -> Floats:
    """Only the second loop reads the table, so the first compiles to vector instructions."""
    out, cells = np.empty(mean.size), np.empty(mean.size, np.int32)
    for i in range(out.size):
        cells[i], out[i] = _place(abs(mean[i]) / sd[i])
    for i in range(out.size):
        out[i] = abs(mean[i]) + sd[i] * _cubic(cubics, cells[i], out[i])[0]
    return out

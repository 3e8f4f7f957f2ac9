"""Central moments that merge without losing digits (Pébay 2008)."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simstudy._measures.outcomes import Floats, Mask


class Moments(NamedTuple):
    """A count, a mean, and the sums of the deviations' second, third and fourth powers.

    For an `Each` they are arrays, which can be merged. The properties are for numbers.
    """

    n: Any = 0
    mean: Any = 0.0
    m2: Any = 0.0
    m3: Any = 0.0
    m4: Any = 0.0

    @property
    def variance(self) -> float:
        return self.m2 / (self.n - 1) if self.n > 1 else math.nan

    @property
    def se(self) -> float:
        """The standard error of the mean."""
        return math.sqrt(self.variance / self.n) if self.n > 1 else math.nan

    @property
    def kurtosis(self) -> float:
        """3 for normal values."""
        return self.n * self.m4 / self.m2 / self.m2 if self.m2 > 0 else math.nan

    def merged(self, other: "Moments") -> "Moments":
        a, b = self, other
        n = a.n + b.n
        if isinstance(n, np.ndarray):
            a = a._replace(mean=np.where(a.n, a.mean, b.mean))
            n = np.maximum(n, 1)
        elif not (a.n and b.n):
            return a if a.n else b
        step = (b.mean - a.mean) / n
        square = step * step
        cross = square * n * a.n * b.n
        m3 = a.m3 + b.m3 + cross * step * (a.n - b.n) + 3 * step * (a.n * b.m2 - b.n * a.m2)
        m4 = (
            a.m4
            + b.m4
            + cross * square * (a.n * a.n - a.n * b.n + b.n * b.n)
            + 6 * square * (a.n * a.n * b.m2 + b.n * b.n * a.m2)
            + 4 * step * (a.n * b.m3 - b.n * a.m3)
        )
        return Moments(a.n + b.n, a.mean + step * b.n, a.m2 + b.m2 + cross, m3, m4)


Series: TypeAlias = dict[str, Moments]  # by the name of each series


def moments(values: Floats, *, higher: bool = False) -> Moments:
    """The moments of the values that are not NaN. The third and fourth are 0 unless `higher`."""
    if values.ndim == 2:
        return _of_columns(values, higher)
    return moments_of_rows(values[None], higher=higher)[0] if len(values) else Moments()


def moments_of_rows(rows: Floats, *, higher: bool = False) -> list[Moments]:
    """`moments` for each row, whose last digits do not depend on the other rows."""
    n, first = rows.shape[1], rows[:, :1]
    # Starting from the first value makes a constant's deviations exactly zero.
    deviations = rows - first
    shifts = np.add.reduce(deviations, axis=1, keepdims=True) / n
    deviations -= shifts
    pairs = [(deviations, deviations)]
    if higher:
        squares = deviations * deviations
        pairs += (squares, deviations), (squares, squares)
    sums = (np.einsum("ij,ij->i", *pair).tolist() for pair in pairs)
    by_row = [Moments(n, *row) for row in zip((first + shifts)[:, 0].tolist(), *sums, strict=True)]
    for row, each in enumerate(by_row):
        if math.isnan(each.mean):
            missing = np.isnan(rows[row])
            if missing.any():
                by_row[row] = moments(rows[row][~missing], higher=higher)
    return by_row


def _of_columns(values: Floats, higher: bool) -> Moments:
    missing = np.isnan(values)
    first = np.nan_to_num(values[missing.argmin(axis=0), np.arange(values.shape[1])])
    n = len(values) - missing.sum(axis=0, dtype=float)
    deviations = values - first
    deviations[missing] = 0
    shift = deviations.sum(axis=0) / np.maximum(n, 1)
    deviations -= shift
    deviations[missing] = 0
    squares = deviations * deviations
    powers = (np.einsum("ij,ij->j", squares, other) for other in (deviations, squares) if higher)
    return Moments(n, first + shift, squares.sum(axis=0), *powers)


def shares(values: Floats) -> Moments:
    """`moments` for values that are 0, 1 or NaN."""
    if values.ndim == 2:
        hits, count = (mask.sum(axis=0, dtype=float) for mask in (values == 1, values == values))
        share = hits / np.maximum(count, 1)
        return Moments(count, share, share * (count - hits))
    return shares_of_rows(values[None])[0]


def shares_of_rows(rows: Floats) -> list[Moments]:
    """`shares` for each row."""
    by_row = []
    for ones, zeros in zip(counts_of_rows(rows == 1), counts_of_rows(rows == 0), strict=True):
        n = ones + zeros
        by_row.append(Moments(n, ones / n, ones * zeros / n) if n else Moments())
    return by_row


def counts_of_rows(masks: Mask) -> list[int]:
    if len(masks) == 1:
        return [int(np.count_nonzero(masks))]  # many times faster than along an axis
    return np.add.reduce(masks, axis=1, dtype=int).tolist()

"""Central moments that merge without losing digits (Pébay 2008)."""

import functools
import itertools
import math
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simstudy._measures.outcomes import Floats, Mask


class Moments(NamedTuple):
    """A count, a mean, and the sums of the deviations' second, third and fourth powers.

    They may be arrays, with an entry for each element of an `Each` or for each of many cells.
    """

    n: Any = 0
    mean: Any = 0.0
    m2: Any = 0.0
    m3: Any = 0.0
    m4: Any = 0.0

    @property
    def variance(self) -> Any:
        return self.m2 / np.where(self.n > 1, self.n - 1, np.nan)

    @property
    def se(self) -> Any:
        """The standard error of the mean."""
        return np.sqrt(self.variance / self.n)

    @property
    def kurtosis(self) -> Any:
        """3 for normal values."""
        m2 = np.where(self.m2 > 0, self.m2, np.nan)
        return self.n * self.m4 / m2 / m2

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

# Several times quicker than calling the class, which matters for thousands of cells.
_from_tuple = functools.partial(tuple.__new__, Moments)


def moments(values: Floats, *, higher: bool = False) -> Moments:
    """The moments of the values that are not NaN. The third and fourth are 0 unless `higher`.

    A matrix gives arrays, with an entry for each of its columns.
    """
    if values.ndim == 2:
        return Moments(*_of_rows(np.ascontiguousarray(values.T), higher))
    return moments_of_rows(values[None], higher=higher)[0] if len(values) else Moments()


def moments_of_rows(rows: Floats, *, higher: bool = False) -> list[Moments]:
    """`moments` for each row, whose last digits do not depend on the other rows."""
    counts, *sums = _of_rows(rows, higher)
    return of_lists(counts.astype(int).tolist(), *(each.tolist() for each in sums))


def of_lists(*fields: Iterable[Any]) -> list[Moments]:
    """Many moments from a list of each field. Any later fields are 0."""
    zeros = [itertools.repeat(0.0)] * (len(Moments._fields) - len(fields))
    return [*map(_from_tuple, zip(*fields, *zeros, strict=False))]


def _of_rows(rows: Floats, higher: bool) -> list[Floats]:
    # Starting from the first value makes a constant's deviations exactly zero.
    first, counts = rows[:, 0], np.full(len(rows), float(rows.shape[1]))
    deviations = rows - first[:, None]
    totals = np.add.reduce(deviations, axis=1)
    missing = np.isnan(rows) if math.isnan(np.add.reduce(totals)) else None
    if missing is not None:
        counts -= missing.sum(axis=1)
        first = np.where(counts > 0, rows[np.arange(len(rows)), missing.argmin(axis=1)], 0)
        deviations = np.where(missing, 0, rows - first[:, None])
        totals = np.add.reduce(deviations, axis=1)
    shifts = totals / np.maximum(counts, 1)
    deviations -= shifts[:, None]
    if missing is not None:
        deviations[missing] = 0
    pairs = [(deviations, deviations)]
    if higher:
        squares = deviations * deviations
        pairs += (squares, deviations), (squares, squares)
    return [counts, first + shifts, *(np.einsum("ij,ij->i", *pair) for pair in pairs)]


def shares(values: Floats) -> Moments:
    """`moments` for values that are 0, 1 or NaN."""
    if values.ndim == 2:
        hits, count = (mask.sum(axis=0, dtype=float) for mask in (values == 1, values == values))
        share = hits / np.maximum(count, 1)
        return Moments(count, share, share * (count - hits))
    return shares_of_rows(values[None])[0]


def shares_of_rows(rows: Floats) -> list[Moments]:
    """`shares` for each row."""
    ones, zeros = counts_of_rows(rows == 1), counts_of_rows(rows == 0)
    counts = [*map(operator.add, ones, zeros)]
    means = [hits / (n or 1) for hits, n in zip(ones, counts, strict=True)]
    squares = [a * b / (n or 1) for a, b, n in zip(ones, zeros, counts, strict=True)]
    return of_lists(counts, means, squares)


def counts_of_rows(masks: Mask) -> list[int]:
    if len(masks) == 1:
        return [int(np.count_nonzero(masks))]  # many times faster than along an axis
    return np.add.reduce(masks, axis=1, dtype=int).tolist()

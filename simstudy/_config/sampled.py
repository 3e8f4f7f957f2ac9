"""Scenarios that are spread evenly over ranges, by a scrambled Sobol sequence.

SciPy gives the sequence itself. It is scrambled here, by a random linear map and a shift of the
binary digits (Matoušek 1998), so that a seed gives the same scenarios in every version of SciPy.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from simstudy._errors import StudyError, unknown
from simstudy._values import is_number

_KINDS = ("uniform", "log_uniform", "integers")
_BITS = 30
_BATCH = 4096  # points, which Sobol's sequence gives in powers of 2
_DIGITS = 5  # to which a value is rounded, so that it can be printed and typed
_MOST_TRIES = 16  # points for each scenario, where rounding makes some of them equal


class _Range(NamedTuple):
    """The values of one key. Both ends belong to a range of integers."""

    kind: str
    low: float
    high: float

    def at(self, share: float) -> float:
        """The value that has this share of the range below it."""
        if self.kind == "integers":
            return int(self.low + share * (self.high - self.low + 1) // 1)
        scale = self.high - self.low
        if self.kind == "uniform":
            value = self.low + share * scale
        else:
            value = self.low * (self.high / self.low) ** share
            scale = min(scale, value)
        rounded = round(value, _DIGITS - math.ceil(math.log10(scale)))
        return float(min(max(rounded, self.low), self.high))


def sampled_rows(sample: Mapping[str, Any] | None, seed: int) -> list[dict[str, Any]]:
    """A row for each scenario. A larger sample starts with the same rows."""
    if sample is None:
        return [{}]
    ranges = {key: _range(key, given) for key, given in sample["keys"].items()}
    wanted, keys = sample["scenarios"], sorted(ranges)  # so that their order changes nothing
    if all(each.kind == "integers" for each in ranges.values()):
        possible = math.prod(int(each.high - each.low) + 1 for each in ranges.values())
        if wanted > possible:
            raise _too_few(possible, wanted)
    points: dict[tuple[float, ...], None] = {}
    for shares in _sobol(keys, _MOST_TRIES * wanted, seed):
        points[tuple(ranges[key].at(share) for key, share in zip(keys, shares, strict=True))] = None
        if len(points) == wanted:
            rows = (dict(zip(keys, point, strict=True)) for point in points)
            return [{key: row[key] for key in ranges} for row in rows]
    raise _too_few(len(points), wanted)


def _too_few(possible: int, wanted: int) -> StudyError:
    return StudyError(
        f"the ranges of sample give only {possible:,} different scenarios, and not {wanted:,}; "
        "ask for fewer, or list the values under grid"
    )


def _range(key: str, given: Any) -> _Range:
    place = f"sample.keys.{key}"
    if not (isinstance(given, Mapping) and len(given) == 1):
        raise StudyError(f"{place} needs one kind of range, as in {{uniform: [0, 0.8]}}")
    ((kind, ends),) = given.items()
    if kind not in _KINDS:
        raise unknown("kind of range", kind, _KINDS, f"in {place}")
    are_numbers = isinstance(ends, list | tuple) and all(map(is_number, ends))
    if not (are_numbers and len(ends) == 2 and 0 < ends[1] - ends[0] < math.inf):
        raise StudyError(f"{place}.{kind} needs a lower and a higher number, not {ends!r}")
    if kind == "log_uniform" and ends[0] <= 0:
        raise StudyError(f"{place}.{kind} needs ends above 0, not {ends!r}")
    if kind == "integers" and any(end % 1 for end in ends):
        raise StudyError(f"{place}.{kind} needs whole numbers, not {ends!r}")
    return _Range(kind, *ends)


def _sobol(keys: list[str], count: int, seed: int) -> Iterator[list[float]]:
    """At least so many points of the unit cube, which has an axis for each key."""
    from scipy.stats import qmc  # which takes long to import

    sequence = qmc.Sobol(len(keys), scramble=False, bits=_BITS)
    for _ in range(math.ceil(count / _BATCH)):
        digits = (sequence.random(_BATCH) * 2**_BITS).astype(np.int64)
        columns = [
            _scrambled(own, f"{seed} {key}") for key, own in zip(keys, digits.T, strict=True)
        ]
        yield from ((np.column_stack(columns) + 0.5) / 2**_BITS).tolist()


def _scrambled(digits: np.ndarray, name: str) -> np.ndarray:
    """Each binary digit changes a random choice of the digits after it, and some start changed."""
    noise = hashlib.shake_256(name.encode()).digest(4 * (_BITS + 1))
    shift, *choices = np.frombuffer(noise, "<u4").tolist()
    scrambled = np.full_like(digits, shift % 2**_BITS)
    for bit, choice in enumerate(choices):
        scrambled ^= (digits >> bit & 1) * (2**bit + choice % 2**bit)
    return scrambled

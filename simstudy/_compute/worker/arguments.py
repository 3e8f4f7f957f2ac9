"""Lending a function a list, mapping or array, so that the next call sees no change to it."""

import copy
import operator
from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

_SMALL = 40  # items; copying that many costs about as much as a short call
_ITEM_BYTES = 1000
_PLAIN = {type(None), bool, int, float, str}


class Changed(BaseException):
    """A function changed a value that was lent without a copy, so its task must start again."""


class Loan:
    """A small value is copied for each call.

    A large one is copied once, and compared with the original after each function's first call and
    after each task. If it was changed, it too is copied for each call from then on.
    """

    def __init__(self, value: Any) -> None:
        self.original = value
        size = _size(value)
        self.is_needed, self.is_copied = size > 0, size <= _SMALL
        self.borrowers: set[str] = set()
        self._lent: Any = None

    def value(self) -> Any:
        if self.is_copied:
            return fresh(self.original)
        if self._lent is None:
            self._lent = fresh(self.original)
        return self._lent

    def check(self) -> None:
        if self._lent is not None and not _same(self._lent, self.original):
            self.is_copied, self._lent = True, None
            raise Changed


def fresh(value: Any) -> Any:
    """A copy of every container in the value. Any other object stays the same one."""
    if (kind := type(value)) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        return value.copy("K") if _is_writable(value) else value
    if kind is list:
        return value.copy() if _PLAIN.issuperset(map(type, value)) else [*map(fresh, value)]
    if isinstance(value, tuple):
        parts = [*map(fresh, value)]
        if all(map(operator.is_, parts, value)):
            return value
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    if isinstance(value, MutableMapping):
        copied = copy.copy(value)
        copied.update({key: fresh(item) for key, item in value.items()})
        return copied
    return value.copy() if isinstance(value, list | set) or _is_frame(value) else value


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def _is_writable(values: np.ndarray) -> bool:
    return values.flags.writeable and not isinstance(values, np.memmap)


def _size(value: Any) -> float:
    """What a copy costs, and 0 for a value that needs none."""
    if isinstance(value, np.ndarray):
        return 1 + value.nbytes / _ITEM_BYTES if _is_writable(value) else 0
    if isinstance(value, tuple):
        return sum(map(_size, value))
    if isinstance(value, list | set | MutableMapping):
        items = value.values() if isinstance(value, Mapping) else value
        return 1 + len(value) if len(value) > _SMALL else 1 + sum(1 + _size(x) for x in items)
    return 2 * _SMALL if _is_frame(value) else 0


def _same(lent: Any, original: Any) -> bool:
    if lent is original:
        return True
    if type(lent) is not type(original):
        return False
    if isinstance(lent, np.ndarray):
        if (lent.shape, lent.dtype) != (original.shape, original.dtype):
            return False
        if lent.dtype.kind in "biuf" and type(lent) is np.ndarray and lent.itemsize <= 8:
            bits = f"u{lent.itemsize}"
            return bool((lent.view(bits) == original.view(bits)).all())
        return lent.tobytes() == original.tobytes()
    if isinstance(lent, Mapping):
        return list(lent) == list(original) and _same([*lent.values()], [*original.values()])
    if isinstance(lent, list | tuple):
        alike = len(lent) == len(original)
        return alike and (all(map(operator.is_, lent, original)) or all(map(_same, lent, original)))
    return bool(
        lent.equals(original) if _is_frame(lent) else isinstance(lent, set) and lent == original
    )

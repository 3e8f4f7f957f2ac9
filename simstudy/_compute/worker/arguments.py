"""Keeping a function's change to one of its arguments from reaching the next call.

A small list, mapping or array is simply copied for each call. That would be too slow for a large
one, which is copied once and then compared with the original. If it turns out to have changed, the
task starts again, and from then on that value too is copied for each call.
"""

import copy
import operator
from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

from simstudy._compute.worker.jobs import StartAgain

_SMALL = 40  # items; copying that many costs about as much as a short call
_ITEM_BYTES = 1000
_PLAIN = {type(None), bool, int, float, str}


class Argument:
    """A value of the study or of its set-up, which hands out copies and keeps the original safe."""

    def __init__(self, value: Any) -> None:
        self.original = value
        size = _size(value)
        self.can_change = size > 0
        self.is_copied_each_time = size <= _SMALL
        self.users: set[str] = set()  # the functions that have had it
        self._copy: Any = None

    def value(self) -> Any:
        """What a function is given."""
        if self.is_copied_each_time:
            return own_copy(self.original)
        if self._copy is None:
            self._copy = own_copy(self.original)
        return self._copy

    def check(self) -> None:
        """Raise `StartAgain` if the copy that is handed out is no longer like the original."""
        if self._copy is not None and not _same(self._copy, self.original):
            self.is_copied_each_time, self._copy = True, None
            raise StartAgain


def own_copy(value: Any) -> Any:
    """A copy of every container in the value. Any other object stays the same one."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        return value.copy("K") if _is_writable(value) else value
    if kind is list:
        return value.copy() if _PLAIN.issuperset(map(type, value)) else [*map(own_copy, value)]
    if isinstance(value, tuple):
        parts = [*map(own_copy, value)]
        if all(map(operator.is_, parts, value)):
            return value
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    if isinstance(value, MutableMapping):
        copied = copy.copy(value)
        copied.update({key: own_copy(item) for key, item in value.items()})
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


def _same(given: Any, original: Any) -> bool:
    if given is original:
        return True
    if type(given) is not type(original):
        return False
    if isinstance(given, np.ndarray):
        if (given.shape, given.dtype) != (original.shape, original.dtype):
            return False
        if given.dtype.kind in "biuf" and type(given) is np.ndarray and given.itemsize <= 8:
            bits = f"u{given.itemsize}"
            return bool((given.view(bits) == original.view(bits)).all())
        return given.tobytes() == original.tobytes()
    if isinstance(given, Mapping):
        return list(given) == list(original) and _same([*given.values()], [*original.values()])
    if isinstance(given, list | tuple):
        alike = len(given) == len(original)
        return alike and (
            all(map(operator.is_, given, original)) or all(map(_same, given, original))
        )
    return bool(
        given.equals(original) if _is_frame(given) else isinstance(given, set) and given == original
    )

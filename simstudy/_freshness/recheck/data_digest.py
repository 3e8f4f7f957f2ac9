"""A checksum of a data set, by which two draws of the model are compared. It is never stored.

A model may return any object at all, so whatever is not of a well-known kind is left unread, and
nothing that goes wrong here is an error.
"""

import dataclasses
import os
import zlib
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from simstudy._freshness.record.modules import is_installed
from simstudy._r import RObject, RVector, unreadable

_MOST_ITEMS = 1000  # of a list
_DEEPEST = 6


class DataDigest(NamedTuple):
    """The checksum, and whether it takes in all of the data."""

    checksum: int
    is_whole: bool


def data_digest(value: Any) -> DataDigest:
    checksum, is_whole = 0, True
    try:
        for part in _parts(value, 0):
            checksum, is_whole = zlib.crc32(part or b"", checksum), is_whole and part is not None
    except Exception:  # any class may answer a question in its own way
        return DataDigest(0, is_whole=False)
    return DataDigest(checksum, is_whole)


def _parts(value: Any, depth: int) -> Iterator[bytes | None]:
    """The bytes of each part of a value, and None for a part that is left unread."""
    if isinstance(value, RObject | RVector):
        vector = value.portable if isinstance(value, RObject) else value
        is_readable = vector is not None and not unreadable(vector)
        yield from _parts(vector.values, depth) if vector and is_readable else [None]
    elif isinstance(value, str) and (os.sep in value or ("." in value and os.path.lexists(value))):
        yield None  # a temporary file has another name each time
    elif value is None or isinstance(value, str | bytes):
        yield ascii(value).encode()
    elif isinstance(value, Number | np.ndarray | np.generic) and np.asarray(value).dtype != object:
        yield np.asarray(value).tobytes()
    else:
        items = _items(value) if depth <= _DEEPEST else None
        for item in (items or ())[:_MOST_ITEMS]:
            yield from _parts(item, depth + 1)
        if items is None or len(items) > _MOST_ITEMS:
            yield None


def _items(value: Any) -> list[Any] | tuple[Any, ...] | None:
    """What a container holds, in a fixed order, or None if it is of no kind that is known."""
    kind = type(value)
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, np.ndarray):
        return value.ravel()[: _MOST_ITEMS + 1].tolist()
    if isinstance(value, Mapping):
        return [value[key] for key in sorted(value, key=str)]
    if dataclasses.is_dataclass(kind):
        return [getattr(value, field.name) for field in dataclasses.fields(kind)]
    if not is_installed(kind.__module__) and not callable(value) and hasattr(value, "__dict__"):
        return [vars(value)] if kind.__bases__ == (object,) else None
    if kind.__module__.startswith(("pandas", "polars", "pyarrow")) and hasattr(kind, "__len__"):
        names = getattr(value, "column_names", getattr(value, "columns", None))
        return [np.asarray(value)] if names is None else [value[name] for name in names]
    return None

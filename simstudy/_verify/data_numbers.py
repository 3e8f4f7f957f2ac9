"""A few numbers that stand for a data set, and that change with any part of it.

Two draws are compared by these. They are numbers and not a checksum, so that the last digits of
another processor make no difference. A model may return any object at all, so whatever is not of a
well-known kind is left unread, and nothing that goes wrong here is an error.
"""

import dataclasses
import os
import zlib
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from simstudy._code.imports import is_installed
from simstudy._code.r.from_r import unreadable
from simstudy._code.r.objects import RObject, RVector
from simstudy._measures.outcomes import Floats

_SUMS = 8  # that stand for an array
_MOST_NUMBERS = 128
_MOST_ITEMS = 1000  # of a list
_DEEPEST = 6


class DataNumbers(NamedTuple):
    """The numbers, and whether they take in all of the data."""

    values: Floats
    is_whole: bool


def data_numbers(value: Any) -> DataNumbers:
    try:
        with np.errstate(all="ignore"):
            parts = list(_parts(value, 0))
            values = np.concatenate([[], *(part for part in parts if part is not None)])
            values = values if len(values) <= _MOST_NUMBERS else _sums(values)
    except Exception:  # any class may answer a question in its own way
        return DataNumbers(np.zeros(0), is_whole=False)
    return DataNumbers(values, is_whole=all(part is not None for part in parts))


def _parts(value: Any, depth: int) -> Iterator[Floats | None]:
    """The numbers for each part of a value, and None for a part that is left unread."""
    if value is None:
        return
    if isinstance(value, RObject | RVector):
        yield from _of_r(value, depth)
    elif isinstance(value, str | bytes):
        yield _of_text(value)
    elif isinstance(value, Number):
        yield np.array([complex(value).real])  # type: ignore[call-overload]
    elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcmM":
        values = np.asarray(value).ravel()
        yield _sums((values.view(np.int64) if values.dtype.kind in "mM" else values.real) * 1.0)
    else:
        items = _items(value) if depth <= _DEEPEST else None
        for item in (items or ())[:_MOST_ITEMS]:
            yield from _parts(item, depth + 1)
        if items is None or len(items) > _MOST_ITEMS:
            yield None


def _of_r(value: RObject | RVector, depth: int) -> Iterator[Floats | None]:
    found = value.portable if isinstance(value, RObject) else value
    if found is None or unreadable(found):
        yield None
    else:
        yield from _parts(found.values, depth)


def _of_text(text: str | bytes) -> Floats | None:
    """A path is left unread, as a temporary file has another name each time."""
    if isinstance(text, str) and (os.sep in text or ("." in text and os.path.lexists(text))):
        return None
    content = text if isinstance(text, bytes) else text.encode(errors="replace")
    return np.array([zlib.crc32(content) / 2**32])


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


def _sums(values: np.ndarray) -> Floats:
    """Weighted by place, so that the order counts too."""
    if len(values) <= _SUMS:
        return values.astype(float)
    finite = np.nan_to_num(values, nan=0.37, posinf=1.9, neginf=-2.3)
    weighted = finite * np.linspace(1, 2, len(values))
    return np.array([weighted[place::_SUMS].sum() for place in range(_SUMS)])

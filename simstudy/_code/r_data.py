"""Values in the binary form that R's `serialize` and `unserialize` use, version 2."""

import dataclasses
import struct
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from simstudy._errors import StudyError

_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _REAL, _TEXT, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_NULL, _REFERENCE = 254, 255
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_MISSING = -(2**31)
_HEADER = b"B\n" + struct.pack("3i", 2, 0x040000, 0x020300)


class Vector(NamedTuple):
    """An R vector: an array of numbers, or a list of texts or of further vectors."""

    values: Any
    names: list[str] | None


def to_r(value: Any) -> bytes:
    return _HEADER + _item(value)


def _ints(*numbers: int) -> bytes:
    return struct.pack(f"{len(numbers)}i", *numbers)


def _characters(text: Any) -> bytes:
    if text is None or type(text).__name__ in ("NAType", "NaTType") or text != text:
        return _ints(_CHARACTERS, -1)
    return _ints(_CHARACTERS | _UTF8, len(encoded := str(text).encode())) + encoded


def _texts(texts: Iterable[Any]) -> bytes:
    return _array(np.array([str(text) for text in texts], dtype=str), {})


def _vector(kind: int, length: int, body: bytes, attributes: Mapping[str, bytes]) -> bytes:
    if not attributes:
        return _ints(kind, length) + body
    pairs = (_ints(_PAIR | _HAS_TAG, _SYMBOL) + _characters(k) + v for k, v in attributes.items())
    flags = kind | _HAS_ATTRIBUTES | _IS_OBJECT * ("class" in attributes)
    return b"".join([_ints(flags, length), body, *pairs, _ints(_NULL)])


def _integers(values: Any, attributes: Mapping[str, bytes]) -> bytes:
    return _vector(_INTEGER, len(values), np.asarray(values, np.int32).tobytes(), attributes)


def _array(values: np.ndarray, attributes: dict[str, bytes]) -> bytes:
    """Whole numbers become doubles, as R's integers overflow at two thousand million."""
    if values.ndim > 1:
        attributes = attributes | {"dim": _integers(values.shape, {})}
    if values.dtype.kind == "b":
        return _vector(_LOGICAL, values.size, values.astype(np.int32).tobytes("F"), attributes)
    if values.dtype.kind in "iuf":
        return _vector(_REAL, values.size, values.astype(float).tobytes("F"), attributes)
    items = values.ravel("F").tolist()
    if values.dtype == object and not any(isinstance(item, str) for item in items):
        missing = [_characters(item) == _characters(None) for item in items]
        if all(m or isinstance(item, int | float) for m, item in zip(missing, items, strict=True)):
            numbers = [np.nan if m else item for m, item in zip(missing, items, strict=True)]
            return _vector(_REAL, values.size, np.array(numbers, float).tobytes(), attributes)
    known: dict[Any, bytes] = {}
    body = b"".join([known.get(t) or known.setdefault(t, _characters(t)) for t in items])
    return _vector(_TEXT, values.size, body, attributes)


def _column(column: Any, attributes: dict[str, bytes]) -> bytes:
    if column.dtype.name != "category":
        return _array(column.to_numpy(), attributes)
    codes = column.array.codes.astype(np.int32)
    kinds = ["ordered", "factor"] if column.dtype.ordered else ["factor"]
    attributes |= {"levels": _texts(column.dtype.categories), "class": _texts(kinds)}
    return _integers(np.where(codes < 0, _MISSING, codes + 1), attributes)


def _item(value: Any, extra: Mapping[str, bytes] = {}) -> bytes:
    if value is None:
        return _ints(_NULL)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, np.ndarray | np.generic | int | float | str):
        return _array(np.asarray(value), {})
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return _vector(
            _LIST, len(value), b"".join(map(_item, value.values())), {"names": _texts(value)}
        )
    if isinstance(value, list | tuple | range):
        if any(all(isinstance(x, kind) for x in value) for kind in (int | float | np.number, str)):
            return _array(np.array(value), {})
        return _vector(_LIST, len(value), b"".join(map(_item, value)), {})
    if hasattr(value, "columns"):
        columns = [_column(column, {}) for _, column in value.items()]
        attributes = {**extra, "names": _texts(value.columns), "class": _texts(["data.frame"])}
        attributes["row.names"] = _integers([_MISSING, -len(value)], {})
        return _vector(_LIST, len(columns), b"".join(columns), attributes)
    if hasattr(value, "index") and hasattr(value, "dtype"):
        counts = type(value.index).__name__ == "RangeIndex"
        return _column(value, {} if counts else {"names": _texts(value.index)})
    is_record = dataclasses.is_dataclass(value) and not isinstance(value, type)
    parts = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)} if is_record else {}
    numbers = {
        name: part for name, part in parts.items() if isinstance(part, int | float | np.number)
    }
    if hasattr(value, "to_frame") and not (is_record and len(numbers) == len(parts)):
        return _item(value.to_frame(), {name: _item(part) for name, part in numbers.items()})
    if is_record:
        return _item(parts)
    raise StudyError(
        f"R cannot be given an object of type {type(value).__name__}; use numbers, text, arrays, "
        "data frames, lists and mappings"
    )


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._content, self._place = content, len(_HEADER)

    def _int(self) -> int:
        self._place += 4
        return struct.unpack_from("i", self._content, self._place - 4)[0]

    def _bytes(self, size: int) -> bytes:
        self._place += size
        return self._content[self._place - size : self._place]

    def item(self) -> Any:
        flags = self._int()
        if (kind := flags & 255) in (_NULL, _REFERENCE):
            return None
        if kind == _SYMBOL:
            return self.item()
        length = self._int()
        if kind == _CHARACTERS:
            return "NA" if length < 0 else self._bytes(length).decode(errors="replace")
        if kind == _REAL:
            values: Any = np.frombuffer(self._bytes(8 * length))
        else:
            values = [self.item() for _ in range(length)]
        if not flags & _HAS_ATTRIBUTES:
            return Vector(values, None)
        self._int()  # the one pair: its tag, its value, and the end of the pairs
        _, names, _ = self.item(), self.item(), self.item()
        return Vector(values, names.values)


def from_r(content: bytes) -> Any:
    """Read doubles, texts and lists whose only attribute is their names."""
    return _Reader(content).item()

"""Python's values in the binary form that R's `unserialize` reads.

A value arrives with its type, its labels and its missing values, or is refused by name.
"""

import dataclasses
import datetime
import os
import struct
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from simstudy._contract import Each, Estimate, Sample
from simstudy._errors import StudyError
from simstudy._r import objects as r
from simstudy._r.objects import RObject

_Attributes = Mapping[str, bytes]
_NONE: _Attributes = {}

_MISSING_REAL = np.frombuffer(struct.pack("Q", 0x7FF00000000007A2))[0]  # NA, which is one NaN
_LARGEST_WHOLE = 2**53


class Encoded(bytes):
    """A value that is in R's form already."""


def to_r(value: Any) -> bytes:
    return r.HEADER + _item(value)


def argument(value: Any, session: Any) -> Encoded:
    """One argument of a function in this session, which `unpacked` in values.R makes whole."""
    if isinstance(value, Encoded):
        return value
    made = getattr(value, "r_object", value)  # as the result of a method in R has
    if isinstance(made, RObject):
        if session and made.session is session:
            return Encoded(_texts([made.key], _of_class("simstudy_key")))
        return Encoded(_integers(r.RAW, len(made.content)) + made.content)
    if isinstance(value, Sample):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        given = {name: argument(part, session) for name, part in parts.items()}
        return Encoded(
            _list(given.values(), {"names": _texts(given), **_of_class("simstudy_parts")})
        )
    return Encoded(_item(value))


def with_bytes(content: bytes, count: int) -> Encoded:
    """A list with the `bytes` of so many serialised values, and their `count`."""
    raw = Encoded(_integers(r.RAW, len(content)) + content)
    return Encoded(_item({"bytes": raw, "count": count}))


def _item(value: Any, extra: _Attributes = _NONE) -> bytes:
    if isinstance(value, Encoded):
        return value
    if value is None:
        return _integers(r.NULL)
    if isinstance(value, str | os.PathLike):
        return _texts([os.fspath(value)])
    if isinstance(value, np.ma.MaskedArray):
        return _array(value.data, {}, np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray | np.generic | Real | datetime.date | datetime.timedelta):
        return _array(np.asarray(value), {})
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        entries = value if isinstance(value, Mapping) else value._asdict()
        return _list(entries.values(), {"names": _texts(entries)})
    if isinstance(value, list | tuple | range):
        is_vector = _common_kind(value) or not value
        return _array(np.array(value, dtype=object), {}) if is_vector else _list(value, {})
    library = type(value).__module__.partition(".")[0]
    if library in ("polars", "pyarrow") and hasattr(value, "to_pandas"):
        return _item(value.to_pandas())
    if hasattr(value, "iloc"):
        return _frame(value, extra) if value.ndim == 2 else _column(value, _labels(value, "names"))
    if library == "pandas" and hasattr(value, "isna"):
        return _column(value, {})
    return _record(value)


def _record(value: Any) -> bytes:
    if isinstance(value, Each):
        values = np.asarray(value)
        labels = value.names if value.names is not None else getattr(value.values, "keys", list)()
        names = {"names": _texts(labels)} if len(labels) else {}
        return _item({"each": Encoded(_array(values, names))})
    is_record = dataclasses.is_dataclass(value) and not isinstance(value, type)
    parts = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)} if is_record else {}
    if isinstance(value, Estimate):
        return _item({name: part for name, part in parts.items() if part is not None})
    numbers = {name: part for name, part in parts.items() if isinstance(part, Real)}
    if hasattr(value, "to_frame") and not (is_record and len(numbers) == len(parts)):
        return _item(value.to_frame(), {name: _item(part) for name, part in numbers.items()})
    if is_record:
        return _item(parts)
    raise _refused(f"an object of type {type(value).__name__}")


def _refused(what: str, mend: str = "") -> StudyError:
    usual = "use numbers, text, dates, arrays, data frames, lists and mappings"
    return StudyError(f"R cannot be given {what}; {mend or usual}")


def _frame(frame: Any, extra: _Attributes) -> bytes:
    if frame.columns.nlevels > 1:
        raise _refused("a data frame with several rows of column names", "join them into one")
    columns = [Encoded(_column(column, {})) for _, column in frame.items()]
    counted = {"row.names": _vector(r.INTEGER, 2, _integers(r.MISSING_INTEGER, -len(frame)), {})}
    attributes = {**extra, "names": _texts(frame.columns.tolist()), **_of_class("data.frame")}
    return _list(columns, attributes | (_labels(frame, "row.names") or counted))


def _labels(labelled: Any, attribute: str) -> dict[str, bytes]:
    """An index as names or row names. One that only numbers the rows gives none."""
    index = labelled.index
    is_named = any(name is not None for name in index.names)
    may_count = not is_named and (type(index).__name__ == "RangeIndex" or attribute == "row.names")
    if may_count and (index.dtype.kind in "iu" or not index.is_unique):
        return {}
    if attribute == "row.names" and (index.nlevels > 1 or not index.is_unique):
        raise _refused(
            "a data frame whose index has several levels or repeats a label",
            "make columns of it with reset_index()",
        )
    return {attribute: _texts(index)}


def _column(column: Any, attributes: dict[str, bytes]) -> bytes:
    """A Series, an Index or an array of pandas."""
    kind, values = column.dtype, getattr(column, "array", column)
    if isinstance(kind, np.dtype) and kind.kind in "biu":
        return _array(np.asarray(values), attributes)
    if isinstance(kind, np.dtype) and kind.kind == "f":
        return _array(np.asarray(values), attributes, np.isnan(np.asarray(values)))
    if kind.name == "category":
        classes = ["ordered", "factor"] if kind.ordered else ["factor"]
        attributes |= {"levels": _texts(kind.categories), **_of_class(*classes)}
        codes = np.where(values.codes < 0, r.MISSING_INTEGER, values.codes.astype(np.int32) + 1)
        return _vector(r.INTEGER, len(codes), codes.astype(np.int32).tobytes(), attributes)
    if kind.name in ("str", "string"):
        return _texts(values.to_numpy(object, na_value=None).tolist(), attributes, True)
    if getattr(kind, "tz", None) is not None:
        return _times(np.asarray(values.tz_convert(None)), attributes, zone=_zone(kind.tz))
    if isinstance(kind, np.dtype) or values.isna().all():
        is_flag = not isinstance(kind, np.dtype) and kind.kind == "b"
        return _array(np.asarray(values, dtype=object if is_flag else None), attributes)
    return _array(np.asarray(values, dtype=object), attributes)


def _array(values: np.ndarray, attributes: dict[str, bytes], missing: Any = False) -> bytes:
    """Whole numbers become doubles, as R's integers overflow at two thousand million."""
    if values.ndim > 1:
        attributes = attributes | {
            "dim": _vector(r.INTEGER, values.ndim, _integers(*values.shape), {})
        }
    zone = "UTC"
    if values.dtype == object:
        zones = {
            _zone(x.tzinfo) for x in values.flat if isinstance(x, datetime.datetime) and x == x
        }
        zone = zones.pop() if len(zones) == 1 else zone
        values, absent = _typed(values)
        missing = missing | absent
    kind = values.dtype.kind
    if kind in "mM":
        return _times(np.where(missing, np.array("NaT", values.dtype), values), attributes, zone)
    if kind == "b":
        flags = np.where(missing, r.MISSING_INTEGER, values).astype(np.int32)
        return _vector(r.LOGICAL, values.size, flags.tobytes("F"), attributes)
    if kind in "iu" and values.size and max(-int(values.min()), int(values.max())) > _LARGEST_WHOLE:
        raise _refused("a whole number too large for a double to hold exactly", "give it as text")
    if kind in "iuf":
        numbers = np.where(missing, _MISSING_REAL, values.astype(float))
        return _vector(r.REAL, values.size, numbers.tobytes("F"), attributes)
    if kind not in "OUT":
        raise _refused(f"an array of type {values.dtype}")
    return _texts(np.where(missing, np.array(None), values).ravel("F").tolist(), attributes, True)


def _is_missing(item: Any) -> bool:
    is_nan = isinstance(item, float | np.floating) and item != item
    return item is None or is_nan or type(item).__name__ in ("NAType", "NaTType")


def _common_kind(items: Iterable[Any]) -> Any:
    """The type of array that holds all of these, or None if there is none."""
    kinds = {type(item) for item in items if not _is_missing(item)}
    choices = (
        (bool | np.bool_, bool),
        (str, object),
        (int | np.integer, np.int64),
        (Real | np.bool_, float),
        (datetime.datetime, "M8[us]"),
        (datetime.date, "M8[D]"),
        (datetime.timedelta, "m8[us]"),
    )
    if not kinds:
        return float if any(isinstance(item, float) for item in items) else None
    return next((kind for fits, kind in choices if all(issubclass(k, fits) for k in kinds)), None)


def _typed(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array of objects as one of their common type, with a mask of those that are missing."""
    items = values.ravel().tolist()
    missing = np.array([_is_missing(item) for item in items], dtype=bool).reshape(values.shape)
    kind = _common_kind(items)
    if kind is None and missing.all():
        return np.zeros(values.shape, bool if items else float), missing
    if kind is None:
        type_names = sorted({type(item).__name__ for item in items if not _is_missing(item)})
        raise _refused(f"an array or a column of {' and '.join(type_names)}")
    present = values[~missing].tolist()
    if kind == "M8[us]":
        present = [
            x.astimezone(datetime.UTC).replace(tzinfo=None) if x.tzinfo else x for x in present
        ]
    typed = np.zeros(values.shape, kind)
    try:
        typed[~missing] = present
    except OverflowError:
        raise _refused(
            "a whole number too large for a double to hold exactly", "give it as text"
        ) from None
    return typed, missing


def _zone(zone: Any) -> str:
    """Its name, or a fixed offset in POSIX's form, whose sign is positive west of Greenwich."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone and zone.utcoffset(None)
    if not offset:
        return "UTC"
    hours, minutes = divmod(abs(offset) // datetime.timedelta(minutes=1), 60)
    east, west = ("+", "-") if offset > datetime.timedelta() else ("-", "+")
    return f"<{east}{hours:02}{minutes:02}>{west}{hours:02}:{minutes:02}"


def _times(values: np.ndarray, attributes: dict[str, bytes], zone: str = "UTC") -> bytes:
    """Days become a Date, other times a POSIXct, and durations a difftime in seconds."""
    is_duration, unit = values.dtype.kind == "m", np.datetime_data(values.dtype)[0]
    since = (
        values
        if is_duration
        else values.astype(np.promote_types(values.dtype, "M8[D]")) - np.datetime64(0, "D")
    )
    if is_duration:
        attributes = attributes | {"units": _texts(["secs"]), **_of_class("difftime")}
    elif unit in ("Y", "M", "W", "D"):
        attributes = attributes | _of_class("Date")
    else:
        attributes = attributes | {"tzone": _texts([zone]), **_of_class("POSIXct", "POSIXt")}
    is_date = not is_duration and unit in ("Y", "M", "W", "D")
    numbers = np.where(
        np.isnat(values), _MISSING_REAL, since / np.timedelta64(1, "D" if is_date else "s")
    )
    return _vector(r.REAL, values.size, numbers.tobytes("F"), attributes)


def _of_class(*names: str) -> dict[str, bytes]:
    return {"class": _texts(names)}


def _integers(*numbers: int) -> bytes:
    return struct.pack(f"{len(numbers)}i", *numbers)


def _characters(text: str | None) -> bytes:
    if text is None:
        return _integers(r.CHARACTERS, -1)
    encoded = text.encode()
    return _integers(r.CHARACTERS | r.UTF_8, len(encoded)) + encoded


def _texts(
    texts: Iterable[Any], attributes: _Attributes = _NONE, has_missing: bool = False
) -> bytes:
    items = [text if text is None and has_missing else str(text) for text in texts]
    known = {text: _characters(text) for text in set(items)}
    return _vector(r.TEXT, len(items), b"".join(map(known.__getitem__, items)), attributes)


def _list(values: Iterable[Any], attributes: _Attributes) -> bytes:
    items = [_item(value) for value in values]
    return _vector(r.LIST, len(items), b"".join(items), attributes)


def _vector(kind: int, length: int, body: bytes, attributes: _Attributes) -> bytes:
    if not attributes:
        return _integers(kind, length) + body
    tag = _integers(r.PAIR | r.HAS_TAG, r.SYMBOL)
    pairs = (tag + _characters(name) + value for name, value in attributes.items())
    flags = kind | r.HAS_ATTRIBUTES | (r.IS_OBJECT if "class" in attributes else 0)
    return b"".join([_integers(flags, length), body, *pairs, _integers(r.NULL)])


def column_of(arguments: Iterable[Encoded]) -> Encoded:
    """One argument for each of several calls, as a list."""
    return Encoded(_list(arguments, {}))

"""R's values as Python's, for a Python function that is given data, a set-up or a step from R.

A value arrives with its type, its labels and its missing values, or is refused by name.
"""

import re
from typing import Any

import numpy as np

from simstudy._contract import Sample
from simstudy._errors import StudyError
from simstudy._r import objects as r
from simstudy._r.objects import RObject, RVector
from simstudy._r.session import RError

_KNOWN_CLASSES = {
    "factor",
    "ordered",
    "Date",
    "POSIXct",
    "POSIXt",
    "difftime",
    "table",
    "xtabs",
    "AsIs",
    "logLik",
}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def for_python(value: Any) -> Any:
    """An argument as a Python function gets it. Whatever did not come from R stays as it is."""
    if isinstance(value, RObject):
        return from_r(value.portable)
    if isinstance(value, Sample) and RObject in (type(value.data), type(value.hidden)):
        return Sample(for_python(value.data), value.truth, value.null, for_python(value.hidden))
    return value


def single_number(made: RObject) -> float | None:
    """The value, if it is one plain number."""
    vector = made.portable
    is_plain = (
        vector is not None and vector.kind in (r.REAL, r.INTEGER) and not vector.attribute("class")
    )
    return float(numbers(vector)[0]) if is_plain and len(vector.values) == 1 else None


def unreadable(vector: RVector) -> str | None:
    """The class of an R object that has no form in Python, or None if this one has."""
    return (vector.attribute("unreadable") or [None])[0]


def refused(what: str) -> StudyError:
    return StudyError(
        f"Python cannot be given {what} from R; return vectors, matrices, data frames and lists, "
        "or write the function that takes it in R"
    )


def from_r(vector: RVector | None) -> Any:
    if vector is None:
        return None
    if unreadable(vector):
        raise refused(f"an object of class {unreadable(vector)}")
    if vector.attribute("class") == ["simstudy_no_data"]:
        raise RError(vector.values[0])
    if "rows" in vector.attributes:
        return _frame(vector)
    if vector.kind == r.LIST:
        values = [from_r(each) for each in vector.values]
        if vector.names and len(set(vector.names)) < len(values):
            raise refused("a list in which two entries have one name, or none")
        return dict(zip(vector.names, values, strict=True)) if vector.names else values
    return _labelled(vector, _elements(vector))


def numbers(vector: RVector) -> np.ndarray:
    """A vector of numbers or flags as floats, with NaN where one is missing."""
    if vector.kind == r.REAL:
        return np.where(np.isnan(vector.values), np.nan, vector.values)  # NA would raise a warning
    return np.where(vector.values == r.MISSING_INTEGER, np.nan, vector.values)


def _elements(vector: RVector) -> Any:
    """The values of an atomic vector as a flat array, of pandas where NumPy has no such type."""
    classes = vector.attribute("class") or []
    for name in classes:
        if name not in _KNOWN_CLASSES:
            raise refused(f"an object of class {name}")
    if vector.kind == r.TEXT:
        return np.array(vector.values, dtype=object if None in vector.values else str)
    if "Date" in classes:
        return np.floor(numbers(vector)).astype("M8[D]")
    if "difftime" in classes:
        return np.round(numbers(vector) * _SECONDS[vector.attribute("units")[0]] * 1e6).astype(
            "m8[us]"
        )
    is_whole = vector.kind != r.REAL and not (vector.values == r.MISSING_INTEGER).any()
    if "factor" in classes or "POSIXct" in classes or (vector.kind == r.LOGICAL and not is_whole):
        return _of_pandas(vector, classes)
    if is_whole:
        return vector.values.astype(bool if vector.kind == r.LOGICAL else np.int64)
    return numbers(vector)


def _of_pandas(vector: RVector, classes: list[str]) -> Any:
    import pandas as pd

    if "factor" in classes:
        codes = np.where(vector.values == r.MISSING_INTEGER, 0, vector.values) - 1
        levels = ["NA" if level is None else level for level in vector.attribute("levels")]
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "POSIXct" in classes:
        times = pd.DatetimeIndex(np.round(numbers(vector) * 1e6).astype("M8[us]"), tz="UTC")
        zone = (vector.attribute("tzone") or [""])[0] or "UTC"
        fixed = re.match(r"<([-+]\d\d)(\d\d)?>", zone)  # an offset, as POSIX writes one
        return times.tz_convert(f"{fixed[1]}:{fixed[2] or '00'}" if fixed else zone).array
    return pd.arrays.BooleanArray(vector.values == 1, vector.values == r.MISSING_INTEGER)


def _labelled(vector: RVector, values: Any) -> Any:
    """One value alone is a scalar. Names make a Series, and a matrix's make a DataFrame."""
    shape, labels = vector.attribute("dim"), vector.attribute("dimnames")
    if shape is None and not vector.names:
        if len(values) != 1:
            return values
        return values[0].item() if isinstance(values[0], np.generic) else values[0]
    axes = [vector.names] if shape is None else [axis and axis.values for axis in labels or ()]
    if shape is not None and len(shape) > 1:
        values = np.asarray(values).reshape(shape.tolist(), order="F")
    if not any(axes):
        return values
    if len(axes) > 2:
        raise refused("an array of more than two dimensions with names")
    import pandas as pd

    return pd.Series(values, *axes) if len(axes) == 1 else pd.DataFrame(values, *axes)


def _frame(vector: RVector) -> Any:
    import pandas as pd

    rows, columns = int(vector.attribute("rows")[0]), {}
    for place, (name, column) in enumerate(zip(vector.names or (), vector.values, strict=True)):
        if column.kind == r.LIST or len(column.values) != rows:
            raise refused(f"a data frame whose column {name!r} is a list or a matrix")
        columns[place] = _elements(column)
    frame = pd.DataFrame(columns, index=vector.attribute("labels") or pd.RangeIndex(rows))
    return frame.set_axis(vector.names or [], axis=1)

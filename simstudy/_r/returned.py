"""What a model, method or score in R returns, as the same function in Python would return it."""

import dataclasses
from typing import Any

import numpy as np

from simstudy._contract import Each, Estimate, Sample
from simstudy._errors import StudyError, listed, unknown
from simstudy._labelled import NamedNumber
from simstudy._r import objects as r
from simstudy._r.from_r import numbers, unreadable
from simstudy._r.objects import RObject, RVector

_FIELDS = [field.name for field in dataclasses.fields(Estimate)]
_SAMPLE_FIELDS = [field.name for field in dataclasses.fields(Sample)]
_NO_NUMBERS = {"factor", "Date", "POSIXct", "integer64"}


class RResult(dict[str, Any]):
    """A method's result, with the `r_object` that a score in R gets in its place."""

    r_object: RObject
    kept: bytes | None = None  # the serialised value, if it is to be stored


@dataclasses.dataclass(frozen=True)
class NoResult:
    """Stands for a method's result that has no names, for the collector to refuse."""

    what: str

    def __str__(self) -> str:
        return f"it returned {self.what}; it must return a named list, as in list(mean = 0.2)"


@dataclasses.dataclass(frozen=True)
class Unreadable:
    """Stands in a method's result for an R object that only a score in R can read."""

    r_class: str


def truth_and_null(vector: RVector) -> tuple[dict[str, Any], dict[str, Any]]:
    """From the names of what a model returned, its truth and its null, or else from its class."""
    wanted = "it must return list(data = …, truth = …)"
    if vector.kind == r.TEXT:
        raise StudyError(f"the model returned an object of class {vector.values[0]}; {wanted}")
    names, *sides = vector.values
    if names is None or "data" not in names.values:
        raise StudyError(f"the model returned a list without data; {wanted}")
    for name in names.values:
        if name not in _SAMPLE_FIELDS:
            raise unknown("entry", name, _SAMPLE_FIELDS, "of what the model returned")
    truth, null = (_side(side, name) for side, name in zip(sides, ("truth", "null"), strict=True))
    return truth, null


def _side(vector: RVector | None, name: str) -> dict[str, Any]:
    if vector is None or not len(vector.values):
        return {}
    if not vector.names or "" in vector.names:
        raise StudyError(f"the model's {name} must name its targets, as in list(mean = 0)")
    entries = _entries(vector, f"the model's {name}")
    return {target: _true_value(value, target) for target, value in entries.items()}


def _true_value(vector: Any, target: str) -> Any:
    if isinstance(vector, RVector) and vector.kind == r.LIST and vector.names == ["each"]:
        values = _plain(vector.values[0], target)
        if isinstance(values, NamedNumber):
            return Each({values.label: float(values)})
        return Each([values] if isinstance(values, float) else values)
    if isinstance(vector, RVector) and sorted(vector.names or ()) == ["mcse", "value"]:
        return {k: _true_value(part, target) for k, part in _entries(vector, target).items()}
    value = _plain(vector, target)
    return float(value) if isinstance(value, NamedNumber) else value


def result(vector: RVector | None) -> Any:
    """A method's result."""
    if vector is None or unreadable(vector):
        return NoResult("NULL" if vector is None else f"an object of class {unreadable(vector)}")
    if len(vector.values) and not _names(vector):
        return NoResult("a list without names" if vector.kind == r.LIST else "values without names")
    return {name: _entry(name, value) for name, value in _entries(vector, "the result").items()}


def score(vector: RVector | None) -> Any:
    """A number, or whatever else it is, for the caller to refuse."""
    value = _plain(vector, "the score")
    return float(value) if isinstance(value, NamedNumber) else value


def _entries(vector: RVector, what: str) -> dict[str, Any]:
    names = _names(vector) or []
    if len(set(names)) < len(names):
        raise StudyError(
            f"{what} has a name twice, or several entries without one: {listed(names)}"
        )
    if vector.kind == r.LIST:
        return dict(zip(names, vector.values, strict=True))
    values = vector.values if vector.kind == r.TEXT else numbers(vector).tolist()
    return dict(zip(names, values, strict=True))


def _names(vector: RVector) -> list[str] | None:
    """Those of a vector, or of a matrix that has only one row or one column."""
    shape, labels = vector.attribute("dim"), vector.attribute("dimnames")
    if shape is None or labels is None:
        return vector.names
    axes = [axis for axis, size in zip(labels, shape, strict=True) if size == len(vector.values)]
    return next((axis.values for axis in axes if axis), None)


def _entry(name: str, vector: Any) -> Any:
    """An `Estimate` from whatever is named like one, and otherwise the plain value."""
    if not isinstance(vector, RVector):
        return vector
    fields, rows = _fields(vector, name)
    if not fields.keys() & set(_FIELDS):
        return _plain(vector, name)
    given: dict[str, Any] = {}
    for field, value in fields.items():
        if field not in _FIELDS:
            raise unknown("field", field, _FIELDS, f"of {name!r}")
        if rows and not value.names:  # data.frame() has moved the names to the rows
            value = value._replace(
                attributes=value.attributes | {"names": RVector(r.TEXT, rows, {})}
            )
        given[field] = _plain(value, name)
        if isinstance(given[field], Unreadable):
            raise StudyError(
                f"the {field} of {name!r} is an R object of class {given[field].r_class}; "
                "it must be numbers"
            )
    if isinstance(given.get("failure"), float):  # NA, which says that there is none
        given["failure"] = "failed" if given["failure"] > 0 else None
    if isinstance(given.get("converged"), float):
        given["converged"] = given["converged"] > 0  # NA is not taken for true
    return Estimate(**given)


def _fields(vector: RVector, name: str) -> tuple[dict[str, Any], list[str] | None]:
    """The parts of a list, a data frame or a matrix by their names, and the labels of its rows."""
    shape, labels = vector.attribute("dim"), vector.attribute("dimnames")
    is_matrix = shape is not None and len(shape) == 2 and vector.kind != r.TEXT
    if is_matrix and labels and labels[1] and set(labels[1].values) & set(_FIELDS):
        columns = numbers(vector).reshape(shape[1], shape[0])
        fields = [RVector(r.REAL, column, {}) for column in columns]
        return dict(zip(labels[1].values, fields, strict=True)), labels[0] and labels[0].values
    if not set(_names(vector) or ()) & set(_FIELDS):
        return {}, None
    return _entries(vector, repr(name)), vector.attribute("labels")


def _plain(vector: Any, name: str) -> Any:
    """Numbers as a float, an array, or a mapping from their names."""
    if not isinstance(vector, RVector):
        return vector
    classes = set(vector.attribute("class") or ())
    if unreadable(vector) or classes & _NO_NUMBERS:
        return Unreadable(unreadable(vector) or min(classes & _NO_NUMBERS))
    if vector.kind == r.LIST:
        parts = [_plain(each, name) for each in vector.values]
        return dict(zip(vector.names, parts, strict=True)) if vector.names else parts
    if vector.kind == r.TEXT:
        return vector.values[0] if len(vector.values) == 1 else vector.values
    values, names, shape = numbers(vector), _names(vector), vector.attribute("dim")
    if len(values) == 1:
        return NamedNumber(values[0], names[0]) if names else float(values[0])
    if names or not len(values):
        return _entries(vector, repr(name))
    is_table = shape is not None and np.count_nonzero(shape > 1) > 1
    return values.reshape(shape.tolist(), order="F") if is_table else values

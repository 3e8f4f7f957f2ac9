"""What a model says is true of its data, checked and put in one form.

A truth or a null may be a number, a curve or an `Each`, with or without labels, for one replicate
or for a block. The rest of the worker sees only `Truths`.
"""

import functools
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from simstudy._contract import Each, Sample
from simstudy._errors import StudyError
from simstudy._labelled import LabelError, Labels, label_text, places, split, taken
from simstudy._measures.outcomes import Floats, check_same_elements

# The types that are known to hold one real number, or none. `is_scalar` adds to them.
SCALARS: set[type] = {type(None), bool, int, float, np.bool_, np.int64, np.float64}
_SIDES = ("truth", "null")


class Elements(NamedTuple):
    """The form of a target that has several values: a curve, or with `each` a family."""

    labels: Labels
    each: bool

    @property
    def names(self) -> list[str]:
        return [label_text(label) for label in self.labels]


class Truths(NamedTuple):
    """The truths and nulls of one replicate, or with a first axis those of a block."""

    truth: dict[str, Any]
    null: dict[str, Any]
    vectors: dict[str, Elements]

    def take(self, index: int | slice | np.ndarray) -> "Truths":
        truth = {target: values[index] for target, values in self.truth.items()}
        null = {target: values[index] for target, values in self.null.items()}
        return Truths(truth, null, self.vectors)

    def for_user(self, data: Any, hidden: Any) -> Sample:
        """The sample that a score is given, in which a family is an `Each` again."""

        def as_given(target: str, values: Any) -> Any:
            vector = self.vectors.get(target)
            return Each(values, vector.labels) if vector and vector.each else values

        truth = {target: as_given(target, values) for target, values in self.truth.items()}
        null = {target: as_given(target, values) for target, values in self.null.items()}
        return Sample(data, truth, null, hidden)


def is_scalar(value: Any) -> bool:
    kind = type(value)
    if kind not in SCALARS and kind is not np.ndarray and isinstance(value, Real):
        SCALARS.add(kind)
    return kind in SCALARS


def check_sample(sample: Any) -> None:
    if not isinstance(sample, Sample):
        raise StudyError(f"the model returned {type(sample).__name__}; it must return a Sample")
    for name, side in (("truth", sample.truth), ("null", sample.null)):
        if not (isinstance(side, Mapping) and all(isinstance(key, str) for key in side)):
            raise StudyError(f"the model's {name} must map targets to values, as in {{'mean': 0}}")


def unwrap(value: Any) -> Any:
    """The number in an array without axes. Anything else stays as it is."""
    return value[()] if type(value) is np.ndarray and not value.ndim else value


def of_one(sample: Sample, previous: Truths | None = None) -> Truths:
    """Most models give the same numbers every time, and `previous` then serves again."""
    if previous is not None and not previous.vectors:
        try:
            if sample.truth == previous.truth and sample.null == previous.null:
                return previous
        except (TypeError, ValueError):  # a vector has come in the place of a number
            pass
    truths = Truths({**sample.truth}, {**sample.null}, {})
    if SCALARS.issuperset(map(type, (*truths.truth.values(), *truths.null.values()))):
        return truths
    for target in truths.truth | truths.null:
        truth, null = unwrap(truths.truth.get(target)), unwrap(truths.null.get(target))
        vector = previous and previous.vectors.get(target)
        if vector and _fits(truth, vector) and _fits(null, vector) and (truth or null):
            truths.vectors[target] = vector
            truth, null = (side and side.values.astype(float) for side in (truth, null))
        elif not (is_scalar(truth) and is_scalar(null)):
            _settle(truths, target, None)
            continue
        for side, value in ((truths.truth, truth), (truths.null, null)):
            if value is not None:
                side[target] = value
    return truths


def _fits(value: Any, vector: Elements) -> bool:
    """Whether a truth or null is not given, or is an `Each` of an array with the same elements."""
    if not (vector.each and type(value) is Each and type(value.values) is np.ndarray):
        return value is None
    values = value.values
    labels = _counted(values.size) if value.names is None else tuple(value.names)
    return (
        values.shape == (len(labels),) and values.dtype.kind in "biuf" and labels == vector.labels
    )


def of_block(sample: Sample, size: int) -> Truths:
    truths = Truths({**sample.truth}, {**sample.null}, {})
    for target in truths.truth | truths.null:
        if target not in truths.null and isinstance(truths.truth[target], float):
            truths.truth[target] = np.broadcast_to(truths.truth[target], size)
        else:
            _settle(truths, target, size)
    for target, values in truths.null.items():
        _check_null(target, values)
    return truths


def stacked(each: list[Truths], *, averaged: bool = False) -> Truths:
    """A block's truths. `averaged` gives a curve's mean, so that its length may vary."""
    if len(each) > 1 and all(truths is each[0] for truths in each):
        return stacked(each[:1], averaged=averaged).take(np.zeros(len(each), int))
    together = Truths({}, {}, {})
    for vectors in (truths.vectors for truths in each if truths.vectors):
        for target, vector in vectors.items():
            first = together.vectors.setdefault(target, vector)
            if first.each or vector.each:
                check_same_elements(target, first, vector)
    for side, name in enumerate(_SIDES):
        for target in {target: None for truths in each for target in truths[side]}:
            values = [truths[side].get(target) for truths in each]
            if side == 0 and target in together.vectors and not together.vectors[target].each:
                values = _of_curve(target, values, each, averaged)
            together[side][target] = _floats(name, target, values)[0]  # type: ignore[assignment]
    for target, values in together.null.items():
        _check_null(target, values)
    return together


def _of_curve(target: str, values: list[Any], each: list[Truths], averaged: bool) -> list[Any]:
    if averaged:
        return [None if points is None else np.mean(points) for points in values]
    if len({truths.vectors.get(target) for truths in each}) > 1:
        raise StudyError(
            f"a block-wise method needs the same points of {target!r} in each replicate"
        )
    return values


def _settle(truths: Truths, target: str, size: int | None) -> None:
    """Put a target's truth and null into arrays of their own, with the elements in one order."""
    sides = {k: side for k, side in zip(_SIDES, truths[:2], strict=True) if target in side}
    is_each = any(isinstance(side[target], Each) for side in sides.values())
    found = {k: _floats(k, target, side[target], size is not None) for k, side in sides.items()}
    lead = () if size is None else (size,)
    if vector := _form(target, found, is_each, len(lead)):
        truths.vectors[target] = vector
    for name, (values, own) in found.items():
        points = (len(vector.labels),) if vector and (is_each or name == "truth") else ()
        try:
            values = (
                taken(values, places(own, vector.labels)) if own and points and vector else values
            )
            if points and values.ndim and values.shape[-1:] != points:
                raise ValueError
            if values.shape != lead + points:
                values = np.broadcast_to(values, lead + points)
        except LabelError as error:
            raise StudyError(f"the model's {name} for {target!r} {error}") from None
        except ValueError:
            mend = _wanted(name, size, points, is_each)
            raise StudyError(
                f"the {name} of {target!r} has the shape {values.shape}; {mend}"
            ) from None
        sides[name][target] = values if values.ndim else float(values)


def _form(
    target: str, sides: dict[str, tuple[Floats, Labels | None]], is_each: bool, axes: int
) -> Elements | None:
    """In a block a bare vector has a value for each replicate, unless it belongs to an `Each`."""
    vectors = [
        (values, own)
        for name, (values, own) in sides.items()
        if (values.ndim if is_each else name == "truth" and (values.ndim > axes or own))
    ]
    if is_each and not (vectors and vectors[0][0].size):
        raise StudyError(f"the model's Each for {target!r} must hold a vector")
    if not vectors:
        return None
    counted = _counted(vectors[0][0].shape[-1])
    labels = next((own for _, own in vectors if own and own != counted), counted)
    if is_each and labels is not counted and len(set(labels)) < len(labels):
        raise StudyError(f"the elements of the model's {target!r} need different names")
    return Elements(labels, is_each)


@functools.lru_cache(maxsize=16)
def _counted(size: int) -> Labels:
    return tuple(range(size))


def _wanted(name: str, size: int | None, points: tuple[int, ...], is_each: bool) -> str:
    if is_each:
        return f"it needs {points[0]} elements" + (
            f", once or for each of {size} replicates" if size else ""
        )
    if name == "null":
        return "a null is true or false for the whole target; Each(…) gives one to each element"
    if size is None:
        return "it must be a number or a vector"
    return (
        f"a block needs a number, {size} numbers, or for a curve the shape (1, points) or "
        f"({size}, points)"
    )


def _floats(
    name: str, target: str, given: Any, in_block: bool = False
) -> tuple[Floats, Labels | None]:
    names = None
    if isinstance(given, Each):
        in_block = in_block and (
            hasattr(given.values, "columns") or isinstance(given.values, Mapping)
        )
        given, names = given.values, given.names
    try:
        values, labels = split(given, in_block=in_block)
        values = values.astype(float)
    except (TypeError, ValueError):
        raise StudyError(f"the model's {name} for {target!r} is not made of numbers") from None
    if names is not None:
        labels = tuple(names)
        if values.shape[-1:] != (len(labels),):
            raise StudyError(f"the model's Each for {target!r} needs as many names as elements")
    return values, labels


def _check_null(target: str, values: Any) -> None:
    if ((values != 0) & (values != 1) & (values == values)).any():
        raise StudyError(f"the model's null for {target!r} must be true or false")

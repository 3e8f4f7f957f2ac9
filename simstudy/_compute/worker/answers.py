"""The fields of an `Estimate` as arrays, with their elements in the order of the truth's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy._compute.worker.truths import Elements
from simstudy._contract import Estimate
from simstudy._labelled import LabelError, Labels, NamedNumber, places, split, taken
from simstudy._measures.outcomes import ANSWERS, Columns, Floats, Mask

_NOT_CONVERGED = "did not converge"
_TESTS = ("p_value", "reject")


class BrokenContract(Exception):
    """A method returned something that is not a result."""


def fields(
    target: str, answer: Estimate, vector: Elements | None, has_truth: bool, size: int | None
) -> tuple[Columns, Mask | None]:
    """The fields that are given, and a mask of the elements of an `Each` that all leave out.

    `size` is that of a block, or None for one replicate.
    """
    lead = () if size is None else (size,)
    is_each = vector is not None and vector.each
    if is_each or (lead and vector is None):
        shape = (*lead, len(vector.labels)) if vector else lead
        if plain := _if_plain(answer, shape):
            return plain, None
    labels = vector.labels if vector else None if not has_truth else ()
    given: Columns = {}
    absent: Any = is_each
    for name, (values, own) in _labelled(target, answer, vector, size is not None).items():
        if labels is None:  # without a truth, the first field says what form the target has
            labels = own or (tuple(range(values.shape[-1])) if values.ndim > len(lead) else ())
        order = None
        if own is not None and labels:
            order, labels = _order(name, target, own, labels, is_each)
        values = taken(values, order)
        absent = order is not None and absent & (order < 0)
        wanted = (*lead, len(labels)) if labels and (is_each or name not in _TESTS) else lead
        if values.shape != wanted:
            fault = f"the {name} of {target!r} has the shape {values.shape}, not {wanted}"
            if not is_each and name in _TESTS and values.ndim > len(lead):
                fault += "; Each(…) as its truth or null makes a target of each element"
            raise BrokenContract(fault)
        given[name] = values
    return given, absent if given and absent is not False and np.any(absent) else None


def _if_plain(answer: Estimate, shape: tuple[int, ...]) -> Columns | None:
    """Copies of the fields, if all are arrays of floats that need no checking or matching."""
    given = {}
    for name in ANSWERS:
        values = getattr(answer, name)
        if values is not None:
            if type(values) is not np.ndarray or values.shape != shape:
                return None
            if values.dtype.kind != "f" and not (name == "reject" and values.dtype.kind == "b"):
                return None
            given[name] = values.astype(float)
    return given


def _labelled(
    target: str, answer: Estimate, vector: Elements | None, in_block: bool
) -> dict[str, tuple[Floats, Labels | None]]:
    """Each field with its labels. One that has none takes those of the first that has."""
    parts = {}
    for name in ANSWERS:
        value = getattr(answer, name)
        if value is None:
            continue
        values, own = numbers(name, target, value, in_block=in_block)
        if vector and vector.each and values.ndim == 0:
            is_chosen = isinstance(value, NamedNumber) and len(vector.labels) > 1
            values, own = values[None], (value.label,) if is_chosen else None
        parts[name] = values, own
    if first := next((own for _, own in parts.values() if own), None):
        for name, (values, own) in parts.items():
            if own is None and values.shape[in_block:] == (len(first),):
                parts[name] = values, first
    return parts


def check_p_value(target: str, is_truth_value: bool) -> None:
    if is_truth_value:
        raise BrokenContract(f"the p_value of {target!r} is true or false; a decision is `reject`")


def _order(
    name: str, target: str, own: Labels, labels: Labels, is_each: bool
) -> tuple[Any, Labels]:
    """Where the truth has no labels of its own, those of the first field hold for the others."""
    try:
        order = places(own, labels, partly=is_each)
    except LabelError as error:
        raise BrokenContract(f"the {name} of {target!r} {error}") from None
    unnamed = order is None and own != labels and labels == tuple(range(len(labels)))
    return order, own if unnamed else labels


def numbers(name: str, target: str, value: Any, *, in_block: bool) -> tuple[Floats, Labels | None]:
    """A copy, since a method may write its next answer into the same array."""
    try:
        values, labels = split(value, in_block=in_block)
        check_p_value(target, name == "p_value" and values.dtype.kind == "b")
        if values.dtype.kind in "biufO":
            return values.astype(float), labels
    except (TypeError, ValueError):
        pass
    raise BrokenContract(f"the {name} of {target!r} is not made of real numbers")


def reported_failures(answer: Estimate, size: int) -> dict[str, Mask]:
    reasons = answer.failure or {}
    masks: dict[str, Any] = dict(reasons) if isinstance(reasons, Mapping) else {str(reasons): True}
    if answer.converged is not None:
        masks[_NOT_CONVERGED] = np.logical_not(answer.converged)
    try:
        return {why: _spread(np.asarray(mask, dtype=bool), size) for why, mask in masks.items()}
    except ValueError:
        raise BrokenContract("converged and failure need one value for each replicate") from None


def _spread(mask: Mask, size: int) -> Mask:
    return mask if mask.shape == (size,) else np.full(size, mask)

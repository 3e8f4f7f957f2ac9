"""Vectors with labels, such as a Series or a mapping, and matching them by those labels."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np

from simstudy._errors import listed
from simstudy._values import text, tidy

Labels: TypeAlias = tuple[Hashable, ...]


class LabelError(ValueError):
    """Two sets of labels cannot be matched."""


class NamedNumber(float):
    """What R gives for a number with a name, which may also be a vector of one element."""

    label: str

    def __new__(cls, value: float, label: str = "") -> Self:
        number = super().__new__(cls, value)
        number.label = label
        return number


def split(value: Any, *, in_block: bool) -> tuple[np.ndarray, Labels | None]:
    """The values as an array, and the labels of its last axis if it has any.

    In a block the first axis counts replicates, so the labels are a DataFrame's columns.
    """
    if type(value) is np.ndarray:
        return value, None
    if isinstance(value, Mapping):
        return np.array(list(value.values())).T, tuple(value)
    if hasattr(value, "to_numpy") and (axes := getattr(value, "axes", None)):
        values = value.to_numpy()
        values = values if values.dtype != object else value.to_numpy(na_value=np.nan)
        return values, tuple(axes[-1].tolist()) if len(axes) == 1 + in_block else None
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan), None
    return np.asarray(value), None


def label_text(label: Hashable) -> str:
    return text(tidy(label) if isinstance(label, float) else label)


@functools.lru_cache(maxsize=64)
def places(own: Labels, wanted: Labels, *, partly: bool = False) -> np.ndarray | None:
    """Where each wanted label stands among `own`, or None if the two go by position.

    Labels that just count from 0 give way to any others. With `partly`, `own` may lack some of
    the labels, which get the place -1, unless it seems only to spell them otherwise.
    """
    if own == wanted:
        return None
    where = {label_text(label): place for place, label in enumerate(own)}
    positions = np.array([where.get(label_text(label), -1) for label in wanted], dtype=int)
    matched = len(set(positions[positions >= 0].tolist()))
    are_distinct = len(where) == len(own)
    if are_distinct and (matched == len(wanted) or (partly and matched == len(own))):
        return positions
    if len(own) == len(wanted) and tuple(range(len(own))) in (own, wanted):
        return None
    further = {_folded(label) for label in where.keys() - set(map(label_text, wanted))}
    lacking = {
        _folded(label_text(label))
        for label, place in zip(wanted, positions, strict=True)
        if place < 0
    }
    if partly and are_distinct and (matched or further == {"intercept"}) and not further & lacking:
        return positions
    raise LabelError(f"has the labels {listed(own, 8)}, where {listed(wanted, 8)} are wanted")


def _folded(label: str) -> str:
    """The same for what is surely one label, spelt in two ways."""
    letters = "".join(filter(str.isalnum, label)).lower()
    return "intercept" if letters in ("const", "cons", "constant") else letters


def taken(values: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
    """The values at these `places`, with NaN at -1."""
    if positions is None:
        return values
    return np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)[
        ..., positions
    ]

"""An axis: the values that one key takes, with their labels in the results."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from simstudy._errors import StudyError
from simstudy._store.columns import RESERVED
from simstudy._values import is_number, matching_levels, text

# None stands for a key that does not apply to a scenario.
Label: TypeAlias = bool | int | float | str | None


@dataclass(frozen=True)
class Axis:
    """For each level, its label in the results and the values that it gives to functions."""

    key: str
    labels: list[Label]
    values: list[dict[str, Any]]
    named: bool

    def level(self, wanted: Any) -> int | None:
        """The place of the level that a user means by `wanted`."""
        return next(
            (self.labels.index(label) for label in matching_levels(wanted, self.labels)), None
        )


def check_key(key: Any) -> None:
    """Refuse a key that cannot be a column of the results."""
    if not isinstance(key, str):
        raise StudyError(f"the grid key {key!r} must be a name")
    if key in RESERVED:
        raise StudyError(f"the grid key {key!r} is a column of the results; give it another name")


def levels_of(key: str, given: Any, place: str = "grid") -> Any:
    """What is written for a key as something with a length. `place` is where, for messages."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    levels = given if isinstance(given, Mapping | range) else list(given)
    if not levels:
        raise StudyError(f"{place}.{key} has no values")
    return levels


def make_axis(key: str, given: Any, place: str = "grid") -> Axis:
    levels = levels_of(key, given, place)
    named = isinstance(levels, Mapping)
    raw = [level.item() if isinstance(level, np.generic) else level for level in levels]
    if any(isinstance(level, float) and math.isnan(level) for level in raw):
        raise StudyError(f"{place}.{key} has a value that is not a number")
    labels = _labels(raw)
    if any(" at 0x" in str(label) for label in labels):
        raise StudyError(f"the values of {place}.{key} have no names; write {{name: value, …}}")
    if named:
        values = [_setting(key, label, levels[label]) for label in levels]
    else:
        fractional = any(isinstance(label, float) for label in labels)
        values = [{key: float(level) if fractional else level} for level in raw]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise StudyError(f"{place}.{key} has the value {twice!r} twice")
    return Axis(key, labels, values, named)


def _setting(key: str, label: Any, setting: Any) -> dict[str, Any]:
    """A setting fixes several parameters. Anything else is a labelled value of the key itself."""
    return {key: label, **setting} if isinstance(setting, Mapping) else {key: setting}


def _labels(levels: list[Any]) -> list[Label]:
    """Labels of one type, so that they make one column."""
    if all(isinstance(level, bool) for level in levels):
        return levels
    if all(map(is_number, levels)):
        whole = all(abs(level) < 2**63 and level == int(level) for level in levels)
        return [int(level) if whole else float(level) for level in levels]
    return [text(level) for level in levels]

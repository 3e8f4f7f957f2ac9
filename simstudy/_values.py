"""The values of a study: how they are spelt, and when a user means one by another."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

SWITCHES = {"yes": True, "on": True, "true": True, "no": False, "off": False, "false": False}


class Word(str):
    """An unquoted yes, no, on, off or null. The function that takes it decides if it is text."""

    @property
    def switch(self) -> bool | None:
        """What it means in YAML."""
        return SWITCHES.get(self.lower())


class NullCell(Word):
    """The word null in a table's cell, which is an empty cell unless it is wanted as text."""


class WholeAxis(NamedTuple):
    """A reference to an axis of the grid, until it is known whether a function wants all of it."""

    key: str
    levels: Any


class WholeFloat(float):
    """10.0, for a function that does not say whether it wants a count or a number."""

    def __index__(self) -> int:
        return int(self)


def is_missing(label: Any) -> bool:
    """Whether this stands for a key that does not apply to a scenario, in a table or in a grid."""
    is_nan = isinstance(label, float) and math.isnan(label)
    return is_nan or label is None or type(label).__name__ == "NAType"


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def tidy(number: float) -> float:
    """Without the rounding error that `arange` leaves, as in 0.30000000000000004 or 5.55e-17."""
    if abs(number) < 1e-12 and (math.frexp(number)[0] * 256).is_integer():
        return 0.0
    short = float(f"{number:.11g}")
    return short if abs(short - number) <= 1e-13 * abs(number) else float(number)


def text(value: Any) -> str:
    """A value as a label of the results."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{','.join(map(text, value))}]"
    if value is None or isinstance(value, bool | dict):
        return json.dumps(value, default=str)
    return getattr(value, "__name__", str(value))


def false_zeros(levels: Iterable[Any]) -> list[float]:
    """The level of an evenly spaced axis that is meant to be 0, if rounding has made it miss."""
    numbers = sorted(level for level in levels if isinstance(level, float))
    tiny = [number for number in numbers if number and not tidy(number)]
    return (
        tiny
        if len(tiny) == 1 < len(numbers) and max(map(abs, numbers)) > 1e-6 and _is_stepped(numbers)
        else []
    )


def _is_stepped(numbers: list[float]) -> bool:
    """Whether all are multiples of the least gap, as they are also after `exclude`."""
    step = min(high - low for low, high in itertools.pairwise(numbers))
    return step > 1e-9 and all(
        math.isfinite(x) and abs(x / step - round(x / step)) < 1e-6 for x in numbers
    )


def shown(levels: Iterable[Any]) -> dict[Any, str]:
    """Each level as a reader should see it. Two levels never look the same."""
    exact = {level: str(level) for level in levels if not is_missing(level)}
    zeros = false_zeros(exact)
    short = {
        level: str(tidy(level) or level * (level not in zeros) + 0.0)
        if isinstance(level, float)
        else each
        for level, each in exact.items()
    }
    return short if len(set(short.values())) == len(short) else exact


def describe_scenario(labels: Mapping[str, Any]) -> str:
    """A scenario in words, without the keys that do not apply to it."""
    return ", ".join(assignments(labels)) or "the one scenario"


def assignments(labels: Mapping[str, Any]) -> list[str]:
    """Such as n=10, for each key that applies."""
    return [
        f"{key}={text(tidy(label) if isinstance(label, float) else label)}"
        for key, label in labels.items()
        if not is_missing(label)
    ]


def split_outside_brackets(words: str, separator: str) -> list[str]:
    """Split as `str.split` does, but leave whole a name such as lasso(folds=5,penalty=1)."""
    parts, depth = [""], 0
    for letter in words:
        depth += (letter in "([") - (letter in ")]" and depth > 0)
        if letter == separator and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def matching_levels(wanted: Any, labels: Iterable[Any]) -> list[Any]:
    """The labels that a user means by `wanted`, which may be a value or its spelling."""
    labels = list(labels)
    missing = [label for label in labels if is_missing(label)]
    if missing and (is_missing(wanted) or text(wanted) == ""):
        return missing
    for reading in (text, _number, _meaning):
        key = reading(wanted)
        if matching := [label for label in labels if key is not None and reading(label) == key]:
            return matching
    return missing if _meaning(wanted) == "null" else []


def _number(value: Any) -> float | None:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(value.replace(".inf", "inf") if isinstance(value, str) else value)
    return None


def _meaning(value: Any) -> Any:
    if (number := _number(value)) is not None:
        return tidy(number)
    words = text(value).lower().replace(" ", "")
    return "null" if words in ("none", "~") else SWITCHES.get(words, words)

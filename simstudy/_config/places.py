"""Places within a study's keys, and which of them hold values for the user's functions."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from simstudy._study import NAMED_FUNCTIONS, SINGLE_FUNCTIONS
from simstudy._values import Word

Place: TypeAlias = tuple[str, ...]  # the keys that lead to it, such as ("grid", "n", "0")

_DEPTHS = dict.fromkeys(("grid", "options", *SINGLE_FUNCTIONS), 2)
_DEPTHS |= dict.fromkeys(("scenarios", *NAMED_FUNCTIONS), 3)


def is_parameter(place: Place) -> bool:
    return bool(place) and place[0] in _DEPTHS and len(place) >= _DEPTHS[place[0]]


def leaves(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every value that is no list or mapping, with its place."""
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(child, (*place, str(key)))
    else:
        yield place, value


def with_nulls(value: Any, place: Place = ()) -> Any:
    """With None for each word null, except where a function may yet want it as text."""
    if type(value) is dict:
        return {key: with_nulls(item, (*place, str(key))) for key, item in value.items()}
    if type(value) is list:
        return [with_nulls(item, (*place, "")) for item in value]
    is_null = isinstance(value, Word) and value.switch is None
    return None if is_null and not is_parameter(place) else value

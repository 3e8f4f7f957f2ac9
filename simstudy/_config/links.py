"""References, such as `${options.level}`, to something that varies between the scenarios.

A reference is worked out once, before there are scenarios. So one to an axis would give its whole
list, and one to an option would keep a value that the grid has replaced.
"""

import re
from collections.abc import Iterator
from typing import Any

from simstudy._checks import GRID
from simstudy._config.places import Place, is_parameter, leaves
from simstudy._errors import StudyError

_REFERENCE = re.compile(r"\$\{\s*(\.*)([\w.\[\]-]+)\s*\}")
_LEVELS = (("alpha",), ("nominal_coverage",))  # which may name a grid key


def targets(place: Place, text: str) -> Iterator[Place]:
    """What the references in the text at this place refer to."""
    for dots, key in _REFERENCE.findall(text):
        yield (*(place[: -len(dots)] if dots else ()), *re.findall(r"[\w-]+", key))


def follow(config: dict[str, Any]) -> dict[Place, str]:
    """Make such references follow the grid where they can, and refuse them where they cannot.

    Returns the places that are given a whole axis, with its key. Only a function can tell whether
    that is what it wants.
    """
    grid = config["grid"] if isinstance(config["grid"], dict) else {}
    columns = [*grid, *(key for row in config["scenarios"] or () for key in row)]
    settings = (s for axis in grid.values() if isinstance(axis, dict) for s in axis.values())
    varying = {*columns, *(key for each in settings if isinstance(each, dict) for key in each)}
    for spec in config["models"].values():
        varying.update(spec.get(GRID, ()) if isinstance(spec, dict) else ())
    if isinstance(config["sample"], dict) and isinstance(config["sample"].get("keys"), dict):
        varying.update(config["sample"]["keys"])
    whole_axes = {}
    for place, text in list(leaves(config)):
        if not (isinstance(text, str) and "${" in text and _takes_effect(place, varying)):
            continue
        for target in targets(place, text):
            if len(target) != 2 or target[0] not in ("grid", "options") or target[1] not in varying:
                continue
            key, is_alone = target[1], _REFERENCE.fullmatch(text)
            if is_alone and place in _LEVELS and key in columns:
                config[place[0]] = key
            elif is_alone and target[0] == "grid":
                whole_axes[place] = key
            else:
                raise StudyError(
                    f"{'.'.join(place)} refers to {'.'.join(target)}, but {key} varies between the "
                    f"scenarios and a reference cannot follow it; {how_to_link(place[-1], key)}"
                )
    return whole_axes


def how_to_link(name: str, key: str) -> str:
    if (name,) in _LEVELS:
        return f"make {key} a grid key of its own, and write `{name}: {key}`"
    if name == key:
        return f"leave it out, as a function gets the grid's {key} by itself"
    return f"set {key} and {name} together, in named settings or in a table of scenarios"


def _takes_effect(place: Place, varying: set[str]) -> bool:
    if place[0] == "grid":
        return len(place) > 3  # a value of a named setting; one axis may well repeat another
    if GRID in place:
        return len(place) > 5
    is_replaced = place[0] == "options" and len(place) > 1 and place[1] in varying
    return place in _LEVELS or (is_parameter(place) and not is_replaced)

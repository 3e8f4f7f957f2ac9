"""Settling the values whose meaning depends on the function that takes them.

Those are the words yes, no, on, off and null, and a reference to a whole axis of the grid.
"""

import dataclasses
from collections.abc import Container
from typing import Any, NamedTuple

from simstudy._errors import StudyError
from simstudy._plan.config.links import how_to_link
from simstudy._study import Study
from simstudy._values import NullCell, WholeAxis, Word


class Wants(NamedTuple):
    """The parameters that the study's functions want in each way."""

    text: Container[str]  # as text, and never as true or false
    never_none: Container[str]  # annotated as text, and not as None
    single: Container[str]  # annotated as one number, text or flag
    declared: Container[str]  # with any annotation, or with None or several values as the default


def settled(study: Study, wants: Wants) -> tuple[Study, list[str]]:
    """The study with only plain values, and a warning for each that may have been misread.

    A word is text for a parameter that wants text, and in an axis where two would otherwise be one
    value, as no and off would. Everywhere else it means what it does in YAML.
    """
    warnings: list[str] = []

    def settle(value: Any, keys: tuple[str, ...] = (), *, as_text: bool = False) -> Any:
        if isinstance(value, Word):
            is_wanted = wants.never_none if value.switch is None else wants.text
            as_text = (as_text and value.switch is not None) or any(k in is_wanted for k in keys)
            return str(value) if as_text else value.switch
        if isinstance(value, WholeAxis):
            warnings.extend(_of_whole_axis(keys[-1], value.key, wants))
            return settle(value.levels, keys)
        if type(value) is dict:
            return {
                key: settle(item, (*keys, key), as_text=as_text)
                for key, item in value.items()
                if not isinstance(item, NullCell) or key in wants.never_none
            }
        if type(value) is list:
            return [settle(item, keys, as_text=as_text) for item in value]
        return value

    grid = {}
    for key, levels in study.grid.items():
        listed = levels if type(levels) is list else []
        words = {level for level in listed if isinstance(level, Word)}
        would_merge = len({word.switch for word in words}) < len(words)
        grid[key] = settle(levels, (key,), as_text=would_merge)
        if not would_merge:
            warnings += _among_text(f"grid.{key}", key, listed, wants)
    rows: Any = study.scenarios or []
    for key in {key: None for row in rows for key in row}:
        column = [row.get(key) for row in rows]
        warnings += _among_text(f"the scenarios' column {key}", key, column, wants)
    keys = ("model", "methods", "options", "setup", "shared", "scores", "scenarios")
    changed = {key: settle(getattr(study, key)) for key in keys}
    return dataclasses.replace(study, grid=grid, **changed), list(dict.fromkeys(warnings))


def _among_text(where: str, key: str, levels: list[Any], wants: Wants) -> list[str]:
    if not any(type(level) is str for level in levels):
        return []
    return [
        f"{where} has {word} among other words, and reads it as {word.switch}; to have the text, "
        f"annotate the parameter as str, and to have {word.switch}, write "
        + ("~" if word.switch is None else "that")
        for word in dict.fromkeys(level for level in levels if isinstance(level, Word))
        if key not in (wants.declared if word.switch is None else wants.text)
    ]


def _of_whole_axis(name: str, key: str, wants: Wants) -> list[str]:
    text = f"{name} gets the whole list of grid.{key}, and not each scenario's value"
    if name in wants.single:
        raise StudyError(f"{text}; {how_to_link(name, key)}")
    mend = f"annotate it as a list if that is meant, and otherwise {how_to_link(name, key)}"
    return [] if name in wants.declared else [f"{text}; {mend}"]

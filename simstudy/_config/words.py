"""Settling the values whose meaning depends on the function that takes them.

Those are the words yes, no, on, off and null, and a reference to a whole axis of the grid.
"""

import dataclasses
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

from simstudy._checks import GRID
from simstudy._config.links import how_to_link
from simstudy._errors import StudyError
from simstudy._study import Study
from simstudy._values import NullCell, WholeAxis, Word


class Wants(NamedTuple):
    """The parameters that the study's functions want in each way."""

    text: Container[str]  # as text, and never as true or false
    never_none: Container[str]  # annotated as text and not as None, or with a text as its default
    single: Container[str]  # annotated as one number, text or flag
    declared: Container[str]  # with any annotation, or with None or several values as the default


def settle_words(study: Study, wants: Wants) -> Study:
    """The study with only plain values. One that may be meant in two ways is refused.

    A word is text for a parameter that wants text, and in an axis where two would otherwise be one
    value, as no and off would. Everywhere else it means what it does in YAML.
    """

    def settle(value: Any, keys: tuple[str, ...] = (), *, as_text: bool = False) -> Any:
        if isinstance(value, Word):
            is_wanted = wants.never_none if value.switch is None else wants.text
            as_text = (as_text and value.switch is not None) or any(k in is_wanted for k in keys)
            return str(value) if as_text else value.switch
        if isinstance(value, WholeAxis):
            _check_whole_axis(keys[-1], value.key, wants)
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

    def settle_axes(axes: Mapping[str, Any], place: str) -> dict[str, Any]:
        plain = {}
        for key, levels in axes.items():
            listed = levels if type(levels) is list else []
            words = {level for level in listed if isinstance(level, Word)}
            would_merge = len({word.switch for word in words}) < len(words)
            plain[key] = settle(levels, (key,), as_text=would_merge)
            if not would_merge:
                _check_words(f"{place}.{key}", key, listed, wants)
        return plain

    grid, given = settle_axes(study.grid, "grid"), vars(study)
    models = {name: settle(spec) for name, spec in given["models"].items()}
    for name in (name for name, spec in models.items() if GRID in spec):
        models[name][GRID] = settle_axes(given["models"][name][GRID], f"models.{name}.{GRID}")
    rows: Any = study.scenarios or []
    for key in {key: None for row in rows for key in row}:
        column = [row.get(key) for row in rows]
        _check_words(f"the scenarios' column {key}", key, column, wants)
    keys = ("model", "methods", "options", "setup", "shared", "scores", "scenarios")
    changed = {key: settle(getattr(study, key)) for key in keys}
    return dataclasses.replace(study, grid=grid, models=models, **changed)


def _check_words(where: str, key: str, levels: list[Any], wants: Wants) -> None:
    if not any(type(level) is str for level in levels):
        return
    for word in (level for level in levels if isinstance(level, Word)):
        is_settled = key in wants.declared or key in wants.never_none
        if not (is_settled if word.switch is None else key in wants.text):
            other = "~" if word.switch is None else str(word.switch).lower()
            raise StudyError(
                f"{where} has {word} among other words, where it may be text or {word.switch}; "
                f'write "{word}" in quotes for the text, or {other} for {word.switch}'
            )


def _check_whole_axis(name: str, key: str, wants: Wants) -> None:
    text = f"{name} gets the whole list of grid.{key}, and not each scenario's value"
    if name in wants.single:
        raise StudyError(f"{text}; {how_to_link(name, key)}")
    if name not in wants.declared:
        raise StudyError(
            f"{text}; annotate it as a list if that is meant, and otherwise "
            f"{how_to_link(name, key)}"
        )

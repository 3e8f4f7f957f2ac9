"""Deciding whether each yes, no, on and off of a study is text or a truth value."""

import dataclasses
from collections.abc import Container
from typing import Any

from simstudy._study import Study
from simstudy._values import Word


def settled(study: Study, text_keys: Container[str]) -> tuple[Study, list[str]]:
    """The study without a `Word`, and a warning for each that may have been misread.

    A word is text for the parameters in `text_keys`, and in an axis where two would otherwise be
    one value, as no and off would. Everywhere else it is a truth value, as YAML has it.
    """

    def settle(value: Any, as_text: bool = False) -> Any:
        if isinstance(value, Word):
            return str(value) if as_text else value.switch
        if type(value) is dict:
            return {k: settle(item, as_text or k in text_keys) for k, item in value.items()}
        return [settle(item, as_text) for item in value] if type(value) is list else value

    grid, warnings = {}, []
    rows: Any = study.scenarios or []
    for key, levels in study.grid.items():
        listed = levels if type(levels) is list else []
        words = {level for level in listed if isinstance(level, Word)}
        as_text = key in text_keys or len({word.switch for word in words}) < len(words)
        grid[key] = settle(levels, as_text)
        if not as_text:
            warnings += _among_text(f"grid.{key}", listed)
    for key in {key: None for row in rows for key in row if key not in text_keys}:
        warnings += _among_text(f"the scenarios' column {key}", [row.get(key) for row in rows])
    keys = ("model", "methods", "options", "setup", "shared", "scores", "scenarios")
    changed = {key: settle(getattr(study, key)) for key in keys}
    return dataclasses.replace(study, grid=grid, **changed), warnings


def _among_text(where: str, levels: list[Any]) -> list[str]:
    if not any(type(level) is str for level in levels):
        return []
    return [
        f"{where} has {word} among other words, and reads it as {word.switch}; to have the text, "
        f"annotate the parameter as str, and to have {word.switch}, write that"
        for word in dict.fromkeys(level for level in levels if isinstance(level, Word))
    ]

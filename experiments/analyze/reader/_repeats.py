"""The methods of a wide table, each with a column for each of its repeats."""

import re
from typing import TypeAlias

from experiments.analyze.reader._content import words
from simstudy import StudyError

Methods: TypeAlias = dict[str, dict[int, str]]

_ORDINALS = (
    "first one 1st,second two 2nd,third three 3rd,fourth four 4th,fifth five 5th,sixth six 6th"
)
_NUMBERS = {word: k + 1 for k, ways in enumerate(_ORDINALS.split(",")) for word in ways.split()}
_FILLER = r"(rep|repl|replicate|repeat|reading|run|trial|measurement|measure)"


def singly(columns: list[str]) -> Methods:
    return {column: {1: column} for column in columns}


def grouped(columns: list[str]) -> Methods:
    """J1, J_2, j.3, "J rep 4" and JFifth are all J's, and so is J alone, with the number 0."""
    groups: Methods = {}
    spelling: dict[str, str] = {}
    for column in columns:
        stem, number = _split(column)
        group = groups.setdefault(spelling.setdefault(stem.casefold(), stem), {})
        if group.setdefault(number, column) != column:
            raise StudyError(f"the columns {group[number]!r} and {column!r} name the same reading")
    return groups


def _split(column: str) -> tuple[str, int]:
    """The method and the number of the repeat. A unit in brackets is neither."""
    name = re.sub(r"\s*[(\[][^\d()\[\]]*[)\]]$", "", column)
    parts = words(name)
    ordinal = next((word for word in parts if word.lower() in _NUMBERS), None)
    if match := re.fullmatch(r"(.*?[^\s_.#(-])[\s_.#(-]*(\d+)\)?", name):
        stem, number = match[1], int(match[2])
    elif len(parts) > 1 and ordinal:
        stem, number = name.replace(ordinal, "", 1), _NUMBERS[ordinal.lower()]
    else:
        return column, 0
    for word in words(stem):
        if re.fullmatch(_FILLER, word, re.IGNORECASE) and len(words(stem)) > 1:
            stem = stem.replace(word, "", 1)
    return stem.strip(" _.#-()"), number

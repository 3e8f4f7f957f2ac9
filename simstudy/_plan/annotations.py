"""What a parameter's annotation allows, so that a value which cannot be meant is refused."""

import inspect
import math
import re
import typing
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from simstudy._errors import StudyError
from simstudy._values import is_number

_SINGLE = {"int", "float", "str", "bool", "None"}


def single_kinds(parameter: inspect.Parameter) -> set[str]:
    """The kinds of value that it takes, if all are single numbers, texts or flags."""
    annotation = parameter.annotation
    if typing.get_origin(annotation) is typing.Literal:
        kinds = {type(each).__name__.removesuffix("Type") for each in typing.get_args(annotation)}
    else:
        text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
        text = re.sub(r"^(?:typing\.)?Optional\[(.*)\]$", r"\1 | None", text)
        is_text = re.fullmatch(r"(typing\.)?Literal\[('[^']*'(, )?)+\]", text)
        kinds = {"str"} if is_text else set(text.split(" | "))
    if not kinds <= _SINGLE:
        return set()
    return kinds | {"None"} if parameter.default is None else kinds


def refuse_misfits(
    what: str, parameters: Mapping[str, inspect.Parameter], values: Iterable[tuple[str, Any]]
) -> None:
    kinds = {key: single_kinds(parameter) for key, parameter in parameters.items()}
    for key, value in values:
        if kinds.get(key) and not _fits(value, kinds[key], parameters[key].annotation):
            wanted = inspect.formatannotation(parameters[key].annotation).strip("'")
            raise StudyError(
                f"{what} takes {key} as {wanted}, but is given {repr(value)[:60]}; change the "
                "value (a number is written in decimals, and text may need quotes), or the "
                "annotation if the value is meant"
            )


def _fits(value: Any, kinds: set[str], annotation: Any) -> bool:
    if isinstance(value, list | tuple | dict) or (isinstance(value, np.ndarray) and value.ndim):
        return False
    if typing.get_origin(annotation) is typing.Literal and isinstance(value, str):
        return value in typing.get_args(annotation)
    if value is None:
        return "None" in kinds
    if isinstance(value, str):
        return bool(kinds & {"str", "bool"})  # a word for a flag is read, or refused, later
    if isinstance(value, bool):
        return kinds - {"None"} != {"str"}
    if not is_number(value) or "float" in kinds:
        return True
    is_whole = not math.isfinite(value) or value == int(value)
    return ("int" in kinds and is_whole) or ("bool" in kinds and value in (0, 1))

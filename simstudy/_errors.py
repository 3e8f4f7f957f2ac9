"""The errors that a user sees, and the wording that they share."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path


class StudyError(ValueError):
    """The input is wrong: a study, an override, a file or a folder. Exit status 2.

    A method may raise it to stop the whole run, where any other error fails one replicate.
    """


class RunError(RuntimeError):
    """A run could not finish. What it had finished is stored. Exit status 1."""


class ModelError(RunError):
    """The model or its set-up raised an error, at this replicate of the scenario of this number."""

    def __init__(self, message: str, scenario: int, replicate: int) -> None:
        super().__init__(message)
        self.scenario, self.replicate = scenario, replicate

    def __reduce__(self) -> tuple[type, tuple[str, int, int]]:
        return type(self), (str(self), self.scenario, self.replicate)


class StudyWarning(UserWarning):
    """The results are there, but need a second look."""


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> StudyError:
    """The error for a mistyped name, with the nearest right one."""
    names = {str(each).lower(): str(each) for each in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if nearest:
        mend = f"did you mean {names[nearest[0]]!r}?"
    else:
        mend = f"choose from {listed(names.values())}" if names else "there are none"
    return StudyError(f"unknown {kind} {name!r}{where and ' ' + where}; {mend}")


def listed(names: Iterable[object], most: int = 14) -> str:
    """Names for a message, cut short where there are many.

    names: what to list, with commas between.
    most: how many are shown.
    """
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (", …" if len(texts) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_error(error: BaseException) -> str:
    """An exception's type and message on one line."""
    text = " ".join(str(error).split())[:500].encode(errors="replace").decode()
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def locate_error(error: BaseException) -> str:
    """`describe_error`, with the last line of the user's own code that the error passed through."""
    engine = str(Path(__file__).parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((engine, "<frozen"))
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return describe_error(error) + place

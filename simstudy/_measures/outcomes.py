"""One method's results over a run of replicates, as arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simstudy._errors import StudyError

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Columns: TypeAlias = dict[str, Floats]
# "selects" marks the replicates on which a method returned no target at all.
NoteKind: TypeAlias = Literal["failure", "warning", "selects"]

# A replicate with none of these has failed.
ANSWERS = ("estimate", "se", "lower", "upper", "p_value", "reject")
NO_ANSWER = "no result for this target"


class Halt(NamedTuple):
    """Why the engine itself ended a call, or made none. Such a call is not run again lightly."""

    kind: Literal["timeout", "killed", "given up"]
    seconds: float = 0  # of a timeout

    @property
    def message(self) -> str:
        return {
            "timeout": f"took longer than the timeout of {self.seconds:g} s",
            "killed": "the method killed its worker process",
            "given up": "not run, as the method kept killing its worker process",
        }[self.kind]


class Note(NamedTuple):
    """A failure or warning, and the replicates that met it. No target means every target."""

    kind: NoteKind
    target: str | None
    message: str
    replicates: list[int]
    halt: Halt | None = None


@dataclass
class Outcomes:
    """For each target, columns over the replicates `start` to `stop`, with NaN for no value.

    Beside `ANSWERS` the columns are `truth`, `null`, `covered`, and `absent` where the method chose
    to give no answer. A simulated truth adds `truth_mcse`. A curve has its values averaged over its
    points, and adds `points` and `squared_error`. An `Each` has a second axis, which `elements`
    names. An output has the one column `output`.
    """

    start: int
    stop: int
    targets: dict[str, Columns] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    elements: dict[str, list[str]] = field(default_factory=dict)
    # By replicate, what the analysis of a SimDesign script returned, as R serialised it.
    values: dict[int, bytes] = field(default_factory=dict)
    # The single numbers that the scenario's set-up returned, which go with replicate 0.
    setup: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.stop - self.start

    def shape(self, target: str) -> tuple[int, ...]:
        return (len(self), len(self.elements[target])) if target in self.elements else (len(self),)

    def answered(self, target: str) -> Mask:
        return answered(self.targets.get(target, {}), self.shape(target))

    def failed(self, *targets: str | None) -> Mask:
        """The replicates with a failure noted for one of these targets."""
        mask = np.zeros(len(self), dtype=bool)
        for note in self.notes:
            if note.kind == "failure" and note.target in targets:
                mask[np.array(note.replicates) - self.start] = True
        return mask

    def lost(self) -> Mask:
        """The replicates on which the method failed, and has no answer for any target."""
        mask = self.failed(None, *self.targets)
        if not mask.any():
            return mask
        for target, columns in self.targets.items():
            if "output" not in columns:
                mask &= ~any_of(self.answered(target))
        return mask

    def between(self, start: int, stop: int) -> "Outcomes":
        """Those of these replicates that it has."""
        start, stop = min(start, self.stop), min(stop, self.stop)
        if (start, stop) == (self.start, self.stop):
            return self
        rows = slice(start - self.start, stop - self.start)
        targets = {
            t: {k: v[rows] for k, v in columns.items()} for t, columns in self.targets.items()
        }
        notes = []
        for note in self.notes:
            kept = [i for i in note.replicates if start <= i < stop]
            if kept:
                notes.append(note._replace(replicates=kept))
        values = {i: value for i, value in self.values.items() if start <= i < stop}
        return Outcomes(
            start, stop, targets, notes, self.elements, values, {} if start else self.setup
        )

    def split(self, runs: int) -> list["Outcomes"]:
        """So many equal runs that lay end to end, each with its replicates numbered from 0."""
        size = len(self) // runs
        each = [Outcomes(0, size, elements=self.elements) for _ in range(runs)]
        for target, columns in self.targets.items():
            for start, run in zip(range(0, len(self), size), each, strict=True):
                run.targets[target] = {k: v[start : start + size] for k, v in columns.items()}
        for note in self.notes:
            for number, replicates in itertools.groupby(
                sorted(note.replicates), lambda i: i // size
            ):
                each[number].notes.append(note._replace(replicates=[i % size for i in replicates]))
        return each


def concatenate(parts: Sequence[Outcomes]) -> Outcomes:
    """Consecutive outcomes as one."""
    if len(parts) == 1:
        return parts[0]
    whole = Outcomes(parts[0].start, parts[-1].stop, setup=parts[0].setup)
    for part in parts:
        whole.notes += part.notes
        whole.values |= part.values
        for target, names in part.elements.items():
            check_same_elements(target, whole.elements.setdefault(target, names), names)
        for target, columns in part.targets.items():
            into = whole.targets.setdefault(target, {})
            for name, values in columns.items():
                if name not in into:
                    into[name] = np.full((len(whole), *values.shape[1:]), np.nan)
                into[name][part.start - whole.start : part.stop - whole.start] = values
    return whole


def answered(columns: Columns, shape: tuple[int, ...]) -> Mask:
    mask = np.zeros(shape, dtype=bool)
    for name in (*ANSWERS, "output"):
        if name in columns:
            mask |= columns[name] == columns[name]
            if mask.all():
                break
    return mask


def any_of(mask: Mask) -> Mask:
    """For each replicate, whether the mask holds at any point or element."""
    return mask if mask.ndim == 1 else np.logical_or.reduce(mask, axis=1)


def element_name(target: str, element: str) -> str:
    return f"{target}[{element}]"


def check_same_elements(target: str, first: object, second: object) -> None:
    if first != second:
        raise StudyError(
            f"the model's Each for {target!r} must have the same elements, in the same order, in "
            "every replicate of a scenario"
        )

"""Judging what a method returned, and keeping it as `Outcomes`."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from simstudy._measures.outcomes import (
    ANSWERS,
    Columns,
    Floats,
    Halt,
    Mask,
    Note,
    NoteKind,
    Outcomes,
    any_of,
)

Rows: TypeAlias = slice | NDArray[np.int64]

_KEPT = "; the other fields were kept"
_LOSSES = {
    "estimate": "the estimate is infinite, and is left out of the measures of estimates" + _KEPT,
    **dict.fromkeys(("lower", "upper"), "a bound is not a number, so both are left out" + _KEPT),
}


class Recorder:
    """Collects one method's outcomes. Rows count from `start`."""

    def __init__(self, start: int, stop: int) -> None:
        self._outcomes = Outcomes(start, stop)
        self.elements, self.values = self._outcomes.elements, self._outcomes.values
        self._notes: dict[tuple[NoteKind, str | None, str], list[int]] = {}
        self._halts: dict[Halt, list[int]] = {}

    def note(self, kind: NoteKind, target: str | None, message: str, *replicates: int) -> None:
        self._notes.setdefault((kind, target, message), []).extend(replicates)

    def halt(self, halt: Halt, *replicates: int) -> None:
        self._halts.setdefault(halt, []).extend(replicates)

    def write(self, target: str, rows: Rows, columns: Mapping[str, Floats]) -> None:
        stored = self._outcomes.targets.setdefault(target, {})
        for name, values in columns.items():
            if name not in stored:
                shape = self._outcomes.shape(target)
                stored[name] = np.empty(shape) if values.shape == shape else np.full(shape, np.nan)
            stored[name][rows] = values

    def output(self, name: str, rows: Rows, values: Floats) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            self._note_rows(
                "warning", name, f"{name} is infinite, and is left out of its mean", rows, infinite
            )
        self.write(name, rows, {"output": values})

    def judge(
        self,
        target: str,
        rows: Rows,
        given: Columns,
        truth: Floats | None,
        failed: dict[str, Mask],
        absent: Mask | None = None,
    ) -> None:
        """Keep the sound values of `given`, which has a row for each replicate.

        The points of a curve stand or fall together, and the elements of an `Each` singly.
        `failed` has the failures that the method reported itself, and `absent` marks the elements
        that it chose to leave out.
        """
        curve = target not in self.elements
        with np.errstate(invalid="ignore", over="ignore"):
            if not failed and absent is None and _is_sound(given):
                return self.write(target, rows, _derived(given, truth, curve))
            lost = {name: _unusable(name, values) for name, values in given.items()}
            faults = _faults(given)
            if curve:
                lost, faults = ({k: any_of(v) for k, v in d.items()} for d in (lost, faults))
            else:
                shape = self._outcomes.shape(target)[1:]
                failed = {
                    k: np.broadcast_to(v[:, None], (len(v), *shape)) for k, v in failed.items()
                }
            if "lower" in lost and "upper" in lost:
                lost["lower"] = lost["upper"] = lost["lower"] | lost["upper"]
            causes = failed | _without_an_answer(given, lost, curve) | faults
            dead = self._failures(target, rows, causes, absent)
            spoilt = bool(dead.any())
            for name, mask in lost.items():
                if mask.any():
                    message = _LOSSES.get(name, f"{name} is NaN or infinite{_KEPT}")
                    self._note_rows("warning", target, message, rows, mask & ~dead)
                    spoilt = True
            columns = _derived(given, truth, curve)
        if spoilt:
            lost["covered"] = lost.get("lower", lost.get("upper", dead))
            lost["squared_error"] = lost.get("estimate", dead)
            columns = {k: np.where(lost.get(k, dead) | dead, np.nan, v) for k, v in columns.items()}
        if absent is not None:
            columns["absent"] = np.where(absent, 1.0, np.nan)
        return self.write(target, rows, columns)

    def finish(self, stop: int) -> Outcomes:
        self._outcomes.notes = [Note(*key, found) for key, found in self._notes.items() if found]
        for halt, replicates in self._halts.items():
            self._outcomes.notes.append(Note("failure", None, halt.message, replicates, halt))
        return self._outcomes.between(self._outcomes.start, stop)

    def _failures(
        self, target: str, rows: Rows, causes: dict[str, Mask], absent: Mask | None
    ) -> Mask:
        """Note each failure under its first cause, and return all that has no answer."""
        dead = (
            np.zeros(next(iter(causes.values())).shape, bool) if absent is None else absent.copy()
        )
        for message, mask in causes.items():
            if mask.any():
                self._note_rows("failure", target, message, rows, mask & ~dead)
                dead |= mask
        return dead

    def _note_rows(self, kind: NoteKind, target: str, message: str, rows: Rows, mask: Mask) -> None:
        mask = any_of(mask)
        places = np.flatnonzero(mask) + rows.start if isinstance(rows, slice) else rows[mask]
        self.note(kind, target, message, *(places + self._outcomes.start).tolist())


def _is_sound(given: Columns) -> bool:
    """A quick look that spares most results the search for what is wrong with them."""
    for values in given.values():
        if not math.isfinite(np.add.reduce(values, axis=None)):
            return False
    return not any(map(np.count_nonzero, _faults(given).values()))


def _unusable(name: str, values: Floats) -> Mask:
    return np.isnan(values) if name in ("lower", "upper") else ~np.isfinite(values)


def _without_an_answer(given: Columns, lost: dict[str, Mask], curve: bool) -> dict[str, Mask]:
    """An estimate of NaN fails a replicate. An infinite one does where nothing else is left."""
    if "estimate" not in given:
        return {"the result is NaN": np.logical_and.reduce(list(lost.values()))} if given else {}
    failed = lost["estimate"]
    if failed.any():
        nothing_else = np.logical_and.reduce([v for name, v in lost.items() if name != "se"])
        undefined = np.isnan(given["estimate"])
        failed = nothing_else | (any_of(undefined) if curve else undefined)
    return {"the estimate is NaN or infinite": failed}


def _faults(given: Columns) -> dict[str, Mask]:
    faults = {}
    if "se" in given:
        faults["se is negative"] = given["se"] < 0
    if "p_value" in given:
        faults["p_value lies outside [0, 1]"] = (given["p_value"] < 0) | (given["p_value"] > 1)
    if "reject" in given:
        reject = given["reject"]
        neither = (reject != 0) & (reject != 1) & np.isfinite(reject)
        faults["reject is neither true nor false"] = neither
    if "lower" in given and "upper" in given:
        faults["lower lies above upper"] = given["lower"] > given["upper"]
    return faults


def _derived(given: Columns, truth: Floats | None, curve: bool) -> Columns:
    """The columns to store: curves averaged over their points, and whether the truth is covered."""
    columns = {name: values for name, values in given.items() if name in ANSWERS}
    for name, values in given.items():
        if curve and values.ndim == 2:
            columns[name] = values.mean(axis=1)
            columns["points"] = np.full(len(values), float(values.shape[1]))
    if truth is None:
        return columns
    if "lower" in given or "upper" in given:
        missed = (given.get("lower", -np.inf) > truth) | (given.get("upper", np.inf) < truth)
        unknown = np.isnan(truth)
        columns["covered"] = (~(any_of(missed) if curve else missed)).astype(float)
        if np.count_nonzero(unknown):
            columns["covered"][any_of(unknown) if curve else unknown] = np.nan
    if curve and truth.ndim == 2 and "estimate" in given:
        columns["squared_error"] = ((given["estimate"] - truth) ** 2).mean(axis=1)
    return columns

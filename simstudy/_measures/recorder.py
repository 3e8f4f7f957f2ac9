"""Judging what a method returned, and keeping it as `Outcomes`."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simstudy._measures.outcomes import ANSWERS, Columns, Floats, Note, Outcomes

Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = slice | NDArray[np.int64]


class Recorder:
    """Collects one method's outcomes. Rows count from `start`."""

    def __init__(self, start: int, stop: int) -> None:
        self._outcomes = Outcomes(start, stop)
        self._notes: dict[tuple[Literal["failure", "warning"], str | None, str], list[int]] = {}

    def note(
        self,
        kind: Literal["failure", "warning"],
        target: str | None,
        message: str,
        *replicates: int,
    ) -> None:
        self._notes.setdefault((kind, target, message), []).extend(replicates)

    def write(self, target: str, rows: Rows, columns: Mapping[str, Floats]) -> None:
        stored = self._outcomes.targets.setdefault(target, {})
        for name, values in columns.items():
            if name not in stored:
                size = len(self._outcomes)
                stored[name] = np.empty(size) if len(values) == size else np.full(size, np.nan)
            stored[name][rows] = values

    def judge(
        self, target: str, rows: Rows, given: Columns, truth: Floats | None, failed: dict[str, Mask]
    ) -> None:
        """Keep the sound values of `given`, which has a row a replicate and for curves a column
        a point. `failed` has the failures that the method reported itself."""
        with np.errstate(invalid="ignore", over="ignore"):
            lost = {name: _any(_unusable(name, values)) for name, values in given.items()}
            if "lower" in lost and "upper" in lost:
                lost["lower"] = lost["upper"] = lost["lower"] | lost["upper"]
            dead = self._failures(target, rows, failed | _faults(given, lost))
            spoilt = bool(dead.any())
            for name, mask in lost.items():
                if mask.any():
                    words = "a bound of the interval" if name in ("lower", "upper") else name
                    message = f"{words} is not a number; the other fields were kept"
                    self._note_rows("warning", target, message, rows, mask & ~dead)
                    spoilt = True
            columns = _derived(given, truth)
        if spoilt:
            lost["covered"] = lost.get("lower", lost.get("upper", dead))
            columns = {k: np.where(lost.get(k, dead) | dead, np.nan, v) for k, v in columns.items()}
        self.write(target, rows, columns)

    def finish(self, stop: int) -> Outcomes:
        self._outcomes.notes = [Note(*key, found) for key, found in self._notes.items() if found]
        return self._outcomes.between(self._outcomes.start, stop)

    def _failures(self, target: str, rows: Rows, causes: dict[str, Mask]) -> Mask:
        """Note each failed replicate under its first cause, and return them all."""
        dead = np.zeros_like(next(iter(causes.values())))
        for message, mask in causes.items():
            if mask.any():
                self._note_rows("failure", target, message, rows, mask & ~dead)
                dead |= mask
        return dead

    def _note_rows(
        self, kind: Literal["failure", "warning"], target: str, message: str, rows: Rows, mask: Mask
    ) -> None:
        places = np.flatnonzero(mask) + rows.start if isinstance(rows, slice) else rows[mask]
        self.note(kind, target, message, *(places + self._outcomes.start).tolist())


def _any(mask: Mask) -> Mask:
    return mask if mask.ndim == 1 else np.logical_or.reduce(mask, axis=1)


def _unusable(name: str, values: Floats) -> Mask:
    return np.isnan(values) if name in ("lower", "upper") else ~np.isfinite(values)


def _faults(given: Columns, lost: dict[str, Mask]) -> dict[str, Mask]:
    faults = {}
    if "estimate" in given:
        faults["the estimate is NaN or infinite"] = lost["estimate"]
    elif given:
        faults["the result is NaN"] = np.logical_and.reduce(list(lost.values()))
    if "se" in given:
        faults["se is negative"] = _any(given["se"] < 0)
    if "p_value" in given:
        faults["p_value lies outside [0, 1]"] = (given["p_value"] < 0) | (given["p_value"] > 1)
    if "reject" in given:
        neither = (given["reject"] != 0) & (given["reject"] != 1) & ~lost["reject"]
        faults["reject is neither true nor false"] = neither
    if "lower" in given and "upper" in given:
        faults["lower lies above upper"] = _any(given["lower"] > given["upper"])
    return faults


def _derived(given: Columns, truth: Floats | None) -> Columns:
    """The columns to store: curves averaged over their points, and whether the truth is covered."""
    columns = {k: v.mean(axis=1) if v.ndim == 2 else v for k, v in given.items() if k in ANSWERS}
    for values in given.values():
        if values.ndim == 2:
            columns["points"] = np.full(len(values), float(values.shape[1]))
    if truth is None:
        return columns
    if "lower" in given or "upper" in given:
        missed = (given.get("lower", -np.inf) > truth) | (given.get("upper", np.inf) < truth)
        columns["covered"] = 1.0 - _any(missed)
        if (unknown := _any(np.isnan(truth))).any():
            columns["covered"][unknown] = np.nan
    if truth.ndim == 2 and "estimate" in given:
        columns["squared_error"] = ((given["estimate"] - truth) ** 2).mean(axis=1)
    return columns

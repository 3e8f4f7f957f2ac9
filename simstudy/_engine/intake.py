"""Checking what models and methods return against the contract, and passing it to a recorder."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simstudy._contract import Estimate, Sample
from simstudy._errors import StudyError, unknown
from simstudy._measures.outcomes import ANSWERS, Columns, Floats, Outcomes
from simstudy._measures.recorder import Mask, Recorder, Rows

_SCALARS = {type(None), bool, int, float, np.bool_, np.int64, np.float64, np.float32}
_NOT_CONVERGED = "did not converge"


class BrokenContract(Exception):
    """A method returned something that is not a result."""


class Facts(NamedTuple):
    """The truths and nulls of a block, with a row a replicate. A curve has a column a point."""

    truth: Columns
    null: Columns

    def take(self, index: Any) -> "Facts":
        return Facts(*({target: values[index] for target, values in side.items()} for side in self))


def check_sample(sample: Any) -> None:
    if not isinstance(sample, Sample):
        raise StudyError(f"the model returned {type(sample).__name__}; it must return a Sample")
    for name, side in (("truth", sample.truth), ("null", sample.null)):
        if not (isinstance(side, Mapping) and all(isinstance(key, str) for key in side)):
            raise StudyError(f"the model's {name} must map targets to values, as in {{'mean': 0}}")


def block_facts(sample: Sample, size: int) -> Facts:
    def spread(name: str, target: str, given: Any) -> Floats:
        values = _fact(name, target, given)
        if values.ndim > (2 if name == "truth" else 1) or values.shape[:1] not in (
            (),
            (1,),
            (size,),
        ):
            raise StudyError(
                f"the {name} of {target!r} has the shape {values.shape}; a block needs a number, "
                f"{size} numbers, or for a curve the shape (1, points) or ({size}, points)"
            )
        return np.broadcast_to(values, (size, *values.shape[1:]))

    return Facts(
        {target: spread("truth", target, value) for target, value in sample.truth.items()},
        {target: spread("null", target, value) for target, value in sample.null.items()},
    )


def stacked_facts(samples: list[Sample]) -> Facts:
    first = samples[0]
    return Facts(
        {t: _fact("truth", t, [s.truth.get(t) for s in samples]) for t in first.truth},
        {t: _fact("null", t, [s.null.get(t) for s in samples]) for t in first.null},
    )


def _fact(name: str, target: str, given: Any) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise StudyError(f"the model's {name} for {target!r} is not made of numbers") from None
    if name == "null" and ((values != 0) & (values != 1) & (values == values)).any():
        raise StudyError(f"the model's null for {target!r} must be true or false")
    return values


class Intake:
    """Takes one method's results, a replicate or a block at a time."""

    def __init__(self, start: int, stop: int) -> None:
        self.start = start
        self.recorder = Recorder(start, stop)
        self._waiting: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}

    def one(
        self, replicate: int, result: Any, truth: Mapping[str, Any], null: Mapping[str, Any]
    ) -> None:
        """Plain numbers wait to be judged together, as NumPy is slow on one value."""
        if type(result) is not dict or not result:
            result = _as_results(result)
        for target, found in result.items():
            if type(found) is not Estimate or (target not in truth and target not in null):
                _check_entry(target, found, truth, null)
        for target, e in result.items():
            row = (truth.get(target), e.estimate, e.se, e.lower, e.upper, e.p_value, e.reject)
            key = (target, *map(type, row))
            sound = e.failure is None and (e.converged is None or e.converged is True)
            if sound and (key in self._waiting or _SCALARS.issuperset(key[1:])):
                self._waiting.setdefault(key, []).append((replicate - self.start, *row))
            else:
                curve = None if row[0] is None else _fact("truth", target, row[0])[None]
                rows = slice(replicate - self.start, replicate - self.start + 1)
                self._judge(target, rows, e, curve, single=True)

    def block(self, start: int, stop: int, result: Any, facts: Facts) -> None:
        result = _as_results(result)
        for target, found in result.items():
            _check_entry(target, found, *facts)
        rows = slice(start - self.start, stop - self.start)
        for target, found in result.items():
            self._judge(target, rows, found, facts.truth.get(target), single=False)

    def facts(self, rows: Rows, facts: Facts) -> None:
        for target, values in facts.truth.items():
            flat = values.reshape(len(values), -1).mean(axis=1) if values.ndim > 1 else values
            self.recorder.write(target, rows, {"truth": flat})
        for target, values in facts.null.items():
            self.recorder.write(target, rows, {"null": values})

    def finish(self, stop: int) -> Outcomes:
        for (target, *types), waiting in self._waiting.items():
            rows, truth, *fields = np.array(waiting, dtype=float).T
            has_truth, *has = (kind is not type(None) for kind in types)
            given = {k: v for k, v, present in zip(ANSWERS, fields, has, strict=True) if present}
            failed = {} if given else {"the Estimate is empty": np.ones(len(rows), dtype=bool)}
            self.recorder.judge(
                target, rows.astype(int), given, truth if has_truth else None, failed
            )
        outcomes = self.recorder.finish(stop)
        for note in outcomes.notes:
            if note.kind == "failure" and note.target is None:
                _erase(outcomes, note.replicates)
        return outcomes

    def _judge(
        self, target: str, rows: slice, found: Estimate, truth: Floats | None, *, single: bool
    ) -> None:
        size = rows.stop - rows.start
        failed = _reported_failures(found, size)
        given = {}
        for name in ANSWERS:
            if (value := getattr(found, name)) is not None:
                values = _numbers(name, target, value)
                given[name] = values[None] if single else values
        if single and any(mask.all() for mask in failed.values()):
            given = {}
        elif not given:
            failed["the Estimate is empty"] = np.ones(size, dtype=bool)
        points = [v.shape[1:2] for v in (truth, *given.values()) if v is not None]
        for name, values in given.items():
            wanted = (size,) if name in ("p_value", "reject") else (size, *points[0])
            if values.shape != wanted:
                shown = (values.shape[1:], wanted[1:]) if single else (values.shape, wanted)
                raise BrokenContract(
                    f"the {name} of {target!r} has the shape {shown[0]}, not {shown[1]}"
                )
        self.recorder.judge(target, rows, given, truth, failed)


def _erase(outcomes: Outcomes, replicates: list[int]) -> None:
    """A result that broke the contract halfway may have left some targets written."""
    rows = np.array(replicates) - outcomes.start
    for columns in outcomes.targets.values():
        for name in columns.keys() - {"truth", "null"}:
            columns[name][rows] = np.nan


def _as_results(result: Any) -> Mapping[str, Any]:
    if isinstance(result, float) and result != result:
        raise FloatingPointError("the method returned NaN")
    if not (isinstance(result, Mapping) and result):
        what = "no target" if isinstance(result, Mapping) else type(result).__name__
        raise BrokenContract(f"it returned {what}; it must return {{target: Estimate(…)}}")
    return result


def _check_entry(
    target: Any, found: Any, truth: Mapping[str, Any], null: Mapping[str, Any]
) -> None:
    if not isinstance(target, str) or (
        (truth or null) and target not in truth and target not in null
    ):
        raise BrokenContract(str(unknown("target", target, {**truth, **null})))
    if not isinstance(found, Estimate):
        _as_results(found if isinstance(found, float) and found != found else {target: found})
        raise BrokenContract(f"it returned {type(found).__name__} for {target!r}, not an Estimate")


def _numbers(name: str, target: str, value: Any) -> Floats:
    try:
        values = np.ma.filled(value, np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if values.dtype.kind in "biufO":
            return values.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise BrokenContract(f"the {name} of {target!r} is not made of real numbers")


def _reported_failures(found: Estimate, size: int) -> dict[str, Mask]:
    reasons = found.failure or {}
    masks: dict[str, Any] = dict(reasons) if isinstance(reasons, Mapping) else {str(reasons): True}
    if found.converged is not None:
        masks[_NOT_CONVERGED] = np.logical_not(found.converged)
    try:
        return {
            why: np.broadcast_to(np.asarray(mask, dtype=bool), size) for why, mask in masks.items()
        }
    except ValueError:
        raise BrokenContract("converged and failure need one value a replicate") from None

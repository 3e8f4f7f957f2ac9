"""Checking what a method returns against the contract, and passing it to a recorder."""

import difflib
import operator
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy._compute.worker.answers import (
    BrokenContract,
    check_p_value,
    fields,
    numbers,
    reported_failures,
)
from simstudy._compute.worker.truths import Truths, is_scalar, unwrap
from simstudy._contract import Estimate
from simstudy._errors import StudyError, unknown
from simstudy._measures.outcomes import ANSWERS, Floats, Note, Outcomes, any_of
from simstudy._measures.recorder import Recorder, Rows
from simstudy._r import NoResult, RResult

_EMPTY = "the Estimate is empty"
_NONE = type(None)
_answers_of = operator.attrgetter(*ANSWERS)


class Collector:
    """Takes one method's results, a replicate or a block at a time.

    Single replicates wait to be judged together, as NumPy is slow on one value. Those that wait
    under one key have values of the same types and shapes.
    """

    def __init__(self, start: int, stop: int) -> None:
        self.start = start
        self.recorder = Recorder(start, stop)
        self.outputs: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        self.scores: set[str] = set()  # those of the outputs that the method did not give itself
        self._waiting: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
        self._absent: dict[str, list[int]] = defaultdict(list)

    def one(self, replicate: int, result: Any, truths: Truths) -> bool:
        """Take one replicate's result. Returns False if it failed on every target that it gives."""
        row = replicate - self.start
        truth, null, vectors = truths
        sound = failed = 0
        if type(result) is RResult and result.kept:
            self.recorder.values[replicate] = result.kept
        for target, answer in (result if type(result) is dict else _as_results(result)).items():
            true, is_target = truth.get(target), target in truth or target in null
            # Numbers of the same types as some that are waiting need no further look. The fields
            # are spelt out, as a loop over them would add a twentieth to a quick replicate.
            key: tuple[Any, ...]
            values: tuple[Any, ...]
            if target in vectors:
                key = values = ()
            elif type(answer) is not Estimate:
                key, values = (target, is_target, type(true), type(answer)), (row, true, answer)
            elif answer.failure is None and (answer.converged is None or _holds(answer.converged)):
                estimate, se, lower, upper, p_value, reject = _answers_of(answer)
                values = row, true, estimate, se, lower, upper, p_value, reject
                key = (
                    target,
                    is_target,
                    type(true),
                    type(estimate),
                    type(se),
                    type(lower),
                    type(upper),
                    type(p_value),
                    type(reject),
                )
            else:
                key = values = ()
            waiting = self._waiting.get(key)
            if not waiting and np.ndarray in key:
                values = row, *map(unwrap, values[1:])
                waiting = self._waiting.get((target, is_target, *map(type, values[1:])))

            if waiting:
                waiting.append(values)
                sound += 1
            elif is_target or _is_estimate(target, answer, truths):
                if self._target(row, target, answer, truths):
                    sound += 1
                else:
                    failed += 1
            elif is_scalar(unwrap(answer)):
                self.outputs[target].append((row, unwrap(answer)))
        if not (sound or failed):
            self._chose_none([row], truths)
        return bool(sound) or not failed

    def block(self, start: int, stop: int, result: Any, truths: Truths) -> None:
        """Take a block's result. Nothing is kept until all of it has passed the checks."""
        size, rows = stop - start, slice(start - self.start, stop - self.start)
        judged, outputs, absent = [], {}, []
        for target, answer in _as_results(result).items():
            if not (
                target in truths.truth
                or target in truths.null
                or _is_estimate(target, answer, truths)
            ):
                values = _as_output(target, answer, size)
                if values is not None:
                    outputs[target] = values
            elif answer is None:
                absent.append(target)
            else:
                answer = answer if isinstance(answer, Estimate) else Estimate(answer)
                given, left_out = fields(
                    target, answer, truths.vectors.get(target), target in truths.truth, size
                )
                failed = reported_failures(answer, size) | (
                    {} if given else {_EMPTY: np.ones(size, bool)}
                )
                left_out = None if left_out is None else np.tile(left_out, (size, 1))
                judged.append((target, rows, given, truths.truth.get(target), failed, left_out))
        for arguments in judged:
            self.recorder.judge(*arguments)
        for name, values in outputs.items():
            self.recorder.output(name, rows, values)
        for target in absent:
            self._absent[target] += range(rows.start, rows.stop)
        if not (judged or absent):
            self._chose_none([*range(rows.start, rows.stop)], truths)

    def take_truths(self, rows: Rows, truths: Truths) -> None:
        """Take what the model says is true. It must come before these rows' results are judged."""
        for target, vector in truths.vectors.items():
            if vector.each and target not in self.recorder.elements:
                self.recorder.elements[target] = vector.names
        for target, values in truths.truth.items():
            is_curve = values.ndim > 1 and target not in self.recorder.elements
            self.recorder.write(
                target, rows, {"truth": values.mean(axis=1) if is_curve else values}
            )
        for target, values in truths.null.items():
            self.recorder.write(target, rows, {"null": values})

    def finish(self, stop: int) -> Outcomes:
        """Judge what is waiting, and give the outcomes of the replicates before `stop`."""
        for (target, _, *forms), waiting in self._waiting.items():
            rows, *columns = zip(*waiting, strict=True)
            arrays = (
                None if f is _NONE else np.array(c, float)
                for f, c in zip(forms, columns, strict=True)
            )
            truth, *answers = arrays
            given = {k: v for k, v in zip(ANSWERS, answers, strict=False) if v is not None}
            absent = answers[len(ANSWERS)] if len(answers) > len(ANSWERS) else None
            failed = {} if given else {_EMPTY: np.ones(len(rows), dtype=bool)}
            self.recorder.judge(
                target,
                np.array(rows),
                given,
                truth,
                failed,
                None if absent is None else absent == 1,
            )
        for target, places in self._absent.items():
            self.recorder.write(target, np.array(places), {"absent": np.ones(())})
        for name, pairs in self.outputs.items():
            where, values = np.array(pairs, dtype=float).T
            self.recorder.output(name, where.astype(int), values)
        outcomes = self.recorder.finish(stop)
        if outcomes.notes:
            _erase_failures(outcomes, self.scores)
            _note_misspellings(outcomes)
        return outcomes

    def _target(self, row: int, target: str, returned: Any, truths: Truths) -> bool:
        """Take any result for a target. Returns False if it is marked as failed."""
        if returned is None:
            self._absent[target].append(row)
            return True
        answer = returned if isinstance(returned, Estimate) else Estimate(returned)
        if answer.failure is not None or not (answer.converged is None or _holds(answer.converged)):
            for reason in (why for why, mask in reported_failures(answer, 1).items() if mask[0]):
                self.recorder.note("failure", target, reason, self.start + row)
                self.recorder.write(target, np.array([row]), {})
                return False
        truth, vector = truths.truth.get(target), truths.vectors.get(target)
        names = () if vector else ANSWERS if answer is returned else ANSWERS[:1]
        values: list[Any] = [unwrap(getattr(answer, name)) for name in names]
        if values and all(map(is_scalar, values)):
            check_p_value(target, isinstance(unwrap(answer.p_value), bool | np.bool_))
            forms: list[Any] = [type(value) for value in (truth, *values)]
        else:
            given, absent = fields(target, answer, vector, truth is not None, None)
            values = [*map(given.get, ANSWERS), absent]
            forms = [_NONE if v is None else getattr(v, "shape", ()) for v in (truth, *values)]
        key = target, target in truths.truth or target in truths.null, *forms
        self._waiting.setdefault(key, []).append((row, truth, *values))
        return True

    def _chose_none(self, rows: list[int], truths: Truths) -> None:
        self.recorder.note("selects", None, "", *(self.start + row for row in rows))
        for target in truths.truth | truths.null:
            self._absent[target] += rows


def _holds(flag: Any) -> bool:
    """Whether this is one truth value or number, and is true."""
    if flag is True or flag is np.True_:
        return True
    value = unwrap(flag)
    return is_scalar(value) and bool(value)


def _erase_failures(outcomes: Outcomes, scores: set[str]) -> None:
    """A result that broke the contract halfway leaves some values, and a failed one its scores."""
    broken = outcomes.failed(None)
    for columns in outcomes.targets.values():
        for name in columns.keys() - {"truth", "null"}:
            columns[name][broken] = np.nan
    lost = outcomes.lost()
    for name in scores & outcomes.targets.keys():
        outcomes.targets[name]["output"][lost] = np.nan


def _note_misspellings(outcomes: Outcomes) -> None:
    """A bare number under a misspelt target would pass for an output."""
    outputs = [name for name, columns in outcomes.targets.items() if "output" in columns]
    lacking = {t.lower(): t for t, columns in outcomes.targets.items() if "absent" in columns}
    for name in outputs:
        stem = name.lower().partition(".")[0]  # R's c(mean = named) gives "mean.name"
        for near in difflib.get_close_matches(stem, lacking, 1, cutoff=0.75):
            rows = outcomes.answered(name) & ~any_of(outcomes.answered(lacking[near]))
            if rows.any() and len(stem) <= len(near) + 1:
                message = f"{name!r} is taken as an output; is the target {lacking[near]!r} meant?"
                replicates = (np.flatnonzero(rows) + outcomes.start).tolist()
                if replicates[0] == 0:  # as for any other breach of the contract
                    raise StudyError(
                        f"{message} If not, give the output a name that is less like it"
                    )
                outcomes.notes.append(Note("warning", None, message, replicates))


def _as_results(result: Any) -> Mapping[str, Any]:
    if isinstance(result, float) and result != result:
        raise FloatingPointError("the method returned NaN")
    if isinstance(result, NoResult):
        raise BrokenContract(str(result))
    if not isinstance(result, Mapping):
        what = type(result).__name__
        raise BrokenContract(f"it returned {what}; it must return {{target: Estimate(…)}}")
    return result


def _is_estimate(name: Any, returned: Any, truths: Truths) -> bool:
    """For a name that the model lacks. It is a target only if the model names none at all."""
    if not isinstance(name, str) or (
        isinstance(returned, Estimate) and (truths.truth or truths.null)
    ):
        raise BrokenContract(str(unknown("target", name, truths.truth | truths.null)))
    if type(returned) is dict and any(isinstance(part, Estimate) for part in returned.values()):
        raise BrokenContract(
            f"it returned results within {name!r}; methods that rest on one fit can share it as a "
            "step under `shared`"
        )
    return isinstance(returned, Estimate)


def _as_output(name: str, returned: Any, size: int) -> Floats | None:
    """One number for each replicate of a block. Any other object is there for a score to read."""
    if returned is not None and is_scalar(returned):
        raise BrokenContract(f"the output {name!r} is one number; a block needs {size}")
    if type(returned) is list:
        are_numbers = len(returned) == size and all(map(is_scalar, returned))
    else:
        are_numbers = getattr(returned, "shape", None) == (size,) and returned.dtype.kind in "biuf"
    return numbers("value", name, returned, in_block=True)[0] if are_numbers else None

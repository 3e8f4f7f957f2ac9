"""Scoring a method's results against the whole sample."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy._compute.worker import blocks
from simstudy._compute.worker.arguments import own_copy
from simstudy._compute.worker.callers import FAILURES, Caller
from simstudy._compute.worker.collector import Collector
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.sampler import Drawn, as_block, part
from simstudy._compute.worker.truths import is_scalar
from simstudy._contract import Estimate, Sample
from simstudy._errors import StudyError, locate_error
from simstudy._plan.program import Scenario
from simstudy._r import RResult


class Scores:
    """The scores of one method in one scenario. An error in a score loses only that score."""

    def __init__(self, loaded: LoadedStudy, scenario: Scenario, method: str) -> None:
        self._guarded = loaded.guarded
        self.callers = {
            name: Caller(loaded, scenario, call, ("score", name, method))
            for name, call in loaded.program.scores.items()
        }

    def of_one(self, collector: Collector, replicate: int, result: Any, drawn: Drawn) -> None:
        collector.scores.update(self.callers)
        for name, score in self.callers.items():
            _check_name(name, result, drawn)
            if score.block:
                block = as_block([drawn], scored=True)
                self._on_block(
                    name, collector, replicate, replicate + 1, _mapped(result, _in_block), block
                )
            else:
                self._on_one(name, collector, replicate, result, drawn)

    def of_block(
        self, collector: Collector, start: int, stop: int, result: Any, drawn: Drawn
    ) -> None:
        collector.scores.update(self.callers)
        for name, score in self.callers.items():
            _check_name(name, result, drawn)
            if score.block:
                self._on_block(name, collector, start, stop, result, drawn)
                continue
            for row in range(stop - start):
                own = _rows(dict(result), row, stop - start)
                self._on_one(name, collector, start + row, own, part(drawn, row))

    def _on_one(
        self, name: str, collector: Collector, replicate: int, result: Any, drawn: Drawn
    ) -> None:
        try:
            value = self.callers[name].on_one(replicate, *_copies(result, drawn))
        except FAILURES as error:
            return self._lose(name, collector, replicate, error)
        value = value[()] if isinstance(value, np.ndarray) else value
        if not is_scalar(value):
            what = type(value).__name__
            raise StudyError(f"the score {name!r} returned {what}; it must return a number or None")
        return collector.outputs[name].append((replicate - collector.start, value))

    def _on_block(
        self, name: str, collector: Collector, start: int, stop: int, result: Any, drawn: Drawn
    ) -> None:
        try:
            values = self.callers[name].on_block(start, stop, *_copies(result, drawn))
        except FAILURES as error:
            if stop - start == 1:
                return self._lose(name, collector, start, error)
            for row in range(stop - start):
                rows = slice(row, row + 1)
                own = _rows(result, rows, stop - start)
                self._on_block(
                    name, collector, start + row, start + row + 1, own, part(drawn, rows)
                )
            return None
        if values is None:
            return None
        if np.shape(values) != (stop - start,) or not all(map(is_scalar, values)):
            raise StudyError(
                f"the block-wise score {name!r} must return a number for each replicate"
            )
        return collector.outputs[name].extend(enumerate(values, start - collector.start))

    def _lose(self, name: str, collector: Collector, replicate: int, error: BaseException) -> None:
        if isinstance(error, StudyError) or not self._guarded:
            raise error
        message = f"the score {name!r} failed, and is left out: {locate_error(error)}"
        collector.recorder.note("warning", None, message, replicate)


def _copies(result: Any, drawn: Drawn) -> tuple[Any, Sample]:
    """A score may change these in place, unseen by the next."""
    sample = drawn.sample
    rest = map(own_copy, (sample.truth, sample.null, sample.hidden))
    return _mapped(result, own_copy), Sample(blocks.copied(sample.data), *rest)


def _check_name(name: str, result: Any, drawn: Drawn) -> None:
    if name in result or name in drawn.truths.truth or name in drawn.truths.null:
        raise StudyError(f"the score {name!r} has the name of a target or an output; rename it")


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """A result with each of its values changed, also those within an `Estimate` or a mapping."""
    if isinstance(value, Estimate):
        names = (field.name for field in dataclasses.fields(value))
        return Estimate(**{name: _mapped(getattr(value, name), change) for name in names})
    if type(value) is dict or (type(value) is RResult and change is not own_copy):
        return {key: _mapped(item, change) for key, item in value.items()}
    return value if value is None or isinstance(value, str) else change(value)


def _in_block(value: Any) -> Any:
    return (
        value.to_frame().T if hasattr(value, "iloc") and value.ndim == 1 else blocks.stack([value])
    )


def _rows(result: Any, index: int | slice, size: int) -> Any:
    """Part of a block's result. An object that does not have a row for each replicate stays."""
    return _mapped(
        result, lambda v: getattr(v, "iloc", v)[index] if blocks.length(v) == size else v
    )

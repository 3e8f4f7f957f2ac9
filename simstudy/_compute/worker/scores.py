"""Scoring a method's results against the whole sample."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy._compute.worker import blocks
from simstudy._compute.worker.arguments import own_copy
from simstudy._compute.worker.callers import FAILURES, Caller
from simstudy._compute.worker.collector import Collector
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.sampler import Drawn, as_block, part
from simstudy._compute.worker.truths import is_scalar, unwrap
from simstudy._contract import Estimate, Sample
from simstudy._errors import StudyError, locate_error
from simstudy._plan.program import Scenario
from simstudy._r import RResult


class Scores:
    """The scores of one method in one scenario. An error in a score loses only that score."""

    def __init__(self, loaded: LoadedStudy, scenario: Scenario, method: str) -> None:
        self._guarded = loaded.guarded
        self._givers: dict[str, str] = {}  # the function that gives each score
        self.callers = {
            name: Caller(loaded, scenario, call, ("score", name, method))
            for name, call in loaded.program.scores.items()
        }

    def of_one(self, collector: Collector, replicate: int, result: Any, drawn: Drawn) -> None:
        for name, score in self.callers.items():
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
        for name, score in self.callers.items():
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
        for key, given in self._named(name, value, collector, result, drawn):
            number = unwrap(given)
            if not is_scalar(number):
                raise StudyError(
                    f"the score {name!r} returned {type(number).__name__}; it must return a "
                    "number, None, or a mapping of names to those"
                )
            collector.outputs[key].append((replicate - collector.start, number))
        return None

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
        for key, own in self._named(name, values, collector, result, drawn):
            if own is None:
                continue
            if np.shape(own) != (stop - start,) or not all(map(is_scalar, own)):
                raise StudyError(
                    f"the block-wise score {name!r} must return a number for each replicate"
                )
            collector.outputs[key].extend(enumerate(own, start - collector.start))
        return None

    def _named(
        self, name: str, value: Any, collector: Collector, result: Any, drawn: Drawn
    ) -> list[tuple[str, Any]]:
        """What a score returned under its own name, or else each entry of its mapping."""
        entries = (
            [(str(k), v) for k, v in value.items()]
            if isinstance(value, Mapping)
            else [(name, value)]
        )
        for key, _ in entries:
            if key in result or key in drawn.truths.truth or key in drawn.truths.null:
                raise StudyError(
                    f"the score {key!r} has the name of a target or an output; rename it"
                )
            if self._givers.setdefault(key, name) != name:
                raise StudyError(f"the scores {self._givers[key]!r} and {name!r} both give {key!r}")
            collector.scores.add(key)
        return entries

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

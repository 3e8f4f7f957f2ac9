"""Drawing data and calling methods: the loop that every replicate goes through."""

import pickle
import random
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from simstudy._contract import Sample
from simstudy._engine import blocks
from simstudy._engine.intake import (
    BrokenContract,
    Facts,
    Intake,
    block_facts,
    check_sample,
    stacked_facts,
)
from simstudy._engine.jobs import Program, Scenario
from simstudy._engine.streams import Stream
from simstudy._errors import RunError, StudyError, described, located
from simstudy._measures.outcomes import Outcomes

KILLED = "the method killed its worker process"
GIVEN_UP = "not run, as the method kept killing its worker process"
_WATCHED_SCENARIOS = 200  # whose first replicate is checked for the use of global random state
_GLOBAL_STATE = "uses global random state, so its numbers cannot be repeated; draw from `rng`"


class Source:
    """The data of one scenario."""

    def __init__(self, program: Program, scenario: Scenario, *, guarded: bool = True) -> None:
        self._function, self._call = program.functions[None], program.model
        self._scenario, self._stream = scenario, Stream(scenario.stream)
        self._guarded = guarded
        self.watched = scenario.number < _WATCHED_SCENARIOS
        self._checked = False
        self._block: tuple[int, Any, Facts] | None = None

    def one(self, replicate: int) -> Sample:
        if not self._call.block:
            return self._draw(replicate)
        data, facts, first = self._block_of(replicate)
        row = facts.take(replicate - first)
        return Sample(blocks.copied(blocks.take(data, replicate - first)), row.truth, row.null)

    def many(self, start: int, stop: int) -> tuple[Any, Facts]:
        """The replicates `start` to `stop`, which lie in one of the model's blocks."""
        if not self._call.block:
            samples = [self._draw(replicate) for replicate in range(start, stop)]
            return blocks.stack([sample.data for sample in samples]), stacked_facts(samples)
        data, facts, first = self._block_of(start)
        if stop - start == self._call.block:
            return data, facts
        rows = slice(start - first, stop - first)
        return blocks.take(data, rows), facts.take(rows)

    def _block_of(self, replicate: int) -> tuple[Any, Facts, int]:
        size = self._call.block or 1
        number = replicate // size
        if self._block is None or self._block[0] != number:
            sample = self._draw(number, size)
            blocks.check_size(sample.data, size)
            self._block = number, sample.data, block_facts(sample, size)
        return self._block[1], self._block[2], number * size

    def _draw(self, number: int, *size: int) -> Sample:
        rng = self._stream.generator(number)
        before = _global_state() if number == 0 and self.watched else None
        try:
            if self._call.generator:
                sample = self._function(rng=rng, **self._scenario.model)
            else:
                sample = self._function(rng, *size, **self._scenario.model)
        except (Exception, SystemExit) as error:
            if not self._guarded or isinstance(error, StudyError):
                raise
            where = f"{self._scenario.name}, replicate {number * (size[0] if size else 1)}"
            raise RunError(f"the model failed at {where}: {located(error)}") from error
        if before is not None and before != _global_state():
            raise StudyError(f"the model {_GLOBAL_STATE}")
        if not self._checked or type(sample) is not Sample:
            check_sample(sample)
            self._checked = True
        return sample


class Method(NamedTuple):
    """A method, ready to call in one scenario."""

    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]
    stream: Stream | None
    block: int | None

    @classmethod
    def of(cls, program: Program, scenario: Scenario, name: str) -> "Method":
        call = program.methods[name]
        stream = Stream(scenario.stream, name) if call.generator else None
        return cls(name, program.functions[name], scenario.methods[name], stream, call.block)

    def on_one(self, data: Any, replicate: int) -> Any:
        if self.stream is None:
            return self.function(data, **self.arguments)
        return self.function(data, rng=self.stream.generator(replicate), **self.arguments)

    def on_block(self, data: Any, start: int, stop: int) -> Any:
        if self.stream is None:
            return self.function(data, **self.arguments)
        rngs = [self.stream.generator(replicate) for replicate in range(start, stop)]
        return self.function(data, rngs=rngs, **self.arguments)


class Simulation:
    """Runs methods of one kind, plain or block-wise, over part of a scenario."""

    def __init__(
        self,
        program: Program,
        source: Source,
        methods: Sequence[Method],
        fatal: Mapping[str, frozenset[int] | None],
    ) -> None:
        self._model_block = program.model.block
        self._source, self._methods, self._fatal = source, methods, fatal
        self._intakes: dict[str, Intake] = {}
        self._warnings: list[warnings.WarningMessage] = []

    def run(self, start: int, stop: int, deadline: float) -> tuple[int, dict[str, Outcomes]]:
        """Go on until `stop` or past the deadline. Returns how far it got, and the outcomes."""
        self._intakes = {method.name: Intake(start, stop) for method in self._methods}
        loop = self._blockwise if any(method.block for method in self._methods) else self._plain
        with warnings.catch_warnings(record=True) as self._warnings:
            warnings.simplefilter("always")
            reached = loop(start, stop, deadline)
        return reached, {name: intake.finish(reached) for name, intake in self._intakes.items()}

    def _plain(self, start: int, stop: int, deadline: float) -> int:
        # Each method but the last gets a copy of the data. The last may use up the original.
        last = self._methods[-1] if self._methods else None
        facts: list[Sample] = []
        for replicate in range(start, stop):
            sample = self._source.one(replicate)
            self._note_warnings(replicate, None)
            truth, null = dict(sample.truth), dict(sample.null)
            facts.append(Sample(None, truth, null))
            for method in self._methods:
                if self._fatal and self._skips(method, replicate, replicate + 1):
                    continue
                data = sample.data if method is last else blocks.copied(sample.data)
                before = _global_state() if replicate == 0 and self._source.watched else None
                try:
                    result = method.on_one(data, replicate)
                    self._intakes[method.name].one(replicate, result, truth, null)
                except (Exception, SystemExit) as error:
                    self._fail(method, replicate, error)
                self._note_warnings(replicate, method, before)
            if time.perf_counter() > deadline:
                break
        for rows, found in _gathered(facts):
            for intake in self._intakes.values():
                intake.facts(rows, found)
        return start + len(facts)

    def _blockwise(self, start: int, stop: int, deadline: float) -> int:
        sizes = {size for size in (self._model_block, *(m.block for m in self._methods)) if size}
        for low, high in blocks.aligned(start, stop, *sizes):
            data, facts = self._source.many(low, high)
            self._note_warnings(low, None)
            for method in self._methods:
                self._intakes[method.name].facts(slice(low - start, high - start), facts)
                self._on_block(method, data, facts, low, high)
            if time.perf_counter() > deadline:
                return high
        return stop

    def _on_block(self, method: Method, data: Any, facts: Facts, start: int, stop: int) -> None:
        """Where the method raises, halve the block until the replicates at fault stand alone."""
        if self._fatal and self._skips(method, start, stop):
            return None
        if not any(start <= replicate < stop for replicate in self._fatal.get(method.name) or ()):
            before = _global_state() if start == 0 and self._source.watched else None
            try:
                result = method.on_block(blocks.copied(data), start, stop)
                self._intakes[method.name].block(start, stop, result, facts)
            except (Exception, SystemExit) as error:
                if stop - start == 1 or isinstance(error, StudyError | BrokenContract):
                    self._fail(method, start, error, stop)
                else:
                    self._warnings.clear()
                    return self._on_halves(method, data, facts, start, stop)
            return self._note_warnings(start, method, before)
        return self._on_halves(method, data, facts, start, stop)

    def _on_halves(self, method: Method, data: Any, facts: Facts, start: int, stop: int) -> None:
        middle = (start + stop) // 2
        for low, high in ((start, middle), (middle, stop)):
            rows = slice(low - start, high - start)
            self._on_block(method, blocks.take(data, rows), facts.take(rows), low, high)

    def _skips(self, method: Method, start: int, stop: int) -> bool:
        fatal = self._fatal.get(method.name, frozenset())
        if skipped := fatal is None or (stop - start == 1 and start in fatal):
            message = GIVEN_UP if fatal is None else KILLED
            self._intakes[method.name].recorder.note("failure", None, message, *range(start, stop))
        return skipped

    def _fail(self, method: Method, start: int, error: BaseException, stop: int = 0) -> None:
        broken = isinstance(error, BrokenContract)
        if isinstance(error, StudyError) or (broken and start == 0):
            raise StudyError(f"method {method.name!r}: {error}") from None
        message = str(error) if broken else described(error)
        replicates = range(start, stop or start + 1)
        self._intakes[method.name].recorder.note("failure", None, message, *replicates)

    def _note_warnings(self, replicate: int, method: Method | None, before: Any = None) -> None:
        """Count the warnings of a method's call, or with no method those of the model's."""
        if not self._warnings and before is None:
            return
        messages = {described(w.message) for w in self._warnings if isinstance(w.message, Warning)}
        self._warnings.clear()
        if before is not None and before != _global_state():
            messages.add(f"it {_GLOBAL_STATE}")
        for each in self._methods if method is None else [method]:
            for message in sorted(messages):
                text = f"in the model, {message}" if method is None else message
                self._intakes[each.name].recorder.note("warning", None, text, replicate)


def _gathered(samples: list[Sample]) -> Iterator[tuple[Any, Facts]]:
    """The samples' facts as arrays: all at once, or singly where their shapes differ."""
    names = {(*sample.truth, None, *sample.null) for sample in samples}
    if len(names) == 1:
        with suppress(StudyError):
            yield slice(0, len(samples)), stacked_facts(samples)
            return
    for row, sample in enumerate(samples):
        yield slice(row, row + 1), stacked_facts([sample])


def _global_state() -> tuple[Any, ...]:
    return hash(random.getstate()), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002

"""Drawing a scenario's data, as single replicates or as blocks, whichever the model gives."""

import time
from dataclasses import dataclass
from typing import Any

from simstudy._compute.worker import blocks, truths
from simstudy._compute.worker.callers import Caller
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.simulated_truths import SimulatedTruths
from simstudy._compute.worker.truths import Truths
from simstudy._contract import Sample
from simstudy._errors import ModelError, StudyError, locate_error
from simstudy._plan.program import Scenario
from simstudy._r import BoundR


@dataclass(slots=True)
class Drawn:
    """What the model gave for one replicate or a block.

    `sample` is what a score sees, and is None if there is no score.
    """

    data: Any
    truths: Truths
    sample: Any


class Sampler:
    """Calls the model of one scenario, and serves its data in the form that a method wants.

    `block_seconds` is what the latest draw of a block-wise model took.
    """

    def __init__(self, loaded: LoadedStudy, scenario: Scenario) -> None:
        self._call, self._guarded = loaded.program.models[scenario.model], loaded.guarded
        self.caller = Caller(loaded, scenario, self._call, None)
        self._generators, self._is_direct = loaded.generators, False
        self._scenario, self._watcher = scenario, loaded.watcher
        self._scored = bool(loaded.program.scores)
        self._checked = False
        self.simulated_truths = SimulatedTruths()
        self.block_seconds = 0.0
        self._block: tuple[int, Drawn] | None = None
        self._truths: Truths | None = None
        self._singles: dict[int, Drawn] = {}

    def one(self, replicate: int) -> Drawn:
        if self._call.block:
            first, block = self._block_of(replicate)
            return self._part(block, replicate - first)
        if replicate in self._singles:
            return self._singles.pop(replicate)
        sample = self.draw(replicate)
        self._truths = its_truths = truths.of_one(sample, self._truths)
        return Drawn(sample.data, its_truths, sample)

    def keep(self, replicate: int, drawn: Drawn) -> Drawn:
        """Keep a replicate that was drawn ahead, for `one` to give later.

        It is copied, as a model may write its next replicate into the same arrays.
        """
        drawn.data = blocks.copied(drawn.data)
        if self._scored:
            sample = drawn.sample
            rest = dict(sample.truth), dict(sample.null), sample.hidden
            drawn.sample = Sample(drawn.data, *map(blocks.copied, rest))
        self._singles[replicate] = drawn
        return drawn

    def many(self, start: int, stop: int) -> Drawn:
        """The replicates `start` to `stop`, which lie in one of the model's blocks."""
        if self._call.block:
            first, block = self._block_of(start)
            whole = stop - start == self._call.block
            return block if whole else self._part(block, slice(start - first, stop - first))
        self._singles.clear()
        each = [self.keep(replicate, self.one(replicate)) for replicate in range(start, stop)]
        return as_block(each, scored=self._scored)

    def draw(self, number: int) -> Sample:
        """The replicate of this number, or for a block-wise model the block."""
        caller = self.caller
        self._watcher.begin_replicate()
        try:
            if self._call.block:
                sample = caller.call(number, caller.stream.generator(number), self._call.block)
            elif self._is_direct and not self._generators.is_seeding:
                sample = caller.function(rng=caller.stream.generator(number))
            elif self._call.generator:
                sample = caller.on_one(number)
                # Any tracing is over, so a model in Python can now be called with less ado.
                self._is_direct = not (caller.is_numbered or isinstance(caller.function, BoundR))
            else:
                sample = caller.call(number, caller.stream.generator(number))
        except (Exception, SystemExit) as error:
            if not self._guarded or isinstance(error, StudyError):
                raise
            replicate = number * (self._call.block or 1)
            where = f"{self._scenario.name}, replicate {replicate}"
            message = f"the model failed at {where}: {locate_error(error)}"
            raise ModelError(message, self._scenario.number, replicate) from error
        if not self._checked or type(sample) is not Sample or type(sample.truth) is not dict:
            truths.check_sample(sample)
            sample = self.simulated_truths.set_aside(sample)
            self._checked = not self.simulated_truths
        return sample

    def _block_of(self, replicate: int) -> tuple[int, Drawn]:
        size = self._call.block or 1
        first = replicate - replicate % size
        if self._block is None or self._block[0] != first:
            began = time.perf_counter()
            sample = self.draw(first // size)
            self.block_seconds = time.perf_counter() - began
            blocks.check_size(sample.data, size, "the data of the block-wise model")
            if self._scored and sample.hidden is not None:
                blocks.check_size(sample.hidden, size, "the hidden values of the block-wise model")
            its_truths = truths.of_block(sample, size)
            seen = its_truths.for_user(sample.data, sample.hidden) if self._scored else None
            self._block = first, Drawn(sample.data, its_truths, seen)
        return self._block

    def _part(self, block: Drawn, index: int | slice) -> Drawn:
        drawn = part(block, index)
        if not isinstance(index, slice):
            drawn.data = blocks.copied(drawn.data)
        return drawn


def part(block: Drawn, index: int | slice) -> Drawn:
    """One replicate of a block, or a smaller block."""
    data, taken = blocks.take(block.data, index), block.truths.take(index)
    if block.sample is None:
        return Drawn(data, taken, None)
    hidden = None if block.sample.hidden is None else blocks.take(block.sample.hidden, index)
    return Drawn(data, taken, taken.for_user(data, hidden))


def as_block(each: list[Drawn], *, scored: bool) -> Drawn:
    data = blocks.stack([drawn.data for drawn in each])
    their_truths = truths.stacked([drawn.truths for drawn in each])
    if not scored:
        return Drawn(data, their_truths, None)
    hidden = [drawn.sample.hidden for drawn in each]
    return Drawn(
        data,
        their_truths,
        their_truths.for_user(data, None if hidden[0] is None else blocks.stack(hidden)),
    )

"""A worker's side of the checks: drawing a few data sets again, or running a few replicates."""

import contextlib
import functools
import math
import pickle
import random
import sys
import time
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstudy._compute.worker.beacon import MODEL, SCENARIO, SIZE, START, WHO
from simstudy._compute.worker.jobs import Job
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.recording import Recording
from simstudy._compute.worker.sampler import Sampler
from simstudy._compute.worker.simulate import Simulation
from simstudy._compute.worker.streams import Stream
from simstudy._compute.worker.worker import Worker
from simstudy._errors import RunError, StudyError
from simstudy._measures.outcomes import Outcomes, joined
from simstudy._plan.program import Scenario
from simstudy._store.basis import Basis
from simstudy._verify.data_numbers import DataNumbers, data_numbers

_MOST_DRAWS = 200  # half as many equal data sets are no accident, even of a rare event
_SLOW_SECONDS = 0.25  # for one draw


class Draw(NamedTuple):
    """What one call of the model gave. `seconds` includes the scenario's set-up."""

    numbers: DataNumbers
    seconds: float
    used_rng: bool


@dataclass
class Redrawn:
    """What `Redraw` found."""

    draws: dict[tuple[int, int], Draw] = field(default_factory=dict)  # by scenario and number
    constant: set[int] = field(default_factory=set)  # the scenarios whose data never differ
    is_dear: bool = False  # whether a draw took too long for any more to be made
    used_global: bool = False  # whether NumPy's or Python's own generator moved


@dataclass(frozen=True, kw_only=True)
class Redraw:
    """Calls the model for these scenarios and numbers in turn, for about `seconds`.

    It loads the study afresh if that takes under `start_up` seconds, and makes `least` draws
    however slow they are. Given the `most` draws that a scenario has, it also looks for constant
    data.
    """

    wanted: list[tuple[Scenario, int]]
    seconds: float
    start_up: float
    least: int = 1
    most: int = 0

    def __call__(self, worker: Worker) -> Redrawn:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = worker.for_check(self.start_up)
            return worker.perform(loaded, functools.partial(self._perform, worker.recording))

    def _perform(self, recording: Recording, loaded: LoadedStudy) -> Redrawn:
        found, state, deadline = Redrawn(), _global_state(), math.inf
        for scenario, number in self.wanted:
            if len(found.draws) >= self.least and time.perf_counter() > deadline:
                break
            if self.most and (scenario.number, number) in found.draws:
                continue
            # Any error of the model is left for the work itself to report.
            with contextlib.suppress(StudyError, RunError), recording.watching(scenario, ()):
                is_first, modules = not found.draws, len(sys.modules)
                draw = found.draws[scenario.number, number] = _draw(loaded, scenario, number)
                if is_first:
                    loaded.start_up += draw.seconds
                    if len(sys.modules) > modules:  # so the next draw shows better what one costs
                        continue
                if deadline == math.inf:
                    found.is_dear = draw.seconds > _SLOW_SECONDS and self.least == 1
                    deadline = time.perf_counter() + (
                        0 if found.is_dear else min(self.seconds, 1e9)
                    )
                if self.most and self._is_constant(loaded, scenario, number, found, deadline):
                    found.constant.add(scenario.number)
        found.used_global = state != _global_state()
        return found

    def _is_constant(
        self, loaded: LoadedStudy, scenario: Scenario, number: int, found: Redrawn, deadline: float
    ) -> bool:
        """Discrete data may be equal by chance, so after two equal draws more are made."""
        keys = [(scenario.number, earlier) for earlier in range(number + 1)]
        drawn = [found.draws[key] for key in keys if key in found.draws]
        if not any(_are_equal(drawn[-1], earlier) for earlier in drawn[:-1]):
            return False
        first, count = drawn[0], number + 1
        others = sum(not _are_equal(first, draw) for draw in drawn)
        while count < min(self.most, _MOST_DRAWS) and others < 5 and time.perf_counter() < deadline:
            draw = found.draws[scenario.number, count] = _draw(loaded, scenario, count)
            others += not _are_equal(first, draw)
            count += 1
        is_beyond_chance = count >= min(max(self.most, 10), _MOST_DRAWS / 2)
        return not others and (is_beyond_chance or not first.used_rng)


def _are_equal(first: Draw, second: Draw) -> bool:
    """Data that could not be read whole are never taken to be equal."""
    a, b = first.numbers, second.numbers
    return a.is_whole and b.is_whole and np.array_equal(a.values, b.values, equal_nan=True)


def _draw(loaded: LoadedStudy, scenario: Scenario, number: int) -> Draw:
    sampler, size = Sampler(loaded, scenario), loaded.program.model.block or 1
    slots, rng = loaded.beacon.slots, Stream(scenario.stream).generator(number)
    slots[WHO], slots[SCENARIO] = MODEL, scenario.number
    slots[START], slots[SIZE] = number * size, size
    state, began = rng.bit_generator.state, time.perf_counter()
    sample = sampler.draw(number, rng)
    seconds = time.perf_counter() - began + loaded.prepared(scenario).seconds
    has_spawned = bool(getattr(rng.bit_generator.seed_seq, "spawned", 0))
    numbers = data_numbers((sample.data, sample.truth, sample.null))
    return Draw(numbers, seconds, used_rng=has_spawned or rng.bit_generator.state != state)


def _global_state() -> tuple[Any, ...]:
    return hash(random.getstate()), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


class RanAgain(NamedTuple):
    """The outcomes of one job of a `Rerun`, and what they were seen to rest on, by method."""

    outcomes: dict[str, Outcomes]
    reads: dict[str, Basis]


@dataclass(frozen=True, kw_only=True)
class Rerun:
    """Gives the rows of these jobs, until `seconds` are up. `start_up` is as for `Redraw`."""

    jobs: list[Job]
    seconds: float
    start_up: float

    def __call__(self, worker: Worker) -> list[RanAgain]:
        loaded = worker.for_check(self.start_up)
        return worker.perform(loaded, functools.partial(self._perform, worker.recording))

    def _perform(self, recording: Recording, loaded: LoadedStudy) -> list[RanAgain]:
        found = []
        began, start_up = time.perf_counter(), loaded.start_up
        for job in self.jobs:
            with recording.watching(job.scenario, job.cells) as reads:
                outcomes = _all_of(Simulation(loaded, job.scenario, job.cells, job.faults), job)
            found.append(RanAgain(outcomes, reads))
            if time.perf_counter() - began - (loaded.start_up - start_up) > self.seconds:
                break
        return found


def _all_of(simulation: Simulation, job: Job) -> dict[str, Outcomes]:
    parts, reached = [], job.start
    while reached < job.stop:
        reached, outcomes = simulation.run(reached, job.stop, math.inf)
        parts.append(outcomes)
    return {name: joined([part[name] for part in parts]) for name in job.cells}

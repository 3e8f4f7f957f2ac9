"""Drawing a few data sets twice before any work, to see whether the model is repeatable."""

import contextlib
import functools
import itertools
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

from simstudy._compute.worker.heartbeat import MODEL, SCENARIO, SIZE, START, WHO
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.sampler import Sampler
from simstudy._compute.worker.worker import Worker
from simstudy._errors import ModelError, StudyError
from simstudy._freshness.recheck.data_digest import DataDigest, data_digest
from simstudy._plan.program import Scenario

_SECONDS = 0.05  # after which no further scenario is drawn
_MOST_EQUAL = 200  # so many equal data sets are no accident, even of a rare event
_LEAST_EQUAL = 10

_Draws = dict[tuple[int, int], DataDigest]  # by the place of the scenario and the draw's number


@dataclass
class ModelReport:
    """The numbers of the scenarios in which something is wrong with the model."""

    constant: list[int] = field(default_factory=list)
    unrepeatable: dict[int, int] = field(default_factory=dict)  # each with a draw that shows it
    # Whether each new process draws the same again, so that workers would repeat each other's data.
    repeats_on_loading: bool = False


@dataclass(frozen=True)
class DrawTwice:
    """A worker's task: draw forwards, load the study afresh, and draw backwards.

    A scenario has `count` draws in the study, each of which is a replicate or a block.
    """

    scenarios: list[Scenario]
    count: int

    def __call__(self, worker: Worker) -> ModelReport:
        report = ModelReport()
        # Any error of the model is left for the work itself to report.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(StudyError, ModelError):
            first = worker.perform(worker.load_afresh(), functools.partial(self._survey, report))
            backwards = self._again(worker, list(first)[::-1])
            for (place, number), digest in first.items():
                if backwards[place, number] != digest:
                    report.unrepeatable.setdefault(self.scenarios[place].number, number)
            if report.unrepeatable:
                report.repeats_on_loading = self._again(worker, first) == first
        return report

    def _survey(self, report: ModelReport, loaded: LoadedStudy) -> _Draws:
        """Draw twice in each scenario. Discrete data may be equal by chance, so those go on."""
        draws: _Draws = {}
        report.constant, deadline = [], time.perf_counter() + _SECONDS
        most = min(max(self.count, _LEAST_EQUAL), _MOST_EQUAL)
        for place, scenario in enumerate(self.scenarios):
            for number in itertools.count():
                digest = draws[place, number] = _draw(loaded, scenario, number)
                if self.count == 1 or not digest.is_whole or digest != draws[place, 0]:
                    break
                if number + 1 == most:
                    report.constant.append(scenario.number)
                    break
            if time.perf_counter() > deadline:
                break
        return draws

    def _again(self, worker: Worker, wanted: Iterable[tuple[int, int]]) -> _Draws:
        def draw_all(loaded: LoadedStudy) -> _Draws:
            return {(place, n): _draw(loaded, self.scenarios[place], n) for place, n in wanted}

        return worker.perform(worker.load_afresh(), draw_all)


def _draw(loaded: LoadedStudy, scenario: Scenario, number: int) -> DataDigest:
    sampler = Sampler(loaded, scenario)
    size, slots = sampler.caller.block or 1, loaded.heartbeat.slots
    slots[WHO], slots[SCENARIO] = MODEL, scenario.number
    slots[START], slots[SIZE] = number * size, size
    sample = sampler.draw(number)
    return data_digest((sample.data, sample.truth, sample.null))

"""After a worker dies: deciding whether the replicate that it was on is to blame."""

import dataclasses
from collections import Counter
from collections.abc import Callable

from simstudy._compute.backlog import Backlog
from simstudy._compute.pools.pool import Death
from simstudy._compute.worker.heartbeat import MODEL, SETUP, Place
from simstudy._compute.worker.jobs import Done, Faults
from simstudy._compute.worker.task import Compute
from simstudy._errors import RunError
from simstudy._measures.outcomes import Halt
from simstudy._values import describe_scenario

_KILLED = Halt("killed")
_STRIKES = 3  # fatal replicates before any success, after which a cell is given up
_LOST_CELLS = 10  # cells given up before any success, after which a method is
_PATIENCE = 20  # deaths in a row that no replicate explains, beyond two for each worker


class Recovery:
    """Counts the deaths at each place, and marks in the backlog what is not to be run again.

    One death may come from outside, as from a lack of memory. Two at one place do not.
    """

    def __init__(self, backlog: Backlog, say: Callable[[str], None]) -> None:
        self._backlog, self._methods = backlog, list(backlog.plan.functions.methods)
        self._say, self._has_told = say, False
        self._deaths: Counter[tuple[int, int, int]] = Counter()
        self._survived: set[tuple[int, str]] = set()
        self._lost_cells: Counter[str] = Counter()
        self._unexplained = 0

    def survived(self, task: Compute, done: list[Done]) -> None:
        self._unexplained = 0
        for job, report in zip(task.jobs, done, strict=False):
            for name in job.cells:
                if _any_ran(job.faults.get(name), job.start, report.reached):
                    self._survived.add((job.scenario.number, name))

    def died(self, death: Death, workers: int) -> None:
        if not (self._has_told or death.timed_out):
            self._say("a worker died; running its work again")
            self._has_told = True
        if death.place is not None and self._explains(death.place, death.timed_out):
            self._unexplained = 0
            return
        self._unexplained += 1
        if self._unexplained > _PATIENCE + 2 * workers:
            raise RunError("workers keep dying, and no one replicate is the cause")

    def _explains(self, place: Place, timed_out: bool) -> bool:
        """Whether the call at this place is to blame, or can be narrowed down to one that is."""
        plan, all_faults = self._backlog.plan, self._backlog.faults
        where = place.who, place.scenario, 0 if place.who == SETUP else place.start
        self._deaths[where] += 1
        again = self._deaths[where] > 1
        if place.who in (MODEL, SETUP):
            if not again:
                return False
            name = describe_scenario(plan.grid.labels(place.scenario))
            if place.who == SETUP:
                raise RunError(f"setup kills its worker process at {name}")
            raise RunError(f"the model kills its worker process at {name}, replicate {place.start}")
        cell = place.scenario, self._methods[place.who]
        faults = all_faults.get(cell, Faults())
        if _any_ran(faults, place.first, place.start):
            self._survived.add(cell)
        if place.size > 1:
            rows = range(place.start, place.start + place.size)
            all_faults[cell] = dataclasses.replace(faults, suspects=(*faults.suspects, rows))
            self._deaths[where] = 0
        elif timed_out or again:
            why = Halt("timeout", plan.program.settings["timeout"]) if timed_out else _KILLED
            all_faults[cell] = faults = dataclasses.replace(
                faults, fatal={**faults.fatal, place.start: why}
            )
            if [*faults.fatal.values()].count(_KILLED) >= _STRIKES and cell not in self._survived:
                self._give_up(*cell)
        return place.size > 1 or timed_out or again

    def _give_up(self, scenario: int, name: str) -> None:
        faults = self._backlog.faults
        self._lost_cells[name] += 1
        hopeless = self._lost_cells[name] >= _LOST_CELLS and all(
            m != name for _, m in self._survived
        )
        for number in range(len(self._backlog.plan.grid)) if hopeless else [scenario]:
            faults[number, name] = dataclasses.replace(
                faults.get((number, name), Faults()), given_up=True
            )


def _any_ran(faults: Faults | None, start: int, stop: int) -> bool:
    if faults is None:
        return start < stop
    return not faults.given_up and any(row not in faults.fatal for row in range(start, stop))

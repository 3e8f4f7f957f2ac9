"""A worker: the state that one process keeps from task to task."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from simstudy._code.reads import ReadWatcher
from simstudy._compute.worker.arguments import ArgumentChanged
from simstudy._compute.worker.beacon import BEAT, IDLE, WHO, Beacon
from simstudy._compute.worker.limit import Limit
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.recording import Recording
from simstudy._plan.program import Program
from simstudy._store.basis import Basis

_Result = TypeVar("_Result")


class Worker:
    """Holds the study's functions in one process, and runs tasks with them.

    A task is any function of a `Worker`. All the work is done with one `LoadedStudy`, the `main`
    one. The spot check wants one that no call has changed yet, so `renew` runs the user's files
    again and gives the program with its functions as new.

    In the user's own process, `original` is the program as it stands in memory. With
    `check_on_copies` the spot check never calls that, since the state of a notebook's objects is in
    their fingerprints.
    """

    def __init__(
        self,
        renew: Callable[[], Program],
        beacon: Beacon,
        limit: Limit | None = None,
        *,
        original: Program | None = None,
        check_on_copies: bool = False,
    ) -> None:
        self._renew, self._beacon, self._limit = renew, beacon, limit
        self._check_on_copies = check_on_copies
        self._main = LoadedStudy(original, beacon, limit) if original else None
        self._last: LoadedStudy | None = None
        self._recording = Recording(original, beacon) if original else None
        self.read_on_loading: Basis = {}

    @property
    def recording(self) -> Recording:
        """Of all that the study's code has read in this process."""
        assert self._recording
        return self._recording

    def main(self) -> LoadedStudy:
        """The study with which the work is done."""
        self._main = self._main or self._load()
        return self._main

    def for_check(self, seconds: float) -> LoadedStudy:
        """The study loaded afresh, or as last used if loading would take longer than this."""
        if self._last is not None and self._last.start_up > seconds:
            return self._last
        if self._check_on_copies:
            return self._load()
        if self._last is not None:
            self._main = None
        return self.main()

    def perform(self, loaded: LoadedStudy, task: Callable[[LoadedStudy], _Result]) -> _Result:
        """Do the task, and again from the start if a function has changed a large argument."""
        self._last = loaded
        while True:
            self._beacon.slots[BEAT] += 1
            with contextlib.suppress(ArgumentChanged):
                try:
                    result = task(loaded)
                except Exception:  # which may come of the change
                    self._end_task(loaded)
                    raise
                self._end_task(loaded)
                return result

    def _end_task(self, loaded: LoadedStudy) -> None:
        self._beacon.slots[WHO] = IDLE
        loaded.check_arguments()

    def _load(self) -> LoadedStudy:
        program = self._renew()
        self._recording = self._recording or Recording(program, self._beacon)
        with ReadWatcher(program.folders).watching() as found:
            loaded = LoadedStudy(program, self._beacon, self._limit)
        self.read_on_loading |= found[""]
        return loaded

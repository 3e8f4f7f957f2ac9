"""The loads of a program that one process holds."""

from collections.abc import Callable
from typing import TypeVar

from simstudy._compute.worker.arguments import Changed
from simstudy._compute.worker.beacon import BEAT, IDLE, WHO, Beacon
from simstudy._compute.worker.jobs import Program
from simstudy._compute.worker.limit import Limit
from simstudy._compute.worker.loaded import LoadedStudy

_Result = TypeVar("_Result")


class Host:
    """`renew` gives the program as it was before any call, with its files run anew.

    With `original`, the work is done by that load. Trials keep off it if `spare` says that its
    functions are the caller's own objects, whose state is part of their fingerprints.
    """

    def __init__(
        self,
        renew: Callable[[], Program],
        beacon: Beacon,
        limit: Limit | None = None,
        *,
        original: Program | None = None,
        spare: bool = False,
    ) -> None:
        self._renew, self._beacon, self._limit = renew, beacon, limit
        self._spare = spare
        self._main = LoadedStudy(original, beacon, limit) if original else None
        self._last: LoadedStudy | None = None

    def main(self) -> LoadedStudy:
        self._main = self._main or self._load()
        return self._main

    def unused(self, seconds: float) -> LoadedStudy:
        """A load that no call has changed, unless starting up again would take longer than this."""
        if self._last is not None and self._last.start_up > seconds:
            return self._last
        if self._spare:
            return self._load()
        if self._last is not None:
            self._main = None
        return self.main()

    def perform(self, loaded: LoadedStudy, task: Callable[[LoadedStudy], _Result]) -> _Result:
        """Do the task, and again from the start if it changed a value that was lent."""
        self._last = loaded
        while True:
            self._beacon.slots[BEAT] += 1
            try:
                try:
                    result = task(loaded)
                except Exception:  # which may come of the change
                    self._beacon.slots[WHO] = IDLE
                    loaded.check_loans()
                    raise
                self._beacon.slots[WHO] = IDLE
                loaded.check_loans()
            except Changed:
                continue
            return result

    def _load(self) -> LoadedStudy:
        return LoadedStudy(self._renew(), self._beacon, self._limit)

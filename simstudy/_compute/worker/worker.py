"""A worker: the state that one process keeps from task to task."""

import contextlib
import dataclasses
import linecache
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from simstudy._compute.worker.heartbeat import BEAT, IDLE, WHO, Heartbeat
from simstudy._compute.worker.jobs import StartAgain
from simstudy._compute.worker.limit import Limit
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._freshness.record.watcher import Reads, Watcher
from simstudy._plan.program import Program

_Result = TypeVar("_Result")


class Worker:
    """Holds the study's functions in one process, and runs tasks with them.

    A task is any function of a `Worker`. All the work is done with one `LoadedStudy`, the `main`
    one. A check wants one that no call has changed yet, so `renew` runs the user's files again and
    gives the program with its functions as new.

    In the user's own process, `original` is the program as it stands in memory. With
    `check_on_copies` a check never calls that, since the state of a notebook's objects is in their
    fingerprints.
    """

    def __init__(
        self,
        renew: Callable[[], Program],
        heartbeat: Heartbeat,
        limit: Limit | None = None,
        *,
        original: Program | None = None,
        check_on_copies: bool = False,
    ) -> None:
        self._renew, self._heartbeat, self._limit = renew, heartbeat, limit
        self._check_on_copies = check_on_copies
        self._watcher: Watcher | None = None
        self._main = self._load(original) if original else None
        self._is_used = False
        self._for_check: tuple[str, LoadedStudy] | None = None

    @property
    def reads(self) -> Reads:
        """All that the study's code has read in this process."""
        return self._watcher.reads if self._watcher else {}

    def main(self) -> LoadedStudy:
        """The study with which the work is done."""
        self._main = self._main or self._load(self._renew())
        return self._main

    def load_afresh(self, check: str = "") -> LoadedStudy:
        """The study as no call has changed it. The tasks of one named `check` share one load."""
        if check and self._for_check and self._for_check[0] == check:
            return self._for_check[1]
        self._for_check = None
        if self._is_used and not self._check_on_copies:
            self._main, self._is_used = None, False
        loaded = self._load(self._renew()) if self._check_on_copies else self.main()
        self._for_check = check, loaded
        return loaded

    def perform(self, loaded: LoadedStudy, task: Callable[[LoadedStudy], _Result]) -> _Result:
        """Do the task, and again from the start if its calls turn out not to be trusted."""
        self._is_used = True
        while True:
            self._heartbeat.slots[BEAT] += 1
            loaded.generators.begin_task()
            watcher = loaded.watcher
            with contextlib.suppress(StartAgain), watcher.watching(), watcher.noting_imports():
                try:
                    result = task(loaded)
                except Exception:  # which may come of the same cause
                    self._end_task(loaded)
                    raise
                self._end_task(loaded)
                return result

    def _end_task(self, loaded: LoadedStudy) -> None:
        self._heartbeat.slots[WHO] = IDLE
        loaded.generators.check()
        loaded.check_arguments()

    def _load(self, program: Program) -> LoadedStudy:
        if self._watcher is None:
            # A cluster's worker may lack the command's working folder, and then has its own.
            folders = dataclasses.replace(program.folders, working=Path.cwd())
            self._watcher = Watcher(folders, program.began)
            for name, text in program.cell_sources.items():
                linecache.cache.setdefault(name, (len(text), None, text.splitlines(True), name))
        with self._watcher.watching():
            return LoadedStudy(program, self._heartbeat, self._watcher, self._limit)

"""Deciding which work rests on each file that the study's code is seen to read.

A function that has nowhere to keep anything must read a file in each call, so only the job at hand
rests on that file. A function with a cache, or any other memory, may read it once and use it for
ever. All later work that can reach this memory then rests on the file.
"""

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from pathlib import Path

from simstudy._code.reads import ReadWatcher
from simstudy._compute.worker.beacon import MODEL, SETUP, WHO, Beacon
from simstudy._plan.program import Program, Scenario
from simstudy._store.basis import Basis


class Recording:
    """What has been read in one process. Readers go by their `what`, which the beacon tells."""

    def __init__(self, program: Program, beacon: Beacon) -> None:
        self._program = program
        names = {MODEL: program.model.what, SETUP: "setup"}
        names |= dict(enumerate(call.what for call in program.methods.values()))
        # A cluster's worker may lack the command's working folder, and then starts from its own.
        folders = dataclasses.replace(program.folders, working=Path.cwd())
        self._watcher = ReadWatcher(folders, lambda: names.get(beacon.slots[WHO]))
        self._for_all: Basis = {}  # such as a library that was loaded on the way
        self._remembered: dict[Hashable, Basis] = defaultdict(dict)  # by who may use it
        self._by_setup: dict[str, Basis] = defaultdict(dict)
        self._ever: dict[Hashable, Basis] = defaultdict(dict)  # by who read it
        self._reported: set[str] = set()

    @contextlib.contextmanager
    def watching(self, scenario: Scenario, methods: Collection[str]) -> Iterator[dict[str, Basis]]:
        """Gives a mapping, which on leaving has what each method's work rests on.

        Every call of the user's code must be watched, since any may fill a cache.
        """
        reads: dict[str, Basis] = {}
        try:
            with self._watcher.watching() as found:
                yield reads
        finally:
            self._keep(found, scenario)
        if self._ever:
            reads |= {method: self._basis(method, found, scenario) for method in methods}

    def newly_written(self) -> list[str]:
        """The files that the code has written since this was last asked."""
        new = self._watcher.written - self._reported
        self._reported |= new
        return sorted(new)

    def _keep(self, found: dict[Hashable, Basis], scenario: Scenario) -> None:
        for reader, basis in found.items():
            if not basis:
                continue
            self._ever[reader] |= basis
            if reader is None:
                self._for_all |= basis
            elif reader == "setup":
                self._by_setup[scenario.setup_key] |= basis
            for user in self._program.memory_users.get(str(reader), ()):
                # What was read first may be what is still in the cache.
                self._remembered[user] = basis | self._remembered[user]

    def _basis(self, method: str, found: dict[Hashable, Basis], scenario: Scenario) -> Basis:
        program = self._program
        calls = [program.model, program.methods[method]]
        if program.reference:
            calls.append(program.methods[program.reference])
        if any(call.steps for call in calls):  # a shared step reads for whoever asks first
            calls += [call for call in program.methods.values() if call.steps]
        basis = self._for_all | self._by_setup[scenario.setup_key]
        for call in calls:
            # A function that used to read, and now does not, may have a library's cache to thank.
            basis |= found.get(call.what) or self._ever.get(call.what, {})
            basis |= self._remembered.get(call.what, {})
        return basis

"""One replicate of a run again, in this process and with nothing caught."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._compute.worker.heartbeat import Heartbeat
from simstudy._compute.worker.jobs import StartAgain
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.sampler import Sampler
from simstudy._compute.worker.simulate import Simulation
from simstudy._config.yaml_file import read_value
from simstudy._errors import StudyError, listed, unknown
from simstudy._freshness.record.watcher import Watcher
from simstudy._measures.outcomes import ANSWERS, Outcomes
from simstudy._plan.description import rebuilt_plan
from simstudy._results.results import load_finished
from simstudy._store import stored_plan


class Replay:
    """One replicate of the latest run into a folder, ready to be run again under a debugger.

    `results` is None if that run has not finished.
    """

    def __init__(self, folder: Path, cell: Sequence[str], replicate: int) -> None:
        """`cell` has key=value for each grid key that takes several values."""
        unfinished = stored_plan.read(folder, stored_plan.UNFINISHED)
        self.results = None if unfinished else load_finished(folder)
        contents = self.results.manifest if self.results else unfinished.description  # type: ignore[union-attr]
        self.plan = rebuilt_plan(contents, folder)
        self._stored = contents["fingerprints"]
        self.scenario = self.plan.scenario(self._find(cell))
        counts = self.plan.grid.replicates(self.plan.study.replicates)
        count = contents.get("most_replicates", counts[self.scenario.number])
        if not 0 <= replicate < count:
            raise StudyError(
                f"the replicates are numbered 0 to {count - 1}, so there is no {replicate}"
            )
        self._replicate = replicate
        program = self.plan.program
        self._loaded = LoadedStudy(program, Heartbeat(), Watcher(program.folders, 0), guarded=False)

    def changed(self, methods: Sequence[str]) -> list[str]:
        """The functions whose code is not what the stored run had."""
        of_model = self._stored["model"] or self._stored["models"][self.scenario.model]
        pairs = [(self.plan.model(self.scenario.number), of_model)]
        pairs += [
            (self.plan.functions.methods[name], self._stored["methods"][name]) for name in methods
        ]
        return [now.what for now, before in pairs if now.fingerprint.digest != before]

    def data(self) -> Any:
        return self._repeated(
            lambda: Sampler(self._loaded, self.scenario).one(self._replicate).data
        )

    def outcomes(self, name: str, through: Callable[..., Any] | None = None) -> Outcomes:
        """With `through`, such as `pdb.runcall`, that function makes the call."""
        functions, what = self._loaded.functions, self.plan.functions.methods[name].what
        if through:
            functions[what] = functools.partial(through, functions[what])

        def run() -> Outcomes:
            simulation = Simulation(self._loaded, self.scenario, [name], {})
            return simulation.run(self._replicate, self._replicate + 1, math.inf)[1][name]

        return self._repeated(run)

    def stored_otherwise(self, name: str, replayed: Outcomes) -> list[str]:
        """The stored values of this replicate that are not those found now."""
        if self.results is None or not self.plan.study.keep_replicates:
            return []
        where = self.plan.grid.labels(self.scenario.number)
        where |= {"method": name, "replicate": self._replicate}
        rows = self.results.source.replicates({key: [value] for key, value in where.items()})
        return [
            f"{field}={row[field]:.10g} for {row['target']}"
            for row in rows.to_dict("records")
            for field, now in replayed.targets.get(row["target"], {}).items()
            if field in ANSWERS[:-1] and not np.isclose(row[field], now[0], 1e-7, 1e-12, True)
        ]

    def _repeated(self, action: Callable[[], Any]) -> Any:
        """A large argument that is changed in place is copied from then on."""
        while True:
            with contextlib.suppress(StartAgain):
                return action()

    def _find(self, cell: Sequence[str]) -> int:
        grid = self.plan.grid
        axes = {axis.key: axis for axis in grid.axes}
        wanted: dict[str, Any] = {}
        for text in cell:
            key, _, value = text.removeprefix("grid.").partition("=")
            if key not in axes:
                raise unknown("grid key", key, axes)
            wanted[key] = read_value(value) if axes[key].level(value) is None else value
            if axes[key].level(wanted[key]) is None:
                raise unknown(key, value, axes[key].labels, "in these results")
        fits = grid.matching(wanted, "of the scenario") if wanted else np.ones(len(grid), bool)
        if not fits.any():
            raise StudyError("the study leaves that scenario out")
        for column, axis in enumerate(grid.axes):
            labels = [axis.labels[level] for level in np.unique(grid.levels[fits, column])]
            if None in labels:  # a key that does not apply is not given
                fits &= grid.levels[:, column] == axis.labels.index(None)
            elif labels[1:]:
                raise StudyError(f"say which scenario: add {axis.key}=…, one of {listed(labels)}")
        return int(fits.argmax())

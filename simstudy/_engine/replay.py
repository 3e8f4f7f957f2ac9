"""One replicate of stored results again, in this process and with nothing caught."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from simstudy._config import hydra
from simstudy._config.resolve import resolve
from simstudy._engine import blocks
from simstudy._engine.intake import Intake
from simstudy._engine.plan import Plan
from simstudy._engine.simulate import Method, Source
from simstudy._engine.stored_study import data_digest, rebuilt_study
from simstudy._errors import StudyError, listed, unknown
from simstudy._measures.outcomes import Outcomes
from simstudy._results import Results


class Replay:
    def __init__(self, results: Results, cell: Sequence[str], replicate: int) -> None:
        """`cell` has key=value for each grid key that takes several values."""
        self.plan = Plan(resolve(rebuilt_study(results.manifest, results.path)).study)
        self._stored = results.manifest["fingerprints"]
        if data_digest(self.plan) != self._stored["data"]:
            raise StudyError(
                "the model's parameters are not those of the stored run, so it would draw other "
                "data; run the study again first"
            )
        self.scenario = self.plan.scenario(self._find(cell))
        study = self.plan.study
        count = study.precision["maximum"] if study.precision else study.replicates
        if not 0 <= replicate < count:
            raise StudyError(
                f"the replicates are numbered 0 to {count - 1}, so there is no {replicate}"
            )
        self._replicate = replicate
        self._source = Source(self.plan.program, self.scenario, guarded=False)

    def changed(self, methods: Sequence[str]) -> list[str]:
        """The functions whose code is not what the stored run had."""
        pairs = [(self.plan.model, self._stored["model"])]
        pairs += [(self.plan.methods[name], self._stored["methods"][name]) for name in methods]
        return [now.what for now, before in pairs if now.fingerprint.digest != before]

    def sample(self) -> Any:
        return self._source.one(self._replicate)

    def outcomes(self, name: str, through: Callable[..., Any] | None = None) -> Outcomes:
        """With `through`, such as `pdb.runcall`, that function makes the call."""
        method = Method.of(self.plan.program, self.scenario, name)
        if through:
            method = method._replace(function=functools.partial(through, method.function))
        start, stop = self._replicate, self._replicate + 1
        intake = Intake(start, stop)
        if method.block:
            data, facts = self._source.many(start, stop)
            intake.block(start, stop, method.on_block(blocks.copied(data), start, stop), facts)
        else:
            sample = self.sample()
            intake.one(start, method.on_one(sample.data, start), sample.truth, sample.null)
        return intake.finish(stop)

    def _find(self, cell: Sequence[str]) -> int:
        grid = self.plan.grid
        axes = {axis.key: axis for axis in grid.axes}
        wanted: dict[str, Any] = {
            axis.key: axis.labels[0] for axis in grid.axes if len(axis.labels) == 1
        }
        for text in cell:
            key, _, value = text.removeprefix("grid.").partition("=")
            if key not in axes:
                raise unknown("grid key", key, axes)
            wanted[key] = (
                value
                if axes[key].level(value) is not None
                else hydra.parse_override(f"key={value}").value
            )
            if axes[key].level(wanted[key]) is None:
                raise unknown(key, value, axes[key].labels, "in these results")
        for key in (key for key in axes if key not in wanted):
            raise StudyError(f"say which scenario: add {key}=…, one of {listed(axes[key].labels)}")
        mask = grid.matching(wanted, "of the scenario") if wanted else [True]
        if not any(mask):
            raise StudyError("the study leaves that scenario out")
        return list(mask).index(True)

"""What a spot check has to say, and where each kind of remark goes."""

from collections.abc import Callable, Iterable

from simstudy._compute.pools.pool import Pool
from simstudy._compute.progress import duration
from simstudy._plan.plan import Plan
from simstudy._store.notes import Unrepeatable
from simstudy._store.store import Journal
from simstudy._verify.model_check import not_repeatable
from simstudy._verify.probes import Candidates
from simstudy._verify.rerun import Finding, Rerunner
from simstudy._verify.sampling import Chosen


class Remarks:
    """What the spot check has to tell the user.

    `notes` say what was found or left unchecked, and `warnings` what puts the results in doubt.

    Both go in the manifest. A warning about particular cells is stored with their work instead.
    """

    def __init__(self, journal: Journal, say: Callable[[str], None]) -> None:
        self._journal, self._say = journal, say
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._say(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def cannot_check(self, cause: str) -> None:
        self.warn(f"stored results could not be spot-checked, as {cause}; --fresh recomputes them")

    def warn_of_cells(self, plan: Plan, method: str, scenarios: Iterable[int], text: str) -> None:
        cells = sorted({plan.cells[scenario][method] for scenario in scenarios})
        if cells:
            self._journal.note(Unrepeatable(cells, self._journal.basis(plan.bases[method]), text))

    def left_out(self, plan: Plan, candidates: Candidates, sample: Chosen) -> None:
        """Name the methods of which nothing is run again."""
        with_rows = {method for _, method in candidates.sources}
        for method in candidates.scenarios:
            what = plan.functions.methods[method].what
            if method not in with_rows:
                self.note(f"{what} was not spot-checked, as no rows of it were kept")
            elif method in sample.too_slow:
                self.note(
                    f"{what} was not spot-checked, as one replicate takes "
                    f"{duration(sample.too_slow[method])}, which is too much of this run"
                )

    def take(self, plan: Plan, findings: list[Finding], rerunner: Rerunner, pool: Pool) -> None:
        """Remark on all that differed, except for stale work."""
        for method, function in plan.functions.methods.items():
            own = [each for each in findings if each.probe.cell.method == method]
            unrepeatable = [each for each in own if each.unrepeatable_targets]
            if unrepeatable:
                what = f"its result for {unrepeatable[0].unrepeatable_targets[0]!r}"
                text = not_repeatable(
                    function.in_full, what, ", or changed by another function", pool
                )
                self.warn_of_cells(
                    plan, method, (f.probe.cell.scenario for f in unrepeatable), text
                )
            for name in dict.fromkeys(name for each in own for name in each.unrepeatable_outputs):
                self.note(
                    f"the output {name!r} of {function.what} differs each time that it is run, "
                    "which is sound only for something like a running time"
                )
            steady = [each for each in own if not each.changed_targets]
            for name in dict.fromkeys(name for each in steady for name in each.changed_outputs):
                self.warn(
                    f"the output {name!r} of {function.what} no longer comes out as stored, while "
                    "its other results do, so its work is kept; --fresh recomputes it"
                )
            for finding in own:
                if finding.failure:
                    _, words = finding.failure
                    self.cannot_check(f"{function.what} {words} at {rerunner.place(finding)}")
                    break

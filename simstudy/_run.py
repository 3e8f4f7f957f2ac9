"""One run, from a resolved study to a published folder."""

import contextlib
import shlex
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from simstudy._compute import precision
from simstudy._compute.cells import Cells
from simstudy._compute.pools.workers import Workers
from simstudy._compute.progress import Progress
from simstudy._compute.session import Session
from simstudy._errors import ModelError, RunError, StudyError, listed
from simstudy._measures.names import NEEDS
from simstudy._plan.config.resolve import Resolved
from simstudy._plan.plan import Plan
from simstudy._publish.publish import description, publish
from simstudy._store import unfinished
from simstudy._store.folder import Folder
from simstudy._store.parts import Parts
from simstudy._study import TARGET
from simstudy._values import text


class Run:
    """A subclass may decide otherwise what is computed, in `_compute`."""

    _can_replay_unfinished = True

    def __init__(self, resolved: Resolved, workers: Workers, *, progress: bool) -> None:
        self._began = time.perf_counter()
        self.resolved, self.plan = resolved, Plan(resolved.study)
        self._workers, self._progress = workers, Progress(resolved.name, shown=progress)
        self._imprecise = 0
        self._answered = False

    def into(
        self, out: Path, *, fresh: bool = False, retry_failed: bool = False, is_kept: bool = True
    ) -> None:
        """`is_kept` is false for a folder that goes if the run stops."""
        self._can_replay_unfinished &= is_kept
        if fresh:
            self._workers.check_reach()  # before anything is deleted
        with Folder(out, fresh=fresh, say=self._progress.tell) as folder:
            parts = Parts(folder, self._progress.say)
            self._retry_failed = retry_failed
            self._tell_of_opaque_code()
            with self._replayable(folder), Session(parts, self._workers, self._progress) as session:
                cells, counts = self._compute(session, parts)
                session.check_after(cells, counts)
            if not self._progress.done:
                self._progress.tell("every result is already stored")
            wall = {"wall_seconds": round(time.perf_counter() - self._began, 3)}
            facts = {
                "timings": wall | session.timings(),
                "scenarios_short_of_precision": self._imprecise,
                "spot_check": session.check.notes,
            }
            warnings = [*self.resolved.warnings, *self.plan.warnings, *session.check.warnings]
            contents = self._description(cells.plan, out) | {
                "warnings": [*self._warnings(), *warnings]
            }
            publish(folder, contents, cells, counts, facts, self._progress.say, self._files())
            unfinished.clear(folder)

    def _description(self, plan: Plan, out: Path) -> dict[str, Any]:
        return description(self.resolved, plan, out)

    def _files(self) -> Mapping[str, bytes]:
        return {}

    def _warnings(self) -> list[str]:
        return []

    def _opened(self, plan: Plan, parts: Parts) -> Cells:
        cells = Cells(plan, parts)
        cells.retry(every_failure=self._retry_failed)
        return cells

    def _compute(self, session: Session, parts: Parts) -> tuple[Cells, Sequence[int]]:
        """Compute each scenario's replicates, in rounds where a precision decides how many."""
        cells, rule, block = (
            self._opened(self.plan, parts),
            self.plan.study.precision,
            self.plan.block,
        )
        first = precision.first_count(rule, block) if rule else self.plan.study.replicates
        counts = [first] * len(self.plan.grid)
        session.check_before(cells, counts)
        unsettled = list(range(len(counts)))
        while unsettled:
            session.compute(cells, counts)
            if rule is None:
                break
            errors = {n: self._largest_error(cells, n, counts[n]) for n in unsettled}
            if len(errors) == len(counts) and set(errors.values()) == {None} and self._answered:
                raise _nothing_gives(rule)
            unsettled = []
            for number, error in errors.items():
                count = precision.next_count(rule, counts[number], error, block)
                if count > counts[number]:
                    unsettled.append(number)
                elif error is not None and error >= rule["mcse"]:
                    self._imprecise += 1
                counts[number] = count
        cells.compact(counts)
        return cells, counts

    def _largest_error(self, cells: Cells, scenario: int, count: int) -> float | None:
        rule = self.plan.study.precision or {}
        with_rows = rule["measure"] in self.plan.resampled
        found = [
            each
            for method in self.plan.cells[scenario]
            for each in cells.figures(
                scenario, method, cells.sums(scenario, method, count), with_rows=with_rows
            )
        ]
        self._answered |= any(m.name != "failure_rate" for each in found for m in each.measures)
        return precision.largest_error(rule, found)

    @contextlib.contextmanager
    def _replayable(self, folder: Folder) -> Iterator[None]:
        """Leave what `replay` needs if the run stops, with the cause if that is the model."""
        contents = description(self.resolved, self.plan, folder.path)
        unfinished.write(folder, contents)
        try:
            yield
        except ModelError as error:
            message = str(error)
            if (
                not contents["study"]["model"][TARGET].startswith("<")
                and self._can_replay_unfinished
            ):
                labels = self.plan.grid.labels(error.scenario).items()
                words = [
                    "simstudy",
                    "replay",
                    str(folder.path),
                    "--replicate",
                    str(error.replicate),
                ]
                command = shlex.join([*words, *(f"{key}={text(label)}" for key, label in labels)])
                message += f"; to see it in full: {command}"
            unfinished.write(folder, contents | {"stopped": message})
            raise RunError(message) from error.__cause__

    def _tell_of_opaque_code(self) -> None:
        opaque = {each for found in self.plan.fingerprints for each in found.opaque}
        if opaque:
            users = [s.what for s in self.plan.signatures if s.fingerprint.opaque] or [
                "an argument"
            ]
            self._progress.tell(
                f"changes to {listed(sorted(opaque))} cannot be seen, so the work of "
                f"{listed(users)} is never reused"
            )


def _nothing_gives(rule: Mapping[str, Any]) -> StudyError:
    of = f" for {rule['target']!r}" if rule.get("target") else ""
    needs = f"; it needs {NEEDS[rule['measure']]}" if rule["measure"] in NEEDS else ""
    return StudyError(f"no method gives {rule['measure']}{of}, which precision asks for{needs}")

"""A plan's cells in the store: what they lack, and what they add up to."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from simstudy._compute.backlog import Span
from simstudy._compute.worker.limit import TOO_SLOW, too_slow
from simstudy._compute.worker.work import WITNESS
from simstudy._measures.figures import Figures, figures
from simstudy._measures.outcomes import Floats, Outcomes, joined
from simstudy._measures.resampled import resampled
from simstudy._measures.sums import Rules, Sums, merged_in_tree
from simstudy._measures.totals import total
from simstudy._plan.plan import Plan
from simstudy._store import pieces, rows, tables
from simstudy._store.parts import Entry, Parts
from simstudy._store.pieces import Piece, Timing

_DOUBT = "/doubt"  # after a cell's key, for what the spot check found wrong with it


class Cells:
    def __init__(self, plan: Plan, parts: Parts) -> None:
        self.plan, self.parts = plan, parts
        self._parsed = functools.lru_cache(maxsize=4)(lambda e: pieces.to_outcomes(parts.read(e)))

    def missing(self, counts: Sequence[int]) -> Iterator[Span]:
        """What must be computed for each scenario to have its count. Equal cells come once."""
        planned: set[tuple[str, int]] = set()
        kinds = list(self.plan.kinds())
        for scenario, (cells, count) in enumerate(zip(self.plan.cells, counts, strict=True)):
            for methods in kinds:
                new = [k for k in methods if k in cells and (cells[k], count) not in planned]
                gaps = {name: list(self._gaps(cells[name], count)) for name in new}
                cuts = sorted({edge for found in gaps.values() for gap in found for edge in gap})
                for start, stop in itertools.pairwise(cuts):
                    lacking = [k for k in new if any(a <= start < b for a, b in gaps[k])]
                    if lacking:
                        yield Span(scenario, tuple(lacking), start, stop)
            planned.update((cell, count) for cell in cells.values())

    def rows(self, cell: str, start: int, stop: int) -> Outcomes:
        found = []
        for entry in self._cover(cell, start, stop):
            outcomes = self._parsed(entry)
            found.append(outcomes.between(start, min(entry.stop, stop)))
            start = entry.stop
        return joined(found)

    def sums(self, scenario: int, method: str, count: int) -> Sums:
        study, cells = self.plan.study, self.plan.cells[scenario]
        if leaf := self.plan.program.leaf:
            stored = [
                pieces.to_sums(self.parts.read(e)) for e in self._cover(cells[method], 0, count)
            ]
            return functools.reduce(Sums.merged, merged_in_tree(stored, leaf))
        paired = cells.get(study.reference or "")
        reference = functools.partial(self.rows, paired) if paired else None
        rules = Rules(self.plan.alpha(scenario), self.plan.program.further)
        return total(functools.partial(self.rows, cells[method]), count, rules, reference)

    def figures(
        self, scenario: int, method: str, sums: Sums, *, with_rows: bool = True
    ) -> list[Figures]:
        """`with_rows` adds the measures that need every replicate."""
        plan = self.plan
        found = list(figures(sums, kurtosis=plan.study.empirical_se_mcse == "kurtosis"))
        if plan.resampled and with_rows:
            outcomes = self.rows(plan.cells[scenario][method], 0, sums.stop)
            labels = {key: pa.array([label]) for key, label in plan.grid.labels(scenario).items()}
            columns = rows.replicate_columns([*rows.batches(0, method, outcomes, sums)])
            frame = tables.to_frame(tables.keyed_table("replicates", labels, *columns))
            targets = dict(iter(frame.groupby("target")))
            for each in found:
                if each.kind != "output" and each.target in targets:
                    # They go before the failure rate, which is last.
                    each.measures[-1:-1] = resampled(
                        targets[each.target], plan.resampled, plan.study.seed
                    )
        return found

    def timing(self, cell: str) -> Timing:
        return Timing.total(entry.timing for entry in self.parts.entries(cell))

    def seconds(self, cell: str) -> float:
        """About what the cell's stored work took."""
        seconds, drawing, replicates = self.timing(cell)
        return (seconds + drawing) / replicates * self._count(cell) if replicates else 0.0

    def costs(self, scenario: int, method: str) -> tuple[float, float]:
        """The seconds that any job for this cell takes, and those that each replicate adds."""
        seconds, drawing, replicates = self.timing(cell := self.plan.cells[scenario][method])
        seconds, drawing = (
            spent / replicates if replicates else 0.0 for spent in (seconds, drawing)
        )
        set_up = (self.sketch(scenario) or (None, 0.0))[1] if self.plan.setup else 0.0
        if block := self.plan.model.call.block:
            # A whole block is drawn even for a few replicates, which then share all of its time.
            return set_up + drawing * min(block, self._count(cell)), seconds
        return set_up, seconds + drawing

    def has_rows(self, cell: str) -> bool:
        return bool(self.parts.entries(self._with_rows(cell)))

    def checkable(self, cell: str, count: int) -> tuple[int, int]:
        """The first unbroken run of replicates whose rows are stored."""
        entries = sorted(self.parts.entries(self._with_rows(cell)), key=lambda entry: entry.start)
        stop = start = entries[0].start
        for entry in entries:
            stop = max(stop, entry.stop) if entry.start <= stop else stop
        return start, min(stop, max(count, start + 1))

    def checkable_rows(self, cell: str, start: int, stop: int) -> Outcomes:
        return self.rows(self._with_rows(cell), start, stop)

    def sketch(self, scenario: int) -> tuple[Floats, float] | None:
        """A few numbers from the scenario's first draw, and the seconds that it took."""
        for entry in self.parts.entries(self.plan.data_keys[scenario]):
            return np.frombuffer(self.parts.read(entry).payload, "<f8"), entry.timing.drawing
        return None

    def keep_sketch(self, scenario: int, sketch: Floats, seconds: float) -> None:
        timing, payload = Timing(0, seconds, 1), sketch.astype("<f8").tobytes()
        self.parts.add_note(Piece(self.plan.data_keys[scenario], 0, 1, False, timing, "", payload))

    def doubt(self, scenario: int, methods: Iterable[str], message: str) -> None:
        for cell in (self.plan.cells[scenario][name] for name in methods):
            self.parts.add_note(Piece(cell + _DOUBT, 0, 1, False, Timing(), message, b""))

    def doubts(self, cell: str) -> list[str]:
        return sorted(
            {self.parts.read(entry).header for entry in self.parts.entries(cell + _DOUBT)}
        )

    def discard(self, prefix: str) -> None:
        self.parts.flush()
        self.parts.remove(self.parts.under(prefix))

    def retry(self, *, every_failure: bool) -> None:
        """Remove the pieces with a failure, or only those in which another timeout ran out."""
        timeout = self.plan.program.timeout

        def is_retried(entry: Entry) -> bool:
            if every_failure or not entry.failed:
                return entry.failed
            header = self.parts.read(entry).header
            return TOO_SLOW in header and not (timeout and too_slow(timeout) in header)

        keys = {
            cell + end
            for cells in self.plan.cells
            for cell in cells.values()
            for end in ("", WITNESS)
        }
        self.parts.remove([e for key in keys for e in self.parts.entries(key) if is_retried(e)])

    def _count(self, cell: str) -> int:
        return sum(entry.stop - entry.start for entry in self.parts.entries(cell))

    def _with_rows(self, cell: str) -> str:
        return cell + WITNESS * bool(self.plan.program.leaf)

    def compact(self, counts: Sequence[int]) -> None:
        """Merge stored sums, so that the store does not grow with the replicates."""
        leaf = self.plan.program.leaf
        if leaf is None:
            return
        wanted = {
            cell: n
            for cells, n in zip(self.plan.cells, counts, strict=True)
            for cell in cells.values()
        }
        old: list[Entry] = []
        for cell, count in wanted.items():
            entries = list(self._cover(cell, 0, count))
            if len(entries) > (count // leaf).bit_count() + (count % leaf > 0):
                stored = [pieces.to_sums(self.parts.read(entry)) for entry in entries]
                old += entries
                timing = Timing.total(entry.timing for entry in entries)
                for sums in merged_in_tree(stored, leaf):
                    self.parts.add(pieces.from_sums(cell, sums, timing))
                    timing = Timing()
        self.parts.remove(old)

    def _gaps(self, cell: str, count: int) -> Iterator[tuple[int, int]]:
        reached = 0
        for entry in self._cover(cell, 0, count):
            if entry.start > reached:
                yield reached, entry.start
            reached = entry.stop
        if reached < count:
            yield reached, count

    def _cover(self, cell: str, start: int, stop: int) -> Iterator[Entry]:
        """Stored pieces in order, with any gaps between them. Rows can be cut and sums cannot."""
        leaf = None if cell.endswith(WITNESS) else self.plan.program.leaf
        for entry in sorted(self.parts.entries(cell), key=lambda entry: (entry.start, -entry.stop)):
            if leaf is None:
                usable = entry.stop > start and entry.start < stop
            else:
                whole = entry.stop == stop or (entry.stop < stop and entry.stop % leaf == 0)
                usable = whole and entry.start >= start
            if usable and start < stop:
                yield entry
                start = entry.stop

"""The sums of whole cells from their stored rows, a window at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simstudy._measures.moments import Moments, shares, shares_of_rows
from simstudy._measures.outcomes import Outcomes
from simstudy._measures.sums import Rules, Summand, Sums, end_to_end, sum_outcomes, sum_runs

# Fixed, so that the last digits do not depend on how the work was split.
_WINDOW, _LEAST_WINDOW = 50_000, 100
_BOUNDS = {"lower", "upper"}
_NONE = Moments()

Reader = Callable[[int, int], Outcomes]


class CellRows(NamedTuple):
    """So many replicates of a cell, which are paired with those of any `reference`."""

    read: Reader
    replicates: int
    rules: Rules
    reference: Reader | None = None

    def window(self, start: int, stop: int) -> Summand:
        theirs = self.reference(start, stop) if self.reference else None
        return Summand(self.read(start, stop), self.rules, theirs)


def windows(read: Reader, replicates: int) -> list[tuple[int, int]]:
    """Runs of replicates that are small in memory, however many elements each has."""
    size = _LEAST_WINDOW
    if replicates > size:
        size = max(_WINDOW // max(sum(map(len, read(0, 1).elements.values())), 1), size)
    return [(start, min(start + size, replicates)) for start in range(0, replicates, size)]


def totals(cells: Sequence[CellRows]) -> list[Sums]:
    """The sums of each cell. Their first windows, which are all that most have, go together."""
    cuts = [windows(cell.read, cell.replicates) for cell in cells]
    firsts = [cell.window(*own[0]) for cell, own in zip(cells, cuts, strict=True)]
    by_place: dict[int, Sums] = {}
    for places, whole in end_to_end(firsts):
        own = sum_runs(whole, len(places), [firsts[place].outcomes for place in places])
        for number, place in enumerate(places):
            for cut in cuts[place][1:]:
                own[number] = own[number].merged(sum_outcomes(*cells[place].window(*cut)))
        add_bias_eliminated_coverage(own, whole.outcomes)
        for sums, place in zip(own, places, strict=True):
            for cut in cuts[place][1:]:
                add_bias_eliminated_coverage([sums], cells[place].read(*cut))
        by_place.update(zip(places, own, strict=True))
    return [by_place[place] for place in range(len(cells))]


def add_bias_eliminated_coverage(cells: Sequence[Sums], rows: Outcomes) -> None:
    """Whether each interval holds the estimates' mean, which only a second pass can know.

    `rows` has an equal run of each cell, end to end.
    """
    for target, columns in rows.targets.items():
        if "points" in columns or not columns.keys() & _BOUNDS:
            continue
        by_cell = [sums.each.get(target) or sums.targets.get(target, {}) for sums in cells]
        counts, means = (np.array([own.get("error", _NONE)[k] for own in by_cell]) for k in (0, 1))
        centres = np.where(counts, means, np.nan).repeat(len(rows) // len(cells), axis=0)
        missing = np.full(rows.shape(target), np.nan)
        centres = (centres.T + np.transpose(columns.get("truth", np.zeros_like(missing)))).T
        lower, upper = columns.get("lower", missing), columns.get("upper", missing)
        known = ((lower == lower) | (upper == upper)) & (centres == centres)
        holds = np.where(known, ~((lower > centres) | (upper < centres)), np.nan)
        is_family = target in rows.elements
        each = [shares(holds)] if is_family else shares_of_rows(holds.reshape(len(cells), -1))
        for series, moments in zip(by_cell, each, strict=True):
            earlier = series.get("covers_mean")
            series["covers_mean"] = earlier.merged(moments) if earlier else moments

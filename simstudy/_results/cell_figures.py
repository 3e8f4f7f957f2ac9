"""The figures of stored cells, which are computed for a batch of cells at a time."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from simstudy._measures.figures import Figures, Target
from simstudy._measures.outcomes import Outcomes, concatenate
from simstudy._measures.resampled import Wanted, add_resampled
from simstudy._measures.series import with_decisions
from simstudy._measures.sums import Sums
from simstudy._measures.table import SUMMARY
from simstudy._r import Summary
from simstudy._results import replicate_rows, writer
from simstudy._store.cells import Cell
from simstudy._store.columns import columns_of_table
from simstudy._store.stored_plan import StoredPlan

# A batch ends at so many cells, or where their stored numbers take so many bytes.
_MOST_CELLS, _MOST_BYTES = 2000, 10_000_000


class Batch(NamedTuple):
    """Some cells, with their sums and their figures."""

    cells: list[Cell]
    sums: list[Sums]
    figures: Figures


def figures_of(
    plan: StoredPlan, wanted: Iterable[tuple[Cell, int]], from_rows: Wanted
) -> Iterator[Batch]:
    """The figures of the first so many replicates of each cell.

    `from_rows` has the further measures that need every replicate.
    """
    for own in _in_batches(wanted):
        cells = [cell for cell, _ in own]
        sums = type(cells[0]).sums_of(own)
        figures = Figures(sums, plan.study)
        for number, places in figures.places_by_cell().items() if from_rows else ():
            _add_from_rows(figures, places, plan, cells[number], sums[number], from_rows)
        yield Batch(cells, sums, figures)


def _in_batches(wanted: Iterable[tuple[Cell, int]]) -> Iterator[list[tuple[Cell, int]]]:
    batch, size = [], 0
    for cell, count in wanted:
        batch.append((cell, count))
        size += sum(part.chunk.size for part in cell.parts(count))
        if len(batch) == _MOST_CELLS or size > _MOST_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _add_from_rows(
    figures: Figures, places: list[int], plan: StoredPlan, cell: Cell, sums: Sums, wanted: Wanted
) -> None:
    outcomes, scenario = concatenate(list(cell.rows(sums.stop))), plan.scenario(cell.scenario)
    for summary in (function for function in wanted.values() if isinstance(function, Summary)):
        lost = int(outcomes.lost().sum())
        target = Target(figures.targets[places[0]].cell, SUMMARY, "number", lost, len(outcomes))
        results = _for_script(outcomes)
        figures.add_target(target, summary(results, scenario, cell.method) if len(results) else [])
    wanted = {name: each for name, each in wanted.items() if not isinstance(each, Summary)}
    if not wanted:
        return
    labels = {key: writer.key_array([label]) for key, label in scenario.items()}
    is_simulated = any("truth_mcse" in columns for columns in outcomes.targets.values())
    columns = replicate_rows.replicate_columns(
        [*replicate_rows.batches(0, cell.method, outcomes, sums)],
        columns_of_table("replicates", has_simulated_truth=is_simulated),
    )
    frame = writer.to_frame(writer.keyed_table(labels, *columns))
    frame = with_decisions(frame, plan.study["alpha"])
    add_resampled(figures, places, frame, wanted, plan.rules(cell.scenario), plan.study["seed"])


def _for_script(outcomes: Outcomes) -> Any:
    """The results that a SimDesign script's summary is given."""
    lost = outcomes.lost()
    if results := [outcomes.values[i] for i in sorted(outcomes.values) if not lost[i]]:
        return results
    # It is a method that the user has added.
    columns = {k: each.get("output", each.get("estimate")) for k, each in outcomes.targets.items()}
    return pd.DataFrame({k: v[~lost] for k, v in columns.items() if v is not None})

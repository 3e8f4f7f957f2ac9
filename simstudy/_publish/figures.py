"""The measures of one cell, from its stored work."""

import pyarrow as pa

from simstudy._measures.figures import Figures, figures
from simstudy._measures.outcomes import joined
from simstudy._measures.resampled import Wanted, resampled
from simstudy._measures.sums import Sums
from simstudy._store import rows, tables
from simstudy._store.cells import Cell
from simstudy._store.stored_plan import StoredPlan


def figures_of(plan: StoredPlan, cell: Cell, sums: Sums, from_rows: Wanted) -> list[Figures]:
    """The figures of each target.

    `from_rows` has the further measures that need every replicate.
    """
    found = list(figures(sums, kurtosis=plan.study["empirical_se_mcse"] == "kurtosis"))
    if not from_rows:
        return found
    outcomes = joined(list(cell.rows(sums.stop)))
    labels = {key: pa.array([levels[cell.scenario]]) for key, levels in plan.labels.items()}
    columns = rows.replicate_columns([*rows.batches(0, cell.method, outcomes, sums)])
    frame = tables.to_frame(tables.keyed_table("replicates", labels, *columns))
    targets = dict(iter(frame.groupby("target")))
    for each in found:
        if each.kind != "output" and each.target in targets:
            # They go before the failure rate, which is last.
            each.measures[-1:-1] = resampled(targets[each.target], from_rows, plan.study["seed"])
    return found

"""The measures of one cell, from its stored work."""

from typing import Any

import pandas as pd

from simstudy._measures.figures import Figures, failure_rate, figures
from simstudy._measures.moments import Moments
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


def figures_of(plan: StoredPlan, cell: Cell, sums: Sums, from_rows: Wanted) -> list[Figures]:
    """The figures of each target.

    `from_rows` has the further measures that need every replicate.
    """
    targets = list(figures(sums, plan.study))
    if not from_rows:
        return targets
    outcomes = concatenate(list(cell.rows(sums.stop)))
    scenario = plan.scenario(cell.scenario)
    for summary in (function for function in from_rows.values() if isinstance(function, Summary)):
        targets += _summarised(summary, outcomes, scenario, cell.method)
    from_rows = {
        k: function for k, function in from_rows.items() if not isinstance(function, Summary)
    }
    if not from_rows:
        return targets
    labels = {key: writer.key_array([label]) for key, label in scenario.items()}
    is_simulated = any("truth_mcse" in columns for columns in outcomes.targets.values())
    columns = replicate_rows.replicate_columns(
        [*replicate_rows.batches(0, cell.method, outcomes, sums)],
        columns_of_table("replicates", has_simulated_truth=is_simulated),
    )
    frame = writer.to_frame(writer.keyed_table(labels, *columns))
    frame = with_decisions(frame, plan.study["alpha"])
    add_resampled(targets, frame, from_rows, plan.rules(cell.scenario), plan.study["seed"])
    return targets


def _summarised(
    summary: Summary, outcomes: Outcomes, scenario: dict[str, Any], method: str
) -> list[Figures]:
    """The figures of a SimDesign script's summary, under the target "summary"."""
    lost = outcomes.lost()
    results: Any = [outcomes.values[i] for i in sorted(outcomes.values) if not lost[i]]
    if not results:  # it is a method that the user has added
        columns = {
            k: each.get("output", each.get("estimate")) for k, each in outcomes.targets.items()
        }
        results = pd.DataFrame({k: v[~lost] for k, v in columns.items() if v is not None})
    measures = summary(results, scenario, method) if len(results) else []
    if all(each.name != "failure_rate" for each in measures):  # `n_failed` has ours in any case
        measures.append(failure_rate(lost.sum(), len(lost)))
    return [Figures(SUMMARY, "number", measures, [], int(lost.sum()), Moments())]

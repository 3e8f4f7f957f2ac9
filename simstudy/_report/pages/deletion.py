"""How far the main figures depend on the way in which failed fits are dropped.

Methods that fail on different data sets are compared on different data, which can change a study's
conclusion (Pawel, Bartoš, Siepe & Lohmann, arXiv:2409.18527).
"""

from collections.abc import Iterator

import pandas as pd

from simstudy._errors import StudyError, counted
from simstudy._report.measure_tables import measure_table
from simstudy._report.numbers import Style
from simstudy._report.selection import first_rows, headline, kinds
from simstudy._report.table import Table
from simstudy._results.labels import varies
from simstudy._results.source import altered
from simstudy._results.stored import Stored
from simstudy._results.views import rows, view

_MATTERS = 0.01  # the least difference between two methods' failure rates
_MOST_SCENARIOS = 8
_DROPPED = "failures dropped"


def deletion(results: Stored, summary: pd.DataFrame, style: Style) -> Iterator[Table | str]:
    """Both ways side by side, for the scenarios of `summary` whose failure rates differ most."""
    keys = results.manifest["grid_keys"]
    rates = summary[summary["measure"] == "failure_rate"].assign(study=0)
    by_scenario = rates.groupby([*keys, "target"], sort=False, dropna=False)["value"]
    rates["gap"] = by_scenario.transform("max") - by_scenario.transform("min")
    uneven = rates[rates["gap"] >= _MATTERS].sort_values("gap", ascending=False, kind="stable")
    scenarios = uneven[[*keys, "study"]].drop_duplicates()
    if scenarios.empty or "views" in results.manifest:
        return
    yield (
        f"In {counted(len(scenarios), 'scenario')} some methods failed more often than others, so "
        "their figures rest on different data sets. List-wise deletion drops a data set for all "
        "methods if any failed on it. Neither way is free of bias, and a conclusion that changes "
        "between them is not safe."
    )
    if not results.manifest["study"]["keep_replicates"]:
        yield "The list-wise figures need the replicates, which were not kept."
        return
    try:
        listwise = view.of_rows(results, rows.listwise(results), "List-wise deletion")
    except StudyError:
        yield "On every data set some method failed, so list-wise deletion leaves nothing."
        return

    shown = first_rows(results, summary).assign(study=0).merge(scenarios.head(_MOST_SCENARIOS))
    shown = shown[(shown["measure"] != "failure_rate") & (kinds(results, shown) != "output")]
    cell = [*keys, "method", "target", "measure"]
    ways = {"own only": shown, "list-wise": listwise.summary.merge(shown[cell])}
    both = pd.concat(
        [frame.assign(**{_DROPPED: way}) for way, frame in ways.items()], ignore_index=True
    )
    if both.empty:
        return
    widened = altered(results, keys=[*results.grid_keys, _DROPPED], summary=both, unviewed=results)
    down = [key for key in (*results.grid_keys, "target", "method") if varies(both[key])]
    title = "With and without list-wise deletion"
    if len(scenarios) > _MOST_SCENARIOS:
        title += f", in the {_MOST_SCENARIOS} scenarios in which failures differ most"
    yield measure_table(
        widened,
        title,
        both,
        rows=[*down, _DROPPED],
        columns=["measure"],
        order=headline(summary),
        style=Style(mcse=style.mcse, percent=style.percent is True),
    )

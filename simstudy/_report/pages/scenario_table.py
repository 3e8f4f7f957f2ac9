"""The report's table of scenarios, with their true values and how far those can be trusted."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from simstudy._errors import counted
from simstudy._report import rich
from simstudy._report.names import Names, names_of
from simstudy._report.numbers import with_errors
from simstudy._report.table import Table
from simstudy._results.labels import labels_in, levels_in
from simstudy._results.scenarios import error_column, truth_column
from simstudy._results.stored import Stored, scenario_numbers

_MOST_ROWS, _MOST_COLUMNS = 100, 12
# A truth's error may be this share of the estimates' SD. It then takes about 0.1 points from the
# 95% coverage of an unbiased method, as the loss is 1.96·φ(1.96) times the square of the share.
_HARMLESS = 0.1
_SDS_IN_WIDTH = 2 * 1.96


def scenario_table(results: Stored) -> Table:
    scenarios, names = results.scenarios, names_of(results)
    keys, targets = results.manifest["grid_keys"], results.summary["target"].unique().tolist()
    first = scenarios.head(_MOST_ROWS)
    columns = {}
    for key in keys:
        words = names.levels(key, levels_in(scenarios[key]))
        columns[names.key(key)] = [words[label] for label in labels_in(first[key])]

    of_truth = {truth_column(target): target for target in targets}
    errors = [error_column(target) for target in targets if error_column(target) in scenarios]
    further = [name for name in scenarios if name not in {*results.grid_keys, *keys, *errors}]
    for name in further[:_MOST_COLUMNS]:
        if name in of_truth:
            heading = names.of(name, rich.joined("True ", names.of(of_truth[name])))
            columns[heading] = _numbers(first[name], first.get(error_column(of_truth[name])))
        else:
            columns[names.of(name)] = _numbers(first[name], None)

    notes = ["A true value's Monte Carlo error is in brackets."] if errors else []
    notes += _advice(results, names)
    if len(scenarios) > _MOST_ROWS or len(further) > _MOST_COLUMNS:
        size = f"{counted(len(scenarios), 'row')} and {counted(len(scenarios.columns), 'column')}"
        notes.append(f"This is the start of scenarios.parquet, which has {size}.")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table("The table of scenarios", [[*columns]], rows, len(keys), notes)


def _numbers(values: pd.Series, errors: pd.Series | None) -> list[str]:
    texts = pd.Series(["" if math.isnan(value) else f"{value:.6g}" for value in values])
    if errors is not None:
        uncertain = (errors > 0).to_numpy()
        texts[uncertain] = with_errors(values[uncertain], errors[uncertain])
    return texts.tolist()


def _advice(results: Stored, names: Names) -> Iterator[str]:
    """For each truth that is too rough for coverage, how much larger its sample must be."""
    summary, scenarios = results.summary, results.scenarios
    if "truth_effect" not in summary:
        return
    is_simulated = summary["truth_effect"].ne(0).groupby(summary["target"]).transform("any")
    spreads = summary[is_simulated & summary["measure"].isin(["empirical_se", "width"])]
    with_intervals = summary.loc[summary["measure"] == "coverage", "target"].unique()
    for target, rows in spreads.groupby("target", sort=False):
        if target not in with_intervals or error_column(target) not in scenarios:
            continue
        numbers = scenario_numbers(results, rows)
        sds = rows["value"].where(rows["measure"] != "width", rows["value"] / _SDS_IN_WIDTH)
        shares = scenarios[error_column(target)].to_numpy()[numbers] / sds.where(sds > 0)
        too_rough = np.unique(numbers[shares > _HARMLESS])
        if len(too_rough):
            times = float(f"{1.05 * (shares.max() / _HARMLESS) ** 2:.2g}")
            yield rich.joined(
                "The coverage of ",
                names.of(target),
                f" cannot be trusted in {counted(len(too_rough), 'scenario')}, as the error of its "
                f"true value is up to {shares.max():.0%} of the estimates' standard deviation. To "
                f"bring that down to {_HARMLESS:.0%}, the sample that gives the true value must be "
                f"about {times:,g} times as large.",
            )

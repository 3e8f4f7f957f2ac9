"""Figures that a run did not store, from a table of replicates.

The table is turned back into `Outcomes`, from which the figures follow as they do in a run. A view
may have taken rows out of it, and a row that is not there counts for nothing.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._measures.figures import Figures, Target
from simstudy._measures.outcomes import Outcomes
from simstudy._measures.resampled import Wanted, add_resampled
from simstudy._measures.series import Values, rejected, with_decisions
from simstudy._measures.sums import Rules, Summand, Sums, sum_runs
from simstudy._measures.table import NEED_ROWS, ON_REQUEST
from simstudy._measures.totals import add_bias_eliminated_coverage
from simstudy._results.decoded import Decoded
from simstudy._results.labels import group_numbers, labels_of
from simstudy._results.partners import Partners
from simstudy._results.writer import figure_tables
from simstudy._store.columns import columns_of_table

_Manifest = Mapping[str, Any]


def tables(replicates: pd.DataFrame, manifest: _Manifest) -> dict[str, pd.DataFrame]:
    """The summary, comparisons and diagnostics that a run with just these rows would have."""
    study = manifest["study"]
    wanted = {name: None for name in study.get("measures", ()) if name in ON_REQUEST}
    return _tables(replicates, manifest, wanted, study["reference"])


def paired(
    replicates: pd.DataFrame, manifest: _Manifest, reference: str, partners: Partners | None = None
) -> pd.DataFrame:
    """The table of comparisons with a reference method.

    With `partners`, each method is compared with itself in another scenario, and `reference` only
    names those scenarios.
    """
    asked = [name for name in manifest["study"].get("measures", ()) if name not in NEED_ROWS]
    wanted = {name: None for name in asked if name in ON_REQUEST}
    return _tables(replicates, manifest, wanted, reference, partners)["comparisons"]


def further(replicates: pd.DataFrame, manifest: _Manifest, wanted: Wanted) -> pd.DataFrame:
    """Rows for the summary, with these measures."""
    summary = _tables(replicates, manifest, wanted, None)["summary"]
    return summary[summary["measure"].isin(list(wanted))]


def _tables(
    replicates: pd.DataFrame,
    manifest: _Manifest,
    wanted: Wanted,
    reference: str | None,
    partners: Partners | None = None,
) -> dict[str, pd.DataFrame]:
    keys, study = manifest["grid_keys"], manifest["study"] | {"measures": list(wanted)}
    cells = _Cells(replicates, manifest, study)
    numbers = {labels: cell for cell, labels in enumerate(cells.labels)}
    if partners is None:
        others = [numbers.get((*labels[:-1], reference), -1) for labels in cells.labels]
    else:
        others = [
            numbers.get((*partners.get(each[:-1], ()), each[-1]), -1) for each in cells.labels
        ]

    figures = Figures(cells.sums(np.array(others)), study)
    cells.count_failures(figures)
    from_rows = {k: function for k, function in wanted.items() if function or k in NEED_ROWS}
    if from_rows:
        places = figures.places_by_cell()
        for cell, rows in replicates.groupby(cells.of_rows):
            rules = cells.rules[cell]
            decided = with_decisions(rows, rules.alpha)
            add_resampled(figures, places[cell], decided, from_rows, rules, study["seed"] or 0)

    labels = {key: cells.firsts[key].array for key in (*keys, "method")}
    is_compared = [other not in (cell, -1) for cell, other in enumerate(others)]
    frames = {}
    for name, columns in figure_tables(figures, labels, is_compared, reference).items():
        own = columns_of_table(name, has_simulated_truth="truth_mcse" in replicates)
        frames[name] = pd.DataFrame({column: columns[column] for column in (*keys, *own)})
    return frames


class _Cells:
    """The cells of a table. Each has a line for every replicate of which it has a row."""

    def __init__(self, rows: pd.DataFrame, manifest: _Manifest, study: Mapping[str, Any]) -> None:
        keys = [*manifest["grid_keys"], "method"]
        self.of_rows = group_numbers(rows, keys)
        self.firsts = rows.iloc[np.unique(self.of_rows, return_index=True)[1]]
        self.labels = labels_of(self.firsts, keys)
        levels = [study[key] for key in ("alpha", "nominal_coverage") if study[key] in keys]
        rules_at = functools.cache(lambda own: Rules.of(study, dict(zip(levels, own, strict=True))))
        self.rules: list[Rules] = [*map(rules_at, labels_of(self.firsts, levels))]

        replicates, numbers = pd.factorize(rows["replicate"], sort=True)
        self._most = len(numbers)
        # The lines of all the cells in turn, each as a number that has its cell and its replicate.
        self._line_of_row, self._lines = pd.factorize(
            self.of_rows * self._most + replicates, sort=True
        )
        lengths = np.bincount(self._lines // self._most)
        self._starts = np.cumsum(lengths) - lengths
        own_lines = self._line_of_row - self._starts[self.of_rows]
        self._decoded = Decoded(rows, manifest, self.of_rows, own_lines, lengths)

    def sums(self, others: np.ndarray) -> list[Sums]:
        """The sums of each cell, paired with the cell that `others` has for it, or -1 for none."""
        decoded, layout = self._decoded, self._decoded.layout
        kinds = [
            cell  # a cell with a family is summed by itself
            if decoded.has_family(cell)
            else (self.rules[cell], other >= 0 and (layout.form(other), self.rules[other]))
            for cell, other in enumerate(others.tolist())
        ]
        by_cell: dict[int, Sums] = {}
        for cells in layout.groups(kinds):
            ours = decoded.outcomes(cells)
            theirs = self._paired(cells, others[cells], ours) if others[cells[0]] >= 0 else None
            own = sum_runs(Summand(ours, self.rules[cells[0]], theirs), len(cells))
            add_bias_eliminated_coverage(own, ours)
            by_cell.update(zip(cells.tolist(), own, strict=True))
        return [by_cell[cell] for cell in range(len(others))]

    def count_failures(self, figures: Figures) -> None:
        """Count each target's failures among the rows that it has, which a view may have thinned.

        A family has failed on a replicate if all its rows there have.
        """
        decoded = self._decoded
        counts: dict[tuple[int, str], tuple[int, int]] = {}
        for names in dict.fromkeys([tuple(decoded.families), tuple(decoded.names)]):
            codes, distinct = pd.factorize(np.array(names, dtype=object))
            places, units = pd.factorize(self._line_of_row * len(distinct) + codes[decoded.targets])
            has_failed = np.bincount(places, ~decoded.failed) == 0
            lines, targets = np.divmod(units, len(distinct))
            own, pairs = pd.factorize(self._lines[lines] // self._most * len(distinct) + targets)
            labels = zip(
                (pairs // len(distinct)).tolist(), distinct[pairs % len(distinct)], strict=True
            )
            numbers = np.bincount(own, has_failed).astype(int).tolist(), np.bincount(own).tolist()
            counts.update(zip(labels, zip(*numbers, strict=True), strict=True))
        figures.targets[:] = [
            Target(*target[:3], *counts.get(target[:2], target[3:])) for target in figures.targets
        ]

    def _paired(self, cells: np.ndarray, others: np.ndarray, ours: Outcomes) -> Outcomes:
        """The other cells' outcomes on the replicates that these have."""
        length = self._decoded.layout.lengths[cells[0]]
        replicates = self._lines[self._starts[cells, None] + np.arange(length)] % self._most
        wanted = others[:, None] * self._most + replicates
        places = np.searchsorted(self._lines, wanted).clip(max=len(self._lines) - 1)
        lines = np.where(self._lines[places] == wanted, places - self._starts[others, None], -1)
        theirs = self._decoded.outcomes(others, lines)
        for target, columns in [*theirs.targets.items()]:
            if theirs.elements.get(target) != ours.elements.get(target):
                del theirs.targets[target]  # as a family may differ between scenarios
            elif "p_value" in columns:  # which are judged at their own scenario's alpha
                columns["reject"] = Values(columns, self.rules[others[0]].alpha).of(rejected)
        return theirs

"""Figures that a run did not store, from a table of replicates.

The table is turned back into `Outcomes`, from which the figures follow as they do in a run. A view
may have taken rows out of it, and a row that is not there counts for nothing.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._measures.figures import Figures, failure_rate, figures
from simstudy._measures.outcomes import ANSWERS, Note, Outcomes, any_of
from simstudy._measures.resampled import Wanted, add_resampled, columns_of
from simstudy._measures.series import Values, rejected, with_decisions
from simstudy._measures.sums import Rules
from simstudy._measures.table import NEED_ROWS, ON_REQUEST
from simstudy._measures.totals import total
from simstudy._results.labels import places_by_labels, with_key_types
from simstudy._results.partners import Partners
from simstudy._results.writer import figure_rows
from simstudy._store.columns import columns_of_table

_Manifest = Mapping[str, Any]
_Labels = tuple[Any, ...]  # of a cell: its scenario's, and then its method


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


def outcomes(rows: pd.DataFrame, manifest: _Manifest) -> Outcomes:
    """One method's rows in one scenario, which have a row for every replicate and target."""
    decoded = _Decoded(rows, manifest)
    every_number = np.unique(decoded.replicates)
    decoded_outcomes = decoded.outcomes(np.arange(len(rows)), every_number)
    warnings = rows.groupby("warning", sort=False)["replicate"].unique()
    for message, numbers in warnings.items():
        places = np.searchsorted(every_number, numbers).tolist()
        decoded_outcomes.notes.append(Note("warning", None, str(message), places))
    return decoded_outcomes


def _tables(
    replicates: pd.DataFrame,
    manifest: _Manifest,
    wanted: Wanted,
    reference: str | None,
    partners: Partners | None = None,
) -> dict[str, pd.DataFrame]:
    def other(labels: _Labels) -> _Labels:
        """The cell that this one is compared with."""
        if partners is None:
            return *labels[:-1], reference
        return *partners.get(labels[:-1], ()), labels[-1]

    rows: dict[str, list[tuple[Any, ...]]] = {"summary": [], "comparisons": [], "diagnostics": []}
    for labels, each in _figures(replicates, manifest, wanted, other):
        compared_with = None if other(labels) == labels else reference
        for table, added in figure_rows(labels, each, compared_with).items():
            rows[table] += added
    keys = manifest["grid_keys"]
    frames = {}
    for name, own in rows.items():
        frame = pd.DataFrame(
            own, columns=[*keys, *columns_of_table(name, has_simulated_truth=True)]
        )
        if "truth_mcse" not in replicates:
            frame = frame.drop(columns="truth_effect", errors="ignore")
        frames[name] = with_key_types(frame, replicates, keys)
    return frames


def _figures(
    replicates: pd.DataFrame,
    manifest: _Manifest,
    wanted: Wanted,
    other: Callable[[_Labels], _Labels],
) -> Iterator[tuple[_Labels, Figures]]:
    """The figures of each target, with its scenario's labels and its method."""
    keys, study = manifest["grid_keys"], manifest["study"] | {"measures": list(wanted)}
    decoded = _Decoded(replicates, manifest)
    from_rows = {k: function for k, function in wanted.items() if function or k in NEED_ROWS}
    cells = places_by_labels(replicates, [*keys, "method"])
    for labels, places in cells.items():
        numbers = np.unique(decoded.replicates[places])
        ours, theirs = decoded.outcomes(places, numbers), None
        if other(labels) in cells:
            theirs = _comparable(decoded.outcomes(cells[other(labels)], numbers), ours)
        rules = Rules.of(study, dict(zip(keys, labels, strict=False)))
        if theirs and study["alpha"] in keys:
            _decide(theirs, other(labels)[keys.index(study["alpha"])])
        sums = total(ours.between, len(numbers), rules, None if theirs is None else theirs.between)
        by_target = figures(sums, study)
        found_here = list(decoded.among_rows(by_target, places, len(numbers)))
        if from_rows:
            rows = with_decisions(replicates.iloc[places], rules.alpha)
            add_resampled(found_here, rows, from_rows, rules, study["seed"] or 0)
        yield from ((labels, each) for each in found_here)


def _comparable(theirs: Outcomes, ours: Outcomes) -> Outcomes:
    """Without any family whose elements differ, as they may between scenarios."""
    for target in [*theirs.targets]:
        if theirs.elements.get(target) != ours.elements.get(target):
            del theirs.targets[target]
    return theirs


def _decide(outcomes: Outcomes, alpha: float) -> None:
    """Judge the p-values at their own scenario's alpha, before they meet another scenario's."""
    for columns in outcomes.targets.values():
        if "p_value" in columns:
            columns["reject"] = Values(columns, alpha).of(rejected)


class _Decoded:
    """A table of replicates as plain arrays, from which any cell is quickly taken."""

    def __init__(self, rows: pd.DataFrame, manifest: _Manifest) -> None:
        self.replicates = rows["replicate"].to_numpy()
        self._kinds = manifest.get("target_kinds", {})
        self._targets, names = pd.factorize(rows["target"])
        self._names: list[str] = names.tolist()
        self._errors, self._messages = pd.factorize(rows["error"])  # -1 where there is none
        self._columns = columns_of(rows)
        is_absent = self._errors < 0
        for values in (self._columns[name] for name in ANSWERS if name in self._columns):
            is_absent &= np.isnan(values)
        self._columns["absent"] = np.where(is_absent, 1.0, np.nan)
        families = [name for name, kind in self._kinds.items() if kind == "each"]
        self._families = [
            next((each for each in families if name.startswith(f"{each}[")), name)
            for name in self._names
        ]
        firsts: dict[str, int] = {}  # for an order that keeps a family together
        self._order = [(firsts.setdefault(name, k), k) for k, name in enumerate(self._families)]

    def outcomes(self, places: np.ndarray, numbers: np.ndarray) -> Outcomes:
        """The rows at these places, over the replicates that have these sorted numbers."""
        lines = np.searchsorted(numbers, self.replicates[places]).clip(max=len(numbers) - 1)
        is_wanted = numbers[lines] == self.replicates[places]
        across, targets = pd.factorize(self._targets[places])
        grid = np.full((len(numbers), len(targets)), -1)  # the row of each replicate and target
        grid[lines[is_wanted], across[is_wanted]] = places[is_wanted]

        decoded_outcomes = Outcomes(0, len(numbers))
        in_order = sorted(range(len(targets)), key=lambda k: self._order[targets[k]])
        for target, members in itertools.groupby(in_order, lambda k: self._families[targets[k]]):
            which = list(members)
            own = grid[:, which]
            if target == self._names[targets[which[0]]]:
                own = own[:, 0]
            else:
                decoded_outcomes.elements[target] = [
                    self._names[targets[k]][len(target) + 1 : -1] for k in which
                ]
            self._add(decoded_outcomes, target, own)
        return decoded_outcomes

    def among_rows(
        self, by_target: Iterator[Figures], places: np.ndarray, replicates: int
    ) -> Iterator[Figures]:
        """The figures, with failures counted among the rows that each target has."""
        targets, failed = self._targets[places], self._errors[places] >= 0
        if len(places) == replicates * len(pd.unique(targets)):
            yield from by_target
            return
        counts, failures = np.bincount(targets), np.bincount(targets, failed)
        numbers = {self._names[code]: code for code in np.flatnonzero(counts)}
        for each in by_target:
            if each.target in numbers:
                count, lost = counts[numbers[each.target]], failures[numbers[each.target]]
            else:  # a family, which has failed on a replicate if all its rows there have
                own = np.array([name == each.target for name in self._families])[targets]
                count = len(np.unique(self.replicates[places][own]))
                lost = count - len(np.unique(self.replicates[places][own & ~failed]))
            rate = failure_rate(lost, max(int(count), 1))
            measures = [rate if m.name == rate.name else m for m in each.measures]
            yield each._replace(measures=measures, failed=int(lost))

    def _add(self, outcomes: Outcomes, target: str, own: np.ndarray) -> None:
        is_there = own >= 0
        columns = {k: np.where(is_there, v[own], np.nan) for k, v in self._columns.items()}
        if self._kinds.get(target) == "output":
            columns = {"output": columns.get("estimate", np.full(len(own), np.nan))}
        outcomes.targets[target] = {
            k: v for k, v in columns.items() if k == "output" or (v == v).any()
        }
        errors = np.where(is_there, self._errors[own], -1)
        for code in pd.unique(errors[errors >= 0]):
            at_fault = np.flatnonzero(any_of(errors == code)).tolist()
            outcomes.notes.append(Note("failure", target, self._messages[code], at_fault))

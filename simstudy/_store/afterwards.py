"""Figures that a run did not store, from its table of replicates."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._measures.figures import figures
from simstudy._measures.names import NEED_ROWS
from simstudy._measures.outcomes import ANSWERS, Note, Outcomes
from simstudy._measures.resampled import Wanted, resampled
from simstudy._measures.sums import Rules, summed
from simstudy._store.columns import TABLES

_STORED = {name: name for name in (*ANSWERS, "truth", "null", "covered", "squared_error")}
_STORED["points"] = "curve_points"


def paired(replicates: pd.DataFrame, manifest: Mapping[str, Any], reference: str) -> pd.DataFrame:
    """The table of comparisons with this reference method."""
    rows = []
    for labels, rules, methods in _scenarios(replicates, manifest):
        found = {name: outcomes(part, manifest) for name, part in methods.items()}
        theirs = found.pop(reference, None)
        for name, ours in found.items():
            rows += [
                (*labels, name, each.target, reference, *difference)
                for each in figures(summed(ours, rules, theirs))
                for difference in each.differences
            ]
    return pd.DataFrame(rows, columns=[*manifest["grid_keys"], *TABLES["comparisons"]])


def further(replicates: pd.DataFrame, manifest: Mapping[str, Any], wanted: Wanted) -> pd.DataFrame:
    """Rows for the summary, with these measures."""
    from_rows = {k: function for k, function in wanted.items() if function or k in NEED_ROWS}
    rows = []
    for labels, rules, methods in _scenarios(replicates, manifest):
        for name, part in methods.items():
            targets = dict(iter(part.groupby("target"))) if from_rows else {}
            for each in figures(
                summed(outcomes(part, manifest), Rules(rules.alpha, tuple(wanted)))
            ):
                found = [measure for measure in each.measures if measure.name in wanted]
                if each.target in targets and each.kind != "output":
                    seed = manifest["study"]["seed"] or 0
                    found += resampled(targets[each.target], from_rows, seed)
                rows += [(*labels, name, each.target, *measure, each.failed) for measure in found]
    return pd.DataFrame(rows, columns=[*manifest["grid_keys"], *TABLES["summary"]])


def _scenarios(
    replicates: pd.DataFrame, manifest: Mapping[str, Any]
) -> Iterator[tuple[tuple[Any, ...], Rules, dict[str, pd.DataFrame]]]:
    keys, study = manifest["grid_keys"], manifest["study"]
    for labels, rows in replicates.groupby(keys, sort=False) if keys else [((), replicates)]:
        alpha = study["alpha"]
        rules = Rules(rows[alpha].iloc[0] if alpha in keys else alpha, study.get("measures", ()))
        yield labels, rules, dict(iter(rows.groupby("method", sort=False)))


def outcomes(rows: pd.DataFrame, manifest: Mapping[str, Any]) -> Outcomes:
    """One method's rows in one scenario. Each target has one for every replicate, in order."""
    kinds = manifest.get("target_kinds", {})
    codes, labels = pd.factorize(rows["target"])
    places = np.argsort(codes, kind="stable").reshape(len(labels), -1).T
    table = {k: rows[v].to_numpy(float, na_value=np.nan)[places] for k, v in _STORED.items()}
    errors = rows["error"].to_numpy(object, na_value="")[places]
    failed = errors != ""
    empty = np.logical_and.reduce([np.isnan(table[name]) for name in ANSWERS])
    table["absent"] = np.where(empty & ~failed, 1.0, np.nan)

    def family(column: int) -> str:
        families = (name for name, kind in kinds.items() if kind == "each")
        return next((f for f in families if labels[column].startswith(f"{f}[")), labels[column])

    found = Outcomes(0, len(places))
    for target, members in itertools.groupby(range(len(labels)), family):
        which: Any = list(members)
        if target == labels[which[0]]:
            which = which[0]
        else:
            found.elements[target] = [labels[i][len(target) + 1 : -1] for i in which]
        columns = {name: np.ascontiguousarray(values[:, which]) for name, values in table.items()}
        columns = {"output": columns["estimate"]} if kinds.get(target) == "output" else columns
        found.targets[target] = {k: v for k, v in columns.items() if (v == v).any()}
        for message in pd.unique(errors[:, which][failed[:, which]]):
            at_fault = np.unique(np.nonzero(errors[:, which] == message)[0]).tolist()
            found.notes.append(Note("failure", target, message, at_fault))
    return found

"""A results folder from another program's results."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import listed, unknown
from simstudy._measures.figures import Figures
from simstudy._measures.outcomes import ANSWERS, Columns, Outcomes
from simstudy._measures.recorder import Recorder
from simstudy._measures.sums import Rules
from simstudy._measures.table import NEED_ROWS, ON_REQUEST
from simstudy._measures.totals import CellRows, totals
from simstudy._reader.sheet import Sheet
from simstudy._results.alike_cells import CellLayout
from simstudy._results.decoded import Decoded
from simstudy._results.labels import group_numbers, labels_of
from simstudy._results.writer import Writer, failure_rows
from simstudy._store import manifest
from simstudy._store.folder import DERIVED, Folder
from simstudy._study import defaults
from simstudy._summarize.inference import add_inference
from simstudy._summarize.layout import Tidy, tidy
from simstudy._summarize.roles import Roles

_KEPT = ("reference", "alpha", "nominal_coverage", "empirical_se_mcse", "labels")


def summarize(
    sheet: Sheet, files: np.ndarray, layout: Roles, out: Path, command: list[str], name: str
) -> list[str]:
    """Write a results folder. Returns what the user should know about how the files were read."""
    tidied = tidy(sheet, files, layout)
    frame = tidied.frame
    keys = tidied.keys
    notes = tidied.notes
    # Our own replicates/ has its study beside it, and needs no interval or test added.
    beside = tidied.is_ours and manifest.read_if_there(Path(sheet.name).absolute().parent)
    # A key such as df has been renamed, as it is also the name of a role.
    own_keys = [key if key in sheet.columns else key.removesuffix("_") for key in keys]
    is_same = beside and beside.get("grid_keys") == own_keys and Path(sheet.name).is_dir()
    original = beside if beside and is_same else {}
    if not tidied.is_ours:
        notes += add_inference(frame, layout.level or 0.95)
    scenarios = frame.drop_duplicates("scenario").set_index("scenario").sort_index()[keys]
    study = _study(tidied, layout, original.get("study", {}))
    notes += _unpaired(frame, keys, study["reference"])
    study["description"] = " ".join([f"Results read from {Path(sheet.name).name}.", *notes])
    with Folder(out) as folder, folder.replacing("results", outdates=DERIVED) as staging:
        writer = Writer(
            staging,
            {key: scenarios[key].tolist() for key in keys},
            study["reference"],
            has_simulated_truth="truth_mcse" in frame,
        )
        with contextlib.closing(writer):
            _write(writer, _Cells(tidied, original), scenarios.to_dict("index"), study)
        contents = {"name": name, "command": command, "study": study}
        contents |= {"grid_keys": keys, "scenarios": len(scenarios), "target_kinds": writer.kinds}  # type: ignore[dict-item]
        manifest.write(staging, contents)
    return notes


def _study(tidied: Tidy, layout: Roles, original: Mapping[str, Any]) -> dict[str, Any]:
    frame, methods = tidied.frame, tidied.frame["method"].unique().tolist()
    study = defaults() | {k: original[k] for k in _KEPT if k in original}
    study |= {
        "methods": {name: {} for name in methods},
        "grid": {key: frame[key].dropna().unique().tolist() for key in tidied.keys},
        "replicates": int(frame.groupby("scenario")["replicate"].nunique().max()),
        "measures": [
            m for m in original.get("measures", ()) if m in ON_REQUEST and m not in NEED_ROWS
        ],
        "seed": None,
    }
    if layout.level is not None:
        study |= {"alpha": round(1 - layout.level, 12), "nominal_coverage": layout.level}
    if layout.empirical_se_mcse is not None:
        study["empirical_se_mcse"] = layout.empirical_se_mcse
    wanted = layout.reference
    if wanted is not None:
        spellings = {name.casefold(): name for name in methods}
        # A wide file's method also goes by its column.
        spellings = {c.casefold(): m for c, m in tidied.column_methods.items()} | spellings
        if wanted.casefold() not in spellings:
            raise unknown("reference method", wanted, methods)
        study["reference"] = spellings[wanted.casefold()]
    return study


def _unpaired(frame: pd.DataFrame, keys: list[str], reference: str | None) -> list[str]:
    """Why some methods have no comparison with the reference."""
    if reference is None:
        return []
    is_reference = frame["method"] == reference
    shared = ["scenario", "target", "replicate"]
    others, theirs = frame[~is_reference], frame[is_reference]
    if others.empty:
        return [f"There is no comparison, as {reference} is the only method."]
    paired = set(others.merge(theirs[shared])["method"])
    alone = others[~others["method"].isin(paired)]
    if alone.empty:
        return []
    apart = [
        key for key in (*keys, "target", "replicate") if not alone[key].isin(theirs[key]).any()
    ]
    cause = f"never has the same {listed(apart) or 'scenario, target and replicate'}"
    mend = ""
    if set(apart) & set(keys):
        mend = ". A column that describes a method belongs in --method"
    names = listed(alone["method"].unique())
    return [f"There is no comparison for {names}, as {reference} {cause}{mend}."]


def _write(
    writer: Writer, cells: "_Cells", scenarios: Mapping[int, Any], study: Mapping[str, Any]
) -> None:
    by_labels = dict(zip(cells.labels, cells.outcomes(), strict=True))
    rows = []
    for (scenario, _), outcomes in by_labels.items():
        reference = by_labels.get((scenario, study["reference"]))
        theirs = None if reference is None else reference.between
        rules = Rules.of(study, scenarios.get(scenario, {}))
        rows.append(CellRows(outcomes.between, len(outcomes), rules, theirs))
    by_cell, failures = totals(rows), []
    places, methods = zip(*by_labels, strict=True)
    writer.add_cells(places, methods, by_cell, Figures(by_cell, study))
    for ((scenario, method), outcomes), sums in zip(by_labels.items(), by_cell, strict=True):
        numbers = cells.numbers[scenario][: len(outcomes)]
        sums.tallies = {k: t._replace(first=int(numbers[t.first])) for k, t in sums.tallies.items()}
        failures += failure_rows(scenario, method, sums)
        writer.add_outcomes(scenario, method, outcomes, sums, numbers)
    writer.add("failures", failures)


class _Cells:
    """The rows of each method in each scenario. `numbers` has each scenario's replicates.

    A replicate that has no row fails, as one with an empty row does. In our own files a method may
    have only the first replicates.
    """

    def __init__(self, tidied: Tidy, original: Mapping[str, Any]) -> None:
        self._tidied, self._original = tidied, original
        self._rows = rows = tidied.frame.sort_values("scenario", kind="stable", ignore_index=True)
        self._cells = group_numbers(rows, ["scenario", "method"])
        firsts = rows.iloc[np.unique(self._cells, return_index=True)[1]]
        self.labels = labels_of(firsts, ["scenario", "method"])
        distinct = (
            rows[["scenario", "replicate"]].drop_duplicates().sort_values(["scenario", "replicate"])
        )
        counts = np.bincount(distinct["scenario"])
        self.numbers = np.split(distinct["replicate"].to_numpy(), np.cumsum(counts)[:-1])
        self._lines = rows.groupby("scenario")["replicate"].rank("dense").to_numpy(int) - 1
        self._lengths = counts[firsts["scenario"]]
        if tidied.is_ours:
            self._lengths = pd.Series(self._lines).groupby(self._cells).max().to_numpy() + 1

    def outcomes(self) -> list[Outcomes]:
        by_cell: dict[int, Outcomes] = {}
        for cells, whole in self._ours() if self._tidied.is_ours else self._judged():
            by_cell.update(zip(cells.tolist(), whole.split(len(cells)), strict=True))
        return [by_cell[cell] for cell in range(len(self.labels))]

    def _ours(self) -> Iterator[tuple[np.ndarray, Outcomes]]:
        decoded = Decoded(self._rows, self._original, self._cells, self._lines, self._lengths)
        for cells in decoded.layout.groups([None] * len(self.labels)):
            yield cells, decoded.outcomes(cells)

    def _judged(self) -> Iterator[tuple[np.ndarray, Outcomes]]:
        """Another program's results are checked as those of a method are."""
        rows = self._rows
        targets, names = pd.factorize(rows["target"])
        columns = {k: rows[k].to_numpy(float) for k in rows if k in ("truth", "null", *ANSWERS)}
        layout = CellLayout(self._cells, targets, self._lines, self._lengths, columns)
        for cells in layout.groups([None] * len(self.labels)):
            size = int(self._lengths[cells].sum())
            recorder, everything = Recorder(0, size), slice(0, size)
            for target in layout.targets[cells[0]]:
                places = layout.rows(cells, target)
                given = layout.values(cells[0], [target], places)
                facts: Columns = {
                    name: given.pop(name) for name in ("truth", "null") if name in given
                }
                recorder.write(names[target], everything, facts)
                failed = {"the file has no row for it": places < 0}
                if "unconverged" in rows:
                    failed["did not converge"] = rows["unconverged"].to_numpy(bool)[places]
                given = given or {"estimate": np.full(size, np.nan)}
                recorder.judge(names[target], everything, given, facts.get("truth"), failed)
            yield cells, recorder.finish(size)

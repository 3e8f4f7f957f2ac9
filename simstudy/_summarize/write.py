"""A results folder from another program's results."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import listed, unknown
from simstudy._measures.figures import figures
from simstudy._measures.outcomes import ANSWERS, NO_ANSWER, Outcomes
from simstudy._measures.recorder import Recorder
from simstudy._measures.sums import Rules
from simstudy._measures.table import NEED_ROWS, ON_REQUEST
from simstudy._measures.totals import total
from simstudy._reader.sheet import Sheet
from simstudy._results import afterwards
from simstudy._results.writer import Writer
from simstudy._store import manifest
from simstudy._store.columns import TABLES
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
    scenarios = frame.drop_duplicates("scenario").sort_values("scenario")[keys]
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
            for scenario, rows in frame.groupby("scenario"):
                numbers = np.unique(rows["replicate"])
                read = (
                    _ours(rows, numbers, original) if tidied.is_ours else _outcomes(rows, numbers)
                )
                rules = Rules.of(study, {key: rows[key].iloc[0] for key in keys})
                _write(writer, scenario, dict(read), numbers, rules, study)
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
    writer: Writer,
    scenario: int,
    by_method: dict[str, Outcomes],
    numbers: np.ndarray,
    rules: Rules,
    study: Mapping[str, Any],
) -> None:
    theirs = by_method[study["reference"]].between if study["reference"] in by_method else None
    for method, outcomes in by_method.items():
        sums = total(outcomes.between, len(outcomes), rules, theirs)
        sums.tallies = {k: t._replace(first=int(numbers[t.first])) for k, t in sums.tallies.items()}
        writer.add_cell(scenario, method, sums, figures(sums, study))
        writer.add_outcomes(scenario, method, outcomes, sums, numbers[: len(outcomes)])


def _complete(rows: pd.DataFrame, numbers: np.ndarray) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each target's rows, with an empty one for a replicate that the file lacks."""
    for target, part in rows.groupby("target", sort=False):
        yield target, part.set_index("replicate").reindex(numbers)


def _outcomes(rows: pd.DataFrame, numbers: np.ndarray) -> Iterator[tuple[str, Outcomes]]:
    """An absent row fails its replicate, as an empty one does."""
    for method, of_method in rows.groupby("method", sort=False):
        recorder = Recorder(0, len(numbers))
        for target, part in _complete(of_method, numbers):
            present = [
                name
                for name in part
                if name in ("truth", "null", *ANSWERS) and part[name].notna().any()
            ]
            given = {name: part[name].to_numpy(float) for name in present}
            facts = {name: given.pop(name) for name in ("truth", "null") if name in given}
            everything = slice(0, len(numbers))
            recorder.write(target, everything, facts)
            absent = {"the file has no row for it": part["method"].isna().to_numpy()}
            if "unconverged" in part:
                absent["did not converge"] = part["unconverged"].eq(True).to_numpy(bool)
            given = given or {"estimate": np.full(len(part), np.nan)}
            recorder.judge(target, everything, given, facts.get("truth"), absent)
        yield method, recorder.finish(len(numbers))


def _ours(
    rows: pd.DataFrame, numbers: np.ndarray, original: Mapping[str, Any]
) -> Iterator[tuple[str, Outcomes]]:
    for method, of_method in rows.groupby("method", sort=False):
        own = numbers[numbers <= of_method["replicate"].max()]  # a method may have fewer
        parts = [
            part.assign(target=target, error=part["error"].mask(part["method"].isna(), NO_ANSWER))
            for target, part in _complete(of_method, own)
        ]
        yield (
            method,
            afterwards.outcomes(
                pd.concat(parts)
                .reset_index()
                .reindex(columns=[*TABLES["replicates"], "truth_mcse"]),
                original,
            ),
        )

"""Measures for per-replicate results that another program computed."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from simstudy._config import catalog
from simstudy._config.yaml_file import read_yaml
from simstudy._errors import StudyError, listed, unknown
from simstudy._measures.figures import figures
from simstudy._measures.outcomes import Outcomes
from simstudy._measures.recorder import Recorder
from simstudy._measures.sums import Rules
from simstudy._measures.totals import total
from simstudy._reader.sheet import Sheet
from simstudy._store import manifest
from simstudy._store.columns import RESERVED
from simstudy._store.folder import DERIVED, Folder
from simstudy._store.tables import Writer

_VALUES = ("estimate", "se", "lower", "upper", "p_value")
_LABELS = ("method", "target", "replicate")


@dataclass(frozen=True)
class Layout:
    """What a file's columns mean. A role that is not named goes to a column of its own name."""

    columns: Mapping[str, str | None]
    by: Sequence[str]
    truth: str | None
    reference: str | None
    level: float


def summarize(sheet: Sheet, layout: Layout, out: Path, command: list[str]) -> list[str]:
    """Write a results folder. Returns what the user should know about how the file was read."""
    frame, keys, notes = _tidy(sheet, layout)
    methods = frame["method"].unique().tolist()
    reference = layout.reference
    if reference is not None:
        reference = next((m for m in methods if m.casefold() == reference.casefold()), None)
        if reference is None:
            raise unknown("reference method", layout.reference, methods)
    scenarios = frame.groupby("scenario")[keys].first()
    alpha = round(1 - layout.level, 12)
    study: dict[str, Any] = read_yaml(catalog.CONF / "defaults.yaml") | {
        "description": " ".join([f"Results read from {Path(sheet.name).name}.", *notes]),
        "methods": {name: {} for name in methods},
        "grid": {key: scenarios[key].unique().tolist() for key in keys},
        "replicates": int(frame.groupby("scenario")["replicate"].nunique().max()),
        "seed": None,
        "reference": reference,
        "alpha": alpha,
        "nominal_coverage": layout.level,
    }
    with Folder(out) as folder, folder.replacing("results", outdates=DERIVED) as staging:
        grid = {key: scenarios[key].tolist() for key in keys}
        with contextlib.closing(Writer(staging, grid, reference)) as writer:
            for scenario, rows in frame.groupby("scenario"):
                numbers = np.unique(rows["replicate"])
                found = dict(_outcomes(rows, numbers))
                theirs = found[reference].between if reference in found else None
                for method, outcomes in found.items():
                    sums = total(outcomes.between, len(numbers), Rules(alpha), theirs)
                    sums.tallies = {
                        k: t._replace(first=int(numbers[t.first])) for k, t in sums.tallies.items()
                    }
                    writer.add_cell(scenario, method, sums, figures(sums))
                    writer.add_outcomes(scenario, method, outcomes, sums, numbers)
        contents = {"name": Path(sheet.name).stem, "command": command, "study": study}
        manifest.write(staging, contents | {"grid_keys": keys, "scenarios": len(scenarios)})
    return notes


def _tidy(sheet: Sheet, layout: Layout) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The file under our column names, with its grid keys and notes."""
    by = list(dict.fromkeys(sheet.column(name) for name in layout.by))
    named = {role: sheet.column(name) for role, name in layout.columns.items() if name}
    for role in (*_VALUES, *_LABELS):
        if role not in named and (found := sheet.find([role])) not in (None, *named.values(), *by):
            named[role] = str(found)
    given = [role for role in _VALUES if role in named]
    if not set(given) - {"se"}:
        raise StudyError(
            f"name the estimates with --estimate; {sheet.name} has {listed(sheet.columns)}"
        )
    frame = pd.DataFrame(sheet.numbers([named[role] for role in given]), columns=given)
    frame = frame.loc[:, frame.notna().any()]
    if frame.empty:
        raise StudyError(f"{sheet.name} has no values in {listed(named[role] for role in given)}")
    notes = _add_truth(frame, sheet, layout.truth) + _add_wald(frame, layout.level)

    keys = [f"{name}_" if name in RESERVED | {"scenario"} else name for name in by]
    sources = dict(zip(keys, by, strict=True)) | {k: named[k] for k in _LABELS if k in named}
    for role, column in sources.items():
        frame[role] = sheet.labels(column)
        if (absent := frame[role].isna()).any():
            raise sheet.error(absent.idxmax(), f"{column} is missing")
    for role, default in (("method", "method"), ("target", named.get("estimate", "target"))):
        frame[role] = frame[role].astype(str) if role in frame else default
    frame["scenario"] = frame.groupby(keys).ngroup() if keys else 0
    cell = ["scenario", "method", "target"]
    unused = [c for c in sheet.columns if c not in (*named.values(), *by, layout.truth, "truth")]
    if "replicate" not in frame:
        if layout.reference:
            raise StudyError("--reference pairs the methods, so name a column with --replicate")
        frame["replicate"] = frame.groupby(cell).cumcount()
        notes += [f"These columns were not used: {listed(unused)}."] * bool(unused)
    elif frame["replicate"].dtype != "Int64":
        frame["replicate"] = pd.factorize(frame["replicate"], sort=True)[0]
    if (twice := frame.duplicated([*cell, "replicate"])).any():
        mend = f"; if one of {listed(unused)} tells them apart, name it with --by or --method"
        raise sheet.error(
            twice.idxmax(), f"this {named['replicate']} came before{mend * bool(unused)}"
        )
    return frame.astype({"replicate": int}), keys, [*sheet.notes, *notes]


def _add_truth(frame: pd.DataFrame, sheet: Sheet, truth: str | None) -> list[str]:
    if column := sheet.find([truth or "truth"]):
        values = sheet.numbers([column])[:, 0]
        if not np.isnan(values).all():
            frame["truth"] = values
    elif truth is not None:
        try:
            frame["truth"] = float(truth)
        except ValueError:
            raise unknown("column", truth, sheet.columns, "for --truth") from None
    return [] if "truth" in frame else ["Without --truth there is no bias, MSE or coverage."]


def _add_wald(frame: pd.DataFrame, level: float) -> list[str]:
    """What a standard error implies, where the file does not say otherwise."""
    if not {"estimate", "se"} <= set(frame):
        return []
    notes = []
    if not {"lower", "upper"} & set(frame):
        half = special.ndtri((1 + level) / 2) * frame["se"]
        frame["lower"], frame["upper"] = frame["estimate"] - half, frame["estimate"] + half
        notes.append(
            f"The intervals are two-sided {100 * level:g}% normal ones, from the standard errors."
        )
    if "p_value" not in frame:
        frame["p_value"] = 2 * special.ndtr(-(frame["estimate"] / frame["se"]).abs())
        notes.append("The test is the two-sided Wald test that the true value is zero.")
        if "truth" in frame:
            frame["null"] = (frame["truth"] == 0).astype(float)
    return notes


def _outcomes(rows: pd.DataFrame, numbers: np.ndarray) -> Iterator[tuple[str, Outcomes]]:
    """An absent row fails its replicate, as an empty one does."""
    for method, of_method in rows.groupby("method", sort=False):
        recorder = Recorder(0, len(numbers))
        for target, part in of_method.groupby("target", sort=False):
            part = part.set_index("replicate").reindex(numbers)
            facts = {name: part[name].to_numpy(float) for name in ("truth", "null") if name in part}
            present = [name for name in _VALUES if name in part and part[name].notna().any()]
            given = {name: part[name].to_numpy(float) for name in present}
            recorder.write(target, everything := slice(0, len(numbers)), facts)
            recorder.judge(
                target,
                everything,
                given or {"estimate": np.full(len(part), np.nan)},
                facts.get("truth"),
                {},
            )
        yield method, recorder.finish(len(numbers))

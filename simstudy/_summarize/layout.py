"""What the columns of another program's results mean, and the results under our own names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from simstudy._errors import StudyError, counted, listed, unknown
from simstudy._reader.sheet import Sheet
from simstudy._store.columns import RESERVED, TABLES
from simstudy._summarize.names import differing, methods_and_targets
from simstudy._summarize.roles import GIVEN, LABELS, VALUES, Roles, leading, named_columns
from simstudy._summarize.values import read_values

_MOST_LEVELS = 30
_FILE = "the file that they are in"
_FLAGS = ("null", "reject", "covered")
_CELL = ["scenario", "method", "target"]
_VARIANCE = re.compile(r"(?<![a-z])var(iance)?(?![a-z])", re.IGNORECASE)


@dataclass
class Tidy:
    """A row for each scenario, replicate, method and target. `is_ours` if simstudy wrote them."""

    frame: pd.DataFrame
    keys: list[str]
    is_ours: bool
    notes: list[str]
    column_methods: dict[str, str]  # the method of each column of a wide file


def tidy(sheet: Sheet, files: np.ndarray, layout: Roles) -> Tidy:
    """`files` has the name of each row's file."""
    is_ours = set(TABLES["replicates"]) - {"warning"} <= set(sheet.columns)
    named = named_columns(sheet, layout, is_ours)
    keys = [f"{name}_" if name in RESERVED | {"scenario", "df"} else name for name in named["by"]]
    labels = _labels(sheet, named, keys, is_ours)
    frame = _values(sheet, named, labels, alpha=round(1 - (layout.level or 0.95), 12))
    used = {column for role in (*VALUES, *LABELS, "by") for column in named[role]}
    for role in GIVEN:
        used |= _add_given(frame, sheet, role, named[role], used)
    if is_ours:
        used |= _add_ours(frame, sheet)
    frame["scenario"] = frame.groupby(keys, dropna=False).ngroup() if keys else 0
    unused = [column for column in sheet.columns if column not in used]
    if "replicate" in frame and files[0] != files[-1]:
        _number_across_files(frame, sheet, files)
    frame["replicate"] = _numbered(frame, sheet, named, layout, unused)
    notes = list(sheet.notes)
    if unused:
        notes.append(f"These columns were not used: {', '.join(unused)}.")
    notes += _mistaken(named, unused)
    if "converged" in frame:
        notes.append(_add_unconverged(frame, named["converged"]))
    notes += _pooled(frame, sheet, unused, files)
    if "truth" not in frame:
        notes.append("Without --truth there is no bias, MSE or coverage.")
    methods = frame.groupby("set_")["method"].first()
    column_methods = {} if named["method"] else dict(zip(leading(named), methods, strict=True))
    return Tidy(frame.reset_index(drop=True), keys, is_ours, notes, column_methods)


def _mistaken(named: dict[str, list[str]], unused: list[str]) -> Iterator[str]:
    """A note for columns whose names suggest another flag."""
    if variances := list(filter(_VARIANCE.search, named["se"])):
        raise StudyError(
            f"--se names {listed(variances)}, which is named like a variance; use --variance, or "
            "rename the column if it has standard errors"
        )
    variances = list(filter(_VARIANCE.search, unused))
    if variances and not named["se"] and not named["variance"]:
        yield f"If {listed(variances)} has the estimates' variances, name it with --variance."
    flags = [column for column in unused if "conv" in column.lower()]
    if flags and not named["converged"]:
        yield f"If {listed(flags)} is true or 1 for a sound fit, name it with --converged."


def _add_unconverged(frame: pd.DataFrame, columns: list[str]) -> str:
    """An empty flag counts against a fit, unless its method has no flags at all."""
    flags = frame.pop("converged")
    has_flags = flags.notna().groupby(frame["method"].to_numpy()).transform("any")
    frame["unconverged"] = has_flags & (flags != 1)
    count = counted(frame["unconverged"].sum(), "result")
    return f"Failed, as {listed(dict.fromkeys(columns))} is false, 0 or empty: {count}."


def _pooled(
    frame: pd.DataFrame, sheet: Sheet, unused: list[str], files: np.ndarray
) -> Iterator[str]:
    """A warning for each unused column of labels on which the results plainly depend."""
    values = frame[next(role for role in VALUES if role in frame)].reset_index(drop=True)
    cells = frame.groupby(_CELL).ngroup().to_numpy()
    spreads = (values - values.groupby(cells).transform("median")).abs()
    texts = {column: sheet.text(column).fillna("").to_numpy() for column in unused}
    for column, text in (texts | {_FILE: files}).items():
        labels = pd.factorize(text[frame.index])[0]
        most = np.inf if column == _FILE else _MOST_LEVELS
        if not 1 <= labels.max() < min(most, len(frame) / 10):
            continue
        for ranks in (each.groupby(cells).rank(pct=True).dropna() for each in (values, spreads)):
            groups = ranks.groupby(labels[ranks.index])
            between = (groups.size() * (groups.mean() - ranks.mean()) ** 2).sum()
            if between > ranks.var() * special.chdtri(labels.max(), 1e-4) > 0:  # Kruskal & Wallis
                yield (
                    f"Warning: the results depend on {column}, and are pooled over it. If it tells "
                    "scenarios, methods or targets apart, name its column with --by, --method or "
                    "--target."
                )
                break


def _labels(
    sheet: Sheet, named: dict[str, list[str]], keys: list[str], is_ours: bool
) -> pd.DataFrame:
    """A word such as NA is a label like any other. So is an empty cell, in another's file."""
    empty = None if is_ours else "NA"
    labels = pd.DataFrame(
        {
            key: sheet.levels(column, empty=empty)
            for key, column in zip(keys, named["by"], strict=True)
        },
        index=range(len(sheet)),
    )
    for role in LABELS:
        parts = [
            sheet.labels(c)
            if role == "replicate"
            else sheet.levels(c, empty=None if len(named[role]) == 1 else "NA")
            for c in named[role]
        ]
        for column, part in zip(named[role], parts, strict=True):
            absent = part.isna()
            if absent.any():
                raise sheet.error(absent.idxmax(), f"{column} is missing")
        if parts:
            texts = [_as_text(part) for part in parts]
            labels[role] = (
                parts[0]
                if role == "replicate"
                else texts[0].str.cat(texts[1:], "/")
                if texts[1:]
                else texts[0]
            )
    return labels


def _as_text(labels: pd.Series) -> pd.Series:
    text = labels.astype(str)
    return text.str.removesuffix(".0") if labels.dtype.kind == "f" else text


def _values(
    sheet: Sheet, named: dict[str, list[str]], labels: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    """The index is each row's place in the file, and `set_` counts the columns of a wide file."""
    columns = {role: named[role] for role in VALUES if named[role]}
    values = read_values(sheet, columns, alpha)
    if all(np.isnan(values[role]).all() for role in values if role != "converged"):
        raise StudyError(f"{sheet.name} has no values in {listed(leading(named))}")
    parts = []
    for place, names in enumerate(_wide_labels(named, labels)):
        own = {role: matrix[:, place] for role, matrix in values.items()}
        parts.append(labels.assign(**names, **own, set_=place))
        if len(leading(named)) > 1:
            sources = columns | {role: named[role] for role in GIVEN if _has_one_each(named, role)}
            pairing = ", ".join(f"{role} {each[place]}" for role, each in sources.items())
            heading = ", ".join(f"{role} {name}" for role, name in names.items() if role != name)
            sheet.notes.append(f"For {heading}: {pairing}.")
    frame = pd.concat(parts)
    return frame.drop(columns=[role for role in values if frame[role].isna().all()])


def _has_one_each(named: dict[str, list[str]], role: str) -> bool:
    return len(named[role]) == len(leading(named)) and not any("=" in e for e in named[role])


def _wide_labels(named: dict[str, list[str]], labels: pd.DataFrame) -> list[dict[str, str]]:
    """The method and the target of each set of columns, where no column of labels gives them."""
    wide = leading(named)
    usual = "target" if not named["estimate"] else "estimate" if wide[1:] else wide[0]
    if len(wide) == 1:
        pairs = [("method", usual)]
    elif "method" in labels and "target" in labels:
        raise StudyError(
            f"{listed(wide)} can be methods or targets, but the file has columns for both"
        )
    elif "method" in labels:
        pairs = [("", column) for column in wide]
    elif "target" in labels:
        pairs = [(method, usual) for method in differing(wide)]
    elif both := methods_and_targets(wide, named["targets"]):
        pairs = both
    elif named["targets"] and named["targets"] != [usual]:
        raise StudyError(
            f"the targets are {listed(named['targets'])}, so each of {listed(wide)} must have one "
            "of them in its name"
        )
    else:
        pairs = [(method, usual) for method in differing(wide)]
    return [
        {role: name for role, name in zip(_CELL[1:], pair, strict=True) if role not in labels}
        for pair in pairs
    ]


def _add_given(
    frame: pd.DataFrame, sheet: Sheet, role: str, given: Sequence[str], used: set[str]
) -> set[str]:
    """Add a column or a number: one for all, one for each wide column, or TARGET=… for each target.

    Returns the columns that it read.
    """
    own = sheet.find([role])
    is_free = role == "truth" or own not in used
    entries = given or ([own] if own and is_free else [])
    values, read = np.full(len(frame), np.nan), set()
    targets = frame["target"].unique().tolist()
    if (
        entries[1:]
        and not all("=" in str(e) for e in entries)
        and len(entries) != frame["set_"].max() + 1
    ):
        raise StudyError(
            f"--{role} takes one column, or one number with a decimal point, or TARGET=… for each "
            f"target ({listed(targets)})"
        )
    for place, entry in enumerate(map(str, entries)):
        target, _, source = ("", "", entry) if sheet.find([entry]) else entry.rpartition("=")
        if target and target not in targets:
            raise unknown("target", target, targets, f"in --{role}")
        rows = (
            frame["target"] == target if target else (frame["set_"] == place) | (len(entries) == 1)
        )
        if column := sheet.find([source]):
            values[rows] = sheet.numbers([column])[frame.index[rows], 0]
            read.add(column)
            continue
        try:
            values[rows] = float(source)
        except ValueError:
            raise unknown("column", source, sheet.columns, f"for --{role}") from None
    if not np.isnan(values).all():
        frame[role] = values
    return read


def _add_ours(frame: pd.DataFrame, sheet: Sheet) -> set[str]:
    for name in _FLAGS:
        frame[name] = (
            sheet.text(name).str.lower().map({"true": 1, "false": 0, "1": 1, "0": 0}).astype(float)
        )
    frame[["curve_points", "squared_error"]] = sheet.numbers(["curve_points", "squared_error"])
    frame["error"] = sheet.text("error")
    if "warning" in sheet.columns:  # as it is from format 3
        frame["warning"] = sheet.text("warning")
    if "truth_mcse" in sheet.columns:
        frame["truth_mcse"] = sheet.numbers(["truth_mcse"])[:, 0]
    return {*TABLES["replicates"], "truth_mcse"}


def _number_across_files(frame: pd.DataFrame, sheet: Sheet, files: np.ndarray) -> None:
    """Where each job counts its replicates from the start, those of two files are not the same."""
    rows = frame[[*_CELL, "replicate"]].assign(file=pd.factorize(files)[0][frame.index])
    if not rows.drop_duplicates().duplicated([*_CELL, "replicate"]).any():
        return
    methods = rows.groupby(["scenario", "file"])["method"].agg(frozenset)
    for _, own in methods.groupby("scenario"):
        if not frozenset.intersection(*own):
            raise StudyError(
                "the files repeat the replicates' numbers and have different methods, so the "
                "replicates cannot be paired; give each data set a number of its own"
            )
    frame["replicate"] = rows.groupby(["file", "replicate"]).ngroup().to_numpy()
    sheet.notes.append("The files repeat the replicates' numbers, so these were numbered afresh.")


def _numbered(
    frame: pd.DataFrame,
    sheet: Sheet,
    named: dict[str, list[str]],
    layout: Roles,
    unused: list[str],
) -> np.ndarray:
    if "replicate" not in frame:
        if layout.reference and named["method"]:
            raise StudyError("--reference pairs the methods, so name a column with --replicate")
        return frame.groupby(_CELL).cumcount().to_numpy()
    twice = frame.duplicated([*_CELL, "replicate"]).to_numpy()
    if twice.any():
        fault = f"this {named['replicate'][0]} came before"
        if unused:
            fault += f"; if one of {listed(unused)} tells them apart, name it with --by or --method"
        raise sheet.error(frame.index[twice][0], fault)
    if frame["replicate"].dtype == "Int64":
        return frame["replicate"].to_numpy(int)
    return pd.factorize(frame["replicate"], sort=True)[0]

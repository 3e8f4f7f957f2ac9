"""What the columns of another program's results mean, and the results under our own names."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from simstudy._errors import StudyError, listed, unknown
from simstudy._reader.sheet import Sheet
from simstudy._store.columns import RESERVED, TABLES

VALUES = ("estimate", "se", "lower", "upper", "p_value")
_LABELS = ("method", "target", "replicate")
_MOST_LEVELS = 30
_FLAGS = ("null", "reject", "covered")


@dataclass(frozen=True)
class Roles:
    """`columns` has what the user wrote for each role: names, several of them with commas.

    A role that is not named goes to a column of its own name.
    """

    columns: Mapping[str, Sequence[str]]
    reference: str | None = None
    level: float | None = None


@dataclass
class Tidy:
    """A row for each scenario, replicate, method and target. `is_ours` if simstudy wrote them."""

    frame: pd.DataFrame
    keys: list[str]
    is_ours: bool
    notes: list[str] = field(default_factory=list)


def tidy(sheet: Sheet, layout: Roles) -> Tidy:
    is_ours = set(TABLES["replicates"]) <= set(sheet.columns)
    named = {
        role: _columns(sheet, layout.columns.get(role, ())) for role in (*VALUES, *_LABELS, "by")
    }
    if is_ours and not named["by"]:
        named["by"] = [column for column in sheet.columns if column not in TABLES["replicates"]]
    _add_own_names(sheet, named)
    if not any(named[role] for role in VALUES if role != "se"):
        raise StudyError(
            f"name the estimates with --estimate; {sheet.name} has {', '.join(sheet.columns)}"
        )
    keys = [f"{name}_" if name in RESERVED | {"scenario", "df"} else name for name in named["by"]]
    labels = _labels(sheet, named, keys)
    frame = _values(sheet, named, labels)
    used = {column for columns in named.values() for column in columns}
    for role in ("truth", "df"):
        used |= _add_given(frame, sheet, role, layout.columns.get(role, ()), used)
    if is_ours:
        used |= _add_ours(frame, sheet)
    frame["scenario"] = frame.groupby(keys).ngroup() if keys else 0
    unused = [column for column in sheet.columns if column not in used]
    frame["replicate"] = _numbered(frame, sheet, named, layout, unused)
    notes = [*sheet.notes, *[f"These columns were not used: {', '.join(unused)}."] * bool(unused)]
    notes += _pooled(frame, sheet, unused)
    notes += ["Without --truth there is no bias, MSE or coverage."] * ("truth" not in frame)
    return Tidy(frame.reset_index(drop=True), keys, is_ours, notes)


def _pooled(frame: pd.DataFrame, sheet: Sheet, unused: list[str]) -> Iterator[str]:
    """A warning for each unused column of labels on which the results plainly depend."""
    values = frame[next(role for role in VALUES if role in frame)].reset_index(drop=True)
    cells = frame.groupby(["scenario", "method", "target"]).ngroup().to_numpy()
    spreads = (values - values.groupby(cells).transform("median")).abs()
    for column in unused:
        labels = pd.factorize(sheet.text(column).fillna("").to_numpy()[frame.index])[0]
        if not 1 <= labels.max() < min(_MOST_LEVELS, len(frame) / 10):
            continue
        for ranks in (each.groupby(cells).rank(pct=True).dropna() for each in (values, spreads)):
            groups = ranks.groupby(labels[ranks.index])
            between = (groups.size() * (groups.mean() - ranks.mean()) ** 2).sum()
            if between > ranks.var() * special.chdtri(labels.max(), 1e-4) > 0:  # Kruskal & Wallis
                yield (
                    f"Warning: the results depend on {column}, and are pooled over it. If it tells "
                    "scenarios, methods or targets apart, name it with --by, --method or --target."
                )
                break


def _split(sheet: Sheet, given: Sequence[str]) -> list[str]:
    """A column whose own name has a comma stays whole."""
    return [
        name.strip()
        for each in given
        for name in ([each] if sheet.find([each]) else each.split(","))
    ]


def _columns(sheet: Sheet, given: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(map(sheet.column, _split(sheet, given))))


def _suffixes(columns: Sequence[str]) -> list[str]:
    """What tells b_1 from b_2, or else the whole names."""
    start = re.sub(r"[^\W_]*$", "", shared := os.path.commonprefix([*columns])) or shared  # noqa: RUF071
    ends = [column[len(start) :] for column in columns]
    at_a_break = start != shared or not start[-1:].isalnum() or all(end.isdigit() for end in ends)
    return ends if at_a_break and all(ends) else [*columns]


def _add_own_names(sheet: Sheet, named: dict[str, list[str]]) -> None:
    """In a wide file se_1 and se_2 go with b_1 and b_2, in whatever order they were named."""
    wide = max((named[role] for role in VALUES), key=len)
    for role in (*VALUES, *_LABELS):
        names = (
            [f"{role}_{end}" for end in _suffixes(wide)] if wide[1:] and role in VALUES else [role]
        )
        taken = {column for columns in named.values() for column in columns}
        found = [sheet.find([name]) for name in names]
        if not named[role] and all(found) and not taken.intersection(found):
            named[role] = [*map(str, found)]
    for role in VALUES:
        ends = dict(zip(_suffixes(named[role]), named[role], strict=True)) if wide[1:] else {}
        if ends and ends.keys() == set(_suffixes(wide)):
            named[role] = [ends[end] for end in _suffixes(wide)]
    for role in (*VALUES, "target", "replicate"):
        if len(named[role]) not in (0, count := max(len(wide), 1) if role in VALUES else 1):
            raise StudyError(
                f"--{role.replace('_', '-')} must name {count}, not {listed(named[role])}"
            )


def _labels(sheet: Sheet, named: dict[str, list[str]], keys: list[str]) -> pd.DataFrame:
    """A word such as NA, or an empty cell, is a scenario's label like any other."""
    labels = pd.DataFrame(
        {key: sheet.levels(column) for key, column in zip(keys, named["by"], strict=True)},
        index=range(len(sheet)),
    )
    for role in _LABELS:
        parts = [
            sheet.labels(c)
            if role == "replicate"
            else sheet.levels(c, empty=None if len(named[role]) == 1 else "NA")
            for c in named[role]
        ]
        for column, part in zip(named[role], parts, strict=True):
            if (absent := part.isna()).any():
                raise sheet.error(absent.idxmax(), f"{column} is missing")
        if parts:
            texts = [part.astype(str) for part in parts]
            labels[role] = (
                parts[0]
                if role == "replicate"
                else texts[0].str.cat(texts[1:], "/")
                if texts[1:]
                else texts[0]
            )
    return labels


def _values(sheet: Sheet, named: dict[str, list[str]], labels: pd.DataFrame) -> pd.DataFrame:
    """The columns of a wide file are its methods, or its targets if a column names the methods.

    The index is each row's place in the file, and `set_` counts the wide columns.
    """
    roles = [role for role in VALUES if named[role]]
    numbers = sheet.numbers([column for role in roles for column in named[role]])
    if np.isnan(numbers).all():
        raise StudyError(f"{sheet.name} has no values in {listed(named[roles[0]])}")
    first = named[roles[0]]
    across = None if len(first) == 1 else "target" if "method" in labels else "method"
    if across in labels:
        raise StudyError(
            f"{listed(first)} can be methods or targets, but the file has columns for both"
        )
    usual = {
        "method": "method",
        "target": "target"
        if not named["estimate"]
        else first[0]
        if len(first) == 1
        else "estimate",
    }
    parts = [
        labels.assign(
            **{role: name for role, name in usual.items() if role not in labels}
            | ({across: end} if across else {}),
            **dict(zip(roles, numbers[:, place :: len(first)].T, strict=True)),
            set_=place,
        )
        for place, end in enumerate(first if across == "target" else _suffixes(first))
    ]
    frame = pd.concat(parts)
    return frame.drop(columns=[role for role in roles if frame[role].isna().all()])


def _add_given(
    frame: pd.DataFrame, sheet: Sheet, role: str, given: Sequence[str], used: set[str]
) -> set[str]:
    """Add a column or a number: one for all, one for each wide column, or TARGET=… for each target.

    Returns the columns that it read.
    """
    own = sheet.find([role])
    is_free = role == "truth" or own not in used
    entries = _split(sheet, given) or ([own] if own and is_free else [])
    values, read = np.full(len(frame), np.nan), set()
    targets = frame["target"].unique().tolist()
    if (
        entries[1:]
        and not all("=" in str(e) for e in entries)
        and len(entries) != frame["set_"].max() + 1
    ):
        raise StudyError(
            f"--{role} takes one column or number, or TARGET=… for each of {listed(targets)}"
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
    return set(TABLES["replicates"])


def _numbered(
    frame: pd.DataFrame,
    sheet: Sheet,
    named: dict[str, list[str]],
    layout: Roles,
    unused: list[str],
) -> np.ndarray:
    cell = ["scenario", "method", "target"]
    if "replicate" not in frame:
        if layout.reference and named["method"]:
            raise StudyError("--reference pairs the methods, so name a column with --replicate")
        return frame.groupby(cell).cumcount().to_numpy()
    if (twice := frame.duplicated([*cell, "replicate"]).to_numpy()).any():
        mend = f"; if one of {listed(unused)} tells them apart, name it with --by or --method"
        raise sheet.error(
            frame.index[twice][0], f"this {named['replicate'][0]} came before{mend * bool(unused)}"
        )
    if frame["replicate"].dtype == "Int64":
        return frame["replicate"].to_numpy(int)
    return pd.factorize(frame["replicate"], sort=True)[0]

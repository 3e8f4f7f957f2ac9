"""Finding two methods' readings in a user's table: long, wide, or a column for each method."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators import DataError, Readings
from simstudy import StudyError
from simstudy.extend import Sheet, listed

_USUAL_NAMES = {
    "subject": "subject item id subject_id subj patient patient_id participant person sample",
    "method": "method meth device instrument observer rater system assay",
    "value": "value y measurement result response score",
    "reading": "replicate repl rep reading repeat repetition trial occasion",
}
_NUMBERED = re.compile(r"(.*?[^\s_.-])[\s_.-]*(\d+)")


@dataclass(frozen=True)
class Found:
    """`linked` says whether the table shows which readings were taken together."""

    readings: Readings
    linked: bool
    notes: list[str]


def find_readings(
    sheet: Sheet, reference: str | None = None, test: str | None = None, **named: str | None
) -> Found:
    """`named` gives the column of any of subject, method, reading and value."""
    columns = _roles(sheet, named)
    read = _long if "method" in columns else _wide
    rows, methods, notes = read(sheet, columns, reference, test)

    if empty := int(rows["value"].isna().sum()):
        notes.append(f"Left out {empty:,} missing value{'s' * (empty > 1)}.")
    rows = rows.dropna(subset="value").reset_index(drop=True)
    keys = [key for key in ("subject", "method", "reading") if key in rows]
    for key in keys:
        _refuse(
            sheet, rows, rows[key].isna(), f"there is a value, but {columns.get(key)} is missing"
        )
    _refuse(sheet, rows, np.isinf(rows["value"]), "a value is infinite")
    if "reading" in rows and (twice := rows.duplicated(keys)).any():
        key = rows.loc[twice.idxmax(), keys]
        first = rows.loc[(rows[keys] == key).all(axis=1), "place"].iloc[0]
        labels = ", ".join(f"{name} {label}" for name, label in key.items())
        _refuse(sheet, rows, twice, f"{labels} is a duplicate of row {sheet.row(first)}")
    for name in set(methods) - set(rows["method"]):
        raise StudyError(f"{sheet.name} has no values for {name}")
    try:
        reading = "reading" if "reading" in rows else None
        data = Readings.from_frame(rows, reference=methods[0], test=methods[1], reading=reading)
    except DataError as error:
        raise StudyError(f"{sheet.name}: {error}") from None
    return Found(data, "reading" in rows or data.test.shape[1] == 1, [*sheet.notes, *notes])


def _roles(sheet: Sheet, named: dict[str, str | None]) -> dict[str, str]:
    columns = {role: sheet.column(name) for role, name in named.items() if name is not None}
    if len(set(columns.values())) < len(columns):
        raise StudyError("one column cannot have two roles")
    for role, names in _USUAL_NAMES.items():
        free = [
            c for name in names.split() if (c := sheet.find([name])) and c not in columns.values()
        ]
        if role not in columns and free:
            columns[role] = free[0]
    if "method" not in columns:
        if named.get("value"):
            raise _needs(sheet, "method")
        columns.pop("value", None)  # in a wide table, `y` is a method
        return columns
    if "value" not in columns:
        rest = [column for column in sheet.columns if column not in columns.values()]
        if not rest and columns.get("reading") == sheet.find(["reading"]) is not None:
            rest = [columns.pop("reading")]
        if len(rest) != 1:
            raise _needs(sheet, "value")
        columns["value"] = rest[0]
    if "subject" not in columns:
        raise _needs(sheet, "subject")
    return columns


def _long(
    sheet: Sheet, columns: dict[str, str], reference: str | None, test: str | None
) -> tuple[pd.DataFrame, tuple[str, str], list[str]]:
    rows = pd.DataFrame({role: sheet.labels(c) for role, c in columns.items() if role != "value"})
    rows["method"] = rows["method"].astype("string")
    methods, notes = _chosen(sheet, rows["method"].dropna().unique().tolist(), reference, test)
    kept = (rows["method"].isin(methods) | rows["method"].isna()).to_numpy(bool)
    if others := int((~kept).sum()):
        notes.append(f"Left out {others:,} rows of other methods.")
    rows = rows.assign(value=sheet.numbers([columns["value"]], kept)[:, 0], place=rows.index)
    return rows[kept], methods, notes + _unused(sheet, columns.values())


def _wide(
    sheet: Sheet, columns: dict[str, str], reference: str | None, test: str | None
) -> tuple[pd.DataFrame, tuple[str, str], list[str]]:
    others = [column for column in sheet.columns if column not in columns.values()]
    groups = _column_groups(others, [name for name in (reference, test) if name])
    methods, notes = _chosen(sheet, list(groups), reference, test)
    used = [(method, *pair) for method in methods for pair in groups[method].items()]
    numbered = len(used) > 2
    values = sheet.numbers([column for _, _, column in used])
    labels = pd.DataFrame(
        {role: sheet.labels(c) for role, c in columns.items()}, index=range(len(sheet))
    )
    if "subject" not in labels:
        if "reading" in labels:
            raise _needs(sheet, "subject")
        labels["subject"] = labels.index + 1
        notes.append("There is no subject column, so each row is one subject.")
    if "reading" not in labels:  # a row of two values is a pair, and a subject may have several
        labels["reading"] = labels.groupby("subject", dropna=False).cumcount()
    parts = [
        labels.assign(
            method=method,
            value=values[:, i],
            place=labels.index,
            **({"reading": number} if numbered else {}),
        )
        for i, (method, number, _) in enumerate(used)
    ]
    rows = pd.concat(parts).sort_values("place", kind="stable")
    return rows, methods, notes + _unused(sheet, [*columns.values(), *(c for _, _, c in used)])


def _column_groups(columns: list[str], wanted: list[str]) -> dict[str, dict[int, str]]:
    """Each method's columns by reading number: J1, J_2 and j.3 are J's, and so is J alone."""
    names = {column.casefold() for column in columns}
    if len(wanted) == 2 and all(name.strip().casefold() in names for name in wanted):
        plain = {column: {1: column} for column in columns}
        # pandas and R name repeated headers J, J.1, J.2.
        if not any(f"{name.strip().casefold()}.1" in names for name in wanted):
            return plain
    groups: dict[str, dict[int, str]] = {}
    spelling: dict[str, str] = {}
    for column in columns:
        match = _NUMBERED.fullmatch(column)
        stem, number = (match[1], int(match[2])) if match else (column, 0)
        group = groups.setdefault(spelling.setdefault(stem.casefold(), stem), {})
        if group.setdefault(number, column) != column:
            raise StudyError(f"the columns {group[number]!r} and {column!r} name the same reading")
    several = {stem: group for stem, group in groups.items() if len(group) > 1}
    if len(groups) < 2 or not (several or {w.casefold() for w in wanted} & spelling.keys()):
        return {column: {1: column} for column in columns}
    return several if len(several) > 1 and not wanted else groups


def _chosen(
    sheet: Sheet, names: list[str], reference: str | None, test: str | None
) -> tuple[tuple[str, str], list[str]]:
    def matched(wanted: str | None, usual: str) -> str | None:
        folded = " ".join((usual if wanted is None else wanted).split()).casefold()
        found = next((name for name in names if name.casefold() == folded), None)
        if wanted is not None and found is None:
            raise StudyError(f"{sheet.name} has no method {wanted!r}; it has {listed(names)}")
        return found

    if len(names) < 2:
        raise StudyError(
            f"{sheet.name} needs readings by two methods, and has {listed(names) or 'none'}"
        )
    first, second = matched(reference, "reference"), matched(test, "test")
    if first is not None and first == second:
        if reference is not None and test is not None:
            raise StudyError(f"the reference and the test method are both {first}")
        first, second = (first, None) if reference else (None, second)
    if len(names) > 2 and None in (first, second):
        raise StudyError(
            f"{sheet.name} has {len(names)} methods ({listed(names)}); choose two with --reference "
            "and --test, or if it has a row a reading, name its columns with --method and --value"
        )
    rest = iter(name for name in names if name not in (first, second))
    methods = first or next(rest), second or next(rest)
    guess = f"{methods[0]} comes first, so it is taken as the reference; --reference changes that."
    return methods, [guess] if first is None and second is None else []


def _refuse(sheet: Sheet, rows: pd.DataFrame, faulty: pd.Series, fault: str) -> None:
    if faulty.any():
        raise sheet.error(rows["place"][faulty.idxmax()], fault)


def _needs(sheet: Sheet, role: str) -> StudyError:
    return StudyError(
        f"name the {role} column with --{role}; {sheet.name} has {listed(sheet.columns)}"
    )


def _unused(sheet: Sheet, used: Iterable[str]) -> list[str]:
    kept = set(used)
    rest = [column for column in sheet.columns if column not in kept]
    return [f"Columns not used: {listed(rest)}."] if rest else []

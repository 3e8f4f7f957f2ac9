"""Finding two methods' readings in a user's table: long, wide, or a column for each method."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from estimators import DataError, Readings
from experiments.analyze._words import counted
from experiments.analyze.reader import _content
from experiments.analyze.reader._layout import Layout, layout_of
from experiments.analyze.reader._recording import why_not_independent
from experiments.analyze.reader._summaries import computed_summaries, labelled_summaries
from experiments.analyze.reader._visits import Visits as Visits
from experiments.analyze.reader._visits import names_visits, paired_within_visits
from simstudy import StudyError
from simstudy.extend import Sheet, listed

_MOST_GROUPS = 100
_MOSTLY = 0.6  # of the variance between subjects: more than sex or a clinic usually explains
_KEYS = ("subject", "method", "visit", "reading")


@dataclass(frozen=True)
class Found:
    """`linked` says whether the table shows which readings were taken together.

    `notes` says how the table was read, and `warnings` why that may be wrong. `rows` has the row
    of each reading, by method, subject and column. `outcome` is what was measured, if it is named,
    and `names` are for methods whose labels would be taken for numbers in a sentence.

    With `pairs_are_occasions`, each pair has a row or a visit, and is not to be compared with
    another. `visits` is there if some visit has more than one pair. `dependence` says why
    the subjects are not independent, if they are plainly the moments of one recording.
    """

    readings: Readings
    linked: bool
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    rows: np.ndarray | None = None
    outcome: str = ""
    names: tuple[str, str] | None = None
    pairs_are_occasions: bool = False
    visits: Visits | None = None
    dependence: str = ""


def find_readings(
    sheet: Sheet, reference: str | None = None, test: str | None = None, **named: str | None
) -> Found:
    """`named` gives the column of any of subject, method, reading and value."""
    sheet = _without(sheet, labelled_summaries(sheet))
    layout = layout_of(sheet, reference, test, named)
    return _read(layout.sheet, layout)


def find_groups(
    sheet: Sheet, by: str, reference: str | None, test: str | None, **named: str | None
) -> dict[str, Found | DataError]:
    """`find_readings` for each label in the column `by`, or why that group has none."""
    sheet = _without(sheet, labelled_summaries(sheet))
    layout = layout_of(sheet, reference, test, named | {"by": by})
    sheet, column = layout.sheet, layout.roles["by"]
    labels = sheet.labels(column).astype("string")
    rows = _rows(sheet, layout).dropna(subset="value")
    unlabelled = labels.isna().to_numpy()[rows["place"]]
    _refuse(sheet, rows, unlabelled, f"there is a value, but {column} is missing")
    if labels.nunique() > _MOST_GROUPS:
        raise StudyError(f"{column} has {labels.nunique():,} groups; the limit is {_MOST_GROUPS}")
    found: dict[str, Found | DataError] = {}
    for label in labels.dropna().unique():
        inside = (labels == label).fillna(False).to_numpy(bool)
        absent = set(layout.methods) - set(rows["method"][inside[rows["place"]]].dropna())
        fault = DataError(f"it has no values for {listed(sorted(absent))}")
        found[label] = fault if absent else _read(sheet.only(inside), layout)
    return found


def _without(sheet: Sheet, summaries: np.ndarray) -> Sheet:
    if not summaries.any():
        return sheet
    rows = [sheet.row(i) for i in np.flatnonzero(summaries).tolist()]
    kept = sheet.only(~summaries)
    plural = "s" if len(rows) > 1 else ""
    kept.notes.append(
        f"Left out {len(rows):,} row{plural} of means, SDs or totals (row{plural} {listed(rows)})."
    )
    return kept


def _read(sheet: Sheet, layout: Layout) -> Found:
    if layout.wide:
        columns = [column for group in layout.wide.values() for column in group.values()]
        sheet = _without(sheet, computed_summaries(sheet.numbers(columns)))
    rows, notes = _rows(sheet, layout), []
    others = len(sheet) - len(rows)
    if not layout.wide and others:
        names = listed(sheet.labels(layout.roles["method"]).drop(rows.index).unique())
        notes.append(f"Left out {counted(others, 'row')} of other methods ({names}).")
    if empty := int(rows["value"].isna().sum()):
        notes.append(f"Left out {counted(empty, 'missing value')}.")
    if layout.unused:
        notes.append(f"Columns not used: {', '.join(layout.unused)}.")
    present = rows.dropna(subset="value").reset_index(drop=True)
    _check(sheet, layout, present)

    visits = None
    if "visit" in rows:
        placed, visits = _within_visits(sheet, layout, present, notes)
    elif "reading" in rows and present.duplicated(["subject", "reading"]).any():
        placed = present
    else:
        # Labels that the methods do not share link nothing. Without labels an empty cell holds its
        # place, so that later readings keep their partners.
        placed = rows.drop(columns="reading", errors="ignore").dropna(subset=["subject", "method"])
    data = _readings(sheet, placed, layout.methods)
    places = _readings(
        sheet, placed.assign(value=placed["place"] + 0 * placed["value"]), layout.methods
    )
    numbers = np.array([sheet.row(i) for i in range(len(sheet))], dtype=object)
    outcome = layout.roles.get("value", "")
    return Found(
        data,
        linked="reading" in placed or data.test.shape[1] == 1,
        notes=[_columns_taken(layout), *layout.guesses, *sheet.notes, *notes],
        warnings=list(_overlooked(sheet, layout, present)),
        rows=numbers[np.nan_to_num([places.reference, places.test]).astype(int)],
        outcome="" if outcome.casefold() in ("value", "y", "result", "reading") else outcome,
        names=_names(layout),
        pairs_are_occasions=(
            "visit" in rows
            or names_visits(sheet, layout.roles.get("reading"))
            or sum(map(len, layout.wide.values())) == 2
        ),
        visits=visits,
        dependence=why_not_independent(sheet, layout, present),
    )


def _within_visits(
    sheet: Sheet, layout: Layout, present: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, Visits | None]:
    """The readings in pairs that keep to their visits. It adds a sentence on that to the notes."""
    placed, repeats = paired_within_visits(present)
    share_readings = len(placed) > len(present)
    same = layout.roles.get("visit", "row")
    notes.append(
        f"Each reading is paired with every one by the other method that has the same {same}."
        if share_readings
        else f"Readings are paired only if they have the same {same}."
    )
    labels = _readings(sheet, placed.assign(value=placed["visit"]), layout.methods).reference
    return placed, Visits(labels, repeats, share_readings) if repeats else None


def _rows(sheet: Sheet, layout: Layout) -> pd.DataFrame:
    """A row for each reading by the two methods, with its labels and its place in the sheet."""
    labels = {role: sheet.labels(layout.roles[role]) for role in _KEYS if role in layout.roles}
    rows = pd.DataFrame({**labels, "place": np.arange(len(sheet))})
    if not layout.wide:
        rows["method"] = rows["method"].astype("string")
        kept = (rows["method"].isin(layout.methods) | rows["method"].isna()).to_numpy(bool)
        return rows.assign(value=sheet.numbers([layout.roles["value"]], kept)[:, 0])[kept]

    if "subject" not in rows:
        rows["subject"] = rows["place"] + 1
    if "reading" not in rows:  # a row of two values is a pair, and a subject may have several
        rows["reading"] = rows.groupby("subject", dropna=False).cumcount()
    cells = [(m, *cell) for m, group in layout.wide.items() for cell in sorted(group.items())]
    values = sheet.numbers([column for _, _, column in cells])
    parts = [
        rows.assign(
            method=method, value=values[:, i], **{"reading": number} if len(cells) > 2 else {}
        )
        for i, (method, number, _) in enumerate(cells)
    ]
    rows = pd.concat(parts).sort_values("place", kind="stable").reset_index(drop=True)
    one_against_several = min(map(len, layout.wide.values())) == 1 < len(cells) - 1
    if not one_against_several or "visit" in rows:
        return rows
    if len(rows[["subject", "place"]].dropna().drop_duplicates()) > rows["subject"].nunique():
        return rows.assign(visit=rows["place"])  # a subject has several rows
    return rows.drop(columns="reading")


def _check(sheet: Sheet, layout: Layout, rows: pd.DataFrame) -> None:
    keys = [key for key in _KEYS if key in rows]
    for key in keys:
        fault = f"there is a value, but {layout.roles.get(key)} is missing"
        _refuse(sheet, rows, rows[key].isna().to_numpy(), fault)
    _refuse(sheet, rows, np.isinf(rows["value"].to_numpy()), "a value is infinite")
    if "reading" in rows and rows.duplicated(keys).any():
        twice = rows.duplicated(keys)
        key = rows.loc[twice.idxmax(), keys]
        first = rows.loc[(rows[keys] == key).all(axis=1), "place"].iloc[0]
        labels = ", ".join(f"{name} {label}" for name, label in key.items())
        hints = (
            f"; if {column} marks separate analyses, give --by {_content.quoted(column)}"
            for column in layout.unused
            if _content.repeats_like_labels(sheet, column)
            and not rows[keys].assign(group=_labels(sheet, column, rows)).duplicated().any()
        )
        fault = f"{labels} is a duplicate of row {sheet.row(first)}{next(hints, '')}"
        if layout.wide and layout.unused and "visit" not in rows:
            fault += "; if a column numbers a subject's visits, name it with --reading"
        _refuse(sheet, rows[twice][:1], np.array([True]), fault)
    present = set(rows["method"])
    for name in layout.methods:
        if name not in present:
            raise StudyError(f"{sheet.name} has no values for {name}")


def _refuse(sheet: Sheet, rows: pd.DataFrame, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        first, *others = rows["place"][faulty].unique()
        more = f" (also in rows {listed(map(sheet.row, others), 200)})" if others else ""
        raise sheet.error(first, fault + more)


def _readings(sheet: Sheet, rows: pd.DataFrame, methods: tuple[str, str]) -> Readings:
    try:
        reading = "reading" if "reading" in rows else None
        return Readings.from_frame(rows, reference=methods[0], test=methods[1], reading=reading)
    except DataError as error:
        raise StudyError(f"{sheet.name}: {error}") from None


def _names(layout: Layout) -> tuple[str, str] | None:
    if any(sign.isalpha() for label in layout.methods for sign in label):
        return None
    noun = layout.roles.get("method", "method")
    return f"{noun} {layout.methods[0]}", f"{noun} {layout.methods[1]}"


def _columns_taken(layout: Layout) -> str:
    roles = layout.roles
    subjects = f"The subjects are in {roles['subject']}" if "subject" in roles else ""
    subjects = subjects or "There is no subject column, so each row is one subject"
    pairs = f" Readings with the same {roles['reading']} form a pair." if "reading" in roles else ""
    pairs = "" if "visit" in roles else pairs
    if not layout.wide:
        return (
            f"{subjects}, the methods in {roles['method']} and the outcome in {roles['value']}."
            f"{pairs}"
        )
    first, second = (", ".join(c for _, c in sorted(g.items())) for g in layout.wide.values())
    return (
        f"{subjects}. The reference's readings are in {first}; the test's are in {second}.{pairs}"
    )


def _overlooked(sheet: Sheet, layout: Layout, rows: pd.DataFrame) -> Iterator[str]:
    """A warning for each unused column of labels that the readings plainly depend on."""
    subjects, values = pd.factorize(rows["subject"])[0], rows["value"]
    cells = values.groupby([subjects, rows["method"]])
    within = (values - cells.transform("median")).to_numpy()
    means = cells.mean().unstack()
    sizes = means.mean(axis=1).to_numpy()
    differences = means.diff(axis=1).iloc[:, 1].to_numpy()

    def depend_on(groups: np.ndarray) -> bool:
        return _content.explains(groups, sizes, _MOSTLY) or _content.explains(groups, differences)

    for column in layout.unused:
        if "subject" not in layout.roles and _content.may_be_partly_merged(sheet, column):
            filled = pd.factorize(sheet.text(column).ffill())[0][rows["place"]]
            if depend_on(pd.Series(filled).groupby(subjects).first().to_numpy()):
                yield (
                    f"Rows with no {column} are like the row above, yet each is taken as a subject "
                    f"of its own. If {column} labels the subjects, fill in its empty cells and "
                    f"give --subject {_content.quoted(column)}."
                )
            continue
        if not _content.labels_readings(sheet, column, rows["place"].to_numpy(), values):
            continue
        labels = _labels(sheet, column, rows)
        name = _content.quoted(column)
        each = pd.Series(labels).where(labels >= 0).groupby(subjects)
        groups = each.first().fillna(-1).to_numpy(int)
        if (each.nunique() > 1).any():
            if _content.explains(labels, within, _MOSTLY):
                yield (
                    f"A subject's readings differ greatly by {column}, yet they are pooled as "
                    f"repeats. If they are of different things, give --by {name}."
                )
        elif depend_on(groups):
            yield (
                f"The readings depend on {column}, which was not used. If it labels the subjects, "
                f"give --subject {name}, and if it marks groups, --by {name}."
            )


def _labels(sheet: Sheet, column: str, rows: pd.DataFrame) -> np.ndarray:
    return _content.codes(sheet, column)[rows["place"]]

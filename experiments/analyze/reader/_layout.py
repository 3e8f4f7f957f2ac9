"""Which column of a user's table holds what.

A flag settles a column's role. Otherwise the header and the cells must both suit it, every guess
is said, and where two guesses would be as good the flag is asked for.
"""

import itertools
import os
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from experiments.analyze.reader import _content
from experiments.analyze.reader._merged import filled_down, is_merged, label_text
from experiments.analyze.reader._methods import chosen, folded
from experiments.analyze.reader._repeats import Methods, grouped, singly
from experiments.analyze.reader._visits import names_visits, visit_columns
from simstudy import StudyError
from simstudy.extend import Sheet

NO_SUBJECT = "none"

_USUAL_NAMES = {
    "method": "method meth device instrument observer rater system assay analyser analyzer",
    "value": "value y measurement result response score",
    "reading": "replicate repl rep reading repeat repetition trial occasion",
}
_MOST_METHODS = 20
_BY_DESIGN = 0.25  # of the rows: so many duplicates of a label are no slip


@dataclass
class Layout:
    """`roles` has the column of any of subject, method, reading, visit, value and by.

    A visit has its own column only where it may hold several pairs.
    A wide table has no method or value column, and `wide` has each method's own columns instead.
    With `are_subjects_known`, a flag or a plain header such as "patient" has settled the subjects.
    """

    sheet: Sheet
    roles: dict[str, str]
    methods: tuple[str, str] = ("", "")
    wide: Methods = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)
    are_subjects_known: bool = False

    @property
    def unused(self) -> list[str]:
        used = {*self.roles.values(), *(c for group in self.wide.values() for c in group.values())}
        return [column for column in self.sheet.columns if column not in used]

    def usual(self, role: str) -> str | None:
        """The unused column with the most usual name for this role."""
        found = (self.sheet.find([name]) for name in _USUAL_NAMES[role].split())
        return next((column for column in found if column in self.unused), None)

    def fill_down(self, *roles: str) -> None:
        """Only labels are filled. An empty cell among readings is a missing one."""
        for role in roles:
            if role in self.roles:
                self.sheet = filled_down(self.sheet, self.roles[role])

    def choose_methods(self, names: list[str], reference: str | None, test: str | None) -> None:
        are_columns = "method" not in self.roles
        self.methods, guesses = chosen(
            self.sheet.name, names, reference, test, are_columns=are_columns
        )
        self.guesses += guesses

    def asking(self, request: str, likely: list[str] | None = None) -> StudyError:
        hint = f", which may be {' or '.join(map(_content.quoted, likely))}" if likely else ""
        columns = ", ".join(self.sheet.columns)
        return StudyError(f"{request}{hint}; {self.sheet.name} has the columns {columns}")


def layout_of(
    sheet: Sheet, reference: str | None, test: str | None, named: dict[str, str | None]
) -> Layout:
    """`named` has the flags that name columns."""
    given = {role: name for role, name in named.items() if name is not None}
    rows_are_subjects = given.get("subject") == NO_SUBJECT and not sheet.find([NO_SUBJECT])
    if rows_are_subjects:
        del given["subject"]
    layout = Layout(sheet, {role: sheet.column(name) for role, name in given.items()})
    if len(set(layout.roles.values())) < len(layout.roles):
        raise StudyError("one column cannot have two roles")
    wanted = [name for name in (reference, test) if name]
    if "subject" not in layout.roles and not rows_are_subjects:
        _subject_by_header(layout, wanted)
    is_plain = _content.subject_rank(layout.roles.get("subject", "")) == 0
    layout.are_subjects_known = is_plain or named.get("subject") is not None
    layout.fill_down("subject", "by")
    if method := layout.roles.get("method") or _method_column(layout, wanted):
        layout.roles["method"] = method
        layout.fill_down("method")
        _complete_long(layout)
        _find_visits(layout, is_reading_named="reading" in given)
        names = layout.sheet.labels(method).astype("string").dropna().unique().tolist()
        layout.choose_methods(names, reference, test)
    else:
        if len(wanted) < 2 and "subject" not in layout.roles and not rows_are_subjects:
            _ask_if_long(layout)
        _complete_wide(layout, reference, test, rows_are_subjects)
        _find_visits_in_rows(layout)
    return layout


def _subject_by_header(layout: Layout, wanted: list[str]) -> None:
    """Of several, one whose labels repeat comes first, as the others only number the rows.

    One with very few labels comes last: `sample` may be serum or plasma.
    """
    sheet = layout.sheet
    methods = {name.casefold() for name in wanted}
    likely = []
    for place, column in enumerate(layout.unused):
        rank = _content.subject_rank(column)
        if (
            rank is not None
            and column.casefold() not in methods
            and not _is_measured(sheet, column)
        ):
            labels = label_text(sheet, column).dropna()
            few = labels.nunique() < (_content.FEWEST_SUBJECTS if rank else 3)
            likely.append((few, labels.is_unique, rank, place, column))
    if likely:
        layout.roles["subject"] = min(likely)[-1]


def _is_measured(sheet: Sheet, column: str) -> bool:
    """Whether it has fractions that seldom repeat, as PT has where it is a clotting time."""
    text = sheet.text(column).dropna()
    fractions = text.str.fullmatch(r"-?\d*[.,]\d*[1-9]0*").sum()
    return bool(min(fractions, text.nunique()) > 0.6 * len(text))


def _method_column(layout: Layout, wanted: list[str]) -> str | None:
    """The column that names each row's method, or None if the table is wide."""
    sheet, usual = layout.sheet, layout.usual("method")
    if wanted:
        naming = [c for c in layout.unused if _has_labels(sheet, c, wanted)]
        if usual in naming:
            return usual
        if "value" not in layout.roles and all(_columns_of(layout, name) for name in wanted):
            return None
        if len(naming) == 1:
            return naming[0]
    others = [c for c in layout.unused if c != layout.usual("reading")]
    crossing = [c for c in others if _crosses_subjects(layout, c)]
    outcomes = _outcomes(layout, [c for c in others if c not in crossing and c != usual])
    if usual and (usual in crossing or "subject" not in layout.roles or len(outcomes) < 2):
        return usual
    if len(crossing) == 1 and len(outcomes) == ("value" not in layout.roles):
        return crossing[0]
    if "value" in layout.roles:
        raise layout.asking("name the method column with --method", crossing)
    return None


def _has_labels(sheet: Sheet, column: str, wanted: list[str]) -> bool:
    labels = set(sheet.text(column).dropna().str.casefold())
    return len(labels) <= _MOST_METHODS and all(folded(name) in labels for name in wanted)


def _crosses_subjects(layout: Layout, column: str) -> bool:
    """Whether it has a few labels, and most subjects have more than one of them."""
    sheet, labels = layout.sheet, _content.codes(layout.sheet, column)
    if "subject" not in layout.roles or not _content.may_be_labels(sheet, column):
        return False
    each = pd.Series(labels).groupby(_content.codes(sheet, layout.roles["subject"])).nunique()
    return bool((each > 1).mean() >= 0.5 and labels.max() + 1 <= min(each.max() + 1, _MOST_METHODS))


def _outcomes(layout: Layout, columns: list[str]) -> list[str]:
    """The likeliest to be readings: numbers, that are no labels and vary within a subject."""
    sheet, subject = layout.sheet, layout.roles.get("subject")
    columns = [c for c in columns if _content.holds_numbers(sheet, c)]
    if len(columns) > 1:
        columns = [c for c in columns if not _is_label(sheet, c)] or columns
    if len(columns) > 1 and subject:
        subjects = _content.codes(sheet, subject)
        return [
            c for c in columns if sheet.text(c).groupby(subjects).nunique().max() > 1
        ] or columns
    return columns


def _complete_long(layout: Layout) -> None:
    sheet, roles = layout.sheet, layout.roles
    for role in ("value", "reading"):
        if role in roles:
            continue
        if column := layout.usual(role):
            roles[role] = column
    if "value" not in roles:
        rest = _outcomes(layout, layout.unused)
        if not rest and roles.get("reading") == sheet.find(["reading"]) is not None:
            rest = [roles.pop("reading")]
        if len(rest) != 1:
            request = "name the two methods' columns with --reference and --test, or the value "
            raise layout.asking(f"{request}column with --value", rest)
        roles["value"] = rest[0]
    if "subject" not in roles or sheet.text(roles["subject"]).dropna().is_unique:
        likely = [c for c in layout.unused if _content.repeats_like_labels(sheet, c, 3)]
        if likely or "subject" not in roles:
            raise layout.asking("name the subject column with --subject", likely)


def _find_visits(layout: Layout, *, is_reading_named: bool) -> None:
    """In a long table, a column of visits labels the pairs, or else groups several of them."""
    sheet, roles = layout.sheet, layout.roles
    subject = roles["subject"]
    method = roles["method"]
    reading = roles.get("reading")
    measured = sheet.text(roles["value"]).notna()

    def labels(*columns: str) -> pd.DataFrame:
        return pd.DataFrame({c: _content.codes(sheet, c) for c in columns})[measured]

    def share_repeated(*columns: str) -> float:
        return labels(*columns).duplicated().mean()

    def share_with_several(column: str, *within: str) -> float:
        groups = labels(column, *within).groupby(list(within))[column]
        return (groups.transform("nunique") > 1).mean()

    repeated = share_repeated(subject, method, reading) if reading else 0
    if repeated >= _BY_DESIGN and (is_reading_named or names_visits(sheet, reading)):
        roles["visit"] = roles.pop("reading")
        if column := layout.usual("reading"):
            roles["reading"] = column
        return
    if not share_repeated(subject, method):
        return
    for visit in visit_columns(sheet, layout.unused):
        has_both_methods = share_with_several(method, subject, visit) > 0.5
        if not (has_both_methods and share_with_several(visit, subject)):
            continue
        if reading is None:
            roles["visit" if share_repeated(subject, method, visit) else "reading"] = visit
        elif share_with_several(visit, subject, reading):  # its pairs would span visits
            roles["visit"] = visit
        return


def _find_visits_in_rows(layout: Layout) -> None:
    """A wide table with columns of repeats may have a row for each of a subject's visits."""
    sheet, roles = layout.sheet, layout.roles
    if "subject" not in roles or all(len(group) == 1 for group in layout.wide.values()):
        return
    if sheet.text(roles["subject"]).dropna().is_unique:
        return
    if "reading" in roles:
        roles["visit"] = roles.pop("reading")
    elif likely := visit_columns(sheet, layout.unused):
        roles["visit"] = likely[0]


def _ask_if_long(layout: Layout) -> None:
    """A table with one column of readings and two of crossed labels is long, whatever its headers.

    Its few labels may be methods, or else sides or visits, so the flags are asked for.
    """
    sheet = layout.sheet
    labels = {
        c: _content.codes(sheet, c) for c in layout.unused if _content.may_be_labels(sheet, c)
    }
    many = [c for c, codes in labels.items() if codes.max() + 1 >= _content.FEWEST_SUBJECTS]
    few = [c for c, codes in labels.items() if 2 <= codes.max() + 1 <= _MOST_METHODS]
    for subject, method in itertools.product(many, few):
        if labels[subject].max() <= labels[method].max():
            continue
        if not _content.are_crossed(labels[subject], labels[method]):
            continue
        values = _outcomes(layout, [c for c in layout.unused if c not in (subject, method)])
        if len(values) == 1:
            flags = f"--subject {_content.quoted(subject)} --method {_content.quoted(method)}"
            raise layout.asking(
                f"each {subject} has rows for each {method}, so this looks like a long table. If "
                f"so, give {flags}, and otherwise name two columns with --reference and --test"
            )


def _complete_wide(
    layout: Layout, reference: str | None, test: str | None, rows_are_subjects: bool
) -> None:
    sheet, wanted = layout.sheet, [name for name in (reference, test) if name]
    if "reading" not in layout.roles:
        column = layout.usual("reading")
        if column:
            layout.roles["reading"] = column
    named = {name: _columns_of(layout, name) for name in wanted}
    if len(wanted) == 2 and all(sheet.find([n]) and not sheet.find([f"{n}.1"]) for n in wanted):
        named = {name: singly([sheet.column(name)]) for name in wanted}
    for name, found in named.items():
        if not found:
            raise layout.asking(
                f"there is no method {name!r}. Number a method's repeats, as in {name}1 and "
                f"{name}2, or list their columns with commas"
            )
    first, second = (next(iter(named[name])) if name else None for name in (reference, test))
    known = {method: group for found in named.values() for method, group in found.items()}
    layout.wide = known
    methods = known | (_other_methods(layout, bool(known)) if len(wanted) < 2 else {})
    layout.wide = {}
    layout.choose_methods(list(methods), first, second)
    layout.wide = {name: methods[name] for name in layout.methods}
    if len(wanted) < 2 and not _measure_alike(sheet, *layout.wide.values()):
        raise layout.asking(
            f"{' and '.join(layout.methods)} do not look like readings of one quantity; name the "
            "two methods with --reference and --test, or if each row is a reading, its columns "
            "with --subject, --method and --value"
        )
    if "subject" not in layout.roles and not rows_are_subjects:
        _subject_by_content(layout)
    if "reading" in layout.roles and "subject" not in layout.roles and not rows_are_subjects:
        raise layout.asking("name the subject column with --subject")


def _columns_of(layout: Layout, name: str) -> Methods:
    """The method that a flag names: by its repeats' stem, its column, or a list of columns."""
    sheet = layout.sheet
    alike = [c for c in layout.unused if folded(name) in folded(c)]
    for stem, group in grouped(alike).items():
        if folded(stem) == folded(name):
            return {stem: group}
    column = sheet.find([name])
    if column in layout.unused:
        return singly([column])
    columns = [sheet.find([part]) for part in name.split(",")]
    if len(columns) < 2 or not all(column in layout.unused for column in columns):
        return {}
    listed = list(map(str, columns))
    stem = os.path.commonprefix(listed).strip(" _.-")  # noqa: RUF071
    return {stem or name: dict(enumerate(listed, start=1))}


def _other_methods(layout: Layout, one_is_named: bool) -> Methods:
    """The columns that may be methods: numbers that are no notes, row numbers or labels."""
    sheet, needed = layout.sheet, 1 if one_is_named else 2
    columns = [c for c in layout.unused if _content.holds_numbers(sheet, c)]
    columns = columns if len(columns) >= needed else layout.unused  # and their cells are refused
    groups = grouped(columns)
    several = {stem: group for stem, group in groups.items() if len(group) > 1}
    if len(several) >= needed and (len(several) > 1 or len(groups) == 1):
        return several
    for is_no_method in (_is_nearly_empty, _content.counts_rows, _is_label):
        rest = {
            k: g for k, g in groups.items() if k in several or not is_no_method(sheet, *g.values())
        }
        if sum(map(len, rest.values())) >= needed:
            groups = rest
    # Rater1 and Rater2 beside Age are two methods, but scan1 to scan3 beside lab are one.
    if len(groups) == 2 and [len(group) > 2 for group in several.values()] == [True]:
        return groups
    return singly([c for c in columns if any(c in group.values() for group in groups.values())])


def _is_nearly_empty(sheet: Sheet, column: str) -> bool:
    return bool(sheet.text(column).notna().mean() < 0.2)


def _is_label(sheet: Sheet, column: str) -> bool:
    binary = sheet.text(column).nunique() == 2 < len(sheet) / 4
    return (
        binary or _content.counts_rows(sheet, column) or _content.repeats_like_labels(sheet, column)
    )


def _measure_alike(sheet: Sheet, first: dict[int, str], second: dict[int, str]) -> bool:
    values = sheet.numbers([*first.values(), *second.values()])
    return _content.measure_alike(values[:, 0], values[:, len(first)])


def _subject_by_content(layout: Layout) -> None:
    """A column that repeats like a subject's label is one, if the readings cluster by it.

    Merged cells set rows apart on purpose, so where the readings do not cluster by those it asks.
    """
    sheet = layout.sheet
    if any(len(group) > 1 for group in layout.wide.values()):
        return
    first, second = sheet.numbers([c for group in layout.wide.values() for c in group.values()]).T
    with np.errstate(invalid="ignore"):  # an infinite value is refused when it is read
        views = first + second, second - first
    repeating = [c for c in layout.unused if _content.repeats_like_subjects(sheet, c, views[0])]
    likely = [
        column
        for column in repeating
        if any(_content.explains(_content.codes(sheet, column), view) for view in views)
    ]
    if likely:  # the first of those with the most labels, as a site holds several subjects
        column = max(likely, key=lambda c: sheet.text(c).nunique())
        layout.roles["subject"] = column
        layout.fill_down("subject")
        layout.guesses.append(
            f"{column} repeats like a subject's label, so it is taken as one. If each row is a "
            f"subject, give --subject {NO_SUBJECT}, and if it marks groups, "
            f"--by {_content.quoted(column)}."
        )
    elif merged := [column for column in repeating if is_merged(sheet.text(column))]:
        raise layout.asking(
            f"{merged[0]} has labels on only some rows, as merged cells do. If they are the "
            f"subjects, give --subject {_content.quoted(merged[0])}, and if each row is a subject, "
            f"--subject {NO_SUBJECT}"
        )

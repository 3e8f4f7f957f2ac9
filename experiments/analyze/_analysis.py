"""From a user's table to the results and their files."""

import contextlib
import os
import re
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from estimators import DataError, FitError, FitWarning, Readings
from experiments.analyze import _check, report
from experiments.analyze._comparison import Comparison, compare
from experiments.analyze.reader.forms import Found, find_groups, find_readings
from experiments.analyze.settings import Settings
from simstudy import StudyError
from simstudy.extend import Section, Sheet, output_folder, to_csv


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """`estimates` has the columns of estimates.csv, and `check` those of check.csv.

    `summary` is the text that the command prints. `skipped` says why an analysis was not done.
    With `by`, `groups` has each group's own analysis, the two tables start with the column
    `group`, `skipped` has the groups that could not be analysed, and `readings` is None.
    """

    readings: Readings | None
    estimates: pd.DataFrame
    summary: str
    skipped: dict[str, str]
    check: pd.DataFrame | None
    groups: dict[str, "Analysis"] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.summary


def analyze(
    data: pd.DataFrame | Readings | str | os.PathLike[str],
    *,
    reference: str | None = None,
    test: str | None = None,
    subject: str | None = None,
    method: str | None = None,
    reading: str | None = None,
    value: str | None = None,
    by: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
    full: bool = False,
    check: bool = False,
    jobs: int | None = None,
    **options: Any,
) -> Analysis:
    """Compare a test method with a reference, by each analysis that the design supports.

    `data` is a table or a file, long or wide. The arguments are the flags of `simstudy analyze`,
    and `options` are the rest of them, such as `tolerance=10`. Files are written only with `out`.
    Differences are test minus reference.
    """
    settings = Settings(**options)
    methods = [None if each is None else str(each) for each in (reference, test)]
    columns = {"subject": subject, "method": method, "reading": reading, "value": value}
    found: Found | dict[str, Found | DataError]
    if isinstance(data, Readings):
        if by is not None:
            raise StudyError("by names a column, so it needs a table and not Readings")
        found = Found(data, True, [])
        source = "the readings"
    else:
        table = Sheet(data) if isinstance(data, pd.DataFrame) else Sheet.read(data, sheet=sheet)
        source = Path(table.name).name
        if by is None:
            found = find_readings(table, *methods, **columns)
        else:
            found = find_groups(table, by, methods[0], methods[1], **columns)
    output = _Output(source, Path(out) if out else None, full, check, jobs)
    if isinstance(found, Found):
        comparison = compare(found, settings, jobs)
        with output.folder() as staging:
            return output.of(comparison, staging, Path())
    return _by_group(found, str(by), settings, output)


@dataclass(frozen=True)
class _Output:
    """What to make of a comparison, and where."""

    source: str
    out: Path | None
    full: bool
    check: bool
    jobs: int | None

    def folder(self) -> contextlib.AbstractContextManager[Path | None]:
        return output_folder(self.out, "analysis") if self.out else contextlib.nullcontext()

    def of(self, comparison: Comparison, staging: Path | None, place: Path) -> Analysis:
        """`place` is the comparison's own folder within the output."""
        if self.check:
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(self.out or scratch, place, "check")
                _simulate(comparison, folder, self.jobs, kept=bool(self.out))
        rows = report.estimates(comparison)
        result = Analysis(
            comparison.as_read,
            rows[["analysis", *report.COLUMNS]],
            report.summary(comparison, full=self.full),
            comparison.skipped,
            comparison.check,
        )
        if staging:
            kinds = rows.loc[rows["kind"] != "", ["analysis", "quantity", "kind"]].drop_duplicates()
            lead = f"An analysis of {self.source}."
            sections = report.sections(comparison, self.jobs)
            page = report.page(report.title(comparison), lead, sections)
            _write(staging / place, result, {"report.html": page, "intervals.csv": to_csv(kinds)})
        return result


def _by_group(
    found: dict[str, Found | DataError], by: str, settings: Settings, output: _Output
) -> Analysis:
    """Each group has a folder of its own, and the top one has their openings on one page."""
    comparisons, skipped = {}, {}
    for label, each in found.items():
        try:
            if isinstance(each, DataError):
                raise StudyError(str(each))
            outcome = ", ".join(filter(None, [each.outcome, f"{by} {label}"]))
            comparisons[label] = compare(replace(each, outcome=outcome), settings, output.jobs)
        except StudyError as error:
            skipped[label] = str(error)
    faults = [f"{by} {label}: {reason}." for label, reason in skipped.items()]
    if not comparisons:
        raise StudyError(f"no group could be analysed. {' '.join(faults)}")

    places = {
        label: Path(f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', label)[:40]}".rstrip("-"))
        for number, label in enumerate(comparisons, start=1)
    }
    with output.folder() as staging:
        groups = {
            label: output.of(comparison, staging, places[label])
            for label, comparison in comparisons.items()
        }
        texts = [group.summary for group in groups.values()]
        result = Analysis(
            None,
            _stacked({label: group.estimates for label, group in groups.items()}),
            "\n\n".join([*texts, report.as_text([("Groups left out", faults)])]).rstrip(),
            skipped,
            _stacked({label: group.check for label, group in groups.items()}),
            groups,
        )
        if staging:
            headed = {f"{by} {label}": each for label, each in comparisons.items()}
            sections = report.openings(headed, output.jobs)
            pages = [f"{label}: {place / 'report.html'}" for label, place in places.items()]
            sections += [
                Section("Groups left out", [faults]),
                Section("Each group in full", [pages]),
            ]
            reference, test = next(iter(comparisons.values())).data.methods
            title = f"{test} against {reference}"
            page = report.page(title, f"An analysis of {output.source}, by {by}.", sections)
            _write(staging, result, {"report.html": page})
    return result


def _stacked(tables: dict[str, pd.DataFrame | None]) -> pd.DataFrame | None:
    if all(table is None for table in tables.values()):
        return None
    return pd.concat(tables, names=["group"]).reset_index("group").reset_index(drop=True)


def _write(folder: Path, result: Analysis, files: dict[str, str]) -> None:
    files = files | {"estimates.csv": to_csv(result.estimates)}
    if result.check is not None:
        files["check.csv"] = to_csv(result.check)
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _simulate(comparison: Comparison, folder: Path, jobs: int | None, *, kept: bool) -> None:
    if comparison.settings.within_df is not None:
        comparison.check_notes.append(
            "Nothing was checked, as the simulations cannot draw several pairs at one visit."
        )
        return
    parts = []
    for name, findings in comparison.findings.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # the analysis has given them
                keys = findings.study()
        except FitError as error:
            comparison.check_notes.append(
                f"{name} was not checked, as its null model has no fit: {error}."
            )
            continue
        file = _check.study_file(folder, name, keys, comparison.settings)
        parts.append(_check.checked(name, file, jobs, findings.unreported))
        if kept:
            comparison.study_files.append(file)
    comparison.check = pd.concat(parts, ignore_index=True) if parts else None

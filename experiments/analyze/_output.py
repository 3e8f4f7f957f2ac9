"""What `analyze` makes of one comparison: its result, its files and its simulated check."""

import contextlib
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from estimators import FitError, FitWarning, Readings
from experiments.analyze import _check, report
from experiments.analyze._comparison import Comparison
from simstudy.extend import output_folder, to_csv


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """`estimates` has the columns of estimates.csv, and `check` those of check.csv.

    `summary` is the text that the command prints. `skipped` says why an analysis was not done.

    With several tests or values, or with `by`, `groups` has each comparison's own analysis, and
    `skipped` those that could not be done. The two tables then start with the columns `test`,
    `value` or `group`, and `readings` is None.
    """

    readings: Readings | None
    estimates: pd.DataFrame
    summary: str
    skipped: dict[str, str]
    check: pd.DataFrame | None
    groups: dict[str, "Analysis"] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.summary


@dataclass(frozen=True)
class Output:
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
            write(staging / place, result, {"report.html": page, "intervals.csv": to_csv(kinds)})
        return result


def write(folder: Path, result: Analysis, files: dict[str, str]) -> None:
    files = files | {"estimates.csv": to_csv(result.estimates)}
    if result.check is not None:
        files["check.csv"] = to_csv(result.check)
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _simulate(comparison: Comparison, folder: Path, jobs: int | None, *, kept: bool) -> None:
    if comparison.found.dependence:
        comparison.check_notes.append("Nothing was checked, as there are no intervals.")
        return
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

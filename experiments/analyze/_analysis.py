"""Running the analyses that a data set supports."""

import contextlib
import dataclasses
import os
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from estimators import FitError, FitWarning, Readings
from experiments.analyze import (
    _check,
    _design,
    band,
    heteroscedastic,
    limits,
    mixed,
    probability,
    tdi,
)
from experiments.analyze._assumptions import assumptions
from experiments.analyze._findings import Findings, Skipped
from experiments.analyze._report import Report
from experiments.analyze._settings import Settings
from experiments.data.forms import Found, find_readings
from simstudy import StudyError
from simstudy.extend import Sheet, output_folder

_ANALYSES = {
    module.__name__.rpartition(".")[2]: module
    for module in (limits, tdi, mixed, heteroscedastic, band, probability)
}


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """`estimates` has the columns of estimates.csv, and `check` those of check.csv.

    `summary` is the text that the command prints. `skipped` says why an analysis was not done.
    """

    readings: Readings
    estimates: pd.DataFrame
    summary: str
    skipped: dict[str, str]
    check: pd.DataFrame | None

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
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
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
    if isinstance(data, Readings):
        found, name = Found(data, True, []), "the readings"
    else:
        table = Sheet(data) if isinstance(data, pd.DataFrame) else Sheet.read(data, sheet=sheet)
        methods = (None if each is None else str(each) for each in (reference, test))
        found = find_readings(
            table, *methods, subject=subject, method=method, reading=reading, value=value
        )
        name = Path(table.name).name
    readings = found.readings
    _design.check_usable(readings)
    if settings.linked is None or readings.test.shape[1] == 1:
        settings = dataclasses.replace(settings, linked=found.linked)

    with contextlib.ExitStack() as stack:
        findings, skipped = _run_each(readings, settings)
        staging = stack.enter_context(output_folder(Path(out), "analysis")) if out else None
        tested = assumptions(
            readings, linked=bool(settings.linked), within_pairs=settings.limits_within_pairs
        )
        titles = {each: module.TITLE for each, module in _ANALYSES.items()}
        report = Report(name, readings, settings, found.notes, titles, findings, skipped, tested)
        if check:
            folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()), "check")
            _simulate(report, folder, jobs, kept=out is not None)
        if staging:
            report.write(staging)
    return Analysis(readings, report.estimates(), report.summary(), skipped, report.check)


def _run_each(data: Readings, settings: Settings) -> tuple[dict[str, Findings], dict[str, str]]:
    findings, skipped = {}, {}
    for name, module in _ANALYSES.items():
        if settings.only and name not in settings.only:
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                findings[name] = module.analyse(data, settings)
            except (Skipped, FitError, ValueError) as error:
                skipped[name] = str(error)
                continue
        doubts = (
            str(w.message) for w in caught if issubclass(w.category, FitWarning | RuntimeWarning)
        )
        findings[name].cautions.extend(dict.fromkeys(doubts))
    if not findings:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in skipped.items())
        raise StudyError(f"no analysis could be done ({reasons})")
    return findings, skipped


def _simulate(report: Report, folder: Path, jobs: int | None, *, kept: bool) -> None:
    parts = []
    for name, findings in report.findings.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # the analysis has given them
                keys = findings.study()
        except FitError as error:
            report.check_notes.append(
                f"{name} was not checked, as its null model has no fit: {error}."
            )
            continue
        file = _check.study_file(folder, name, keys, report.settings)
        parts.append(_check.checked(name, file, jobs))
        report.study_files += [file] * kept
    report.check = pd.concat(parts, ignore_index=True) if parts else None

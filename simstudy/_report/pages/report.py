"""report.html and explore.html for a study, with its tables and plots as files.

The page follows a referee's questions: what was found, what was done, what are the figures, what
drives them, and how to repeat it.
"""

import copy
import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._report import findings
from simstudy._report.explore.page import render_explorer
from simstudy._report.first_look import by_kind, first_look, ranges
from simstudy._report.measure_tables import compared, measure_table, paired_title
from simstudy._report.named_tables import named_tables
from simstudy._report.names import marks, names_of
from simstudy._report.numbers import Style
from simstudy._report.page import Plot, Section, render_page
from simstudy._report.pages import design
from simstudy._report.pages.deletion import deletion
from simstudy._report.pages.gallery import Gallery
from simstudy._report.screen import shortened
from simstudy._report.selection import (
    crowded,
    first_rows,
    headline,
    provide_figures,
    select_figures,
    select_rows,
    split_figure,
    without_noise,
)
from simstudy._report.table import Table, to_csv
from simstudy._results.results import Results
from simstudy._results.source import Reference, unviewed
from simstudy._results.stored import Stored
from simstudy._store.folder import output_folder

_PAGE_ROWS = 600
_RANGE_SCENARIOS = 20  # beyond which the ranges come before the whole table
_FILE_ROWS = 20_000
_EXPLORE = "explore.html, beside this page, plots any measure against any key, for any selection."
_NOT_PLOTTED = ("empirical_se", "failure_rate")


@dataclass(frozen=True)
class Choices:
    """What the flags of `report` ask for."""

    measures: Sequence[Any] | None = None
    rows: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    x: str | None = None
    reference: Reference | None = None
    formats: Sequence[str] = ("png",)
    style: Style = field(default_factory=Style)
    ratio: bool = False


def write_report(results: Results, out: Path, choices: Choices) -> list[Table | str]:
    """Returns what is worth printing too: a comparison asked for, and what stands out."""
    report = _Report(results, choices)
    named, faults = named_tables(unviewed(results))
    with output_folder(out, "report") as staging:
        report.write(staging, named, faults)
    lines = [each.text for group in report.findings.values() for each in group]
    standing = "\n- ".join(["What stands out", *(shortened(lines, 120, 26) or [findings.NOTHING])])
    views = [f"{mark}." for mark in marks(results) if mark != results.manifest.get("partial")]
    is_compared = choices.reference or choices.ratio
    return [*views, *(report.paired_tables(20)[:1] if is_compared else ()), standing, *faults]


class _Report:
    """The figures that one report shows, and its parts as they are written."""

    def __init__(self, results: Stored, choices: Choices) -> None:
        asked = [*(choices.rows or ()), *(choices.columns or ()), *choices.where, choices.x or ""]
        # A name may be that of a measure, or of one target's measure, such as effect.bias.
        results, self._names = provide_figures(results, choices.measures, asked)
        self._measures = [*dict.fromkeys(split_figure(results, name)[1] for name in self._names)]
        if choices.style.labels:
            study = results.manifest["study"]
            results = copy.copy(results)
            labels = {**study.get("labels", {}), **choices.style.labels}
            results.manifest = results.manifest | {"study": study | {"labels": labels}}
        self._results, self._choices = results, choices
        keys = [*results.grid_keys, "target", "method", "measure"]
        if choices.x not in (None, *results.grid_keys):
            raise unknown("grid key", choices.x, results.grid_keys, "for --x")
        self._summary = summary = select_rows(results.summary, keys, choices.where)
        if summary.empty:
            raise StudyError("no result has all of those values")
        self._every_element = "target" in choices.where
        if self._measures:
            self._shown = select_figures(results, summary, self._names)
        else:
            self._shown = first_rows(results, summary, every_element=self._every_element)
        self._reference = choices.reference or results.manifest["study"]["reference"]
        paired = self._compare()
        self._paired = (
            paired.merge(self._shown[keys[:-1]].drop_duplicates()) if len(paired) else paired
        )
        self.findings = findings.grouped(results, summary)
        self._figures = without_noise(results, summary)
        self._drawn = self._rows_to_draw()
        self._gallery = Gallery(results, self._drawn, choices.x)

    def write(self, folder: Path, named: Mapping[str, Table], faults: Sequence[str]) -> None:
        """`named` are the study's own tables, and `faults` say why any is missing."""
        results, gallery = self._results, self._gallery
        solved = results.manifest.get("solved", {}).get("measure")
        order = self._measures or sorted(headline(self._summary), key=lambda name: name != solved)
        plotted = self._measures or [name for name in order if self._is_plotted(name)] or order
        present = set(self._drawn["measure"].unique())
        plotted = [name for name in plotted if name in present] or ["failure_rate"]
        plots = [*gallery.plots(plotted)]
        lead = self._lead(plots)
        tables: list[Table | str] = [*named.values(), *faults, *self._tables()]
        tables += self.paired_tables(_PAGE_ROWS)
        deleted = [*deletion(results, self._summary, self._choices.style)]
        groups = [
            Section(title, [each.text for each in group]) for title, group in self.findings.items()
        ]
        gravest: list[Any] = groups[:1] or [findings.NOTHING]
        sections = [
            Section(
                "What stands out",
                [*gravest, lead, *groups[1:], findings.METHOD],
            ),
            Section("Design", [*design.design(results)]),
            Section("Tables", tables),
        ]
        if deleted:
            sections.append(Section("How failures are handled", deleted))
        if drivers := [*self._drivers(plotted)]:
            sections.append(Section("What drives the results", drivers))
        sections += [
            Section("Plots", [_EXPLORE, *(plot for plot in plots if plot is not lead)]),
            Section(
                "Time, and how to repeat it", [*design.times(results), *design.repeat(results)]
            ),
        ]
        manifest = results.manifest
        lines = [f"{mark}." for mark in (*marks(results), manifest.get("shards")) if mark]
        title = manifest["name"] + (" (partial)" if "partial" in manifest else "")
        opening = " ".join([*lines, manifest["study"]["description"]])
        (folder / "report.html").write_text(render_page(title, opening, sections), encoding="utf-8")
        axes = {measure: gallery.axes_of(measure) for measure in plotted}
        explorer = render_explorer(results, self._figures, axes, title, opening)
        (folder / "explore.html").write_text(explorer, encoding="utf-8")
        asked_for = [*named, *(["summary"] if self._as_asked else ())]
        _write_tables(folder / "tables", {**dict(self._table_files()), **named}, asked_for)
        _write_plots(folder / "plots", plots, self._choices.formats)
        if len(self._summary) <= 10 * _FILE_ROWS:
            note = {"note": "; ".join(marks(results))} if marks(results) else {}
            text = to_csv(self._summary.assign(**note))
            (folder / "tables/full-precision.csv").write_text(text, encoding="utf-8")

    def paired_tables(self, most_rows: int) -> list[Table]:
        if self._paired.empty:
            return []
        parts = by_kind(self._results, self._paired_title(), self._paired)
        style = self._choices.style
        return [
            first_look(self._results, title, rows, most_rows, across, style)
            for title, rows, across in parts
        ]

    def _compare(self) -> pd.DataFrame:
        results, choices = self._results, self._choices
        if not choices.ratio:
            return results.compare(choices.reference) if choices.reference else results.comparisons
        if self._reference is None:
            raise StudyError("a ratio needs a reference, which is a method or some grid values")
        ratios = compared(results, self._names, self._reference, ratio=True)
        return select_figures(results, ratios, self._names) if self._names else ratios

    def _paired_title(self) -> str:
        return paired_title(self._results, self._reference, ratio=self._choices.ratio)

    def _is_plotted(self, measure: str) -> bool:
        """A rejection rate that is a type I error everywhere is plotted as that alone."""
        counts = self._summary["measure"].value_counts()
        is_size = measure == "rejection_rate" and counts.get("type_i_error") == counts[measure]
        return measure not in _NOT_PLOTTED and not is_size

    def _rows_to_draw(self) -> pd.DataFrame:
        """The rows to plot: no large family's elements, and no mean beside a bias.

        A measure that the user named is plotted for the targets that the tables show.
        """
        summary = self._figures
        if self._measures:
            is_shown = summary.index.isin(self._shown.index)
            return summary[is_shown | ~summary["measure"].isin(self._measures)]
        hidden = crowded(self._results, summary) & (not self._every_element)
        has_means = (self._shown["measure"] == "mean").any()
        hidden |= (
            has_means & (summary["measure"] == "mean") & ~summary.index.isin(self._shown.index)
        )
        return summary[~hidden]

    def _lead(self, plots: list[Plot]) -> Plot:
        """The picture of the gravest finding, or else the first. It is then among `plots`."""
        findings = [each for group in self.findings.values() for each in group if each.measure]
        if not findings:
            return plots[0]
        gravest = findings[0]
        summary = self._figures
        is_shown = (summary["measure"] == gravest.measure) & (summary["target"] == gravest.target)
        lead = self._gallery.lead(summary[is_shown], str(gravest.method))
        if any(plot is lead for plot in plots):
            return lead
        plots.append(dataclasses.replace(lead, name="lead"))
        return plots[-1]

    def _pivot(self, title: str, rows: pd.DataFrame) -> Table:
        choices, order = self._choices, self._names or headline(rows)
        return measure_table(
            self._results,
            title,
            rows,
            rows=choices.rows,
            columns=choices.columns,
            order=order,
            style=choices.style,
        )

    @functools.cached_property
    def _as_asked(self) -> Table | None:
        """The table with the rows and columns that the user chose, unless it is too long."""
        is_chosen = self._choices.rows or self._choices.columns
        fits = len(self._shown) <= _FILE_ROWS
        return self._pivot("Measures", self._shown) if is_chosen and fits else None

    def _tables(self) -> Iterator[Table]:
        results, choices = self._results, self._choices
        if self._as_asked:
            yield self._as_asked
            return
        for title, rows, across in by_kind(results, "Measures", self._shown):
            table = first_look(results, title, rows, _PAGE_ROWS, across, choices.style)
            if (
                results.manifest["scenarios"] > _RANGE_SCENARIOS
                and table.for_programs
                and self._gallery.varying
            ):
                yield ranges(results, title, rows, choices.style)
            if len(table.rows) > _PAGE_ROWS:
                note = f"These are {_PAGE_ROWS} of {len(table.rows):,} rows; see the folder tables."
                table = dataclasses.replace(
                    table, rows=table.rows[:_PAGE_ROWS], notes=[*table.notes, note]
                )
            yield table

    def _table_files(self) -> Iterator[tuple[str, Table]]:
        results, choices = self._results, self._choices
        summary = self._as_asked or first_look(
            results, "Measures", self._shown, _PAGE_ROWS, style=choices.style
        )
        yield "summary", summary
        written = self._shown if self._measures else self._summary
        for name, rows in written.groupby("measure"):
            if len(rows) <= _FILE_ROWS:
                yield re.sub(r"\W", "_", str(name)), self._pivot(results.manifest["name"], rows)
        if len(self._paired):
            title = self._paired_title()
            yield (
                "comparisons",
                first_look(results, title, self._paired, _PAGE_ROWS, style=choices.style),
            )

    def _drivers(self, measures: Sequence[str]) -> Iterator[Table | str]:
        gallery = self._gallery
        if len(gallery.varying) < 2:
            return
        if table := gallery.drivers.table(measures, names_of(self._results)):
            yield table
            if gallery.is_cut:
                yield (
                    "These are the first methods and targets. method=NAME and target=NAME select "
                    "others, and results.drivers(measure) has them all."
                )


def _write_tables(folder: Path, tables: Mapping[str, Table], asked_for: Sequence[str]) -> None:
    """A table that is too long to print is only a CSV file, unless the user has set it out."""
    folder.mkdir()
    for name, table in tables.items():
        forms = {"csv": table.to_csv}
        if len(table.rows) <= _PAGE_ROWS or name in asked_for:
            forms |= {"md": table.to_markdown, "tex": table.to_latex}
        for suffix, form in forms.items():
            (folder / f"{name}.{suffix}").write_text(form(), encoding="utf-8")


def _write_plots(folder: Path, plots: Sequence[Plot], formats: Sequence[str]) -> None:
    folder.mkdir()
    for plot in plots:
        for suffix in formats:
            file = folder / f"{plot.name}.{suffix}"
            file.write_bytes(plot.png) if suffix == "png" else plot.save(file)

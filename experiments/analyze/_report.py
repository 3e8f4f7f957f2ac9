"""The analyses' findings as a summary, a page and CSV files."""

import math
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from estimators import Readings
from experiments.analyze import _design
from experiments.analyze._assumptions import LEVEL, Assumption
from experiments.analyze._check import check_lines
from experiments.analyze._findings import CURVE_POINTS, Findings, p_text
from experiments.analyze._settings import Settings
from simstudy.extend import Plot, Section, Table, listed, render_page, to_csv

_COLUMNS = ["quantity", "at", "estimate", "se", "lower", "upper", "p_value"]
_WIDTH = 100
_NO_TOLERANCE = (
    "No --tolerance was given, so what needs one is skipped: the coverage probability, the "
    "probability of agreement, and any verdict. The acceptable difference is a clinical choice."
)


@dataclass
class Report:
    source: str
    data: Readings
    settings: Settings
    notes: list[str]
    titles: dict[str, str]
    findings: dict[str, Findings]
    skipped: dict[str, str]
    assumptions: list[Assumption]
    check: pd.DataFrame | None = None
    check_notes: list[str] = field(default_factory=list)
    study_files: list[Path] = field(default_factory=list)

    def estimates(self) -> pd.DataFrame:
        return self._rows()[["analysis", *_COLUMNS]]

    def summary(self) -> str:
        parts = [("Design", self._design())]
        parts += [(f"{name}: {self.titles[name]}", self._lines(name)) for name in self.findings]
        parts += [
            ("Skipped", self._skipped()),
            ("Assumptions", list(self._assumptions())),
            ("Check", self._check()),
        ]
        lines = []
        for title, texts in parts:
            printable = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
            wrapped = [
                textwrap.fill(
                    text,
                    _WIDTH,
                    initial_indent="  ",
                    subsequent_indent="    ",
                    break_on_hyphens=False,
                    break_long_words=False,
                )
                for text in printable
            ]
            lines += [title, *wrapped, ""] if texts else []
        return "\n".join(lines).rstrip()

    def write(self, folder: Path) -> None:
        rows = self._rows()
        kinds = rows.loc[rows["kind"] != "", ["analysis", "quantity", "kind"]].drop_duplicates()
        files = {"estimates.csv": to_csv(self.estimates()), "intervals.csv": to_csv(kinds)}
        if self.check is not None:
            files["check.csv"] = to_csv(self.check)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # from unusual labels
            title = f"{self.data.methods[1]} against {self.data.methods[0]}"
            files["report.html"] = render_page(
                title, f"An analysis of {self.source}.", list(self._sections(rows))
            )
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")

    def _rows(self) -> pd.DataFrame:
        return pd.DataFrame(
            [{"analysis": name, **vars(row)} for name, f in self.findings.items() for row in f.rows]
        )

    def _design(self) -> list[str]:
        reference, test = self.data.methods
        return [
            _design.described(self.data, bool(self.settings.linked)),
            f"Differences are test minus reference: {test} − {reference}.",
            *self.notes,
        ]

    def _lines(self, name: str) -> list[str]:
        findings = self.findings[name]
        doubts = [
            each.name
            for each in self.assumptions
            if each.p_value < LEVEL and name in each.needed_by
        ]
        assumed = [
            f"In doubt, as the data speak against its assumption of: {'; '.join(doubts)}."
        ] * bool(doubts)
        return [*findings.lines, *(f"Caution: {text}." for text in findings.cautions), *assumed]

    def _skipped(self) -> list[str]:
        lines = [f"{name}: {reason}." for name, reason in self.skipped.items()]
        return lines + [_NO_TOLERANCE] * (self.settings.tolerance is None)

    def _assumptions(self) -> Iterator[str]:
        for each in self.assumptions:
            name, affected = (
                each.name.capitalize(),
                [n for n in each.needed_by if n in self.findings],
            )
            if math.isnan(each.p_value):
                yield f"{name}: these data cannot test it."
            elif each.p_value >= LEVEL:
                yield f"{name}: no evidence against it ({p_text(each.p_value)})."
            else:
                doubt = (
                    f"puts {listed(affected)} in doubt"
                    if affected
                    else "affects none of these results"
                )
                yield f"{name}: rejected ({p_text(each.p_value)}). That {doubt}; {each.otherwise}."

    def _check(self) -> list[str]:
        if self.check is None:
            return self.check_notes
        level, count = self.settings.confidence_level, self.settings.replicates
        lead = (
            f"{count:,} data sets of your design, simulated from each fitted model. Coverage "
            "should "
            f"be {100 * level:g}% and size {100 - 100 * level:g}%, give or take "
            f"{300 * math.sqrt(level * (1 - level) / count):.1f} points. This takes the models to "
            "be right."
        )
        files = [f"The studies, to edit and run: {listed(self.study_files)}."] * bool(
            self.study_files
        )
        return [lead, *check_lines(self.check), *self.check_notes, *files]

    def _sections(self, rows: pd.DataFrame) -> Iterator[Section]:
        yield Section("Design", [self._design()])
        tests = " ".join(f"{each.name.capitalize()}: {each.test}." for each in self.assumptions)
        note = f"Each test is at {LEVEL:.0%}, with Bonferroni's adjustment for its parts. {tests}"
        yield Section("Assumptions", [list(self._assumptions()), note])
        if skipped := self._skipped():
            yield Section("Skipped", [skipped])
        for name, findings in self.findings.items():
            own = rows[rows["analysis"] == name]
            own = own[own.groupby("quantity").cumcount() % (CURVE_POINTS // 4) == 0]
            shown = own[["quantity", "kind", *_COLUMNS[1:]]].dropna(axis=1, how="all")
            table = Table.from_frame("", shown.rename(columns={"kind": "interval or test"}), stub=2)
            plots = [Plot(name, each.caption, each.figure()) for each in findings.drawings]
            yield Section(self.titles[name], [self._lines(name), table, *plots])
        if lines := self._check():
            tables = (
                [] if self.check is None else [Table.from_frame("", self.check.round(4), stub=4)]
            )
            yield Section("Check", [lines, *tables])

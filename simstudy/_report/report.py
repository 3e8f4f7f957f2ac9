"""report.html for a study, with its tables and plots as files."""

import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy._errors import StudyError, counted, listed, unknown
from simstudy._report import findings
from simstudy._report.gallery import Gallery
from simstudy._report.page import Code, Plot, Section, render_page
from simstudy._report.pivot import first_look, headline, measure_table, overview, selected
from simstudy._report.table import Table, to_csv
from simstudy._results import Results
from simstudy._store.folder import output_folder
from simstudy._study import TARGET

_PAGE_ROWS = 600
_FILE_ROWS = 20_000
_NOT_PLOTTED = ("empirical_se", "type_i_error", "failure_rate")


@dataclass(frozen=True)
class Choices:
    measures: Sequence[str] | None = None
    rows: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    x: str | None = None
    reference: str | None = None
    formats: Sequence[str] = ("png",)


def write_report(results: Results, out: Path, choices: Choices) -> list[Table | str]:
    """Returns what is worth printing as well: the paired comparison, and what stands out."""
    keys = [*results.grid_keys, "target", "method", "measure"]
    if choices.x not in (None, *results.grid_keys):
        raise unknown("grid key", choices.x, results.grid_keys, "for --x")
    summary = selected(results.summary, keys, choices.where)
    if summary.empty:
        raise StudyError("no result has all of those values")
    measures = list(choices.measures or headline(summary))
    shown = selected(summary, keys, {"measure": measures})
    reference = choices.reference or results.manifest["study"]["reference"]
    paired = results.compare(choices.reference) if choices.reference else results.comparisons
    paired = paired.merge(summary[keys[:-1]].drop_duplicates()) if choices.where else paired

    def pivot(title: str, rows: pd.DataFrame) -> Table:
        return measure_table(title, rows, keys, rows=choices.rows, columns=choices.columns)

    if (choices.rows or choices.columns) and len(shown) <= _FILE_ROWS:
        tables = [pivot("Measures", shown)]
    else:
        tables = [first_look(results, shown, "Measures", _PAGE_ROWS)]
        if results.manifest["scenarios"] > 20 and len(tables[0].rows) * len(measures) >= len(shown):
            tables.insert(0, overview("Measures", shown, results.manifest["scenarios"]))
    files = {"summary": tables[-1]}
    files |= {
        str(name): pivot(results.manifest["name"], rows)
        for name, rows in (shown if choices.measures else summary).groupby("measure")
        if len(rows) <= _FILE_ROWS
    }
    printed: list[Table | str] = []
    if len(paired):
        title = f"Each method minus {reference}, paired"
        tables.append(first_look(results, paired, title, _PAGE_ROWS))
        files["comparisons"] = tables[-1]
        printed.append(first_look(results, paired, title, 60))
    standing = findings.findings(results, summary)
    plotted = [
        name for name in measures if choices.measures or name not in _NOT_PLOTTED
    ] or measures

    with warnings.catch_warnings(), output_folder(out, "report") as staging:
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # from unusual labels
        plots = list(Gallery(results, summary, choices.where, choices.x).plots(plotted))
        _write_files(staging, files, plots, choices.formats)
        if len(summary) <= 10 * _FILE_ROWS:
            (staging / "tables/full-precision.csv").write_text(to_csv(summary), encoding="utf-8")
        sections = [
            Section("Design", [_design(results)]),
            Section("What stands out", [standing, findings.METHOD]),
            Section("Tables", tables),
            Section("Plots", plots),
            Section("To repeat it", _repeat(results)),
        ]
        page = render_page(
            results.manifest["name"], results.manifest["study"]["description"], sections
        )
        (staging / "report.html").write_text(page, encoding="utf-8")
    return [*printed, "\n- ".join(["What stands out", *standing])]


def _write_files(
    folder: Path, tables: Mapping[str, Table], plots: Sequence[Plot], formats: Sequence[str]
) -> None:
    for name in ("tables", "plots"):
        (folder / name).mkdir()
    for name, table in tables.items():
        for suffix, text in (
            ("md", table.to_markdown()),
            ("tex", table.to_latex()),
            ("csv", table.to_csv()),
        ):
            (folder / f"tables/{name}.{suffix}").write_text(text, encoding="utf-8")
    for plot in plots:
        for suffix in formats:
            file = folder / f"plots/{plot.name}.{suffix}"
            if suffix == "png":
                file.write_bytes(plot.png)
            else:
                plot.figure.savefig(file)


def _design(results: Results) -> Table:
    def function(spec: Mapping[str, Any]) -> str:
        options = (f"{key}={value}" for key, value in spec.items() if key != TARGET)
        return ", ".join([spec.get(TARGET, "from the file").rpartition("/")[2], *options])

    study, rule = results.manifest["study"], results.manifest["study"]["precision"]
    rows = [["model", function(study["model"])]] if study["model"] else []
    rows += [[f"method {name}", function(spec)] for name, spec in study["methods"].items()]
    rows += [
        [f"grid {key}", listed(results.summary[key].unique(), 30)] for key in results.grid_keys
    ]
    rows += [[f"option {key}", str(value)[:300]] for key, value in study["options"].items()]
    count = counted(study["replicates"], "replicate")
    if rule:
        count = (
            f"{rule['minimum']:,} to {rule['maximum']:,} replicates, until the Monte Carlo error "
            f"of {rule['measure']} is under {rule['mcse']:g}"
        )
    rows.append(["size", f"{counted(results.manifest['scenarios'], 'scenario')} × {count}"])
    rows += [
        [key, str(study[key])]
        for key in ("seed", "alpha", "nominal_coverage")
        if study[key] is not None
    ]
    return Table("", [["part", "is"]], rows, stub=2)


def _repeat(results: Results) -> list[str | Code]:
    stored = results.manifest
    versions = ", ".join(f"{name} {version}" for name, version in stored["versions"].items())
    made = f"Computed on {stored['created'][:10]} with {versions}."
    if not stored["command"]:
        return ["This study was run from Python, with simstudy.run.", made]
    return [Code(shlex.join(["simstudy", *stored["command"]])), made]

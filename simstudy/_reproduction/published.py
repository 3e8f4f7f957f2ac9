"""Any published table beside any results: `simstudy report --published`."""

import difflib
import functools
import re
import shutil
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, counted, listed
from simstudy._measures.table import FURTHER, PROPORTIONS
from simstudy._reader import numerals
from simstudy._reader.sheet import Sheet
from simstudy._report.names import OWN_KEYS, Names, marks, names_of
from simstudy._report.numbers import Style
from simstudy._report.page import Section, render_page
from simstudy._report.rich import joined
from simstudy._report.selection import is_determined
from simstudy._report.table import Table, plain
from simstudy._reproduction.cells import cell
from simstudy._reproduction.figures import Heading, printed_figures, read_heading
from simstudy._reproduction.layout import PrintedTable, pooled_table, to_frame
from simstudy._reproduction.printed import Comparison, Printed
from simstudy._reproduction.scoreboard import own_scoreboard, picture
from simstudy._results.labels import labels_in, labels_of, levels_in, varies
from simstudy._results.provide import provide
from simstudy._results.results import Results
from simstudy._store.folder import output_folder
from simstudy._values import describe_scenario, shown

_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,2})?"
_MOST_ROWS, _MOST_LINES = 25, 8  # of a table and of a list, in the terminal
_WIDTH = 100  # of a table that neither the page nor a usual terminal splits
_UNNAMED = "Table"


class _Row(NamedTuple):
    """A row of the file, with its labels spelt as the results spell them."""

    number: object
    table: str
    labels: dict[str, Any]
    text: str
    replicates: int
    factor: float


def report_published(results: Results, file: Path, out: Path, style: Style) -> list[Table | str]:
    """Write reproduction.parquet and reproduction.html. Returns what is worth printing.

    The `style` says by what the paper has multiplied any measures, where its headings do not.
    """
    if "predicted" in results.manifest:
        raise StudyError(
            "--published needs the errors of plain figures, as the paper had them; leave out "
            "--predicted"
        )
    sheet = Sheet.read(file)
    names = names_of(results)
    results = _with_named_measures(results, sheet, names)
    grid_keys = _needed_keys(results, sheet)
    keys = [*grid_keys, "method", "target", "measure"]
    style.check([*results.summary["measure"].unique(), *results.summary["target"].unique()])
    rows = list(_rows(sheet, results.summary[keys], names, style))
    summary = dict(
        zip(labels_of(results.summary, keys), results.summary.to_dict("records"), strict=True)
    )
    by_table: dict[str, list[Comparison]] = {}
    unmatched = []
    for row in rows:
        printed = _printed(row, grid_keys)
        labels = tuple(row.labels.values())
        if labels in summary:
            comparison = printed.compare_with_cell(cell(results, summary[labels]), row.replicates)
        else:
            fault = f"no result has {_nearest(row.labels, results.summary[keys])}"
            comparison = printed.not_computed(f"row {row.number}: {fault}", "simulation")
            unmatched.append(plain(f"{file}, {comparison.note}"))
        by_table.setdefault(row.table, []).append(comparison)
    if len(unmatched) == len(rows):
        raise StudyError(f"no row matches a result. {unmatched[0]}")

    title = f"{file.name} beside {results.manifest['name']}"
    down = [*grid_keys, "target"]
    tables = [
        PrintedTable(name, comparisons, title, down, ("measure", "method"))
        for name, comparisons in by_table.items()
    ]
    papers = {file.stem: tables}
    symbols = _symbols(names, results.summary[keys], rows)
    are_named = list(by_table) != [_UNNAMED]
    worded = [
        replace(table, name=table.name if are_named else "", symbols=symbols) for table in tables
    ]
    board, pooled = own_scoreboard(tables), pooled_table(worded)
    width = min(shutil.get_terminal_size((_WIDTH, 24)).columns, _WIDTH)
    side_by_side = [part for table in worded for part in table.in_parts(width)]
    sections = [
        Section(
            "Scoreboard", [*picture(papers, with_causes=False), board, [*sheet.notes, *unmatched]]
        ),
        Section("Tables", [*side_by_side, *pooled]),
    ]
    views = [f"{mark}." for mark in marks(results)]
    lead = " ".join(
        ["Each printed figure beside ours. Brackets hold our Monte Carlo errors.", *views]
    )
    with output_folder(out, "published") as staging:
        to_frame(papers).to_parquet(staging / "reproduction.parquet", index=False)
        page = render_page(title, lead, sections)
        (staging / "reproduction.html").write_text(page, encoding="utf-8")

    to_print = [*side_by_side, *pooled]
    if sum(len(table.rows) for table in to_print) > _MOST_ROWS:
        to_print = []
    lines = [*map(plain, [*views, *sheet.notes]), *unmatched[:_MOST_LINES]]
    if more := len(unmatched[_MOST_LINES:]):
        lines.append(f"The page names {counted(more, 'more row')} with no result.")
    lines.append(f"Open {out / 'reproduction.html'}. The verdicts are in reproduction.parquet.")
    return [*to_print, board, "\n".join(lines)]


def _needed_keys(results: Results, sheet: Sheet) -> list[str]:
    """The grid's keys, but for those that follow from the ones which the file has."""
    given = [key for key in results.grid_keys if sheet.find([key])]
    scenarios = results.summary[results.grid_keys].drop_duplicates()
    return [
        key
        for key in results.grid_keys
        if key in given or not (varies(scenarios[key]) and is_determined(scenarios, key, given))
    ]


def _with_named_measures(results: Results, sheet: Sheet, names: Names) -> Results:
    """With any further measure that the file has, such as the variance, and the study has not."""
    column = sheet.find(["measure"])
    words = sheet.text(column).dropna().unique() if column else sheet.columns
    every = (
        results.summary[["target"]]
        .drop_duplicates()
        .merge(pd.Series(FURTHER, name="measure"), "cross")
    )
    headings = filter(None, (read_heading(str(each), every, names) for each in words))
    return provide(results, [*{heading.measure: None for heading in headings}])[0]


def _symbols(names: Names, known: pd.DataFrame, rows: list[_Row]) -> dict[str, str]:
    """The words of the study's own tables. A label that no result has stays as it was typed."""
    symbols = {f"{key}={label}": str(label) for row in rows for key, label in row.labels.items()}
    for key in known:
        symbols[key] = names.key(key)
        for level, word in names.levels(key, levels_in(known[key])).items():
            symbols[f"{key}={level}"] = word
    for measure, factor in {(row.labels["measure"], row.factor) for row in rows if row.factor != 1}:
        symbols[f"measure={measure}"] = joined(names.measure(measure), f" (×{factor:.15g})")
    return symbols


def _rows(sheet: Sheet, known: pd.DataFrame, names: Names, style: Style) -> Iterator[_Row]:
    """The file needs a column for each key on which the results differ.

    In place of the columns `measure` and `printed`, it may have a column for each measure.
    """
    heading_of = functools.cache(lambda words: read_heading(words, known, names))
    is_wide = not sheet.find(["printed", "measure"])
    keys = [key for key in known if key != "measure" or not is_wide]
    columns = {key: sheet.find([key]) for key in keys}
    lacking = [key for key in keys if columns[key] is None and varies(known[key])]
    for key in (key for key in lacking if key != "target"):
        raise _lacks(sheet, known[key])
    counts = sheet.column("replicates")
    table = None if "table" in known else sheet.find(["table"])
    others = [c for c in sheet.columns if c not in (*columns.values(), counts, table)]
    figures = [c for c in others if is_wide and heading_of(c)]
    figures = figures or [sheet.column("printed")]
    if unused := [column for column in others if column not in figures]:
        sheet.notes.append(f"Left out columns that the results lack: {listed(unused)}.")
    labels = {key: _labels(sheet, column, known[key], names) for key, column in columns.items()}
    tables = sheet.text(table).fillna(_UNNAMED) if table else [_UNNAMED] * len(sheet)
    texts = printed_figures(sheet, figures)
    replicates = _plain_cells(sheet, counts)

    seen: dict[tuple[Any, ...], object] = {}
    for (place, column), text in sorted(texts.items(), key=lambda item: item[0][0]):
        own = {key: values[place] for key, values in labels.items()}
        words = own.setdefault("measure", column)
        heading = heading_of(words or "") or Heading(words)
        own["measure"] = heading.measure
        if heading.target or lacking:
            own["target"] = heading.target or _only_target(sheet, known, heading.measure)
        text = f"{text.removesuffix('%')}%" if heading.in_percent else text
        for key, label in own.items():
            if label is None and not known[key].hasnans:
                raise sheet.error(place, f"{columns[key]} is empty")
        count = replicates[place]
        if not re.fullmatch(r"[1-9][0-9]*(\.0)?", count):
            fault = f"{counts} must be the paper's number of replicates in digits, not {count!r}"
            raise sheet.error(place, fault)
        factor = heading.factor or style.factor(own["measure"], own["target"])
        row = _Row(sheet.row(place), tables[place], own, text, int(float(count)), factor)
        if own["measure"] in PROPORTIONS and not 0 <= _printed(row, []).published <= 1:
            fault = f"{own['measure']} cannot be {text}; write a percentage with its % sign"
            raise sheet.error(place, fault)
        first = seen.setdefault((row.table, *own.values()), row.number)
        if first != row.number:
            raise sheet.error(place, f"it has the same labels as row {first}")
        yield row


def _only_target(sheet: Sheet, known: pd.DataFrame, measure: str) -> str:
    """A file need not name the target of a measure that only one target has."""
    targets = known.loc[known["measure"] == measure, "target"]
    if targets.nunique() != 1:
        raise _lacks(sheet, known["target"])
    return targets.iloc[0]


def _lacks(sheet: Sheet, known: pd.Series) -> StudyError:
    mend = "add one" if known.name in OWN_KEYS else "add one, or average over it with --over"
    return StudyError(
        f"{sheet.name} lacks a column for {known.name}, which has several values in the results "
        f"({listed(shown(levels_in(known)).values(), 5)}); {mend}"
    )


def _labels(sheet: Sheet, column: str | None, known: pd.Series, names: Names) -> list[Any]:
    """Each cell as the results' label that it spells, or as it stands. An empty one is None."""
    labels = levels_in(known)
    if column is None:
        return labels[:1] * len(sheet)
    spellings = {_spelling(word): x for x, word in names.levels(str(known.name), labels).items()}
    spellings |= {_spelling(label): label for label in labels} | {str(x): x for x in labels}
    if None in labels:  # as papers mark a key that does not apply
        spellings = dict.fromkeys(("-", "–", "—", "na", "n/a")) | spellings
    cells = _plain_cells(sheet, column, keeping=labels)
    return [spellings.get(text, spellings.get(_spelling(text), text or None)) for text in cells]


def _plain_cells(sheet: Sheet, column: str, keeping: Sequence[Any] = ()) -> pd.Series:
    """The cells as text, with numbers as Python writes them, unless they are texts in `keeping`."""
    cells = sheet.as_written(column)
    is_kept = cells.isin([label for label in keeping if isinstance(label, str)])
    is_number = numerals.are_numbers(numerals.tidied(cells)) & ~is_kept
    cells.update(sheet.with_decimal_points([column], is_number)[column])
    return cells


def _spelling(label: object) -> object:
    """The same for labels that differ only in case, spacing, or how a number is written."""
    text = re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(label))).casefold()
    number = text.replace("−", "-").replace(",", ".")
    return float(number) if re.fullmatch(_NUMBER, number) else text


def _printed(row: _Row, grid_keys: list[str]) -> Printed:
    scenario = ";".join(
        f"{key}={row.labels[key]}" for key in grid_keys if row.labels[key] is not None
    )
    method, target, measure = (str(row.labels[key]) for key in ("method", "target", "measure"))
    return Printed(
        row.table, scenario, method, target, measure, row.text, row.replicates, factor=row.factor
    )


def _nearest(labels: dict[str, Any], known: pd.DataFrame) -> str:
    """The labels, and those in which the result that is most like them differs."""
    likeness = sum(
        np.array(
            [*map(functools.cache(functools.partial(_likeness, label)), labels_in(known[key]))]
        )
        for key, label in labels.items()
    )
    (nearest,) = labels_of(known.iloc[[np.argmax(likeness)]], [*labels])
    others = [
        f"no {key}" if other is None else describe_scenario({key: other})
        for (key, label), other in zip(labels.items(), nearest, strict=True)
        if other != label
    ]
    return f"{describe_scenario(labels)}; the nearest has {', '.join(others)}"


def _likeness(label: object, other: object) -> float:
    """2 for the same label, and otherwise from 0 to 1."""
    first, second = _spelling(label), _spelling(other)
    if first == second:
        return 2
    if label is None:  # more likely left out than meant for another model
        return 1
    if isinstance(first, float) and isinstance(second, float):
        return 1 / (1 + abs(first - second))
    return difflib.SequenceMatcher(None, str(first), str(second)).ratio()

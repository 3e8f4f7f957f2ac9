"""Comparisons as tables, each in its paper's layout and symbols."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from simstudy._report.pivot import pivoted
from simstudy._report.rich import joined
from simstudy._report.table import Table
from simstudy._reproduction.blocks import Block, blocks, labels_of
from simstudy._reproduction.printed import Z_LIMIT, Comparison, Printed

_BARE = ("method", "target", "measure")  # keys whose values need no name beside them
_MARKS = {"differs": " *", "inconclusive": " ?"}
_LEGEND = {
    "differs": "* differs from the printed figure.",
    "inconclusive": "? marks a value of ours that cannot judge the printed figure.",
    "given": "A figure that is given is an input of ours, and no evidence.",
}
_ABOUT = "≈ marks a figure that the paper states loosely, and that is judged as loosely."


@dataclass(frozen=True)
class PrintedTable:
    """The comparisons of one printed table.

    The keys `down` and `across` lay it out, and those in `pool` split its simulated cells into
    blocks. `symbols` has the paper's own name for a key, a value, or `key=value`.
    """

    name: str
    comparisons: Sequence[Comparison]
    title: str
    down: Sequence[str]
    across: Sequence[str] = ()
    pool: Sequence[str] = ("method", "measure")
    symbols: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def blocks(self) -> list[Block]:
        return blocks(self.name, self.comparisons, self.pool)

    def side_by_side(self) -> Table:
        cells: dict[tuple[tuple[str, ...], tuple[str, ...]], str] = {}
        numbers: dict[str, int] = {}
        marked = []
        notes = {_note(each) for each in self.comparisons}
        shared = notes.pop() if len(notes) == 1 else ""
        for each in self.comparisons:
            labels = labels_of(each)
            row = tuple(self._level(key, labels.get(key, "")) for key in self.down)
            column = tuple(self._named(key, labels.get(key, "")) for key in self.across)
            if (row, (*column, "paper")) in cells:
                raise ValueError(f"{self.name} has two figures in the cell {row}, {column}")
            ours = _our_text(each) + _MARKS.get(each.verdict, "")
            if each.verdict == "differs":
                marked.append((row, (*column, "ours")))
            if _note(each) and not shared:
                ours += f" [{numbers.setdefault(_note(each), len(numbers) + 1)}]"
            cells[row, (*column, "paper")] = each.printed.text.replace("~", "≈")
            cells[row, (*column, "ours")] = ours
        verdicts = {each.verdict for each in self.comparisons}
        footnotes = [line for verdict, line in _LEGEND.items() if verdict in verdicts]
        if any(each.printed.text.startswith("~") for each in self.comparisons):
            footnotes.append(_ABOUT)
        if shared:
            footnotes.append(f"Note: {shared}.")
        footnotes += [f"[{number}] {note}." for note, number in numbers.items()]
        columns = list(dict.fromkeys(column for _, column in cells))
        down = [self._symbol(key) for key in self.down]
        title = ". ".join(filter(None, [self.name, self.title]))
        return pivoted(title, cells, down, columns, footnotes, marked)

    def in_parts(self, width: int) -> list[Table]:
        """`side_by_side`, cut to this width if it has gaps, so that no part has an empty row."""
        whole = self.side_by_side()
        if all(all(row[len(self.down) :]) for row in whole.rows):
            return [whole]
        columns: dict[tuple[str, ...], list[Comparison]] = {}
        for each in self.comparisons:
            columns.setdefault(tuple(labels_of(each)[key] for key in self.across), []).append(each)
        parts = [replace(self, comparisons=[])]
        for column in columns.values():
            wider = replace(parts[-1], comparisons=[*parts[-1].comparisons, *column])
            if parts[-1].comparisons and _width(wider.side_by_side()) > width:
                parts.append(replace(self, comparisons=column, title=f"{self.title}, continued"))
            else:
                parts[-1] = wider
        return [part.side_by_side() for part in parts]

    def block_name(self, block: Block) -> str:
        return joined(*(self._named(key, value) for key, value in block.labels), between=", ")

    def _symbol(self, text: str) -> str:
        return self.symbols.get(text, text)

    def _level(self, key: str, value: str) -> str:
        return self.symbols.get(f"{key}={value}", self._symbol(value))

    def _named(self, key: str, value: str) -> str:
        level = self._level(key, value)
        return joined(self._symbol(key), "=", level) if value and key not in _BARE else level


def _width(table: Table) -> int:
    return sum(table.column_widths()) - 2


def pooled_table(tables: Sequence[PrintedTable]) -> list[Table]:
    """A row for each block of the tables, or nothing if they have no blocks."""
    pairs = [(table, block) for table in tables for block in table.blocks]
    if not pairs:
        return []
    rows = []
    for table, block in pairs:
        cells, printed = block.cells, block.cells[0].printed
        means = (
            statistics.fmean(each.printed.published for each in cells) * printed.factor,
            statistics.fmean(each.value for each in cells) * printed.factor,
        )
        higher = sum(each.z > 0 for each in cells)
        shown = [format(mean, ".2%" if printed.is_percent else "z.4g") for mean in means]
        z = f"{block.z:z.1f}{_MARKS.get(block.verdict, '')}"
        rows.append([table.name, table.block_name(block), f"{higher} of {len(cells)}", *shown, z])
    header = ["table", "block", "ours higher in", "paper's mean", "our mean", "pooled z"]
    notes = [
        "The pooled z is the sum of the cells' z over its standard error, which allows for cells "
        f"that come from the same data sets. A block differs (*) if |z| > {Z_LIMIT}."
    ]
    if any(block.verdict == "inconclusive" for _, block in pairs):
        notes.append(_LEGEND["inconclusive"])
    if not any(table.name for table in tables):
        header, rows = header[1:], [row[1:] for row in rows]
    last = len(header) - 1
    marked = frozenset((i, last) for i, (_, b) in enumerate(pairs) if b.verdict == "differs")
    return [Table("Blocks of simulated cells, pooled", [header], rows, last - 3, notes, marked)]


def to_frame(papers: Mapping[str, Sequence[PrintedTable]]) -> pd.DataFrame:
    """reproduction.parquet."""
    printed = ("table", "scenario", "method", "target", "measure", "published")
    ours = ("value", "mcse", "z", "basis", "verdict", "note")
    rows = []
    for paper, tables in papers.items():
        for table in tables:
            pooled = {
                each.printed: (table.block_name(block), block.z)
                for block in table.blocks
                for each in block.cells
            }
            rows += [
                [
                    paper,
                    *(getattr(each.printed, name) for name in printed),
                    *(getattr(each, name) for name in ours),
                    each.cause or "",
                    each.printed.text,
                    *pooled.get(each.printed, ("", math.nan)),
                ]
                for each in table.comparisons
            ]
    columns = ["paper", *printed, *ours, "cause", "printed", "block", "block_z"]
    return pd.DataFrame(rows, columns=columns)


def _note(comparison: Comparison) -> str:
    if comparison.cause is None or not comparison.note:
        return comparison.note
    return f"Cause {comparison.cause}: {comparison.note}"


def _our_text(comparison: Comparison) -> str:
    """Our value in the printed form, with its Monte Carlo error in brackets."""
    if comparison.verdict in ("not computed", "given"):
        return "given" if comparison.verdict == "given" else "–"
    printed, form = comparison.printed, _form(comparison.printed)
    value, error = comparison.value * printed.scale, comparison.mcse * printed.scale
    text = f"{value:z{form}}"
    if printed.is_percent:
        text += "%"
    if math.isnan(error):
        return text
    shown = f"{error:{form.replace('4g', '2g')}}"
    return f"{text} ({shown if float(shown) else f'{error:.1g}'})"


def _form(printed: Printed) -> str:
    if printed.is_limit or printed.step or printed.text.startswith("~"):
        return ".4g"
    mantissa, _, exponent = printed.text.lower().strip("%").partition("e")
    return f".{len(mantissa.partition('.')[2])}{'e' if exponent else 'f'}"

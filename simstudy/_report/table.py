"""A table of text, and its forms: terminal, Markdown, LaTeX, CSV and HTML."""

import csv
import html
import io
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from rich.cells import cell_len

from simstudy._report import latex
from simstudy._report.layout import NUMBER, Layout
from simstudy._report.layout import plain as plain
from simstudy._report.rich import joined, rendered

if TYPE_CHECKING:
    import pandas as pd

_PAGE_CHARACTERS = 135  # that fit across a printed page
_LONGEST_LABEL = 30  # beyond which a label wraps in a page


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text under one or more header rows. The first `stub` columns are labels.

    Every cell is literal text, whatever signs it holds. `marked` lists cells to highlight.

    title: the line above it.
    header, rows: the cells, row by row.
    notes: the lines under it.
    for_programs: makes the same table with plain keys and separate columns, for a CSV file.
    """

    title: str
    header: Sequence[Sequence[str]]
    rows: Sequence[Sequence[str]]
    stub: int = 1
    notes: Sequence[str] = ()
    marked: frozenset[tuple[int, int]] = field(default_factory=frozenset)
    # Makes the same table with the keys in place of people's words, where those differ.
    for_programs: "Callable[[], Table] | None" = field(default=None, compare=False, kw_only=True)

    @classmethod
    def from_frame(
        cls, title: str, frame: "pd.DataFrame", *, stub: int = 1, notes: Sequence[str] = ()
    ) -> Self:
        """A data frame's columns, with numbers to four significant digits and NaN left blank.

        title, stub, notes: as for `Table`.
        frame: the cells.
        """
        rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False)]
        return cls(title, [[str(name) for name in frame.columns]], rows, stub, notes)

    def to_text(self, width: int = 100) -> str:
        """Aligned columns. A table wider than `width` goes on below, with its labels repeated."""
        layout, sizes = self._layout, self.column_widths()
        body = [[plain(text) for text in row] for row in layout.without_repeats()]
        lines = [plain(self.title)] if self.title else []
        for columns in layout.panels(sizes, width + 2):
            for level in range(len(self.header)):
                spans = [
                    (plain(text), spanned[0], sum(sizes[c] for c in spanned) - 2)
                    for text, spanned in layout.spans(level, columns)
                ]
                pad = self._padded if level == len(self.header) - 1 else _centred
                lines.append("  ".join(pad(*span) for span in spans).rstrip())
            lines.append("  ".join(_rule() * (sizes[c] - 2) for c in columns))
            lines += [
                "  ".join(self._padded(row[c], c, sizes[c] - 2) for c in columns).rstrip()
                for row in body
            ]
            lines.append("")
        return _printable("\n".join([*lines[:-1], *map(plain, self.notes)]))

    def to_markdown(self) -> str:
        """Markdown has one row of headings, so any further ones follow it in bold."""

        def line(cells: Iterable[str]) -> str:
            return f"| {' | '.join(cells)} |"

        layout, headings = self._layout, []
        for level in range(len(self.header)):
            spans = layout.spans(level, range(layout.width))
            headings.append([cell for text, c in spans for cell in (text, *("" for _ in c[1:]))])
        names, *further = headings
        rule = [":--" if column < self.stub else "--:" for column in range(len(names))]
        body = [line(f"**{markdown(t)}**" if t else "" for t in row) for row in further]
        body += [
            line(
                f"**{markdown(t)}**" if (r, c) in self.marked else markdown(t)
                for c, t in enumerate(row)
            )
            for r, row in enumerate(self.rows)
        ]
        grid = "\n".join([line(map(markdown, names)), line(rule), *body])
        title = [f"**{markdown(self.title)}**"] if self.title else []
        return "\n\n".join([*title, grid, *map(markdown, self.notes)]) + "\n"

    def to_latex(self) -> str:
        """For the booktabs package. It splits where it would not fit the page of an article."""
        return latex.to_latex(self._layout, self.title, self.notes)

    def to_csv(self) -> str:
        """With the keys of the measures and the grid, and not their labels."""
        table = self.for_programs() if self.for_programs else self
        text = io.StringIO()
        rows = [table.flat_header(), *table.rows]
        csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_text, row) for row in rows)
        return text.getvalue()

    def to_html(self) -> str:
        """A table too wide for a page goes on below, with its labels repeated."""

        def tag(name: str, text: str, column: int, span: int = 1, marked: bool = False) -> str:
            extra = ""
            if marked:
                extra = ' class="marked"'
            elif column < self.stub:
                extra = ' class="label"'
            elif span > 1:
                extra = ' class="span"'
            if span > 1:
                extra += f' colspan="{span}"'
            return f"<{name}{extra}>{html.escape(text)}</{name}>"

        def line(cells: Iterable[str]) -> str:
            return f"<tr>{''.join(cells)}</tr>\n"

        layout = self._layout
        rows, tables = layout.without_repeats(), []
        # A browser wraps a header between its words, and a long label too.
        sizes = [
            min(max(map(len, [*head.split(), *cells, ""])), _LONGEST_LABEL) + 3
            for head, *cells in zip(self.header[-1], *rows, strict=True)
        ]
        for columns in layout.panels(sizes, _PAGE_CHARACTERS):
            head = "".join(
                line(tag("th", text, c[0], len(c)) for text, c in layout.spans(level, columns))
                for level in range(len(self.header))
            )
            body = "".join(
                line(tag("td", row[c], c, 1, (r, c) in self.marked) for c in columns)
                for r, row in enumerate(rows)
            )
            tables.append(f"<table><thead>{head}</thead><tbody>\n{body}</tbody></table>")
        notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in self.notes)
        title = f'<p class="title">{html.escape(self.title)}</p>' if self.title else ""
        return "".join([title, *tables, notes])

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def _layout(self) -> Layout:
        return Layout(self.header, self.rows, self.stub)

    def column_widths(self) -> list[int]:
        """The width of each column in a terminal, with the gap after it."""

        def size(text: str) -> int:
            return cell_len(plain(text)) + 2

        sizes = [max(map(size, column)) for column in zip(self.header[-1], *self.rows, strict=True)]
        return [int(each) for each in self._layout.widened(sizes, size)]

    def _padded(self, text: str, column: int, size: int) -> str:
        space = " " * (size - cell_len(text))
        return text + space if column < self.stub else space + text

    def flat_header(self) -> list[str]:
        """One name for each column, from all the header's rows."""
        columns = zip(*self.header, strict=True)
        return [joined(*filter(None, column), between=" ") for column in columns]


def _centred(text: str, column: int, size: int) -> str:
    return text.center(size + len(text) - cell_len(text))


def _printable(text: str) -> str:
    """With ? for a sign that the terminal lacks, as an old Windows console does for most."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _rule() -> str:
    return "─" if _printable("─") == "─" else "-"


def markdown(text: str) -> str:
    def escape(part: str) -> str:
        escaped = re.sub(r"([\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", plain(part))
        return html.escape(escaped, quote=False)

    signs = str.maketrans({"|": r"\vert ", "<": r"\lt ", ">": r"\gt "})
    return rendered(text, escape, lambda tex: plain(tex).translate(signs))


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)
    return f"'{text}" if risky or text.startswith(("\t", "\r")) else text


def to_csv(frame: "pd.DataFrame") -> str:
    """A data frame at full precision, with its text safe to open in a spreadsheet.

    frame: the table, whose index is left out.
    """
    safe = frame.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        labels = {v: spreadsheet_text(v) if isinstance(v, str) else v for v in safe[name].unique()}
        safe[name] = safe[name].map(labels)
    header = [spreadsheet_text(str(name)) for name in safe.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return (
            "" if value != value else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
        )
    return "" if value is None else str(value)

"""A table of text, and its forms: terminal, Markdown, LaTeX, CSV and HTML."""

import csv
import html
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from rich.cells import cell_len

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[-+]?([\d.,]+(e[-+]?\d+)?|inf)%?( \([\d.e+-]*\))?", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "−": "$-$",
}


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text under one or more header rows. The first `stub` columns are labels.

    Every cell is literal text, whatever signs it holds. `marked` lists cells to highlight.
    """

    title: str
    header: Sequence[Sequence[str]]
    rows: Sequence[Sequence[str]]
    stub: int = 1
    notes: Sequence[str] = ()
    marked: frozenset[tuple[int, int]] = field(default_factory=frozenset)

    @classmethod
    def from_frame(
        cls, title: str, frame: "pd.DataFrame", *, stub: int = 1, notes: Sequence[str] = ()
    ) -> Self:
        """A data frame's columns, with numbers to four significant digits and NaN left blank."""
        rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False)]
        return cls(title, [[str(name) for name in frame.columns]], rows, stub, notes)

    def to_text(self, width: int = 100) -> str:
        """Aligned columns. A table wider than `width` goes on below, with its labels repeated."""
        header = [[plain(text) for text in row] for row in self.header]
        body = [[plain(text) for text in row] for row in self._without_repeats()]
        sizes = [max(map(cell_len, column)) for column in zip(header[-1], *body, strict=True)]
        for level in reversed(range(len(header) - 1)):
            for text, columns in self._spans(level, range(len(sizes))):
                spare = cell_len(plain(text)) - sum(sizes[c] + 2 for c in columns) + 2
                sizes[columns[0]] += max(spare, 0)
        lines = [plain(self.title)] if self.title else []
        for columns in self._panels(sizes, width):
            for level in range(len(header)):
                spans = [
                    (plain(t), c[0], sum(sizes[i] + 2 for i in c) - 2)
                    for t, c in self._spans(level, columns)
                ]
                lines.append("  ".join(self._padded(*span) for span in spans).rstrip())
            lines.append("  ".join("─" * sizes[c] for c in columns))
            lines += [
                "  ".join(self._padded(row[c], c, sizes[c]) for c in columns).rstrip()
                for row in body
            ]
            lines.append("")
        return "\n".join([*lines[:-1], *map(plain, self.notes)])

    def to_markdown(self) -> str:
        def line(cells: Iterable[str]) -> str:
            return f"| {' | '.join(cells)} |"

        names = self._flat_header()
        rule = [":--" if column < self.stub else "--:" for column in range(len(names))]
        body = [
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
        """A `tabular` for the booktabs package."""
        count = len(self.header[-1])
        lines = [rf"\begin{{tabular}}{{{'l' * self.stub}{'r' * (count - self.stub)}}}", r"\toprule"]
        for level in range(len(self.header)):
            spans = list(self._spans(level, range(count)))
            cells = (
                rf"\multicolumn{{{len(c)}}}{{c}}{{{_latex(t)}}}" if len(c) > 1 else _latex(t)
                for t, c in spans
            )
            rules = "".join(
                rf"\cmidrule(lr){{{c[0] + 1}-{c[-1] + 1}}}" for _, c in spans if len(c) > 1
            )
            lines.append(f"{' & '.join(cells)} \\\\ {rules}".rstrip())
        lines.append(r"\midrule")
        lines += [" & ".join(map(_latex, row)) + r" \\" for row in self._without_repeats()]
        comments = [f"% {_latex(text)}" for text in (self.title, *self.notes) if text]
        return "\n".join([*comments, *lines, r"\bottomrule", r"\end{tabular}", ""])

    def to_csv(self) -> str:
        text = io.StringIO()
        rows = [self._flat_header(), *self.rows]
        csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_text, row) for row in rows)
        return text.getvalue()

    def to_html(self) -> str:
        def tag(name: str, text: str, column: int, span: int = 1, marked: bool = False) -> str:
            kind = "marked" if marked else "label" if column < self.stub else "span" * (span > 1)
            extra = (f' class="{kind}"' if kind else "") + (
                f' colspan="{span}"' if span > 1 else ""
            )
            return f"<{name}{extra}>{html.escape(text)}</{name}>"

        def line(cells: Iterable[str]) -> str:
            return f"<tr>{''.join(cells)}</tr>\n"

        columns = range(len(self.header[-1]))
        head = "".join(
            line(tag("th", text, c[0], len(c)) for text, c in self._spans(level, columns))
            for level in range(len(self.header))
        )
        body = "".join(
            line(tag("td", text, c, 1, (r, c) in self.marked) for c, text in enumerate(row))
            for r, row in enumerate(self._without_repeats())
        )
        notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in self.notes)
        title = f'<p class="title">{html.escape(self.title)}</p>' if self.title else ""
        table = f"<table><thead>{head}</thead><tbody>\n{body}</tbody></table>"
        return f'{title}<div class="scroll">{table}</div>{notes}'

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def _padded(self, text: str, column: int, size: int) -> str:
        space = " " * (size - cell_len(text))
        return text + space if column < self.stub else space + text

    def _flat_header(self) -> list[str]:
        return [" ".join(filter(None, column)) for column in zip(*self.header, strict=True)]

    def _spans(self, level: int, columns: Iterable[int]) -> Iterator[tuple[str, list[int]]]:
        """Neighbouring columns share a header where they share all the headers above it."""

        def group(column: int) -> object:
            alone = column < self.stub or level == len(self.header) - 1
            return column if alone else [row[column] for row in self.header[: level + 1]]

        for _, members in itertools.groupby(columns, group):
            spanned = list(members)
            yield self.header[level][spanned[0]], spanned

    def _panels(self, sizes: list[int], width: int) -> list[list[int]]:
        stub = list(range(self.stub))
        panels = [list(stub)]
        for _, columns in self._spans(max(len(self.header) - 2, 0), range(self.stub, len(sizes))):
            too_wide = sum(sizes[c] + 2 for c in panels[-1] + columns) - 2 > width
            if too_wide and panels[-1] != stub:
                panels.append(list(stub))
            panels[-1] += columns
        return panels

    def _without_repeats(self) -> Iterator[list[str]]:
        """A label is left blank where it and those before it repeat the row above."""
        above: Sequence[str] = ()
        for row in self.rows:
            same = max((n for n in range(self.stub) if row[:n] == above[:n]), default=0)
            yield [""] * same + list(row[same:])
            above = row


def plain(text: str) -> str:
    """Text that cannot move a terminal's cursor or end a line."""
    return _CONTROL.sub(" ", text)


def markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", plain(text))
    return html.escape(escaped, quote=False)


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if risky or text.startswith(("\t", "\r")) else text


def to_csv(frame: "pd.DataFrame") -> str:
    """A data frame at full precision, with its text safe to open in a spreadsheet."""
    safe = frame.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        labels = {v: spreadsheet_text(v) if isinstance(v, str) else v for v in safe[name].unique()}
        safe[name] = safe[name].map(labels)
    header = [spreadsheet_text(str(name)) for name in safe.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def _latex(text: str) -> str:
    if _NUMBER.fullmatch(text) and text.startswith("-"):
        text = "−" + text[1:]
    return "".join(_LATEX.get(sign, sign) for sign in plain(text))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return (
            "" if value != value else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
        )
    return "" if value is None else str(value)

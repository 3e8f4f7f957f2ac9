"""What every form of a table shares: its spanning headers, its panels and its repeated labels."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

NUMBER = re.compile(
    r"[-+]?([\d.,]+(e[-+]?\d+)?|inf)%?( \(<?[\d.e+-]*\))?( \[[\d,]+\])?", re.IGNORECASE
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def plain(text: str) -> str:
    """Text that cannot move a terminal's cursor or end a line."""
    return _CONTROL.sub(" ", text)


@dataclass(frozen=True)
class Layout:
    """A table's cells, from which each format works out its spans and its blanks."""

    header: Sequence[Sequence[str]]
    rows: Sequence[Sequence[str]]
    stub: int

    @property
    def width(self) -> int:
        return len(self.header[-1])

    @property
    def is_grouped(self) -> bool:
        return any(self.repeated(row) for row in range(1, min(len(self.rows), 50)))

    def spans(self, level: int, columns: Iterable[int]) -> Iterator[tuple[str, list[int]]]:
        """Neighbouring columns share a header where they share all the headers above it."""

        def group(column: int) -> object:
            alone = column < self.stub or level == len(self.header) - 1
            return column if alone else [row[column] for row in self.header[: level + 1]]

        for _, members in itertools.groupby(columns, group):
            spanned = list(members)
            yield self.header[level][spanned[0]], spanned

    def widened(self, sizes: Sequence[float], size_of: Callable[[str], float]) -> list[float]:
        """The columns' sizes, gaps included, with room for the headers that span them."""
        sizes = list(sizes)
        for level in reversed(range(len(self.header) - 1)):
            for text, columns in self.spans(level, range(self.width)):
                sizes[columns[0]] += max(size_of(text) - sum(sizes[c] for c in columns), 0)
        return sizes

    def panels(self, sizes: Sequence[float], room: float) -> list[list[int]]:
        """The columns of each panel. One header's columns stay together if they fit."""
        stub = list(range(self.stub))
        panels = [list(stub)]

        def fits(columns: list[int]) -> bool:
            return sum(sizes[column] for column in columns) <= room

        for _, columns in self.spans(max(len(self.header) - 2, 0), range(self.stub, self.width)):
            groups = [columns] if fits(stub + columns) else [[column] for column in columns]
            for group in groups:
                if not fits(panels[-1] + group) and panels[-1] != stub:
                    panels.append(list(stub))
                panels[-1] += group
        return panels

    def repeated(self, row: int) -> int:
        """How many of a row's first labels repeat those above, and so are left blank."""
        if not row:
            return 0
        own, above = self.rows[row], self.rows[row - 1]
        return max((n for n in range(self.stub) if own[:n] == above[:n]), default=0)

    def without_repeats(self) -> list[list[str]]:
        repeats = map(self.repeated, range(len(self.rows)))
        return [
            [""] * same + list(row[same:]) for same, row in zip(repeats, self.rows, strict=True)
        ]

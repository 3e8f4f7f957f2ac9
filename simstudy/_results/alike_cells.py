"""Laying out a long table of replicates by cell, so that cells of one form are handled together."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from simstudy._measures.outcomes import Columns

_MOST_ROWS = 200_000  # in a group of cells


class CellLayout:
    """Where the rows of each cell and target are.

    `cells` and `targets` number each row's own from 0. A cell has `lengths[cell]` lines, one for
    each of its replicates, and `lines` has the line of each row. A cell's form is its number of
    lines, and for each of its targets the columns that have any value.
    """

    def __init__(
        self,
        cells: np.ndarray,
        targets: np.ndarray,
        lines: np.ndarray,
        lengths: np.ndarray,
        columns: Columns,
    ) -> None:
        self.lengths, self._width = lengths, int(targets.max()) + 1
        self._columns = {name: np.append(values, np.nan) for name, values in columns.items()}
        pair_of_row, self._pairs = pd.factorize(cells * self._width + targets, sort=True)
        of_cell, of_target = np.divmod(self._pairs, self._width)
        self._starts = np.cumsum(lengths[of_cell]) - lengths[of_cell]
        self._rows = np.full(lengths[of_cell].sum(), -1)
        self._rows[self._starts[pair_of_row] + lines] = np.arange(len(lines))

        present = np.zeros(len(self._pairs), dtype=int)  # with a bit for each column
        for bit, values in enumerate(columns.values()):
            present |= (np.bincount(pair_of_row, values == values) > 0) << bit
        self.targets: list[dict[int, int]] = [{} for _ in lengths]
        for cell, target, bits in zip(
            of_cell.tolist(), of_target.tolist(), present.tolist(), strict=True
        ):
            self.targets[cell][target] = bits

    def form(self, cell: int) -> Hashable:
        return tuple(self.targets[cell].items())

    def groups(self, kinds: Sequence[Hashable]) -> Iterator[np.ndarray]:
        """The cells that have one form, and also agree in `kinds`."""
        alike: dict[Hashable, list[int]] = {}
        for cell, (length, kind) in enumerate(zip(self.lengths.tolist(), kinds, strict=True)):
            alike.setdefault((length, self.form(cell), kind), []).append(cell)
        for cells in alike.values():
            rows = len(cells) * self.lengths[cells[0]] * len(self.targets[cells[0]])
            yield from np.array_split(np.array(cells), min(rows // _MOST_ROWS + 1, len(cells)))

    def rows(self, cells: np.ndarray, target: int, lines: np.ndarray | None = None) -> np.ndarray:
        """The target's row at each line of these cells in turn, or -1 where it has none.

        `lines` may choose other lines, with a row for each cell and -1 for none.
        """
        lines = np.arange(self.lengths[cells[0]]) if lines is None else lines
        starts = self._starts[np.searchsorted(self._pairs, cells * self._width + target)]
        return np.where(lines >= 0, self._rows[starts[:, None] + lines], -1).ravel()

    def values(self, cell: int, targets: Sequence[int], rows: np.ndarray) -> Columns:
        """The values in these rows, of the columns that the cell has for any of the targets."""
        bits = np.bitwise_or.reduce([self.targets[cell][target] for target in targets])
        columns = enumerate(self._columns.items())
        return {name: values[rows] for bit, (name, values) in columns if bits >> bit & 1}

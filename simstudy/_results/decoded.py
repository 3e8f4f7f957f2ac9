"""A table of replicates turned back into the `Outcomes` from which it was written."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._measures.outcomes import ANSWERS, Note, NoteKind, Outcomes
from simstudy._measures.resampled import columns_of
from simstudy._results.alike_cells import CellLayout


class Decoded:
    """The table as plain arrays, from which any cells of one form are quickly taken.

    `cells`, `lines` and `lengths` are as for the `layout`. `names` has the name of each target, and
    `families` that of its family, or else its own.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        manifest: Mapping[str, Any],
        cells: np.ndarray,
        lines: np.ndarray,
        lengths: np.ndarray,
    ) -> None:
        self._kinds = manifest.get("target_kinds", {})
        codes, names = pd.factorize(rows["target"])
        each = [name for name, kind in self._kinds.items() if kind == "each"]
        families = [next((f for f in each if name.startswith(f"{f}[")), name) for name in names]
        order = np.argsort(pd.factorize(np.array(families))[0], kind="stable")  # a family together
        self.names, self.families = names[order].tolist(), [families[code] for code in order]
        self.targets = np.argsort(order)[codes]

        self._messages = {
            kind: pd.factorize(rows[column])  # with -1 where there is none
            for kind, column in (("failure", "error"), ("warning", "warning"))
            if column in rows
        }
        self.failed = self._messages["failure"][0] >= 0
        columns, is_absent = columns_of(rows), ~self.failed
        for name in columns.keys() & ANSWERS:
            is_absent &= np.isnan(columns[name])
        marks = {"absent": is_absent, "failed": self.failed}  # the second only tells forms apart
        columns |= {name: np.where(mask, 1.0, np.nan) for name, mask in marks.items()}
        self.layout = CellLayout(cells, self.targets, lines, lengths, columns)

    def has_family(self, cell: int) -> bool:
        return any(self.names[code] != self.families[code] for code in self.layout.targets[cell])

    def outcomes(self, cells: np.ndarray, lines: np.ndarray | None = None) -> Outcomes:
        """Cells of one form, end to end. `lines` may choose other lines than each cell's own."""
        layout, first = self.layout, cells[0]
        size = layout.lengths[first] * len(cells) if lines is None else lines.size
        outcomes = Outcomes(0, int(size))
        for target, members in itertools.groupby(layout.targets[first], self.families.__getitem__):
            codes = list(members)
            rows = np.column_stack([layout.rows(cells, code, lines) for code in codes])
            if target == self.names[codes[0]]:
                rows = rows[:, 0]
            else:
                outcomes.elements[target] = [self.names[c][len(target) + 1 : -1] for c in codes]
            columns = layout.values(first, codes, rows)
            columns.pop("failed", None)
            if self._kinds.get(target) == "output":
                columns = {"output": columns.get("estimate", np.full(len(rows), np.nan))}
            outcomes.targets[target] = columns
            outcomes.notes += self._notes("failure", target, rows)
            outcomes.notes += self._notes("warning", None, rows)
        return outcomes

    def _notes(self, kind: NoteKind, target: str | None, rows: np.ndarray) -> Iterator[Note]:
        codes, messages = self._messages.get(kind, ((), ()))
        if len(messages):
            own = np.where(rows >= 0, codes[rows], -1).reshape(len(rows), -1)
            lines, elements = np.nonzero(own >= 0)
            for code, places in pd.Series(lines).groupby(own[lines, elements]).indices.items():
                yield Note(kind, target, messages[code], np.unique(lines[places]).tolist())

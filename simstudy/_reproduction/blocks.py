"""Pooled comparisons, which see a shift that is too small to show in any one cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from simstudy._reproduction.printed import Z_LIMIT, Comparison, Verdict


@dataclass(frozen=True)
class Block:
    """The simulated cells of a table that share the `labels`."""

    table: str
    labels: tuple[tuple[str, str], ...]
    cells: Sequence[Comparison]

    @cached_property
    def z(self) -> float:
        """The sum of the cells' z over its standard error.

        Cells from the same data sets are correlated, so that error comes from the replicates, and
        the paper's cells are taken to be correlated as ours are. A cell with no replicates to
        show is taken to move wholly with the others, which can only understate |z|.
        """
        known = [each.deviations for each in self.cells if each.deviations is not None]
        error = float(len(self.cells) - len(known))
        if known:
            deviations = pd.concat(known, axis=1).fillna(0).to_numpy()
            rounding = len(known) - (deviations**2).sum()
            error += math.sqrt((deviations.sum(axis=1) ** 2).sum() + rounding)
        return sum(each.z for each in self.cells) / error

    @property
    def verdict(self) -> Verdict:
        if abs(self.z) > Z_LIMIT:
            return "differs"
        rough = any(each.verdict == "inconclusive" for each in self.cells)
        return "inconclusive" if rough else "agrees"


def blocks(table: str, comparisons: Sequence[Comparison], keys: Sequence[str]) -> list[Block]:
    """One for each value of the keys that two or more simulated cells share.

    A printed limit, such as "<0.001", can be missed on one side only, and is left out.
    """
    groups: dict[tuple[tuple[str, str], ...], list[Comparison]] = {}
    for each in comparisons:
        if math.isfinite(each.z) and not each.printed.is_limit:
            labels = labels_of(each)
            groups.setdefault(tuple((k, labels[k]) for k in keys if k in labels), []).append(each)
    return [Block(table, labels, cells) for labels, cells in groups.items() if len(cells) > 1]


def labels_of(comparison: Comparison) -> dict[str, str]:
    printed = comparison.printed
    own = {"method": printed.method, "target": printed.target, "measure": printed.measure}
    return own | printed.settings

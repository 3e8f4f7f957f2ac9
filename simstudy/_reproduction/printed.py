"""A paper's printed figures, and the verdict on each."""

import csv
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from simstudy._measures.names import PROPORTIONS

if TYPE_CHECKING:
    from simstudy._results import Results

Basis: TypeAlias = Literal["simulation", "data", "formula", "printed estimates"]
Verdict: TypeAlias = Literal["agrees", "differs", "not computed"]

Z_LIMIT = 3


@dataclass(frozen=True)
class Printed:
    """One figure as the paper prints it, such as "0.211", "15.1%", "<0.0001" or ">0.99".

    `scenario` reads "key=value;key=value". `cause` says why a correct program differs, where
    that is known, and becomes the note only if it does differ.
    """

    table: str
    scenario: str
    method: str
    target: str
    measure: str
    text: str
    replicates: int | None = None
    cause: str = ""

    @cached_property
    def settings(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self.scenario.split(";") if pair)

    @property
    def scale(self) -> int:
        return 100 if self.text.endswith("%") else 1

    @cached_property
    def published(self) -> float:
        """The number, with a percentage as a proportion."""
        return float(self._digits / self.scale)

    @property
    def unit(self) -> float:
        """The worth of its last digit."""
        return 10.0 ** int(self._digits.as_tuple().exponent) / self.scale

    @property
    def _digits(self) -> Decimal:
        return Decimal(self.text.strip("<>%"))

    def exact(self, value: float, basis: Basis, *, note: str = "") -> "Comparison":
        """Compare a deterministic value, which agrees if it rounds to the printed one."""
        if self.text.startswith("<"):
            agrees = value < self.published
        elif self.text.startswith(">"):
            agrees = value > self.published
        else:
            agrees = abs(value - self.published) <= self.unit / 2 * (1 + 1e-9)
        return self._judged(agrees, value, math.nan, math.nan, basis, note)

    def simulated(
        self, value: float, mcse: float, paper_mcse: float, *, note: str = ""
    ) -> "Comparison":
        """Compare a random value, allowing for both Monte Carlo errors and the rounding."""
        z = (value - self.published) / math.hypot(mcse, paper_mcse, self.unit / math.sqrt(12))
        return self._judged(abs(z) <= Z_LIMIT, value, mcse, z, "simulation", note)

    def from_runs(self, values: Sequence[float], *, note: str = "") -> "Comparison":
        """Compare the mean of several runs of a random procedure. The paper printed one run."""
        spread = statistics.stdev(values)
        mcse = spread / math.sqrt(len(values))
        return self.simulated(statistics.fmean(values), mcse, spread, note=note)

    def from_results(self, results: "Results", *, note: str = "", **keys: Any) -> "Comparison":
        """Compare the row of a summary that has this figure's labels, or those in `keys`.

        The paper's error is ours, scaled to its number of replicates.
        """
        labels = {"method": self.method, "target": self.target, "measure": self.measure}
        labels |= {k: v for k, v in self.settings.items() if k in results.grid_keys} | keys
        rows = results.summary
        for key, label in labels.items():
            rows = rows[rows[key] == (float(label) if rows[key].dtype.kind in "if" else label)]
        if len(rows) > 1 or not self.replicates:
            raise ValueError(f"{self} needs its replicates, and labels that pick one row")
        if rows.empty:
            return self.not_computed("too few replicates succeeded")
        value, mcse, used = (float(rows[name].iloc[0]) for name in ("value", "mcse", "n_used"))
        if labels["measure"] not in PROPORTIONS:
            return self.simulated(value, mcse, mcse * math.sqrt(used / self.replicates), note=note)
        # Two shares are compared at their pooled value, as a share of 0 or 1 has no error itself.
        pooled = (value * used + self.published * self.replicates) / (used + self.replicates)
        variance = pooled * (1 - pooled) * (1 / used + 1 / self.replicates) + self.unit**2 / 12
        z = (value - self.published) / math.sqrt(variance)
        return self._judged(abs(z) <= Z_LIMIT, value, mcse, z, "simulation", note)

    def not_computed(self, note: str, basis: Basis = "data") -> "Comparison":
        return Comparison(self, math.nan, math.nan, math.nan, basis, "not computed", note)

    def _judged(
        self, agrees: bool, value: float, mcse: float, z: float, basis: Basis, note: str
    ) -> "Comparison":
        notes = "; ".join(filter(None, ["" if agrees else self.cause, note]))
        verdict: Verdict = "agrees" if agrees else "differs"
        return Comparison(self, float(value), float(mcse), float(z), basis, verdict, notes)


@dataclass(frozen=True)
class Comparison:
    """A printed figure beside ours. The methods of `Printed` make these."""

    printed: Printed
    value: float
    mcse: float
    z: float
    basis: Basis
    verdict: Verdict
    note: str


def read_printed(path: Path) -> list[Printed]:
    with path.open(encoding="utf-8", newline="") as file:
        rows: list[dict[str, Any]] = list(csv.DictReader(file))
    for row in rows:
        row.update(text=row.pop("printed"), replicates=int(row["replicates"] or 0) or None)
    return [Printed(**row) for row in rows]

"""A paper's printed figures, and the verdict on each."""

import csv
import dataclasses
import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from simstudy._reproduction.cells import SimulatedFigure, cell

if TYPE_CHECKING:
    import pandas as pd

    from simstudy._results.results import Results

Basis: TypeAlias = Literal["simulation", "data", "formula", "printed estimates"]
Verdict: TypeAlias = Literal["agrees", "differs", "inconclusive", "given", "not computed"]
Evidence: TypeAlias = Literal["shown", "inferred", "unknown"]

Z_LIMIT = 3
MOST_ERROR = 1.5  # our Monte Carlo error over the printed figure's, beyond which none can agree


@dataclass(frozen=True)
class Printed:
    """One figure as the paper prints it, such as "0.211", "15.1%", "<0.0001" or "~5.5" (about).

    `scenario` reads "key=value;key=value". `step` is what the figure was rounded to, where that
    is not its last digit.

    `cause` says why a correct program differs, and `evidence` how well that is known. It holds
    only while the figure is printed as in `explains`, and our value is within `tolerance` of
    `accurate`, which is what an independent program gives. These two and `step` take a percentage
    as a proportion. A cause that is "shown" must also be demonstrated to `exact`.

    table: the paper's table or section that has it.
    method, target, measure: its labels, as a summary has them.
    text: the figure as it is printed.
    replicates: the paper's number of replicates, if the figure was simulated.
    factor: what the paper has multiplied the figure by, as under the heading "Bias × 10".
    """

    table: str
    scenario: str
    method: str
    target: str
    measure: str
    text: str
    replicates: int | None = None
    cause: str = ""
    evidence: Evidence = "unknown"
    accurate: float | None = None
    tolerance: float = 0.0
    step: float | None = None
    explains: str = ""
    factor: float = 1

    @cached_property
    def settings(self) -> dict[str, str]:
        pairs = re.split(r";(?=[^;=]+=)", self.scenario.strip(";"))
        return dict(pair.split("=", 1) for pair in pairs if pair)

    @property
    def is_percent(self) -> bool:
        return self.text.endswith("%")

    @property
    def scale(self) -> float:
        return self.factor * (100 if self.is_percent else 1)

    @cached_property
    def published(self) -> float:
        """The number, with a percentage as a proportion."""
        return float(self._digits / Decimal(self.scale))

    @property
    def unit(self) -> float:
        """What it was rounded to: the worth of its last digit, unless it has a `step`."""
        return self.step or 10.0 ** int(self._digits.as_tuple().exponent) / self.scale

    def exact(
        self,
        value: float,
        basis: Basis,
        *,
        note: str = "",
        leeway: float = 0.0,
        mistaken: float | None = None,
        possible: tuple[float, float] | None = None,
    ) -> "Comparison":
        """Compare a deterministic value, which agrees if it rounds to the printed one.

        `leeway` is how far the value may be off because its inputs are approximate. A figure that
        misses by no more than that is inconclusive.

        There are two ways to show a cause. `mistaken` is what repeating the paper's mistake gives,
        and must round to the printed figure. `possible` has the least and the most that the
        paper's own data or formulas allow, and must rule the printed figure out.

        value: ours.
        basis: what the value comes from, such as "formula" or "simulation".
        note: a remark to show beside the comparison.
        """
        miss = self._miss(value)
        comparison = Comparison(self, float(value), math.nan, math.nan, basis, "agrees", note)
        if miss <= 0:
            return comparison
        if miss <= leeway:
            return comparison.inconclusive(f"its approximate inputs can move it by {leeway:.2g}")
        repeated = mistaken is not None and self._miss(mistaken) <= leeway
        ruled_out = possible is not None and self._lies_outside(*possible)
        return self._differing(
            comparison, self.tolerance + leeway, demonstrated=repeated or ruled_out
        )

    def given(self, value: float, basis: Basis, *, note: str = "") -> "Comparison":
        """A figure that we take as an input. It can still differ, if it was copied wrongly.

        value: the input as we have it.
        basis: what the value comes from, such as "formula" or "simulation".
        note: a remark to show beside the comparison.
        """
        comparison = self.exact(value, basis, note=note)
        return (
            dataclasses.replace(comparison, verdict="given")
            if comparison.verdict == "agrees"
            else comparison
        )

    def simulated(
        self, value: float, mcse: float, paper_mcse: float, *, note: str = ""
    ) -> "Comparison":
        """Compare a random value, allowing for both Monte Carlo errors and the rounding.

        value, mcse: ours, and its Monte Carlo error.
        paper_mcse: the Monte Carlo error of the printed figure.
        note: a remark to show beside the comparison.
        """
        return self._random(value, mcse, (mcse, paper_mcse), None, note)

    def from_runs(self, values: Sequence[float], *, note: str = "") -> "Comparison":
        """Compare the mean of several runs of a random procedure. The paper printed one run.

        values: ours, one from each run.
        note: a remark to show beside the comparison.
        """
        spread = statistics.stdev(values)
        mcse = spread / math.sqrt(len(values))
        return self.simulated(statistics.fmean(values), mcse, spread, note=note)

    def from_results(self, results: "Results", *, note: str = "", **keys: Any) -> "Comparison":
        """Compare the row of a summary that has this figure's labels, or those in `keys`.

        The paper's error is ours, scaled to its number of replicates.

        results: those of the study that repeats the paper's.
        note: a remark to show beside the comparison.
        """
        labels = {"method": self.method, "target": self.target, "measure": self.measure}
        labels |= {k: v for k, v in self.settings.items() if k in results.grid_keys} | keys
        rows = results.summary
        for key, label in labels.items():
            rows = rows[rows[key] == (float(label) if rows[key].dtype.kind in "if" else label)]
        if len(rows) > 1 or not self.replicates:
            raise ValueError(f"{self} needs its replicates, and labels that pick one row")
        if rows.empty:
            return self.not_computed("too few replicates succeeded", "simulation")
        return self.compare_with_cell(cell(results, rows.iloc[0]), self.replicates, note)

    def not_computed(self, note: str, basis: Basis = "data") -> "Comparison":
        """A figure that we have no value for. `note` says why, and `basis` what it would need."""
        return Comparison(self, math.nan, math.nan, math.nan, basis, "not computed", note)

    @property
    def _digits(self) -> Decimal:
        return Decimal(self.text.strip("<>~%"))

    @property
    def is_limit(self) -> bool:
        return self.text.startswith(("<", ">"))

    def _difference(self, value: float) -> float:
        """Ours minus the printed figure. Of a limit, only what lies on its wrong side counts."""
        difference = value - self.published
        within = {"<": difference < 0, ">": difference > 0}.get(self.text[0], False)
        return 0.0 if within else difference

    def _miss(self, value: float) -> float:
        """How far a value is from rounding to the printed figure. It is not positive if it does."""
        rounding = 0 if self.is_limit else self.unit / 2 * (1 + 1e-9)
        return abs(self._difference(value)) - rounding

    def _lies_outside(self, low: float, high: float) -> bool:
        nearest = min(max(self.published, low), high)
        return low <= high and self._miss(nearest) > 0

    def compare_with_cell(
        self, ours: SimulatedFigure, replicates: int, note: str = ""
    ) -> "Comparison":
        """Compare `ours`, a figure of a summary, where the paper had so many `replicates`.

        note: a remark to show beside the comparison.
        """
        if ours.is_count:
            # Two shares are compared at their pooled value, as a share of 0 or 1 has no error.
            hits = ours.value * ours.replicates + self.published * replicates
            share = hits / (ours.replicates + replicates)
            sd = math.sqrt(share * (1 - share))
        else:
            sd = math.sqrt(max(ours.mcse**2 - ours.truth_effect**2, 0) * ours.replicates)
        if not (math.isfinite(ours.value) and math.isfinite(sd)):
            return self.not_computed("ours has no Monte Carlo error to judge it by", "simulation")
        own = math.hypot(sd / math.sqrt(ours.replicates), ours.truth_effect)
        errors = own, sd / math.sqrt(replicates)
        return self._random(ours.value, ours.mcse, errors, ours.deviations, note)

    def _random(
        self,
        value: float,
        mcse: float,
        errors: tuple[float, float],
        deviations: "pd.Series | None",
        note: str,
    ) -> "Comparison":
        """`errors` has our Monte Carlo error and the paper's, as the comparison takes them."""
        ours, theirs = errors[0], math.hypot(errors[1], self.unit / math.sqrt(12))
        total = math.hypot(ours, theirs)
        z = float(self._difference(value) / total)
        if deviations is not None:
            deviations = deviations * math.hypot(*errors) / total
        comparison = Comparison(
            self, float(value), float(mcse), z, "simulation", "agrees", note, None, deviations
        )
        if not abs(z) <= Z_LIMIT:
            return self._differing(comparison, math.hypot(self.tolerance, Z_LIMIT * ours))
        if ours > MOST_ERROR * theirs:
            return comparison.inconclusive(
                "our Monte Carlo error is too large; run more replicates"
            )
        return comparison

    def _differing(
        self, comparison: "Comparison", tolerance: float, *, demonstrated: bool = False
    ) -> "Comparison":
        cause: Evidence = "unknown"
        if self.accurate is None:
            reason = self.cause
        elif not abs(comparison.value - self.accurate) <= tolerance:
            reason = f"an accurate program gives {self.accurate:g}, so this is unexplained"
        elif self.evidence != "unknown" and self.text != self.explains:
            reason = "the cause on record is not for this printed figure"
        elif self.evidence == "shown" and not demonstrated:
            reason = f"no code shows what is suspected: {self.cause}"
        else:
            cause, reason = self.evidence, self.cause
        note = _joined(reason, comparison.note)
        return dataclasses.replace(comparison, verdict="differs", cause=cause, note=note)


@dataclass(frozen=True)
class Comparison:
    """A printed figure beside ours. The methods of `Printed` make these.

    `cause` says, of a figure that differs, how well the reason is known.

    printed: the paper's figure.
    value, mcse: ours, and its Monte Carlo error.
    z: the difference in standard errors, or NaN for a deterministic value.
    basis: what the value comes from, such as "formula" or "simulation".
    verdict: whether the two agree.
    note: a remark to show beside the comparison.
    deviations: what each replicate adds to our value, by which figures are correlated.
    """

    printed: Printed
    value: float
    mcse: float
    z: float
    basis: Basis
    verdict: Verdict
    note: str
    cause: Evidence | None = None
    # A cell's deviations, scaled so that their squares sum to the replicates' share of Var(z).
    deviations: "pd.Series | None" = field(default=None, repr=False, compare=False)

    def inconclusive(self, reason: str) -> "Comparison":
        """The same values, with no verdict for or against the printed figure.

        reason: why nothing can be concluded, which becomes the note.
        """
        note = _joined(reason, self.note)
        return dataclasses.replace(self, verdict="inconclusive", cause=None, note=note)


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def read_printed(path: Path) -> list[Printed]:
    """A paper's published.csv. An empty cell leaves its field at the default."""
    kinds = {"replicates": int, "accurate": float, "tolerance": float, "step": float}
    with path.open(encoding="utf-8", newline="") as file:
        rows: list[dict[str, Any]] = list(csv.DictReader(file))
    for row in rows:
        row["text"] = row.pop("printed")
        for name in row.keys() & {*kinds, "evidence"}:
            if text := row.pop(name):
                row[name] = kinds.get(name, str)(text)
    return [Printed(**row) for row in rows]

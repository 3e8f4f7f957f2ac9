"""Sections 3.3 and 3.5: Tables 1 to 3, from their data or their printed estimates."""

import math
from dataclasses import dataclass

import numpy as np

from estimators import DataError, FitError, Readings, probability_of_agreement
from estimators.probability_of_agreement import Agreement, Fit, Parameters
from estimators.probability_of_agreement._agreement import evaluate
from estimators.probability_of_agreement._information import Estimates
from estimators.probability_of_agreement._parameters import NAMES, from_values
from experiments.data import missing, supplied
from simstudy import StudyError
from simstudy.extend import Comparison, Paper, Printed, Table

_PRESSURE, _BRAIN = "sbp.csv", "vbr.csv"
# For each label of published.csv: its file, subjects, readings and tolerance.
_DESIGNS = {
    "sbp": (_PRESSURE, 85, 3, 10),
    "vbr": (_BRAIN, 50, 2, 0.1),
    "vbr_calibrated": (_BRAIN, 50, 2, 0.1),
}


@dataclass(frozen=True)
class Example:
    """`data` is None where the estimates are the printed ones."""

    file: str
    tolerance: float
    estimates: Estimates
    data: Readings | None

    @property
    def parameters(self) -> Parameters:
        return from_values(self.estimates.values[:, 0])

    def compare(self, printed: Printed) -> Comparison:
        if self.data is None and printed.target != "theta" and printed.measure == "estimate":
            return printed.not_computed(missing(self.file))
        basis = "printed estimates" if self.data is None else "data"
        return printed.exact(self.figure(printed.target, printed.measure), basis)  # type: ignore[arg-type]

    def figure(self, target: str, measure: str) -> float:
        if target == "theta":
            return getattr(self.agreement(self.tolerance), measure)
        if measure == "estimate":
            return getattr(self.parameters, target)
        return math.sqrt(self.estimates.papers_covariance().diagonal()[NAMES.index(target)])

    def agreement(
        self, tolerance: float | np.ndarray, at: float | np.ndarray | None = None
    ) -> Agreement:
        """With the paper's own interval."""
        return evaluate(self.estimates, tolerance, at, "wald")


def examples(paper: Paper) -> dict[str, Example]:
    """Table 1's estimates are those with R as the reference, though the text says J."""
    fits: dict[str, Fit] = {}
    for label, reference, test in (("sbp", "R", "J"), ("vbr", "PLAN", "PIX")):
        file = _DESIGNS[label][0]
        if (data := supplied(paper, file, reference=reference, test=test)) is not None:
            try:
                fits[label] = probability_of_agreement.fit(data)
            except (DataError, FitError) as error:
                raise StudyError(f"{paper.data(file)}: {error}") from None
    if "vbr" in fits:
        fits["vbr_calibrated"] = probability_of_agreement.calibrate(fits["vbr"])
    return {
        label: _fitted(label, fits[label]) if label in fits else _as_printed(label, paper)
        for label in _DESIGNS
    }


def observers_swapped(pressure: Readings) -> Example:
    """With J as the reference, as the text and the figures have it."""
    test, reference = pressure.methods
    data = Readings(
        pressure.test, pressure.reference, subjects=pressure.subjects, methods=(reference, test)
    )
    return _fitted("sbp", probability_of_agreement.fit(data))


def three_ways(paper: Paper, by_r: Example, by_j: Example) -> Table:
    columns = {
        "at the printed estimates": _as_printed("sbp", paper),
        "R as the reference": by_r,
        "J as the reference": by_j,
    }
    rows = [
        [name, *(f"{e.figure(name, m):.6g}" for e in columns.values() for m in ("estimate", "se"))]
        for name in (*NAMES, "theta")
    ]
    header = [["", *np.repeat(list(columns), 2)], ["target", *["estimate", "se"] * len(columns)]]
    note = "The text makes J the reference, but the printed estimates are near those with R."
    return Table("Table 1 three ways", header, rows, notes=[note])


def _fitted(label: str, fit: Fit) -> Example:
    file, _, _, tolerance = _DESIGNS[label]
    return Example(file, tolerance, fit._estimates, fit.data)


def _as_printed(label: str, paper: Paper) -> Example:
    file, subjects, readings, tolerance = _DESIGNS[label]
    estimates = {
        p.target: p.published
        for p in paper.printed
        if p.settings.get("data") == label and p.measure == "estimate" and p.target in NAMES
    }
    return Example(file, tolerance, Estimates.at(Parameters(**estimates), subjects, readings), None)

"""Sections 3.3 and 3.5: Tables 1 to 3, from their data or their printed estimates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators import Readings, probability_of_agreement
from estimators.probability_of_agreement import Fit, Parameters
from experiments.data import analysed, taken_as_printed
from experiments.printed_estimates import leeway, readings_with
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
    """`inputs` has the printed estimates, where the fit stands on those and not on the data."""

    label: str
    fit: Fit
    inputs: Mapping[str, Printed] = field(default_factory=dict)

    @property
    def tolerance(self) -> float:
        return _DESIGNS[self.label][3]

    @property
    def data(self) -> Readings | None:
        return None if self.inputs else self.fit.data

    def compare(self, printed: Printed, evidence: Mapping[str, Any]) -> Comparison:
        """`evidence` has further arguments of `Printed.exact`."""
        if printed in self.inputs.values():
            return taken_as_printed(printed, _DESIGNS[self.label][0])
        value = self.figure(printed.target, printed.measure)
        if not self.inputs:
            return printed.exact(value, "data", **evidence)
        rounding = self.leeway(lambda moved: moved.figure(printed.target, printed.measure))
        return printed.exact(value, "printed estimates", leeway=rounding, **evidence)

    def leeway(self, figure: Callable[["Example"], float]) -> float:
        """The most that the rounding of the printed estimates can move a figure."""
        return leeway(
            lambda estimates: figure(Example(self.label, _fit_at(self.label, estimates))),
            self.inputs,
        )

    def figure(self, target: str, measure: str) -> float:
        if target != "theta":
            return self.fit.to_frame(small_sample=False).loc[target, measure]
        theta = probability_of_agreement.agreement(
            self.fit, tolerance=self.tolerance, method="wald"
        )
        return getattr(theta, measure)


def examples(paper: Paper) -> dict[str, Example]:
    """Table 1's estimates are those with R as the reference, though the text says J."""

    def with_calibration(data: Readings) -> tuple[Fit, Fit]:
        return (fit := probability_of_agreement.fit(data)), probability_of_agreement.calibrate(fit)

    pressure = analysed(paper, _PRESSURE, probability_of_agreement.fit, reference="R", test="J")
    brain = analysed(paper, _BRAIN, with_calibration, reference="PLAN", test="PIX")
    fits = zip(_DESIGNS, (pressure, *(brain or (None, None))), strict=True)
    return {label: Example(label, fit) if fit else as_printed(label, paper) for label, fit in fits}


def observers_swapped(pressure: Readings) -> Example:
    """With J as the reference, as the text and the figures have it."""
    test, reference = pressure.methods
    data = Readings(
        pressure.test, pressure.reference, subjects=pressure.subjects, methods=(reference, test)
    )
    return Example("sbp", probability_of_agreement.fit(data))


def expected_fit(model: Parameters, subjects: int, readings: int) -> Fit:
    """The fit of a balanced design whose estimates are exactly `model`."""
    means = model.mean, model.mean + model.mean_difference
    slopes = model.subject_sd * np.array([1, model.proportional_bias])
    between, within = np.outer(slopes, slopes), np.diag([model.reference_sd, model.test_sd]) ** 2
    data = readings_with(means, between, within, subjects=subjects, readings=readings)
    return probability_of_agreement.fit(data)


def three_ways(paper: Paper, by_r: Example, by_j: Example) -> Table:
    columns = {
        "at the printed estimates": as_printed("sbp", paper),
        "R as the reference": by_r,
        "J as the reference": by_j,
    }
    rows = [
        [name, *(f"{e.figure(name, m):.6g}" for e in columns.values() for m in ("estimate", "se"))]
        for name in (*by_r.fit.standard_errors, "theta")
    ]
    header = [["", *np.repeat(list(columns), 2)], ["target", *["estimate", "se"] * len(columns)]]
    note = "The text makes J the reference, but the printed estimates are near those with R."
    return Table("Table 1 three ways", header, rows, notes=[note])


def as_printed(label: str, paper: Paper) -> Example:
    inputs = {
        p.target: p
        for p in paper.printed
        if p.settings.get("data") == label and p.measure == "estimate" and p.target != "theta"
    }
    estimates = {target: printed.published for target, printed in inputs.items()}
    return Example(label, _fit_at(label, estimates), inputs)


def _fit_at(label: str, estimates: Mapping[str, float]) -> Fit:
    _, subjects, readings, _ = _DESIGNS[label]
    return expected_fit(Parameters(**estimates), subjects, readings)

"""The evidence on the figures of Tables 1 to 3 and section 3.3 that differ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from estimators import Readings, probability_of_agreement
from estimators.probability_of_agreement import Parameters
from experiments.stevens2017.examples import Example, as_printed
from simstudy.extend import Paper, Printed


def evidence(printed: Printed, ours: Example, paper: Paper) -> dict[str, Any]:
    """The arguments of `Printed.exact` that demonstrate the figure's cause, if it has one."""
    if printed.evidence != "shown":
        return {}

    def figure(example: Example) -> float:
        return example.figure(printed.target, printed.measure)

    def calibrated(example: Example) -> float:
        return figure(Example(example.label, probability_of_agreement.calibrate(example.fit)))

    if printed.table == "Table 3":
        return {"possible": _range(calibrated, as_printed("vbr", paper))}
    theirs = as_printed(ours.label, paper)
    if printed.table == "Table 2" or printed.measure in ("lower", "upper"):
        return {"possible": _range(figure, theirs)}
    if printed not in theirs.inputs.values():
        return {"mistaken": figure(theirs)}
    return {} if ours.data is None else _short_of_maximum(ours.data, ours, theirs, figure(ours))


def _range(figure: Callable[[Example], float], theirs: Example) -> tuple[float, float]:
    """What the printed estimates give, however they were rounded."""
    value, rounding = figure(theirs), theirs.leeway(figure)
    return value - rounding, value + rounding


def _short_of_maximum(
    data: Readings, ours: Example, theirs: Example, estimate: float
) -> dict[str, Any]:
    """Estimates cannot be those of maximum likelihood if others have a higher likelihood."""
    if not data.is_balanced:  # so these are not the paper's data
        return {}

    def height(example: Example) -> float:
        return _log_likelihood(data, example.fit.parameters)

    gap = height(ours) - height(theirs)
    if gap <= theirs.leeway(height):
        return {}
    return {"possible": (estimate, estimate), "note": f"its logarithm is {gap:.3f} lower there"}


def _log_likelihood(data: Readings, model: Parameters) -> float:
    """Eq. 1 as one normal vector for each subject, which shares no code with the fit."""
    counts = data.reference.shape[1], data.test.shape[1]
    slopes = np.repeat([1, model.proportional_bias], counts)
    means = np.repeat([0, model.fixed_bias], counts) + slopes * model.mean
    errors = np.repeat([model.reference_sd, model.test_sd], counts)
    covariance = model.subject_sd**2 * np.outer(slopes, slopes) + np.diag(errors**2)
    readings = np.hstack([data.reference, data.test])
    return float(stats.multivariate_normal(means, covariance).logpdf(readings).sum())

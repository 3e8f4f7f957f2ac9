"""Fitting the structural model: Stevens, Steiner & MacKay (2017), sections 3.1 and 3.4."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from estimators._core.delta import critical_value
from estimators._core.errors import DataError, FitError, FitWarning
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators._core.subjects import Subjects, summarise
from estimators.probability_of_agreement import _balanced, _unbalanced
from estimators.probability_of_agreement._gold_standard import regress
from estimators.probability_of_agreement._information import Estimates
from estimators.probability_of_agreement._parameters import NAMES, SLOPE, Parameters, from_values
from estimators.probability_of_agreement._small_sample import Sizes, parameter_intervals
from estimators.probability_of_agreement._statistics import FEWEST_SUBJECTS, Statistics

if TYPE_CHECKING:
    import pandas as pd

NOT_IDENTIFIED = (
    "the SD of the true values (σs) is estimated at zero, so the proportional bias (β) is not "
    "identified; the subjects must differ by more than the errors of measurement"
)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The ML estimates, with standard errors from the expected information.

    An error SD of 0, a gold standard's among them, has a standard error of NaN.
    """

    subjects: int
    gold_standard: bool
    log_likelihood: float
    parameters: Parameters
    standard_errors: Mapping[str, float]
    data: Readings = field(repr=False)
    _estimates: Estimates = field(repr=False)

    def to_frame(
        self, *, confidence_level: float = 0.95, small_sample: bool = True
    ) -> "pd.DataFrame":
        """A row a parameter: `estimate`, `se`, and the two-sided `lower` and `upper`.

        The intervals keep their level from 10 subjects. With `small_sample=False` they are the
        paper's, which are Wald's and are too short under about 50.
        """
        import pandas as pd

        frame = pd.DataFrame({"estimate": vars(self.parameters), "se": dict(self.standard_errors)})
        estimate, se = frame["estimate"].to_numpy(), frame["se"].to_numpy()
        if small_sample:
            sizes = Sizes.of(self.data, self.gold_standard)
            lower, upper = parameter_intervals(estimate, se, sizes, confidence_level)
        else:
            margin = critical_value(confidence_level) * se
            lower, upper = estimate - margin, estimate + margin
        return frame.assign(lower=lower, upper=upper).rename_axis("parameter")

    def covariance(self) -> "pd.DataFrame":
        """The inverse of the expected information."""
        import pandas as pd

        return pd.DataFrame(self._estimates.papers_covariances()[0], index=NAMES, columns=NAMES)

    def __repr__(self) -> str:
        kind = "a gold standard; " * self.gold_standard
        head = f"Fit({kind}{self.subjects} subjects; log-likelihood {self.log_likelihood:.6g})"
        return f"{head}\n{self.to_frame().to_string(float_format='{:.6g}'.format)}"


def fit(data: Readings, *, gold_standard: bool = False) -> Fit:
    """Fit eq. 1 of Stevens, Steiner & MacKay (2017) by maximum likelihood.

    The numbers of readings may be unequal, but some subject needs repeated ones. With
    `gold_standard` the reference method has no error, and single readings will do. Balanced data
    are fitted through a quartic's roots, and others by a search from three starts. If only one
    method has repeats, the other's error SD may be estimated at 0, which gives a warning.

    It raises FitError where σs is estimated at zero, as β is then not identified. Checked against
    an independent implementation, and against the likelihood with dense matrices.

    >>> truth = Parameters(mean=100, fixed_bias=5, subject_sd=15, reference_sd=3, test_sd=4)
    >>> found = fit(truth.simulate(1, subjects=200, readings=(2, 3), rng=1)[0])
    >>> abs(found.parameters.fixed_bias - 5) < 3 * found.standard_errors["fixed_bias"]
    True
    """
    if gold_standard:
        data = _with_true_values(data)
    subjects = summarise(data)
    if (paired := (subjects.counts > 0).all(axis=1).sum()) < FEWEST_SUBJECTS:
        raise DataError(
            f"the probability of agreement needs at least {FEWEST_SUBJECTS} subjects with readings "
            f"by both methods, not {paired}"
        )
    estimates, log_likelihood = (regress if gold_standard else _maximise)(data, subjects)
    errors = np.sqrt(np.diag(estimates.papers_covariances()[0])).tolist()
    return Fit(
        subjects=len(data),
        gold_standard=gold_standard,
        log_likelihood=log_likelihood,
        parameters=from_values(estimates.values[:, 0]),
        standard_errors=dict(zip(NAMES, errors, strict=True)),
        data=data,
        _estimates=estimates,
    )


def calibrate(fitted: Fit) -> Fit:
    """Section 3.4: the fit after each test reading y becomes (y − α)/β. Its `data` has them.

    Its agreement is the potential agreement. As in the paper, α and β are taken as known.
    """
    data, model = fitted.data, fitted.parameters
    if model.proportional_bias == 0:
        raise FitError(
            f"{data.methods[1]} is unrelated to the true value, so it has no calibration"
        )
    test = (data.test - model.fixed_bias) / model.proportional_bias
    calibrated = Readings(data.reference, test, subjects=data.subjects, methods=data.methods)
    return fit(calibrated, gold_standard=fitted.gold_standard)


def _with_true_values(data: Readings) -> Readings:
    known = ~np.isnan(data.reference).all(axis=1)
    if known.all():
        return data
    message = f"left out {(~known).sum():,} of the subjects, who have no {data.methods[0]} value"
    warnings.warn(message, FitWarning, stacklevel=3)
    labels = [data.subjects[i] for i in np.flatnonzero(known)]
    return Readings(data.reference[known], data.test[known], subjects=labels, methods=data.methods)


def _maximise(data: Readings, subjects: Subjects) -> tuple[Estimates, float]:
    _check_errors_can_be_seen(data, subjects)
    designs = np.column_stack(np.unique(subjects.counts, axis=0, return_counts=True))
    if len(designs) == 1 and designs[0, 0] == designs[0, 1]:
        values = _balanced.estimate(Statistics.of(data))[:, 0]
    else:
        values = _unbalanced.estimate(subjects)
    if np.isnan(values[SLOPE]):
        raise FitError(NOT_IDENTIFIED)
    estimates = Estimates.expected(values.reshape(6, 1), np.ascontiguousarray(designs))
    if not np.isfinite(estimates.covariance).all():
        raise FitError("the information is singular: these readings do not determine the model")
    for name, variance in zip(data.methods, values[-2:], strict=True):
        if variance == 0:
            message = (
                f"the error SD of {name} is estimated at zero, so the intervals are in doubt; it "
                "needs repeated readings"
            )
            warnings.warn(message, FitWarning, stacklevel=3)
    return estimates, _unbalanced.log_likelihood(values, subjects)


def _check_errors_can_be_seen(data: Readings, subjects: Subjects) -> None:
    repeated = subjects.counts.max(axis=0) > 1
    if not repeated.any():
        raise DataError(
            "the probability of agreement needs repeated readings: with one by each method, the "
            "proportional bias cannot be told from the errors, unless the reference is a gold "
            "standard"
        )
    for j, name in enumerate(data.methods):
        if repeated[j] and not subjects.squares[:, j].any():
            mend = "; if it has none, fit it as a gold standard" if j == 0 else ""
            raise DataError(
                f"the repeated readings by {name} never differ, so its error cannot be "
                f"estimated{mend}"
            )
        if not repeated[j] and np.ptp(subjects.means[(subjects.counts > 0).all(axis=1), j]) == 0:
            raise DataError(f"{name} gives the same reading for every subject that both measured")

"""What a fit says of agreement: Stevens, Steiner & MacKay (2017), sections 3.1 and 3.4."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Floats
from estimators._core.errors import FitError, check_probability
from estimators._core.result import Result
from estimators.probability_of_agreement._fit import Fit
from estimators.probability_of_agreement._information import Estimates
from estimators.probability_of_agreement._parameters import (
    REFERENCE_VARIANCE,
    SLOPE,
    TEST_VARIANCE,
    Parameters,
)
from estimators.probability_of_agreement._probability import Method, probabilities
from estimators.probability_of_agreement._small_sample import Sizes
from estimators.probability_of_agreement._statistics import Number

if TYPE_CHECKING:
    import pandas as pd

_POINTS, _REACH = 101, 3  # the default true values, and how many SDs they span to either side


@dataclass(frozen=True, repr=False, eq=False)
class Agreement(Result):
    """A probability of agreement with its two-sided interval, or a curve with pointwise ones.

    `at` has the true values, and is None for the probability over all subjects.
    """

    tolerance: Number
    at: Number | None
    estimate: Number
    se: Number
    lower: Number
    upper: Number
    method: Method
    confidence_level: float

    def to_frame(self) -> "pd.DataFrame":
        """A row a point."""
        import pandas as pd

        columns = {name: value for name, value in vars(self).items() if value is not None}
        return pd.DataFrame(columns, index=range(np.size(self.estimate)))


@dataclass(frozen=True, repr=False, eq=False)
class RepeatabilityRatio(Result):
    """The test method's error SD over the reference's: under 1, the test method is more precise.

    The two-sided interval, and the p-value for a ratio of 1, are found on the log scale.
    """

    calibrated: bool
    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float
    confidence_level: float


def agreement(
    fit: Fit, *, tolerance: ArrayLike, method: Method = "logit", confidence_level: float = 0.95
) -> Agreement:
    """θ of eq. 6: the chance that two single readings of a random subject are within ±tolerance.

    `method` "wald" is the paper's interval, which can pass 1 and covers too seldom in small
    samples. "logit" is the same on the logit scale. Several tolerances give a curve.

    >>> from estimators import Readings
    >>> from estimators.probability_of_agreement import fit
    >>> data = Readings([[10, 11], [20, 22], [30, 29]], [[11, 13], [19, 22], [33, 31]])
    >>> found = agreement(fit(data), tolerance=4)
    >>> found.lower < found.estimate < found.upper < 1
    True
    """
    return evaluate(fit._estimates, tolerance, None, method, confidence_level)


def conditional_agreement(
    fit: Fit,
    *,
    tolerance: ArrayLike,
    at: ArrayLike | None = None,
    method: Method = "logit",
    confidence_level: float = 0.95,
) -> Agreement:
    """θ(s) of eq. 5: `agreement` for a subject whose true value is `at`.

    By default that runs over μ ± 3σs, as in Figure 2. One true value and several tolerances give
    Figure 5.
    """
    at = usual_values(fit.parameters) if at is None else at
    return evaluate(fit._estimates, tolerance, at, method, confidence_level)


def compare_repeatabilities(
    fit: Fit, *, calibrated: bool = True, confidence_level: float = 0.95, small_sample: bool = True
) -> RepeatabilityRatio:
    """Section 3.4's question of which method is superior: σ₂/(|β|σ₁), or if not `calibrated` σ₂/σ₁.

    Calibration puts both errors on the reference's scale. The interval allows for the error in β.
    It and the test take a t distribution, or with `small_sample=False` the normal.
    """
    from scipy.special import stdtr, stdtrit

    check_probability("confidence_level", confidence_level)
    values, covariance = fit._estimates.values[:, 0], fit._estimates.covariance[0]
    powers = {REFERENCE_VARIANCE: -0.5, TEST_VARIANCE: 0.5} | ({SLOPE: -1.0} if calibrated else {})
    places, exponents = list(powers), np.array(list(powers.values()))
    if not values[places].all():
        raise FitError(
            "an error SD or the proportional bias is 0, so there is no ratio to estimate"
        )
    log_ratio, slopes = (
        float(exponents @ np.log(np.abs(values[places]))),
        exponents / values[places],
    )
    log_se = math.sqrt(slopes @ covariance[np.ix_(places, places)] @ slopes)
    df = Sizes.of(fit.data, fit.gold_standard).ratio_df if small_sample else math.inf
    margin = -stdtrit(df, (1 - confidence_level) / 2) * log_se
    with np.errstate(over="ignore"):  # a β near 0 leaves the ratio unbounded
        ratio, lower, upper = np.exp([log_ratio, log_ratio - margin, log_ratio + margin]).tolist()
    p_value = float(2 * stdtr(df, -abs(log_ratio) / log_se))
    return RepeatabilityRatio(
        calibrated, ratio, ratio * log_se, lower, upper, p_value, confidence_level
    )


def usual_values(model: Parameters) -> Floats:
    return model.mean + model.subject_sd * np.linspace(-_REACH, _REACH, _POINTS)


def evaluate(
    estimates: Estimates,
    tolerance: ArrayLike,
    at: ArrayLike | None,
    method: Method = "logit",
    confidence_level: float = 0.95,
) -> Agreement:
    """For one fit. `tolerance` and `at` are each a number or a vector."""
    tolerances, places = _numbers("tolerance", tolerance), _numbers("at", 0 if at is None else at)
    if not (tolerances > 0).all():
        raise ValueError(f"tolerance must be positive, not {tolerances.min():g}")
    if tolerances.ndim and places.ndim:
        raise ValueError("give one tolerance, or one true value as `at`; both cannot vary at once")
    shape = tolerances.shape or places.shape
    difference = estimates.difference(None if at is None else places.ravel())
    difference = np.broadcast_to(difference, (5, math.prod(shape))).copy()
    found = probabilities(difference, tolerances, method, confidence_level)
    estimate, se, lower, upper = (_plain(values.reshape(shape)) for values in found)
    where = None if at is None else _plain(places)
    return Agreement(
        _plain(tolerances), where, estimate, se, lower, upper, method, confidence_level
    )


def _numbers(name: str, given: ArrayLike) -> Floats:
    values = np.asarray(given)
    numeric = values.dtype.kind in "iuf" and values.ndim <= 1 and values.size
    if not (numeric and np.isfinite(values).all()):
        raise ValueError(f"{name} must be a finite number or a vector of them, not {given!r}")
    return values.astype(float)


def _plain(values: Floats) -> Number:
    return values if values.ndim else float(values)

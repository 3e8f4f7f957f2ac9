"""The predicted figures of one target of one method in one scenario."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from simstudy._measures import series
from simstudy._measures.outcomes import Columns, Floats, Mask, answered
from simstudy._measures.series import Values
from simstudy._results.views.predicted import regression
from simstudy._results.views.predicted.pseudo_values import Linearised, PredictedSeries

SeriesByName: TypeAlias = Mapping[str, PredictedSeries]
Obstacle: TypeAlias = Literal[
    "no further replicates", "not the first", "few fits", "failures", "poor prediction", "curve"
]

LEAST_FITS = 200
MOST_FAILURES = 0.05
LEAST_EXPLAINED = 0.3

_SHARES = series.covered, series.rejected, series.rejected_under_null
_SERIES = (
    *(series.estimate, series.error, series.relative_error, series.squared_error),
    *(series.se, series.variance, series.width, *_SHARES),
)


@dataclass(frozen=True)
class Fits:
    """A slow method's answers for one target, beside the covariates that are to predict them.

    Each array has a row for each replicate of the quick methods. The `answers` are NaN where the
    slow method did not run.
    """

    replicates: np.ndarray
    is_fitted: Mask
    answers: Columns
    design: Floats
    truth: Floats  # as far as it is known without the slow method's rows
    alpha: float

    def explained_share(self) -> float:
        """How much of the variance of the errors is predicted, or else of the tests or bounds."""
        responses = regression.responses_of(self.answers)
        for name in ("error", "z", "reject", "lower", "upper"):
            if name in responses:
                return regression.explained_share(self.design, responses[name])
        return 0.0

    def obstacle(self) -> Obstacle | None:
        """Why the plain figures are to be kept, if they are."""
        fits = int(self.is_fitted.sum())
        if "points" in self.answers:
            return "curve"
        if fits < LEAST_FITS:
            return "few fits"
        if not self._is_mostly(answered(self.answers, self.is_fitted.shape)):
            return "failures"
        return "poor prediction" if self.explained_share() < LEAST_EXPLAINED else None

    def predict(self) -> dict[str, PredictedSeries]:
        """Each series that nearly all the fits have."""
        predictions = self._cross_fit()
        chances: dict[bytes, Floats] = {}  # most series lack the same replicates
        by_name = {}
        for name, observed in observed_series(self.answers, self.alpha).items():
            has_value = ~np.isnan(observed)
            if name not in predictions or not self._is_mostly(has_value):
                continue
            if has_value.tobytes() not in chances:
                chances[has_value.tobytes()] = self._chance_of(has_value)
            chance, predicted = chances[has_value.tobytes()], predictions[name]
            sd = np.zeros(len(predicted))
            if any(name == each.__name__ for each in _SHARES):
                predicted = regression.calibrate(predicted, observed)
                sd = np.sqrt(predicted * (1 - predicted))
            by_name[name] = PredictedSeries(
                self.replicates, self.is_fitted, observed, predicted, chance, sd
            )
        return by_name

    def _cross_fit(self) -> Columns:
        responses = {
            name: response
            for name, response in regression.responses_of(self.answers).items()
            if self._is_mostly(~np.isnan(response))
        }
        predictions: Columns = {}
        for fold in regression.folds_of(self.is_fitted):
            hidden = {name: fold.hide(response) for name, response in responses.items()}
            design, truth = self.design[fold.rows], self.truth[fold.rows]
            for name, values in regression.predict_series(
                design, hidden, truth, self.alpha
            ).items():
                every_row = predictions.setdefault(name, np.empty(len(self.design)))
                every_row[fold.own] = values[: len(fold.own)]
        return predictions

    def _chance_of(self, has_value: Mask) -> Floats:
        if has_value[self.is_fitted].all():
            return np.ones(len(has_value))
        response = np.where(self.is_fitted, has_value, np.nan)
        return np.clip(regression.cross_fit(self.design, response), 0, 1)

    def _is_mostly(self, has_value: Mask) -> bool:
        return bool((~has_value[self.is_fitted]).mean() <= MOST_FAILURES)


def observed_series(answers: Columns, alpha: float) -> Columns:
    """The series that can be predicted, as the plain figures have them."""
    with np.errstate(all="ignore"):
        return Values(answers, alpha).those_of(_SERIES)


def _variance(own: SeriesByName) -> Linearised:
    """MSE − bias², taken about the bias so that a large one cancels no digits."""
    errors = own["error"]
    bias = errors.mean().value
    unexplained = np.nanmean((errors.observed - errors.predicted) ** 2)
    observed, predicted = (errors.observed - bias) ** 2, (errors.predicted - bias) ** 2
    return dataclasses.replace(errors, observed=observed, predicted=predicted + unexplained).mean()


def _relative_se_error(own: SeriesByName) -> Linearised:
    ratio = own["variance"].mean().root().over(_variance(own).root())
    return ratio._replace(value=ratio.value - 1)


# The measures that are predicted. A formula raises KeyError if a series that it needs is not.
FORMULAS: dict[str, Callable[[SeriesByName], Linearised]] = {
    "mean": lambda own: own["estimate"].mean(),
    "bias": lambda own: own["error"].mean(),
    "relative_bias": lambda own: own["relative_error"].mean(),
    "empirical_se": lambda own: _variance(own).root(),
    "variance": _variance,
    "mse": lambda own: own["squared_error"].mean(),
    "rmse": lambda own: own["squared_error"].mean().root(),
    "model_se": lambda own: own["variance"].mean().root(),
    "mean_se": lambda own: own["se"].mean(),
    "relative_se_error": _relative_se_error,
    "coverage": lambda own: own["covered"].share(),
    "width": lambda own: own["width"].mean(),
    "rejection_rate": lambda own: own["rejected"].share(),
    "type_i_error": lambda own: own["rejected_under_null"].share(),
}


def figure_of(measure: str, own: SeriesByName) -> tuple[float, float] | None:
    """A measure's value and Monte Carlo error, if it can be predicted."""
    try:
        with np.errstate(all="ignore"):
            figure = FORMULAS[measure](own)
            value, mcse = figure.value, figure.mcse
    except KeyError:
        return None
    return (value, mcse) if math.isfinite(value) and math.isfinite(mcse) else None

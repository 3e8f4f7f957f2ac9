"""What a slow method would say on each replicate, predicted from what quick methods said.

Every prediction is cross-fitted (Chernozhukov et al. 2018): it comes from a regression that has
not seen the replicate's own fit. So a poor regression costs precision, and does not bias a figure.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstudy._measures import series
from simstudy._measures.outcomes import Columns, Floats, Mask
from simstudy._measures.series import Values

FOLDS = 5
_PENALTY = 0.1  # of the ridge, which only has to cope with covariates that repeat each other
_LEAST_VALUES = 20  # for a regression on more than a constant
_PROBIT_TO_LOGIT = 1.7


class Prediction(NamedTuple):
    """The fitted values of a regression, and the SD of its residuals."""

    values: Floats
    sd: float

    def chance_above(self, threshold: float) -> Floats:
        """By a logistic curve that is close to the normal one, and has heavier tails."""
        gaps = self.values - threshold
        if not self.sd:
            return (gaps >= 0).astype(float)
        return (1 + np.tanh(_PROBIT_TO_LOGIT * gaps / self.sd / 2)) / 2


def covariates_of(answers: Columns) -> Iterator[Floats]:
    """What a quick method's answers for a target may say about a slow method's."""
    responses = responses_of(answers)
    yield from (responses[name] for name in responses if name not in ("width", "variance"))
    if "error" in responses:
        yield np.abs(responses["error"])
        if "se" in responses:
            with np.errstate(all="ignore"):
                yield responses["error"] / responses["se"]


def responses_of(answers: Columns) -> Columns:
    """A method's answers on the scales on which they are regressed, with NaN for no value.

    Bounds are taken from the truth, and a p-value becomes the normal deviate z = Φ⁻¹(1 − p/2).
    """
    from scipy import special  # which few runs need

    wanted = series.error, series.se, series.variance, series.width
    with np.errstate(all="ignore"):
        responses = Values(answers, alpha=None).those_of(wanted)
        for bound in ("lower", "upper"):
            if bound in answers:
                responses[bound] = answers[bound] - answers.get("truth", 0)
        if "p_value" in answers:
            responses["z"] = -special.ndtri(np.maximum(answers["p_value"], 1e-300) / 2)
    if "reject" in answers:
        responses["reject"] = answers["reject"]
    return {name: np.where(np.isfinite(each), each, np.nan) for name, each in responses.items()}


def design_of(covariates: list[Floats]) -> Floats:
    """A column for each covariate that varies. A missing value is the median, with an indicator."""
    columns, indicators = [], {}
    for values in covariates:
        is_missing = ~np.isfinite(values)
        if is_missing.all():
            continue
        if is_missing.any():
            values = np.where(is_missing, np.median(values[~is_missing]), values)
            indicators[is_missing.tobytes()] = is_missing * 1.0  # a failure is shared by many
        if np.ptp(values) > 0:
            columns.append(values)
    size = len(covariates[0]) if covariates else 0
    return np.column_stack([np.empty((size, 0)), *columns, *indicators.values()])


def regress(design: Floats, response: Floats) -> Prediction:
    """A ridge regression on the rows that have a response, with a prediction for every row.

    A wild covariate would give a wild prediction. So the predictions stay within the range of the
    responses, widened the more the better the regression fits.
    """
    is_known = ~np.isnan(response)
    x, y = design[is_known], response[is_known]
    if len(y) < _LEAST_VALUES or np.ptp(y) == 0:
        return Prediction(np.full(len(design), np.median(y) if len(y) else 0.0), 0.0)
    centre = x.mean(axis=0)
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    x = (x - centre) / scale
    products = x.T @ x
    inverse = np.linalg.inv(products + _PENALTY * np.eye(len(products)))
    slopes = inverse @ (x.T @ (y - y.mean()))
    residuals = y - y.mean() - x @ slopes
    degrees_of_freedom = max(len(y) - 1 - np.sum(inverse * products), 1)
    sd = float(np.sqrt(residuals @ residuals / degrees_of_freedom))
    values = y.mean() + (design - centre) @ (slopes / scale)
    margin = np.ptp(y) * (y.std() / (8 * sd)) if sd else np.inf
    return Prediction(np.clip(values, y.min() - margin, y.max() + margin), sd)


class Fold(NamedTuple):
    """The rows that one round of cross-fitting needs: its own, and then the other folds' fits."""

    own: np.ndarray
    training: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([self.own, self.training])

    def hide(self, response: Floats) -> Floats:
        """The response in `rows`, without the fold's own values."""
        return np.concatenate([np.full(len(self.own), np.nan), response[self.training]])


def folds_of(is_fitted: Mask) -> Iterator[Fold]:
    """The replicates take turns, so that each fold has its share of the fits."""
    turns = np.arange(len(is_fitted)) % FOLDS
    for turn in range(FOLDS):
        yield Fold(np.flatnonzero(turns == turn), np.flatnonzero((turns != turn) & is_fitted))


def cross_fit(design: Floats, response: Floats) -> Floats:
    """Each row's prediction from the other folds' responses."""
    predicted = np.empty(len(design))
    for fold in folds_of(~np.isnan(response)):
        values = regress(design[fold.rows], fold.hide(response)).values
        predicted[fold.own] = values[: len(fold.own)]
    return predicted


def explained_share(design: Floats, response: Floats) -> float:
    """The cross-fitted R². It is 0 for a response that does not vary."""
    is_known = ~np.isnan(response)
    known = response[is_known]
    if len(known) < _LEAST_VALUES or np.ptp(known) == 0:
        return 0.0
    return float(1 - np.mean((known - cross_fit(design[is_known], known)) ** 2) / known.var())


def calibrate(chances: Floats, outcomes: Floats) -> Floats:
    """Predicted chances, drawn towards the mean as far as they are too sure of the outcomes.

    Chances that are sure and wrong would make a share less precise than the real fits alone do.
    """
    return np.clip(cross_fit(chances[:, None], outcomes), 0, 1)


def predict_series(design: Floats, responses: Columns, truth: Floats, alpha: float) -> Columns:
    """By the name of each series, its predicted value in every row.

    Whether an interval covers and a test rejects is predicted through the bounds and the p-value,
    which say more than the 0 or 1 does.
    """
    from scipy import special

    fitted = {name: regress(design, each) for name, each in responses.items() if name != "z"}
    predicted: Columns = {
        name: fitted[name].values for name in ("se", "variance", "width") if name in fitted
    }
    if "error" in fitted:
        error, sd = fitted["error"]
        predicted["error"], predicted["squared_error"] = error, error**2 + sd**2
        predicted["estimate"] = truth + error
        predicted["relative_error"] = error / np.where(truth == 0, np.inf, truth)
        # A two-sided test turns on the size of the estimate, which no straight line follows.
        design = np.column_stack([design, np.abs(error), np.abs(truth + error)])
    if "lower" in fitted or "upper" in fitted:
        misses_above = fitted["lower"].chance_above(0) if "lower" in fitted else 0
        misses_below = 1 - fitted["upper"].chance_above(0) if "upper" in fitted else 0
        predicted["covered"] = np.maximum(1 - misses_above - misses_below, 0)
    if "reject" in fitted:
        predicted["rejected"] = np.clip(regress(design, responses["reject"]).values, 0, 1)
    elif "z" in responses:
        critical = -special.ndtri(alpha / 2)
        predicted["rejected"] = regress(design, responses["z"]).chance_above(critical)
    if "rejected" in predicted:
        predicted["rejected_under_null"] = predicted["rejected"]
    return predicted

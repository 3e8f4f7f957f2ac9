"""Widening the intervals of a fitted model: by its residuals, or by fits without each subject.

The mixed, heteroscedastic and structural models take the true values to be normal, and every
subject to be equally noisy. `estimators.subjects.stretches` has the rule for when that is not so.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri

from estimators import DataError, FitError, FitWarning, Readings, tdi
from estimators.subjects import skewness_of, stretches
from experiments.analyze._findings import Floats, subject_means

_CURVES_MARGIN = 1.5  # on the log scale, over a constant TDI's, as a curve has more parameters
_MOST_REFITS = 40  # beyond which the subjects are left out in groups
_MOST_SUBJECTS = 1000  # that are refitted; a larger study's standard error is scaled from theirs


class Transform(NamedTuple):
    """The scale on which an interval is widened.

    On it the quantity rises with the variance of the "errors", of the "subjects", or of neither.
    """

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    rises_with: str | None


PLAIN = Transform(np.positive, np.positive, None)
RATIO = Transform(np.log, np.exp, None)
ERROR_SD = Transform(np.log, np.exp, "errors")
PROBABILITY = Transform(lambda p: -logit(p), lambda x: expit(-x), "errors")
SUBJECT_SD = Transform(np.log, np.exp, "subjects")
OF_SUBJECTS = Transform(np.positive, np.positive, "subjects")
CORRELATION = Transform(np.arctanh, np.tanh, "subjects")


def curve_widening(residuals: Floats, content: float, confidence_level: float) -> float:
    """The factor for a bound on a curve of the TDI, from the standardised differences by subject.

    It is raised for the same reasons as a bound on those residuals' own TDI would be.
    """
    data = Readings(np.zeros(residuals.shape), residuals)
    draws = math.ceil(1 / min(confidence_level, 1 - confidence_level))  # which the factor ignores
    found = tdi.upper_bound(
        data, content=content, confidence_level=confidence_level, draws=draws, rng=0
    )
    return found.widening**_CURVES_MARGIN


class Jackknife:
    """`estimates` fits the model to some readings, and gives each quantity by its name."""

    def __init__(
        self,
        data: Readings,
        estimates: Callable[[Readings], Mapping[str, ArrayLike]],
        *,
        confidence_level: float,
        robust: bool,
    ) -> None:
        self._subjects, self._confidence_level = len(data), confidence_level
        self._used = min(len(data), _MOST_SUBJECTS)
        self._refits: list[Mapping[str, ArrayLike]] = []
        groups = np.arange(self._used) % _MOST_REFITS
        for group in np.unique(groups) if robust else ():
            kept = np.flatnonzero(groups != group)
            with contextlib.suppress(DataError, FitError), warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # the whole fit has given them
                self._refits.append(estimates(Readings(data.reference[kept], data.test[kept])))
        # Normal true values have a skewness whose variance is 6/n, and only the rest is counted.
        squared = float(skewness_of(subject_means(data))) ** 2 - 6 / len(data)
        self._skewness = math.sqrt(max(squared, 0))

    def widened(
        self,
        name: str,
        transform: Transform,
        estimate: ArrayLike,
        lower: ArrayLike = math.nan,
        upper: ArrayLike = math.nan,
    ) -> tuple[Floats, Floats]:
        """The interval of a quantity or a curve. A bound that is given alone is one-sided."""
        estimate, lower, upper = np.array(np.broadcast_arrays(estimate, lower, upper), dtype=float)
        ends = np.array([lower, upper])
        if len(self._refits) < 2:
            return ends[0], ends[1]
        with np.errstate(all="ignore"):
            centre = transform.forward(np.asarray(estimate))
            margins = transform.forward(ends) - centre
            level = self._confidence_level
            critical = ndtri(level if np.isnan(ends).all(axis=-1).any() else (1 + level) / 2)
            model_se = np.ma.masked_invalid(np.abs(margins)).mean(axis=0) / critical
            se, model_se = self._se(name, transform), np.ma.filled(model_se, np.nan)
            skewness = self._skewness if transform.rises_with == "subjects" else 0
            below, above = stretches(se, model_se, self._subjects, skewness, allowance=1.0)
            if transform.rises_with is None:
                below = above = (below + above) / 2
            factors = np.where(margins < 0, below, above)
            wider = transform.back(centre + factors * margins)
        lower, upper = np.where((factors > 1) & ~np.isnan(wider), wider, ends)
        return np.asarray(lower), np.asarray(upper)

    def widened_table(
        self, table: pd.DataFrame, transforms: Mapping[str, Transform]
    ) -> pd.DataFrame:
        """For a fit's `to_frame`. A quantity that has no transform is `PLAIN`."""
        ends = [
            self.widened(name, transforms.get(name, PLAIN), *row)
            for name, *row in table[["estimate", "lower", "upper"]].itertuples()
        ]
        lower, upper = np.transpose(ends)
        return table.assign(lower=lower, upper=upper)

    def _se(self, name: str, transform: Transform) -> Floats:
        """A refit that puts the quantity on its boundary is left out."""
        values = transform.forward(np.array([refit[name] for refit in self._refits], dtype=float))
        variance = np.ma.filled(np.ma.masked_invalid(values).var(axis=0), np.nan)
        return np.sqrt((len(values) - 1) * variance * self._used / self._subjects)

"""Agreement as a function of the magnitude: Nawarathna & Choudhary (2013), section 4."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import delta
from estimators._core.arrays import Floats
from estimators._core.errors import FitError, check_choice, check_probability
from estimators._core.result import Result
from estimators.heteroscedastic._fit import Fit
from estimators.heteroscedastic._parameters import (
    Covariate,
    Parameters,
    VarianceFunction,
    from_values,
)
from estimators.heteroscedastic._resampling import critical_values, least_critical_value, repeats

if TYPE_CHECKING:
    import pandas as pd

Side: TypeAlias = Literal["upper", "lower"]
Transform: TypeAlias = Literal["identity", "log", "fisher_z", "logit"]

_GRID = 50
_Map: TypeAlias = Callable[[Floats], Floats]
TRANSFORMS: dict[str, tuple[_Map, _Map]] = {
    "identity": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "fisher_z": (np.arctanh, np.tanh),
    "logit": (lambda p: np.log(p / (1 - p)), lambda x: 1 / (1 + np.exp(-x))),
}


@dataclass(frozen=True, repr=False, eq=False)
class Band(Result):
    """A measure at each magnitude in `at`, with a one-sided bound that holds for each alone.

    The bound was found on the scale of `transform`, to which `transformed_se` belongs.
    """

    quantity: str
    at: Floats
    estimate: Floats
    bound: Floats
    transformed_se: Floats
    side: Side
    transform: Transform
    confidence_level: float

    def to_frame(self) -> "pd.DataFrame":
        """A row a magnitude."""
        import pandas as pd

        return pd.DataFrame(self._shown())


class Measure(NamedTuple):
    """A function a(θ, v) that broadcasts over arrays of parameters, and how to bound it."""

    quantity: str
    function: Callable[[Parameters, Floats], Floats]
    side: Side
    transform: Transform

    def band(
        self,
        points: Floats,
        variance_function: VarianceFunction,
        covariate: Covariate,
        at: Floats,
        confidence_level: float,
    ) -> Band:
        """Section 4.1. `points` runs over the delta method's points, any data sets, and θ."""
        check_probability("confidence_level", confidence_level)
        forward, back = TRANSFORMS[self.transform]
        models = from_values(np.moveaxis(points, -1, 0)[..., None], variance_function, covariate)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = self.function(models, at)
            se = delta.standard_error(forward(values))
            margin = NormalDist().inv_cdf(confidence_level) * se
            bound = back(forward(values[0]) + (margin if self.side == "upper" else -margin))
        return Band(
            self.quantity, at, values[0], bound, se, self.side, self.transform, confidence_level
        )


CCC = Measure("CCC", Parameters.ccc, "lower", "fisher_z")


def tdi_measure(content: float) -> Measure:
    check_probability("content", content)
    function = functools.partial(Parameters.tdi, content=content)
    return Measure(f"TDI({content:g})", function, "upper", "log")


def ccc(
    fit: Fit,
    *,
    at: ArrayLike | None = None,
    confidence_level: float = 0.95,
    remove_bias: bool = False,
) -> Band:
    """The concordance correlation of section 4.2, with a lower band found through Fisher's z.

    `at` defaults to 50 points across the readings' range. `remove_bias` gives the agreement that
    would remain if the mean difference were subtracted from the test method's readings. For a
    `small_sample` fit the bound takes a t distribution in place of the normal.
    """
    band = _band(fit, CCC, at, confidence_level, remove_bias)
    if fit._resampled is None:
        return band
    return _reaching(band, least_critical_value(1 - confidence_level, fit.subjects))


def tdi(
    fit: Fit,
    *,
    content: float = 0.9,
    at: ArrayLike | None = None,
    confidence_level: float = 0.95,
    remove_bias: bool = False,
) -> Band:
    """The total deviation index of section 4.2, with an upper band found through its logarithm.

    The other options are those of `ccc`. For a `small_sample` fit the bound is the bootstrap-t.
    Checked against an independent implementation.
    """
    measure, model = tdi_measure(content), fit.parameters
    band = _band(fit, measure, at, confidence_level, remove_bias)
    if fit._resampled is None:
        return band
    points = _without_bias(fit._resampled) if remove_bias else fit._resampled
    again = measure.band(
        points, model.variance_function, model.covariate, band.at, confidence_level
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.log(band.estimate / again.estimate) / again.transformed_se
    least = least_critical_value(1 - confidence_level, min(fit.subjects, *repeats(fit.data)))
    return _reaching(band, np.fmax(critical_values(t, confidence_level), least))


def agreement(
    fit: Fit,
    measure: Callable[[Parameters, float], float],
    *,
    side: Side,
    transform: Transform = "identity",
    at: ArrayLike | None = None,
    confidence_level: float = 0.95,
    remove_bias: bool = False,
) -> Band:
    """A band for any smooth `measure(parameters, v)`, by the delta method of section 4.1.

    `side` is "upper" if small values mean good agreement, and "lower" if large ones do. The other
    options are those of `ccc`.

    >>> from estimators import heteroscedastic
    >>> truth = Parameters(185, 190, -9, -8.75, 8, 8.25, 2.185, delta1=1.1, delta2=1.1)
    >>> found = heteroscedastic.fit(truth.simulate(1, subjects=50, readings=2, rng=1)[0])
    >>> def msd(model, v):
    ...     return model.mean_difference**2 + model.difference_variance(v)
    >>> band = agreement(found, msd, side="upper", transform="log", at=[100, 300])
    >>> band.quantity, (band.bound > band.estimate).tolist()
    ('msd', [True, True])
    """
    check_choice("side", side, ("upper", "lower"))
    check_choice("transform", transform, TRANSFORMS)

    def one_at_a_time(models: Any, magnitudes: Floats) -> Floats:
        rows = np.hstack([getattr(models, name) for name in fit.standard_errors]).tolist()
        singles = [from_values(row, models.variance_function, models.covariate) for row in rows]
        return np.array([[float(measure(m, v)) for v in magnitudes.tolist()] for m in singles])

    name = getattr(measure, "__name__", "measure").replace("<lambda>", "measure")
    wrapped = Measure(name, one_at_a_time, side, transform)
    return _band(fit, wrapped, at, confidence_level, remove_bias)


def _reaching(band: Band, critical: Floats) -> Band:
    """The band with its bound so many standard errors from the estimate."""
    forward, back = TRANSFORMS[band.transform]
    margin = critical * band.transformed_se * (1 if band.side == "upper" else -1)
    return dataclasses.replace(band, bound=back(forward(band.estimate) + margin))


def _without_bias(points: Floats) -> Floats:
    moved = points.copy()
    moved[..., 1] = moved[..., 0]  # β₂ = β₁
    return moved


def _band(
    fit: Fit, measure: Measure, at: ArrayLike | None, confidence_level: float, remove_bias: bool
) -> Band:
    if at is None:
        both = fit.data.reference, fit.data.test
        at = np.linspace(np.nanmin(both), np.nanmax(both), _GRID)
    magnitudes = np.array(at, dtype=float, ndmin=1)
    if magnitudes.ndim > 1 or not magnitudes.size or not np.isfinite(magnitudes).all():
        raise ValueError("at must be a finite number or a list of them")
    points, model = _without_bias(fit._points) if remove_bias else fit._points, fit.parameters
    band = measure.band(
        points, model.variance_function, model.covariate, magnitudes, confidence_level
    )
    if (undefined := ~np.isfinite(band.transformed_se)).any():
        raise FitError(
            f"{band.quantity} has no bound at {magnitudes[undefined][0]:g}: on the "
            f"{band.transform} scale it is not finite there"
        )
    if remove_bias:
        return dataclasses.replace(band, quantity=f"{band.quantity}, bias removed")
    return band

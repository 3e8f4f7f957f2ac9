"""Upper confidence bands for the percentile curve q(x): eqs. 7 and 14."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Floats, Seed
from estimators._core.draws import Stream, stream_from
from estimators._core.errors import FitWarning, check_choice, check_count, check_probability
from estimators._core.result import Result
from estimators.tolerance_band import _critical, _nested
from estimators.tolerance_band._critical import Model
from estimators.tolerance_band._curve import Curve, Points
from estimators.tolerance_band._fit import Fit
from estimators.tolerance_band._spline import Spline

if TYPE_CHECKING:
    import pandas as pd

Method: TypeAlias = Literal["bootstrap", "tube", "pointwise"]
Covariance: TypeAlias = Literal["resampled", "formula"]  # a spline's V₁ and V₂

_PAPERS_DRAWS = {"bootstrap": 2000, "tube": 500, "pointwise": 500}
_SHOWN_POINTS = 200
_USELESS = 100


@dataclass(frozen=True, repr=False, eq=False)
class Band(Result):
    """An upper confidence band for q(x). The region within ±`upper` is the tolerance band.

    At each average in `at`, `upper` is `estimate` × exp(−`critical_point` × `log_se`). `draws` is
    0 where nothing was drawn, and `tube_length`, κ₀, is NaN but for the method "tube".
    """

    content: float
    confidence_level: float
    method: Method
    simultaneous: bool
    critical_point: float
    draws: int
    tube_length: float
    at: Floats
    estimate: Floats
    log_se: Floats
    upper: Floats
    fit: Fit = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each average."""
        import pandas as pd

        return pd.DataFrame({k: getattr(self, k) for k in ("at", "estimate", "log_se", "upper")})


class Bounds(NamedTuple):
    """A band, with a row or an entry for each content."""

    estimate: Floats
    log_se: Floats
    upper: Floats
    critical_point: list[float]
    tube_length: list[float]


def check_levels(content: float, confidence_level: float) -> None:
    for name, value in (("content", content), ("confidence_level", confidence_level)):
        check_probability(name, value)
        if value <= 0.5:
            raise ValueError(f"{name} must be above 0.5 for a tolerance band, not {value!r}")


class Procedure:
    """A method for one model, with its options checked and all that is free of y worked out."""

    def __init__(
        self,
        model: Model,
        contents: Sequence[float],
        confidence_level: float,
        method: Method,
        draws: int | None,
        tube_range: Sequence[float] | None = None,
        grid: Floats | None = None,
        *,
        covariance: Covariance | None = None,
    ) -> None:
        check_choice("method", method, _PAPERS_DRAWS)
        for content in contents:
            check_levels(content, confidence_level)
        self.model, self._contents, self._method = model, contents, method
        self._alpha = 1 - confidence_level
        self._uses_v1 = _uses_v1(model, method, covariance)
        if self._uses_v1 and grid is not None:
            raise ValueError("grid_points cannot be used with covariance='resampled'")
        self.draws = 0
        if method == "bootstrap" or self._uses_v1:
            self.draws = _PAPERS_DRAWS[method] if draws is None else draws
            fewest = math.ceil(1 / self._alpha - 1 - 1e-9) if method == "bootstrap" else 0
            check_count("draws", self.draws, minimum=max(fewest, 10))
        self._resampled = model if grid is None else model.on(grid)
        self.range = model.points.x.min(), model.points.x.max()
        if method == "tube":
            if tube_range is not None:
                self.range = _checked_range(tube_range, logs=model.form.takes_logs)
            self._path = _critical.tube_path(model.form, *self.range)

    def bounds(self, curve: Curve, points: Points, rng: Seed) -> Bounds:
        """The band at the points, for each content."""
        model, lengths = self.model, [math.nan] * len(self._contents)
        if self._method == "bootstrap":
            curve, critical = self._bootstrap(curve, stream_from(rng))
        elif self._uses_v1 and isinstance(model, Spline):
            curve = _critical.with_bootstrap_covariance(model, curve, self.draws, stream_from(rng))
        if self._method == "tube":
            df = len(model.points.x) - model.form.degree - 1
            lengths = curve.percentiles(self._path, self._contents).lengths
            critical = [_critical.tube_point(length, df, self._alpha) for length in lengths]
        elif self._method == "pointwise":
            critical = [NormalDist().inv_cdf(self._alpha)] * len(self._contents)
        log_q, se, _ = curve.percentiles(points, self._contents)
        upper = np.exp(log_q - np.array(critical)[:, None] * se)
        return Bounds(np.exp(log_q), se, upper, critical, lengths)

    def _bootstrap(self, curve: Curve, stream: Stream) -> tuple[Curve, list[float]]:
        """The curve with the covariance that was asked for, and c₁ for each content."""
        model = self._resampled
        if self._uses_v1 and isinstance(model, Spline):
            curve = _critical.with_bootstrap_covariance(model, curve, _nested.INNER_DRAWS, stream)
            refits = _nested.refits_with_v1(model, curve, self.draws, stream)
        else:
            refits = model.refits(curve, self.draws, stream)
        critical = _critical.bootstrap_points(
            model, curve, self._contents, self._alpha, self.draws, refits
        )
        return curve, critical.tolist()


def _uses_v1(model: Model, method: Method, covariance: Covariance | None) -> bool:
    """Unless told otherwise, a spline has the paper's pairs: (V₂, c₁) and (V₁, c₂)."""
    if covariance is None:
        return isinstance(model, Spline) and method != "bootstrap"
    check_choice("covariance", covariance, ("resampled", "formula"))
    if not isinstance(model, Spline):
        raise ValueError("covariance is an option for a spline, not for a polynomial")
    return covariance == "resampled"


def _checked_range(limits: Sequence[float], *, logs: bool) -> tuple[float, float]:
    if not (np.shape(limits) == (2,) and np.isfinite(limits).all() and limits[0] < limits[1]):
        raise ValueError(f"tube_range must be two finite numbers, the lower first, not {limits!r}")
    if logs and limits[0] < 0:
        raise ValueError(f"tube_range cannot start at {limits[0]:g}, as the model needs log x")
    return float(limits[0]), float(limits[1])


def band(
    fit: Fit,
    *,
    content: float = 0.9,
    confidence_level: float = 0.95,
    method: Method = "bootstrap",
    at: ArrayLike | None = None,
    draws: int | None = None,
    grid_points: int | None = None,
    tube_range: tuple[float, float] | None = None,
    covariance: Covariance | None = None,
    rng: Seed = None,
) -> Band:
    """A tolerance band for the differences: Choudhary & Ng (2006), eqs. 7 and 14.

    `method` is "bootstrap", the simultaneous band with c₁; "tube", the simultaneous band with c₂,
    which is liberal; or "pointwise". A spline's `covariance` is "resampled", V₁, or "formula", V₂.
    By default the bootstrap uses V₂, and the other two use V₁. `draws` defaults to the paper's
    2,000 resamples for c₁ and 500 for V₁; with both, it counts those for c₁. `at` defaults to 200
    averages across the data.

    The bootstrap resamples at the observed averages. With `grid_points` it uses that many equally
    spaced ones, as the paper does, which gives far too wide a band if the averages are skewed.
    `tube_range` is the range of κ₀, by default the data's.

    A spline's bootstrap draws a new u for each resample, and centres the statistic on that
    resample's own q(x), as the paper does for V₁. In (V₁, c₁) resamples share a V₁ if they have the
    same θ̂ and their σ̂ᵤ/σ̂ₑ rounds to the same step of 13%. That band takes no `grid_points`.

    The bootstrap takes short cuts. A resample's statistic is minimised over at most 500 averages.
    For a spline with a power variance, its θ̂ is rounded to a fifth of a standard error. It is
    computed partly in single precision, and its refit stops within 0.005 standard errors of the
    maximum; the tests show that these two move c₁ by under a tenth of its resampling error.

    Checked against an independent implementation and the paper's Tables 1 and 2.

    >>> from estimators import Readings, tolerance_band
    >>> data = Readings([10, 20, 30, 40, 50, 60], [11, 19, 33, 42, 55, 61])
    >>> found = band(tolerance_band.fit(data), content=0.8, method="tube", at=[20, 50])
    >>> bool((found.upper > found.estimate).all())
    True
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"band takes the result of fit or fit_spline, not {type(fit).__name__}")
    for name, value, owner in (
        ("grid_points", grid_points, "bootstrap"),
        ("tube_range", tube_range, "tube"),
    ):
        if value is not None and method != owner:
            raise ValueError(f"{name} is an option of the method {owner!r}, not of {method!r}")
    grid = None
    if grid_points is not None:
        check_count(
            "grid_points", grid_points, minimum=fit._specification.fewest_pairs(len(fit.knots))
        )
        grid = _evenly(fit, grid_points, logged=fit.scale == "log")
    procedure = Procedure(
        fit._model,
        [content],
        confidence_level,
        method,
        draws,
        tube_range,
        grid,
        covariance=covariance,
    )
    if at is None:
        at = _evenly(fit, _SHOWN_POINTS, logged=fit._model.form.takes_logs)
    points = fit._points(at)
    low, high = procedure.range
    slack = 1e-9 * (high - low)
    if ((points.x < low - slack) | (points.x > high + slack)).any():
        message = f"the band holds from {low:g} to {high:g}, and is extrapolated beyond"
        warnings.warn(message, FitWarning, stacklevel=2)
    with np.errstate(over="ignore"):
        found = procedure.bounds(fit._curve, points, rng)
    if not (found.upper < _USELESS * found.estimate).all():
        message = f"in places the band is over {_USELESS} times the estimate; try a simpler model"
        warnings.warn(message, FitWarning, stacklevel=2)
    return Band(
        content=content,
        confidence_level=confidence_level,
        method=method,
        simultaneous=method != "pointwise",
        draws=procedure.draws,
        at=points.x,
        fit=fit,
        **{name: rows[0] for name, rows in found._asdict().items()},
    )


def _evenly(fit: Fit, count: int, *, logged: bool) -> Floats:
    return (np.geomspace if logged else np.linspace)(fit.averages.min(), fit.averages.max(), count)

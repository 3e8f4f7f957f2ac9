"""The four ways to fit the model (section 2.3) and the two tests' statistics (section 2.4)."""

import contextlib
import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from estimators._core import delta, optimise
from estimators._core.arrays import Floats, Ints
from estimators._core.draws import Stream
from estimators._core.errors import FitError, check_choice, check_count
from estimators._core.subjects import Subjects
from estimators.heteroscedastic._density import (
    DELTA,
    FULL_SIZE,
    HOMOSCEDASTIC_SIZE,
    LEVEL,
    LOG_ERROR,
    LOG_SPREAD,
    PLAIN_SIZE,
    ROOT_CONSTANT,
    settle_roots,
    unsettled,
)
from estimators.heteroscedastic._likelihood import (
    Likelihood,
    Prediction,
    maximise,
    predict,
    score_statistic,
)
from estimators.heteroscedastic._nodes import MOST_NODES, hermite, split_scales, still_suit
from estimators.heteroscedastic._parameters import (
    SHARES,
    SIZES,
    Covariate,
    VarianceFunction,
    on_papers_scales,
)
from estimators.heteroscedastic._resampling import likelihood_ratios, refitted_points
from estimators.heteroscedastic._start import moments, observed, repeats_settle_delta

Method: TypeAlias = Literal["ma_m", "ma_b", "la_l", "la_q"]

NEAR_ZERO = 3  # error SDs
FAR_OUT = 6  # SDs between subjects

_METHODS = ("ma_m", "ma_b", "la_l", "la_q")
_PASSES = 3  # of MA-B, as in section 3
_ATTEMPTS = 3
_MUCH_NARROWER = 0.5  # in the log of the variance between subjects
_UNDETERMINED = 10.0  # the standard error of that log, when the variance tends to 0
_HIGHER = 1e-6  # a gain in log-likelihood that is more than the optimiser's error
# Further starts for (δ₁, δ₂), as the change in a log error SD over one SD of its argument.
_OTHER_SLOPES = [(k * a, k * b) for k in (1, 2) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]
_FAULTS = {
    optimise.NOT_CONVERGED: "the fit did not converge",
    optimise.NOT_POSITIVE_DEFINITE: "the information matrix is not positive definite",
}


@dataclass(frozen=True)
class Options:
    """A model and the way to fit it, checked."""

    method: Method
    variance_function: VarianceFunction
    covariate: Covariate
    nodes: int

    def __post_init__(self) -> None:
        check_choice("method", self.method, _METHODS)
        check_choice("variance_function", self.variance_function, SIZES)
        check_choice("covariate", self.covariate, SHARES)
        check_count("nodes", self.nodes)
        if self.nodes > MOST_NODES:
            raise ValueError(f"nodes must be at most {MOST_NODES}, not {self.nodes}")


class Maximum(NamedTuple):
    likelihood: Likelihood
    theta: Floats
    covariance: Floats
    log_likelihood: float

    def delta_points(self) -> Floats:
        """The delta method's points, on the paper's scales. The first row is the estimate."""
        return on_papers_scales(delta.points(self.theta, self.covariance), self.likelihood.form)


class Estimation:
    """One data set's fits, each made when it is first needed."""

    def __init__(
        self,
        subjects: Subjects,
        options: Options,
        labels: Sequence[Hashable],
        methods: tuple[str, str],
    ) -> None:
        self._options = options
        logarithmic = options.variance_function in ("power", "constant_plus_power")
        self._observed = observed(subjects, SHARES[options.covariate], logarithmic, labels, methods)
        self._moments, self._rough = moments(self._observed)

    @functools.cached_property
    def homoscedastic(self) -> Maximum:
        """The model of section 2.1, whose likelihood needs no approximation."""
        return self._maximise(self._observed, *self._start(HOMOSCEDASTIC_SIZE))

    @functools.cached_property
    def full(self) -> Maximum:
        if self._options.variance_function == "constant":
            return self.homoscedastic
        if self._options.method == "ma_b":
            return self._reweighted()
        by_means = self._first_fit(self._observed)
        return by_means if self._options.method == "ma_m" else self._integrated(by_means)

    def near_zero(self, prediction: Prediction) -> Ints:
        """The subjects whose mean lies within `NEAR_ZERO` error SDs of a power's cusp."""
        share, logarithmic, _ = self._observed.form
        sd = np.hypot((1 - share) * prediction.error_sds[:, 0], share * prediction.error_sds[:, 1])
        return (np.abs(self._observed.covariates) < logarithmic * NEAR_ZERO * sd).nonzero()[0]

    def far_out(self, theta: Floats) -> Ints:
        """The subjects whose mean lies more than `FAR_OUT` SDs from the others'."""
        variance = math.exp(theta[LOG_SPREAD]) + math.exp(max(theta[LOG_ERROR:DELTA].tolist()))
        distances = np.abs(self._observed.covariates - theta[LEVEL])
        return (distances > FAR_OUT * math.sqrt(variance)).nonzero()[0]

    def likelihood_ratio(self) -> float:
        statistic = 2 * (self.full.log_likelihood - self.homoscedastic.log_likelihood)
        if statistic < -1e-4:
            raise FitError("the fit stopped at a local maximum, below the homoscedastic model's")
        return max(statistic, 0.0)

    def resampled(self, draws: int, stream: Stream) -> Floats:
        """`Maximum.delta_points` for MA-M fits to parametric resamples of the full fit."""
        _, theta, covariance, _ = self.full
        return refitted_points(self._observed, theta, covariance, draws, stream)

    def null_ratios(self, draws: int, stream: Stream) -> Floats:
        """MA-M's `likelihood_ratio` in parametric resamples of the homoscedastic fit."""
        _, theta, covariance, _ = self.homoscedastic
        return likelihood_ratios(self._observed, theta, covariance, draws, stream)

    def score(self) -> float:
        """The score statistic for δ = 0, from the likelihood of this way to fit the model."""
        null, likelihood = self.homoscedastic, self._observed
        if self._options.method == "ma_b":
            likelihood = self._held_at(predict(likelihood, null.theta).v)
        elif self._options.method != "ma_m":
            likelihood = self._integrating(null)
        theta, rough = self._start(PLAIN_SIZE)
        theta[:DELTA], rough[:DELTA, :DELTA] = null.theta, null.covariance
        statistic = score_statistic(likelihood, theta, rough)
        if math.isnan(statistic):
            raise FitError(
                "the information matrix at the homoscedastic fit is not positive definite, so "
                "the score test is undefined; use the likelihood-ratio test"
            )
        return statistic

    def _start(self, size: int) -> tuple[Floats, Floats]:
        return self._moments[:size].copy(), self._rough[:size, :size].copy()

    def _first_fit(self, likelihood: Likelihood) -> Maximum:
        plain = self._highest(likelihood)
        if self._options.variance_function != "constant_plus_power":
            return plain
        # A constant of ½, with the variance and its slope at the centre kept as they were.
        theta, rough = self._start(FULL_SIZE)
        theta[:PLAIN_SIZE], theta[ROOT_CONSTANT:] = plain.theta, math.sqrt(0.5)
        theta[LOG_ERROR:DELTA] -= 2 * math.log(1.5)
        theta[DELTA:PLAIN_SIZE] *= 1.5
        rough[:PLAIN_SIZE, :PLAIN_SIZE] = plain.covariance
        return self._maximise(likelihood, theta, rough)

    def _highest(self, likelihood: Likelihood) -> Maximum:
        """The fit with δ free. Where the repeats say little of δ, it can have several maxima.

        A subject's odd mean is then either a true difference or one method's large error.
        """
        theta, rough = self._start(PLAIN_SIZE)
        if repeats_settle_delta(likelihood.subjects):
            return self._maximise(likelihood, theta, rough)
        found, unit = [], likelihood.arguments.std()
        for slopes in [(0, 0), *_OTHER_SLOPES]:
            with contextlib.suppress(FitError):
                start = np.r_[theta[:DELTA], np.divide(slopes, unit)]
                found.append(self._maximise(likelihood, start, rough))
        if not found:
            return self._maximise(likelihood, theta, rough)  # which raises the first start's fault
        highest = max(each.log_likelihood for each in found)
        return next(each for each in found if each.log_likelihood > highest - _HIGHER)

    def _reweighted(self) -> Maximum:
        """MA-B, from the homoscedastic fit. Each BLUP uses the covariate of the pass before."""
        found = self._first_fit(self._held_at(predict(*self.homoscedastic[:2]).v))
        for _ in range(_PASSES - 1):
            found = self._refit(self._held_at(predict(found.likelihood, found.theta).v), found)
        return found

    def _held_at(self, v: Floats) -> Likelihood:
        _, logarithmic, centre = self._observed.form
        x = np.log(np.abs(v)) if logarithmic else v
        return self._observed._replace(covariates=v, arguments=x - centre)

    def _integrated(self, found: Maximum) -> Maximum:
        """LA-L or LA-Q, from MA-M. The nodes are chosen again if that proves a poor guide."""
        if found.theta[LOG_SPREAD] < self._moments[LOG_SPREAD] - _MUCH_NARROWER:
            # MA-M can put an outlying subject down to error, far from where its integrand lies.
            theta = found.theta.copy()
            theta[LOG_SPREAD] = self._moments[LOG_SPREAD]
            found = found._replace(theta=theta)
        for _ in range(_ATTEMPTS):
            likelihood = self._integrating(found)
            found = self._refit(likelihood, found)
            _, _, v, sd = predict(self._observed, found.theta)
            cusp = likelihood.form.logarithmic
            if not cusp or still_suit(likelihood.split_scale, v, sd, likelihood.nodes):
                return found
        raise FitError(_FAULTS[optimise.NOT_CONVERGED])

    def _integrating(self, near: Maximum) -> Likelihood:
        """Eq. 10, for parameters near these."""
        nodes, log_weights = hermite(self._options.nodes if self._options.method == "la_q" else 1)
        _, _, v, sd = predict(self._observed, near.theta)
        scales = split_scales(v, sd, nodes) * self._observed.form.logarithmic
        return self._held_at(v)._replace(
            nodes=nodes, log_weights=log_weights, rough_sd=sd, split_scale=scales
        )

    def _refit(self, likelihood: Likelihood, near: Maximum) -> Maximum:
        return self._maximise(likelihood, unsettled(near.theta, near.covariance), near.covariance)

    def _maximise(self, likelihood: Likelihood, theta: Floats, covariance: Floats) -> Maximum:
        for _ in range(_ATTEMPTS):
            theta, covariance, log_likelihood, outcome = maximise(likelihood, theta, covariance)
            if outcome != optimise.NOT_CONVERGED:
                break
        if outcome != optimise.CONVERGED:
            raise FitError(_FAULTS[outcome])
        if covariance[LOG_SPREAD, LOG_SPREAD] > _UNDETERMINED**2:
            raise FitError("the subjects differ too little, beside their errors, to fit the model")
        settle_roots(theta, covariance)
        return Maximum(likelihood, theta, covariance, log_likelihood)

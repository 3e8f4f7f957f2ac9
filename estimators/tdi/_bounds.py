"""Confidence bounds and equivalence tests: Quiroz & Burdick (2009), section 4."""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from estimators import folded_normal
from estimators._core import folded
from estimators._core.arrays import Seed
from estimators._core.block import Request, only_interval
from estimators._core.draws import Stream, stream_from
from estimators._core.errors import check_choice, check_count, check_positive, check_probability
from estimators._core.order import smallest
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.tdi import _kernels, _without_draws
from estimators.tdi._model import Differences, fit, summarised
from estimators.tdi._widening import Widening, widenings

Method: TypeAlias = Literal["gci", "bootstrap", "bootstrap_t", "lin", "distribution_free"]

_PAPERS_DRAWS = {"gci": 10_000, "bootstrap": 1_999, "bootstrap_t": 1_999}
_KERNELS = {
    "gci": _kernels.generalized_bound,
    "bootstrap": _kernels.bootstrap_bound,
    "bootstrap_t": _kernels.bootstrap_t_bound,
}
ROBUST_METHODS = ("gci", "bootstrap_t")  # the others are always as published
_CONTENT_RANGE = (1e-6, 1 - 1e-9)


@dataclass(frozen=True, repr=False, eq=False)
class Bound(Result):
    """A one-sided confidence bound, with an estimate of the same quantity.

    A bound on the TDI is `widening` times that of the normal model.
    """

    quantity: str
    estimate: float
    bound: float
    side: Literal["upper", "lower"]
    confidence_level: float
    method: Method
    draws: int
    widening: float = field(default=1.0, kw_only=True)


@dataclass(frozen=True, repr=False, eq=False)
class EquivalenceTest(Bound):
    """A bound, and whether it shows agreement by lying beyond `limit`."""

    limit: float
    equivalent: bool


class Procedure:
    """A method with its options checked, and the rank of the draw that gives its bound."""

    def __init__(self, method: Method, confidence_level: float, draws: int | None) -> None:
        check_choice("method", method, [*_PAPERS_DRAWS, *_without_draws.METHODS])
        check_probability("confidence_level", confidence_level)
        self.method = method
        self.draws = _PAPERS_DRAWS[method] if draws is None else draws
        alpha = 1 - confidence_level
        check_count("draws", self.draws, minimum=math.ceil(1 / min(alpha, 1 - alpha) - 1 - 1e-9))
        # Counted from 0, in the tail of size α: the 100th of 1,999, and the 501st of 10,000,
        # which is the paper's 9,500th from the other end.
        beyond = self.draws * alpha if method == "gci" else (self.draws + 1) * alpha - 1
        self.rank = math.floor(beyond + 1e-9)

    def upper_tdi(
        self, differences: Differences, content: float, stream: Stream, widening: Widening | None
    ) -> float:
        bound = self._normal_upper_tdi(differences, content, stream)
        return bound * widening.factor(differences.table, content) if widening else bound

    def _normal_upper_tdi(self, differences: Differences, content: float, stream: Stream) -> float:
        bound = _KERNELS[self.method]
        return bound(folded.table(content), differences, self.draws, self.rank, stream)

    def lower_coverage(self, differences: Differences, tolerance: float, stream: Stream) -> float:
        mean, sd = _kernels.pivots(differences.table, self.draws, stream)
        return smallest(folded_normal.cdf(tolerance, mean, sd), self.rank)

    def inverted_coverage(
        self, differences: Differences, tolerance: float, stream: Stream, widening: Widening | None
    ) -> float:
        """The content at which the TDI's bound meets the tolerance, with the draws held fixed."""
        from scipy.optimize import brentq

        def excess(content: float) -> float:
            return self.upper_tdi(differences, content, stream.copy(), widening) - tolerance

        least, most = _CONTENT_RANGE
        if excess(least) >= 0:
            return 0.0
        return most if excess(most) <= 0 else brentq(excess, least, most, xtol=1e-12)


def upper_bound(
    data: Readings,
    *,
    content: float = 0.9,
    confidence_level: float = 0.95,
    method: Method = "gci",
    draws: int | None = None,
    rng: Seed = None,
    within_df: float | None = None,
    robust: bool = True,
) -> Bound:
    """An upper confidence bound on the TDI: Quiroz & Burdick (2009), sections 4.1 and 4.2.

    `method` is "gci", the generalized bound, which keeps its level in small samples;
    "bootstrap", eqs. 16 and 17 as printed, which is liberal; or "bootstrap_t", which divides by
    each resample's own standard error. `draws` defaults to the paper's 10,000 pivots or 1,999
    resamples. All three also take unequal numbers of pairs, which the paper does not. Checked
    against the paper's section 6 and an independent implementation.

    The paper takes the differences to be normal, and every subject to be equally noisy. With
    `robust`, the bounds of "gci" and "bootstrap_t" are raised where the data show otherwise.

    Two more methods draw nothing, and have estimates of their own. "lin" is the approximation of
    Lin (2000). "distribution_free" is an order statistic, and is infinite with too few subjects:
    under 29 at the default levels. They are checked against Lin's formula
    worked in R, and the binomial distribution.

    Pairs that share a reading are not independent. `within_df` then gives the degrees of freedom
    that their variance within subjects really has.

    >>> data = Readings([[10, 11], [20, 22], [30, 29]], [[11, 13], [19, 22], [33, 31]])
    >>> upper_bound(data, content=0.9, rng=1).bound > fit(data, content=0.9).tdi
    True
    """
    if method in _without_draws.METHODS:
        request = Request(1, "tdi", (), content, None, confidence_level)
        return _bound_without_draws(data, method, request, within_df)
    procedure = Procedure(method, confidence_level, draws)
    estimate, differences = fit(data, content=content).tdi, summarised(data, within_df)
    widening = _widening(data, robust and method in ROBUST_METHODS, confidence_level, within_df)
    return Bound(
        quantity=f"TDI({content:g})",
        estimate=estimate,
        bound=procedure.upper_tdi(differences, content, stream_from(rng), widening),
        side="upper",
        confidence_level=confidence_level,
        method=method,
        draws=procedure.draws,
        widening=widening.factor(differences.table, content) if widening else 1.0,
    )


def _widening(
    data: Readings, is_wanted: bool, confidence_level: float, within_df: float | None
) -> Widening | None:
    if not is_wanted:
        return None
    return widenings(Readings.as_block([data]), confidence_level, within_df)[0]


def coverage_lower_bound(
    data: Readings,
    *,
    tolerance: float,
    confidence_level: float = 0.95,
    method: Method = "gci",
    route: Literal["direct", "inversion"] | None = None,
    draws: int | None = None,
    rng: Seed = None,
    within_df: float | None = None,
    robust: bool = True,
) -> Bound:
    """A lower confidence bound on the share of differences within ±tolerance.

    The "direct" route, the default for "gci" and open to it alone, puts the pivots into eq. 14.
    "inversion" finds the content whose TDI bound equals the tolerance; the paper reads it from a
    line through Table 8, and we solve for it. With the same pivots the two routes agree.
    A `robust` bound is lowered to where the robust bound on the TDI meets the tolerance.
    """
    if method in _without_draws.METHODS:
        check_choice(f"route for {method}", route, [None])
        request = Request(1, "coverage_probability", (), 0.5, tolerance, confidence_level)
        return _bound_without_draws(data, method, request, within_df)
    procedure = Procedure(method, confidence_level, draws)
    routes = ("direct", "inversion") if method == "gci" else ("inversion",)
    route = route or ("direct" if method == "gci" else "inversion")
    check_choice(f"route for {method}", route, routes)
    check_positive("tolerance", tolerance)
    differences, stream = summarised(data, within_df), stream_from(rng)
    widening = _widening(data, robust and method in ROBUST_METHODS, confidence_level, within_df)
    bound = 1.0
    if route == "direct":
        bound = procedure.lower_coverage(differences, tolerance, stream.copy())
    if route == "inversion" or widening:
        bound = min(bound, procedure.inverted_coverage(differences, tolerance, stream, widening))
    return Bound(
        quantity=f"CP({tolerance:g})",
        estimate=fit(data).coverage_probability(tolerance),
        bound=bound,
        side="lower",
        confidence_level=confidence_level,
        method=method,
        draws=procedure.draws,
    )


def _bound_without_draws(
    data: Readings, method: Method, request: Request, within_df: float | None
) -> Bound:
    """For the request's one target."""
    if within_df is not None:
        check_positive("within_df", within_df)
    found = _without_draws.estimates(data.differences[None], method, request, within_df)
    is_tdi = request.wants("tdi")
    interval = only_interval(request.answer(found)[request.targets[0]])
    return Bound(
        quantity=f"TDI({request.content:g})" if is_tdi else f"CP({request.tolerance:g})",
        estimate=interval.estimate,
        bound=interval.upper if is_tdi else interval.lower,
        side="upper" if is_tdi else "lower",
        confidence_level=request.confidence_level,
        method=method,
        draws=0,
    )


def equivalence_test(
    data: Readings,
    *,
    tolerance: float,
    content: float = 0.9,
    criterion: Literal["tdi", "coverage"] = "tdi",
    confidence_level: float = 0.95,
    method: Method = "gci",
    draws: int | None = None,
    rng: Seed = None,
    robust: bool = True,
) -> EquivalenceTest:
    """Test whether more than the share `content` of the differences lie within ±tolerance.

    The null hypothesis is that they do not: eq. 13 for the criterion "tdi", and eq. 15 for
    "coverage". The size is 1 − confidence_level. With the same `rng` the two criteria agree, except
    now and then where a `robust` bound is raised at one content and not at the next.
    """
    check_choice("criterion", criterion, ("tdi", "coverage"))
    check_positive("tolerance", tolerance)
    check_probability("content", content)
    if criterion == "tdi":
        found = upper_bound(
            data,
            content=content,
            confidence_level=confidence_level,
            method=method,
            draws=draws,
            rng=rng,
            robust=robust,
        )
        return EquivalenceTest(**vars(found), limit=tolerance, equivalent=found.bound < tolerance)
    found = coverage_lower_bound(
        data,
        tolerance=tolerance,
        confidence_level=confidence_level,
        method=method,
        draws=draws,
        rng=rng,
        robust=robust,
    )
    return EquivalenceTest(**vars(found), limit=content, equivalent=found.bound > content)

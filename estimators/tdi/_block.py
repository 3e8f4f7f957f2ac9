"""The bounds for many data sets at once."""

import bisect
import functools
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from estimators import folded_normal
from estimators._core import folded
from estimators._core.arrays import Floats, Seed
from estimators._core.block import BlockEstimate, Request, two_sided
from estimators._core.draws import Stream, stream_from
from estimators._core.readings import ReadingsBlock
from estimators.tdi import _without_draws
from estimators.tdi._bounds import ROBUST_METHODS, Method, Procedure
from estimators.tdi._model import Anova, Differences, point_estimates, summaries, summarised
from estimators.tdi._widening import Widening, widenings

_PROBITS = np.linspace(-4.8, 6, 55)  # of the contents in our Table 8
_CONTENTS = [NormalDist().cdf(probit) for probit in _PROBITS]


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    content: float = 0.9,
    tolerance: float | None = None,
    confidence_level: float = 0.95,
    method: Method = "gci",
    draws: int | None = None,
    rngs: Sequence[Seed] | None = None,
    robust: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate the `targets` in each data set of a block, each with its own generator in `rngs`.

    "tdi" has `upper_bound`, "coverage_probability" has `coverage_lower_bound`, and "bias" has the
    t interval from the subjects' mean differences. For speed a bootstrap's or a `robust` bound on
    the coverage probability is read from a table of TDI bounds, as in the paper. That is good to
    about 0.001 where those bounds rise smoothly with the content.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 100, 20, 3)))
    >>> estimate_block(block, "tdi", rngs=range(100))["tdi"].upper.shape
    (100,)
    """
    request = Request(len(block), targets, (), content, tolerance, confidence_level)
    if method in _without_draws.METHODS:
        found = _without_draws.estimates(block.test - block.reference, method, request)
        return request.answer(found | {"bias": _bias(block.test - block.reference, request)})
    procedure, rngs = Procedure(method, confidence_level, draws), request.generators(rngs)
    is_robust = robust and method in ROBUST_METHODS
    wider = widenings(block, confidence_level) if is_robust else [None] * len(block)
    data_sets = _data_sets(block, request)
    tables = np.reshape([each.table for each in data_sets.values()], (-1, len(Anova._fields)))
    estimates = np.full((6, len(block)), np.nan)
    estimates[:, list(data_sets)] = point_estimates(folded.table(content), tables)
    mean, mean_se, df, sd, tdi, tdi_se = estimates
    upper, lower = np.full((2, len(block)), np.nan)
    wants_lower, wants_upper = request.wants("coverage_probability"), request.wants("tdi")
    for i, differences in data_sets.items():
        stream = stream_from(rngs[i])
        if wants_lower and method == "gci" and not is_robust:
            lower[i] = procedure.lower_coverage(differences, request.tolerance, stream.copy())
        elif wants_lower:
            lower[i] = _read_off(procedure, differences, request.tolerance, stream, wider[i])
        if wants_upper:
            upper[i] = procedure.upper_tdi(differences, content, stream, wider[i])
    share = folded_normal.cdf(request.tolerance, mean, sd)
    return request.answer(
        {
            "bias": two_sided(mean, mean_se, df, confidence_level),
            "tdi": BlockEstimate(tdi, tdi_se, upper=upper),
            "coverage_probability": BlockEstimate(share, lower=lower),
        }
    )


def _bias(differences: Floats, request: Request) -> BlockEstimate:
    """The t interval from the subjects' mean differences."""
    counts = np.isfinite(differences).sum(axis=2)
    subjects = (counts > 0).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.nansum(differences, axis=2) / counts
        mean = np.nansum(means, axis=1) / subjects
        variance = np.nansum((means - mean[:, None]) ** 2, axis=1) / (subjects - 1)
        return two_sided(mean, np.sqrt(variance / subjects), subjects - 1, request.confidence_level)


def _data_sets(block: ReadingsBlock, request: Request) -> dict[int, Differences]:
    """Those that can be analysed. The complete ones that plainly vary are summarised together."""
    differences = block.test - block.reference
    _, subjects, readings = differences.shape
    scale = np.abs(block.reference).max(axis=(1, 2))
    plain = (np.ptp(differences, axis=(1, 2)) > 1e-10 * scale) & (subjects > 1)
    together = summaries(differences[plain], np.full(subjects, readings))
    found = dict(zip(np.flatnonzero(plain).tolist(), together, strict=True))
    for i in np.flatnonzero(~plain).tolist():
        with request.trying(i):
            found[i] = summarised(block[i])
    return found


def _read_off(
    procedure: Procedure,
    differences: Differences,
    tolerance: float,
    stream: Stream,
    widening: Widening | None,
) -> float:
    """The content at which the TDI's bound meets the tolerance, between two of `_CONTENTS`."""

    @functools.cache
    def bound(content: float) -> float:
        return procedure.upper_tdi(differences, content, stream.copy(), widening)

    above = bisect.bisect_left(_CONTENTS, tolerance, key=bound)
    if not 0 < above < len(_CONTENTS):
        return _CONTENTS[-1] if above else 0.0
    pair = slice(above - 1, above + 1)
    probit = np.interp(math.log(tolerance), np.log([*map(bound, _CONTENTS[pair])]), _PROBITS[pair])
    return NormalDist().cdf(float(probit))

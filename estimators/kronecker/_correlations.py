"""Intervals for the correlations. Roy (2009) suggests a bootstrap, at the end of section 5."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from estimators._core.arrays import Floats, Seed
from estimators._core.errors import FitError, FitWarning, check_count, check_probability
from estimators._core.order import smallest
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.kronecker._estimation import SOUND, fault_of
from estimators.kronecker._fit import fit
from estimators.kronecker._likelihood import SIZE
from estimators.kronecker._maximise import Model, maximise
from estimators.kronecker._parameters import Parameters
from estimators.kronecker._small_sample import correlation_pivots
from estimators.kronecker._strata import by_subject, moments_of, stratify

if TYPE_CHECKING:
    import pandas as pd

_TOLERATED = 0.01  # the share of resamples that may fail without a warning


@dataclass(frozen=True, repr=False, eq=False)
class CorrelationIntervals(Result):
    """Two-sided percentile intervals, keyed as `Parameters.correlations` is.

    `failed` counts the resamples that could not be fitted, and were left out. With
    `small_sample` the draws were generalized pivots, of which none fails.
    """

    estimate: Mapping[str, float]
    se: Mapping[str, float]
    lower: Mapping[str, float]
    upper: Mapping[str, float]
    confidence_level: float
    draws: int
    failed: int
    small_sample: bool = False

    def to_frame(self) -> "pd.DataFrame":
        """A row a correlation."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("estimate", "se", "lower", "upper")}
        return pd.DataFrame(columns).rename_axis("correlation")

    def __repr__(self) -> str:
        drawn = "generalized pivots" if self.small_sample else "resamples of the subjects"
        head = (
            f"CorrelationIntervals(two-sided {100 * self.confidence_level:g}% percentile "
            f"intervals; {self.draws:,} {drawn}, of which {self.failed:,} failed)"
        )
        return "\n".join([head, self.to_frame().to_string(float_format="{:.6g}".format)])


def correlation_intervals(
    data: Readings,
    *,
    linked: bool = True,
    confidence_level: float = 0.95,
    draws: int = 1999,
    rng: Seed = None,
    small_sample: bool = True,
) -> CorrelationIntervals:
    """The four correlations, with intervals from generalized pivots.

    Those keep their level from 10 subjects. With `small_sample=False` the intervals are the
    paper's, from resamples of whole subjects, and are too short under about 50. A high correlation
    does not show agreement, as the paper's calcium example makes plain.

    >>> data = Parameters(0, 0, 9, 8, 9, 1, 0, 1).simulate(1, subjects=60, readings=2, rng=1)[0]
    >>> found = correlation_intervals(data, draws=199, rng=1)
    >>> found.lower["linked"] < found.estimate["linked"] < found.upper["linked"]
    True
    """
    check_probability("confidence_level", confidence_level)
    tail = (1 - confidence_level) / 2
    fewest = math.ceil(1 / tail - 1 - 1e-9)
    check_count("draws", draws, minimum=fewest)
    estimates = fit(data, linked=linked).parameters.correlations
    draw = correlation_pivots if small_sample else _resample
    resampled = draw(data, bool(linked), draws, np.random.default_rng(rng))
    failed = draws - len(resampled)
    message = f"{failed:,} of {draws:,} resamples of the subjects could not be fitted"
    if len(resampled) < fewest:
        raise FitError(f"{message}, which leaves too few for an interval")
    if failed > _TOLERATED * draws:
        warnings.warn(f"{message}, so the intervals may be too short", FitWarning, stacklevel=2)
    rank = math.floor((len(resampled) + 1) * tail + 1e-9) - 1  # from 0: the 50th of 1,999
    columns = dict(zip(estimates, resampled.T.copy(), strict=True))
    return CorrelationIntervals(
        estimate=estimates,
        se={name: float(values.std(ddof=1)) for name, values in columns.items()},
        lower={name: smallest(values, rank) for name, values in columns.items()},
        upper={name: smallest(values, -1 - rank) for name, values in columns.items()},
        confidence_level=confidence_level,
        draws=draws,
        failed=failed,
        small_sample=small_sample,
    )


def _resample(data: Readings, linked: bool, draws: int, rng: np.random.Generator) -> Floats:
    """The correlations, in a row for each resample that could be fitted."""
    subjects, count, parameters, rows = by_subject(data)[0], len(data), np.empty(SIZE), []
    model = Model(linked=linked)
    for _ in range(draws):
        weights = np.bincount(rng.integers(count, size=count), minlength=count).astype(float)
        moments = moments_of(subjects, weights)
        if fault_of(moments, linked) == SOUND:
            best = maximise(stratify(subjects, weights, moments), moments, model, parameters)
            if not math.isnan(best.log_likelihood):
                rows.append(list(Parameters(*parameters.tolist()).correlations.values()))
    return np.array(rows)

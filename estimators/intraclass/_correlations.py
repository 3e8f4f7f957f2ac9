"""The two correlations and their intervals: Shrout & Fleiss (1979), and McGraw & Wong (1996)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Bools, Floats
from estimators._core.block import BlockEstimate, Request, only_interval
from estimators._core.delta import critical_value
from estimators._core.errors import DataError
from estimators._core.jackknife import Sums, jackknife
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.result import Interval, Result
from estimators._core.subjects import summarise
from estimators._core.widening import skewness_of, stretches
from estimators.intraclass._anova import mean_squares, rows_terms
from estimators.intraclass._normality import rejects_normal_model

if TYPE_CHECKING:
    import pandas as pd

TARGETS = ("icc_agreement", "icc_consistency")

_FEWEST_SUBJECTS = 3


@dataclass(frozen=True, repr=False, eq=False)
class Intraclass(Result):
    """The two correlations, each with an `estimate`, `se`, `lower` and `upper`.

    `subjects` counts those whom every rater measured. The standard errors are the jackknife's.
    `is_widened` says whether the published intervals were widened by the jackknife.
    """

    subjects: int
    raters: int
    agreement: Interval
    consistency: Interval
    confidence_level: float
    is_widened: bool

    def to_frame(self) -> "pd.DataFrame":
        """A row for "icc_agreement" and "icc_consistency"."""
        import pandas as pd

        rows = [vars(self.agreement), vars(self.consistency)]
        return pd.DataFrame(rows, index=pd.Index(TARGETS, name="quantity"))

    def __repr__(self) -> str:
        level = f"{100 * self.confidence_level:g}% two-sided intervals"
        if self.is_widened:
            level += ", widened by the jackknife"
        table = self.to_frame().to_string(float_format="{:.6g}".format)
        return f"Intraclass({self.subjects} subjects; {self.raters} raters; {level})\n{table}"


def fit(
    data: Readings | ArrayLike,
    *,
    linked: bool = False,
    confidence_level: float = 0.95,
    robust: bool = True,
) -> Intraclass:
    """ICC(A,1) and ICC(C,1) of McGraw & Wong (1996), or ICC(2,1) and ICC(3,1) of Shrout & Fleiss.

    `data` is two methods' `Readings`, or a table with a row for each subject and a column for each
    rater. A third axis may hold repeated readings of an unchanging true value, which the papers do
    not have. NaN is a missing reading, and a subject whom some rater missed is left out.

    The intervals are from the F distribution: McGraw & Wong's Table 7. They are too short if the
    true values are skewed, or if some subjects are noisier than others. With `robust` they are
    widened by the jackknife over subjects, but only where the data reject the normal model at the
    1% level. Checked against R's psych.

    Where the true value changes from one repeat to the next, `linked` makes each repeat a row of
    the table. Each subject has the same weight. Its rows are alike, so the intervals are then
    always widened.

    >>> table = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8]]  # Shrout & Fleiss's Table 2
    >>> table += [[7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    >>> found = fit(table)
    >>> round(found.agreement.estimate, 2), round(found.consistency.estimate, 2)
    (0.29, 0.71)
    """
    readings = _by_rater(data)
    request = Request.of_own(1, TARGETS, TARGETS, confidence_level)
    found, used, is_widened = _estimates(readings[None], request, linked, robust)
    return Intraclass(
        subjects=int(used.sum()),
        raters=readings.shape[1],
        agreement=only_interval(found["icc_agreement"]),
        consistency=only_interval(found["icc_consistency"]),
        confidence_level=confidence_level,
        is_widened=is_widened.item(),
    )


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    linked: bool = False,
    confidence_level: float = 0.95,
    robust: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate "icc_agreement" or "icc_consistency" in each data set. The options are `fit`'s.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "icc_agreement")["icc_agreement"].lower.shape
    (9,)
    """
    request = Request.of_own(len(block), targets, TARGETS, confidence_level)
    readings = np.stack([block.reference, block.test], axis=2)
    return _estimates(readings, request, linked, robust)[0]


def _by_rater(data: Readings | ArrayLike) -> Floats:
    """The readings by subject, rater and repeat."""
    if isinstance(data, Readings):
        return np.stack([data.reference, data.test], axis=1)
    try:
        readings = np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"the readings are not a table of numbers: {error}") from None
    if readings.ndim not in (2, 3) or readings.shape[1] < 2 or not readings.size:
        raise DataError("give a row for each subject, and a column for each of at least 2 raters")
    if np.isinf(readings).any():
        raise DataError("a reading is infinite")
    return np.atleast_3d(readings)


def _estimates(
    readings: Floats, request: Request, linked: bool, robust: bool
) -> tuple[dict[str, BlockEstimate], Bools, Bools]:
    """The answer, the subjects that were used, and the data sets whose intervals were widened."""
    size, subjects, k, _ = readings.shape
    cells = np.moveaxis(readings, 3, 2)[..., None] if linked else readings[:, :, None]
    flat = cells.reshape(size, -1, cells.shape[-1])
    # These three run over data sets, subjects, a subject's rows of the table, and raters.
    counts, means, squares = (
        each[..., 0].reshape(size, subjects, -1, k) for each in summarise(ReadingsBlock(flat, flat))
    )
    is_complete = counts.min(axis=3) > 0
    rows, row_means = is_complete.sum(axis=2), means.mean(axis=3) * is_complete
    used = rows > 0
    n = used.sum(axis=1)
    centre = row_means.sum(axis=(1, 2)) / rows.sum(axis=1).clip(1)
    of_rows = rows_terms(counts, means - centre[:, None, None, None], squares)
    # Each subject has the same weight, however many rows it has.
    weights = (rows.sum(axis=1) / n.clip(1))[:, None] / rows.clip(1)
    terms = {name: weights * (x * is_complete).sum(axis=2) for name, x in of_rows.items()}
    request.fail(
        f"the intraclass correlation needs at least {_FEWEST_SUBJECTS} subjects with readings by "
        "every method",
        n < _FEWEST_SUBJECTS,
    )
    is_widened = rows.max(axis=1) > 1
    for i in request.not_failed() if robust else ():
        own = (each[i, is_complete[i]] for each in (counts, means, squares))
        is_widened[i] = is_widened[i] or rejects_normal_model(*own)
    skewness = skewness_of(np.where(used, row_means.sum(axis=2) / rows.clip(1), np.nan))

    found, level = {}, request.confidence_level
    with np.errstate(all="ignore"):  # a data set that has no answer gets NaN
        table = mean_squares({name: x.sum(axis=1) for name, x in terms.items()}, k)
        for target, with_bias in zip(TARGETS, (True, False), strict=True):
            z, se = jackknife(functools.partial(_z_of_sums, k=k, with_bias=with_bias), terms, used)
            rho, ends = (
                table.correlation(with_bias=with_bias),
                table.interval(level, with_bias=with_bias),
            )
            margins = _z(ends, k) - z
            model_se = np.abs(margins).min(axis=0) / critical_value(level)
            wider = _from_z(z + margins * stretches(se, model_se, n, skewness), k)
            lower, upper = np.where(is_widened & np.isfinite(wider), wider, ends)
            found[target] = BlockEstimate(
                rho, se * 2 * (1 - rho) * (1 + (k - 1) * rho) / k, lower, upper
            )
            request.fail(
                "the intraclass correlation has no interval, as the readings differ only by method "
                "or only by subject",
                (n >= _FEWEST_SUBJECTS) & ~(lower < upper),
            )
    return request.answer(found), used, is_widened


def _z(correlation: Floats, k: int) -> Floats:
    """Fisher's (1925) transformation for k raters, which is half the logarithm of an F ratio."""
    return np.log((1 + (k - 1) * correlation) / (1 - correlation)) / 2


def _from_z(z: Floats, k: int) -> Floats:
    return 1 - k / (np.exp(2 * z) + k - 1)


def _z_of_sums(sums: Sums, k: int, with_bias: bool) -> Floats:
    return _z(mean_squares(sums, k).correlation(with_bias=with_bias), k)

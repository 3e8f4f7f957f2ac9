"""The coefficient 2σ₁₂ / (σ₁² + σ₂² + (μ₁ − μ₂)²) of single readings, and its interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators._core.arrays import Bools, Floats
from estimators._core.block import BlockEstimate, Request, only_interval
from estimators._core.jackknife import Sums, jackknife
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.result import Result
from estimators._core.subjects import summarise
from estimators._core.widening import skewness_of, stretches

_FEWEST_SUBJECTS = 3


@dataclass(frozen=True, repr=False, eq=False)
class Concordance(Result):
    """The coefficient, its standard error and its two-sided interval.

    `method` is "lin" for single readings, and "variance_components" for repeated ones.
    """

    subjects: int
    estimate: float
    se: float
    lower: float
    upper: float
    method: Literal["lin", "variance_components"]
    confidence_level: float


def fit(
    data: Readings, *, linked: bool = False, confidence_level: float = 0.95, robust: bool = True
) -> Concordance:
    """The concordance correlation between single readings by the two methods.

    With one reading by each method it is that of Lin (1989), with his interval on Fisher's z scale
    as corrected in Lin (2000). Checked against R's epiR.

    With repeated readings it is that of Carrasco & Jover (2003): the variance between subjects,
    over the sum of that, the variance between the methods and the errors' variance. We add a
    variance for the subject's interaction with the method. The components are estimated by moments,
    which for complete data are their REML estimates wherever those are positive. Checked against
    R's lme4. The interval is on the z scale, from the jackknife over subjects, where they use the
    delta method of a normal model.

    Both intervals are too short if the subjects' true values are skewed, and Lin's also if some
    subjects are noisier than others. With `robust` they are widened by the skewness of the
    subjects' means, and Lin's by the jackknife too.

    Repeats are taken to be of an unchanging true value. Where it changes from one pair of readings
    to the next, `linked` uses only the pairs, and counts what a pair shares as agreement.

    >>> round(fit(Readings([10, 20, 30, 40], [11, 19, 33, 41])).estimate, 4)
    0.9886
    """
    block = Readings.as_block([data])
    found = estimate_block(
        block, "ccc", linked=linked, confidence_level=confidence_level, robust=robust
    )
    interval = only_interval(found["ccc"])
    terms, used = _terms(block, linked)
    return Concordance(
        subjects=int(used.sum()),
        **vars(interval),
        method="variance_components" if _has_repeats(terms, used)[0] else "lin",
        confidence_level=confidence_level,
    )


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    confidence_level: float = 0.95,
    linked: bool = False,
    robust: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate the one target, "ccc", in each data set of a block. The options are `fit`'s.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "ccc")["ccc"].lower.shape
    (9,)
    """
    from scipy.special import stdtrit

    request = Request.of_own(len(block), targets, ["ccc"], confidence_level)
    terms, used = _terms(block, linked)
    subjects, repeated = used.sum(axis=1), _has_repeats(terms, used)
    of_components = jackknife(_z_of_components, terms, used)
    z, z_se = np.where(repeated, of_components, _lin(terms, used))
    df = np.where(repeated, subjects - 1, np.inf)
    margin = stdtrit(df, (1 + confidence_level) / 2) * z_se
    below, above = np.ones((2, len(block)))
    if robust:
        jackknife_se = np.where(repeated, z_se, jackknife(_z_of_lin, terms, used)[1])
        skewness = skewness_of(np.where(used, terms["x"] + terms["y"], np.nan))
        below, above = stretches(jackknife_se, z_se, subjects, skewness, allowance=0.25)

    too_few = subjects < _FEWEST_SUBJECTS
    request.fail(
        f"the concordance needs at least {_FEWEST_SUBJECTS} subjects with readings by both methods",
        too_few,
    )
    request.fail(
        "the concordance has no interval, as the methods agree exactly or one does not vary",
        ~too_few & ~(np.isfinite(z) & (z_se > 0) & np.isfinite(z_se)),
    )
    with np.errstate(invalid="ignore"):
        estimate, lower, upper = np.tanh([z, z - below * margin, z + above * margin])
        se = z_se * (1 - estimate**2)
    return request.answer({"ccc": BlockEstimate(estimate, se, lower, upper)})


def _terms(block: ReadingsBlock, linked: bool) -> tuple[Sums, Bools]:
    """Each subject's part of the sums, and whether it has readings by both methods.

    x is the reference and y the test. Both are measured from one centre, to keep their digits.
    """
    both = np.stack([block.reference, block.test])
    if linked:
        both = np.where(np.isnan(both).any(axis=0), np.nan, both)
    counts, means, squares = (np.moveaxis(each, 2, 0) for each in summarise(ReadingsBlock(*both)))
    used = (counts[0] > 0) & (counts[1] > 0)
    products = np.zeros(used.shape)
    if linked:
        products = np.nansum((both - means[..., None]).prod(axis=0), axis=2)
    centre = (means[0] * used).sum(axis=1) / used.sum(axis=1).clip(1)
    x, y = means - centre[:, None]
    terms = {"n": np.ones(used.shape), "x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y}
    for name, count, within in (
        ("xx", counts[0], squares[0]),
        ("yy", counts[1], squares[1]),
        ("xy", counts[0], products),
    ):
        terms[f"within_{name}"] = within
        terms[f"df_{name}"] = count - 1
        terms[f"averaged_out_{name}"] = 1 - 1 / count.clip(1)
    return terms, used


def _has_repeats(terms: Sums, used: Bools) -> Bools:
    return (used * (terms["df_xx"] + terms["df_yy"])).sum(axis=1) > 0


def _centred(sums: Sums, name: str) -> Floats:
    """A sum of squares or products of the subjects' means, about their overall means."""
    return sums[name] - sums[name[0]] * sums[name[1]] / sums["n"]


def _lin(terms: Sums, used: Bools) -> tuple[Floats, Floats]:
    """Fisher's z of Lin's (1989) coefficient, and its standard error as corrected in 2000.

    His ρc/ρ is written as `accuracy`, so that a correlation of 0 needs no special case.
    """
    sums = {name: (values * used).sum(axis=1) for name, values in terms.items()}
    n = sums["n"]
    with np.errstate(all="ignore"):
        xx, yy, xy = (_centred(sums, name) / n for name in ("xx", "yy", "xy"))
        gap, sds = ((sums["y"] - sums["x"]) / n) ** 2, np.sqrt(xx * yy)
        r, accuracy, shift = xy / sds, 2 * sds / (xx + yy + gap), gap / sds
        ccc = r * accuracy
        variance = (
            (1 - r**2) * accuracy**2 / (1 - ccc**2)
            + 2 * ccc**2 * accuracy * (1 - ccc) * shift / (1 - ccc**2) ** 2
            - (ccc * accuracy * shift) ** 2 / (2 * (1 - ccc**2) ** 2)
        )
        return np.arctanh(ccc), np.sqrt(variance / (n - 2))


def _z_of_lin(sums: Sums) -> Floats:
    """Fisher's z of Lin's (1989) coefficient."""
    gap = (sums["y"] - sums["x"]) ** 2 / sums["n"]
    return np.arctanh(
        2 * _centred(sums, "xy") / (_centred(sums, "xx") + _centred(sums, "yy") + gap)
    )


def _z_of_components(sums: Sums) -> Floats:
    """Fisher's z of the coefficient of Carrasco & Jover (2003).

    A single reading's variance is that of the subjects' means, and the part that averaging removed.
    The squared difference of the means is corrected for its own sampling variance, as theirs is.
    """
    n = sums["n"]
    between = {name: _centred(sums, name) / (n - 1) for name in ("xx", "yy", "xy")}
    total = {}
    for name, of_means in between.items():
        within = sums[f"within_{name}"] / sums[f"df_{name}"].clip(1)
        total[name] = of_means + within * sums[f"averaged_out_{name}"] / n
    variance_of_bias = (between["xx"] + between["yy"] - 2 * between["xy"]) / n
    gap = ((sums["y"] - sums["x"]) / n) ** 2 - variance_of_bias
    return np.arctanh(2 * total["xy"] / (total["xx"] + total["yy"] + gap))

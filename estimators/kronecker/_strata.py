"""The sufficient statistics, whose size does not grow with the number of subjects.

A subject's readings fall into three groups: linked pairs, lone reference readings and lone test
readings. Their four means carry the subject's true values, and the contrasts within a group carry
only error. A stratum is a set of independent vectors with one distribution: the contrasts of one
group, or the means of all the subjects with the same three counts.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.readings import Readings, ReadingsBlock

CONTRASTS = 3  # the strata of contrasts come first, in the order of the groups
WIDTH = 5  # of a row: the intercept, a pair's two values, a lone reference and a lone test value

# The columns of `by_subject`. Means and squares run over the last four places of a row.
_PAIRS, _LONE_REFERENCE, _LONE_TEST = range(3)
_MEANS, _SQUARES, _PRODUCTS = 3, 7, 11


class Strata(NamedTuple):
    """For each stratum, its number of vectors, its three counts, and the vectors themselves.

    `rows` is the triangular factor of the vectors' cross-products, which keeps the digits that the
    products would lose. Its values are measured from `centre`.
    """

    counts: Floats
    sizes: Floats
    rows: Floats
    centre: tuple[float, float]


class Moments(NamedTuple):
    """Rough estimates, to check the data and to start a fit. A triple is a 2 × 2 matrix.

    `subjects` counts those with readings by both methods. `means` is the covariance of their two
    means about `centre`, and `error_shares` times Σ is the part of that which is error. `paired`
    has the sums of squares and products within the linked pairs.
    """

    subjects: float
    centre: tuple[float, float]
    means: tuple[float, float, float]
    error_shares: tuple[float, float, float]
    error_variances: tuple[float, float]
    error_df: float
    paired: tuple[float, float, float]
    paired_df: float


def by_subject(data: Readings | ReadingsBlock) -> Floats:
    """Each subject's statistics, in an array of shape (data sets, subjects, columns)."""
    *_, subjects, readings = data.test.shape
    reference, test = (
        np.array(x, order="C").reshape(-1, readings) for x in (data.reference, data.test)
    )
    return _summarised(reference, test).reshape(-1, subjects, _PRODUCTS + 1)


@kernel
def _summarised(reference: Floats, test: Floats) -> Floats:
    """By Welford's recurrence, which gives tied readings a sum of squares of exactly 0."""
    out = np.zeros((len(test), _PRODUCTS + 1))
    for i in range(len(test)):
        for k in range(test.shape[1]):
            first, second = reference[i, k], test[i, k]
            if not math.isnan(first + second):
                out[i, _PAIRS] += 1
                change = _include(out, i, 0, out[i, _PAIRS], first)
                _include(out, i, 1, out[i, _PAIRS], second)
                out[i, _PRODUCTS] += change * (second - out[i, _MEANS + 1])
            elif not (math.isnan(first) and math.isnan(second)):
                method = int(math.isnan(first))
                out[i, _LONE_REFERENCE + method] += 1
                _include(
                    out,
                    i,
                    2 + method,
                    out[i, _LONE_REFERENCE + method],
                    second if method else first,
                )
    return out


@kernel(inline=True)
def _include(subjects: Floats, i: int, place: int, count: float, value: float) -> float:
    """Add a value to a mean and its sum of squares, and return its gap from the mean before."""
    change = value - subjects[i, _MEANS + place]
    subjects[i, _MEANS + place] += change / count
    subjects[i, _SQUARES + place] += change * (value - subjects[i, _MEANS + place])
    return change


@kernel(inline=True)
def _of_method(subject: Floats, method: int) -> tuple[float, float, float]:
    """The count, mean and sum of squares of all a subject's readings by one method."""
    pairs, lone = subject[_PAIRS], subject[_LONE_REFERENCE + method]
    count = pairs + lone
    gap = subject[_MEANS + 2 + method] - subject[_MEANS + method]
    squares = subject[_SQUARES + method] + subject[_SQUARES + 2 + method]
    share = lone / max(count, 1.0)
    return count, subject[_MEANS + method] + share * gap, squares + pairs * share * gap * gap


@kernel
def moments_of(subjects: Floats, weights: Floats) -> Moments:
    """A subject counts `weights` times, here and in `stratify`."""
    both = mean1 = mean2 = s11 = s12 = s22 = share1 = share12 = share2 = 0.0
    squares1 = squares2 = df1 = df2 = p11 = p12 = p22 = paired_df = 0.0
    for i in range(len(subjects)):
        subject, weight = subjects[i], weights[i]
        if weight == 0:
            continue
        n1, first, own1 = _of_method(subject, 0)
        n2, second, own2 = _of_method(subject, 1)
        squares1, df1 = squares1 + weight * own1, df1 + weight * max(n1 - 1, 0.0)
        squares2, df2 = squares2 + weight * own2, df2 + weight * max(n2 - 1, 0.0)
        p11, p22 = p11 + weight * subject[_SQUARES], p22 + weight * subject[_SQUARES + 1]
        p12 += weight * subject[_PRODUCTS]
        paired_df += weight * max(subject[_PAIRS] - 1, 0.0)
        if n1 and n2:
            gap1, gap2, step = first - mean1, second - mean2, weight / (both + weight)
            mean1, mean2 = mean1 + step * gap1, mean2 + step * gap2
            s11, s22 = s11 + step * both * gap1 * gap1, s22 + step * both * gap2 * gap2
            s12 += step * both * gap1 * gap2
            share1, share2 = share1 + weight / n1, share2 + weight / n2
            share12 += weight * subject[_PAIRS] / (n1 * n2)
            both += weight
    return Moments(
        both,
        (mean1, mean2),
        (s11 / both, s12 / both, s22 / both),
        (share1 / both, share12 / both, share2 / both),
        (squares1 / df1, squares2 / df2),
        (df1 + df2) / 2,
        (p11, p12, p22),
        paired_df,
    )


@kernel
def stratify(subjects: Floats, weights: Floats, moments: Moments) -> Strata:
    sizes = np.zeros((CONTRASTS + len(subjects), 3))
    places, found = np.zeros(len(subjects), np.int64), CONTRASTS
    for i in range(len(subjects)):
        for group in range(3):
            sizes[found, group] = subjects[i, group]
        place = CONTRASTS
        while not (
            sizes[place, 0] == sizes[found, 0]
            and sizes[place, 1] == sizes[found, 1]
            and sizes[place, 2] == sizes[found, 2]
        ):
            place += 1
        places[i], found = place, max(found, place + 1)

    counts, rows, row = np.zeros(found), np.zeros((found, WIDTH, WIDTH)), np.empty(WIDTH)
    lone_squares = np.zeros(2)
    for i in range(len(subjects)):
        if weights[i] == 0:
            continue
        row[0] = root = math.sqrt(weights[i])
        for k in range(4):
            present = subjects[i, max(k - 1, 0)] > 0
            row[k + 1] = root * (subjects[i, _MEANS + k] - moments.centre[k % 2]) * present
        _absorb(rows[places[i]], row)
        counts[places[i]] += weights[i]
        for group in range(3):
            counts[group] += weights[i] * max(subjects[i, group] - 1, 0.0)
        for method in range(2):
            lone_squares[method] += weights[i] * subjects[i, _SQUARES + 2 + method]

    first, products, second = moments.paired
    rows[_PAIRS, 1, 1] = math.sqrt(first)
    rows[_PAIRS, 1, 2] = products / math.sqrt(first) if first else 0.0
    rows[_PAIRS, 2, 2] = math.sqrt(max(second - rows[_PAIRS, 1, 2] * rows[_PAIRS, 1, 2], 0.0))
    rows[_LONE_REFERENCE, 3, 3] = math.sqrt(lone_squares[0])
    rows[_LONE_TEST, 4, 4] = math.sqrt(lone_squares[1])
    for group in range(3):
        sizes[group, group] = 1
    return Strata(counts, sizes, rows, moments.centre)


@kernel(inline=True)
def _absorb(factor: Floats, row: Floats) -> None:
    """Add a row to a triangular factor, by Givens rotations. A row of zeros has a zero diagonal."""
    for k in range(WIDTH):
        if row[k] != 0:
            length = math.sqrt(factor[k, k] * factor[k, k] + row[k] * row[k])
            cosine, sine = factor[k, k] / length, row[k] / length
            for j in range(k, WIDTH):
                kept = factor[k, j]
                factor[k, j], row[j] = cosine * kept + sine * row[j], cosine * row[j] - sine * kept

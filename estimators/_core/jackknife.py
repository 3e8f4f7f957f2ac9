"""The jackknife over subjects, for a statistic that depends on the data through a few sums."""

from collections.abc import Callable, Mapping

import numpy as np

from estimators._core.arrays import Bools, Floats

Sums = Mapping[str, Floats]


def jackknife(
    statistic: Callable[[Sums], Floats], terms: Sums, used: Bools
) -> tuple[Floats, Floats]:
    """A statistic of each data set, and its standard error from leaving out each subject in turn.

    Each of the `terms`, like `used`, has the shape (data sets, subjects), and `statistic` is given
    their sums over the subjects that are used. It may put further axes in front. Tukey (1958).
    """
    terms = {name: np.where(used, values, 0) for name, values in terms.items()}
    totals = {name: values.sum(axis=1, keepdims=True) for name, values in terms.items()}
    subjects = used.sum(axis=1)
    with np.errstate(all="ignore"):  # a data set that has no answer gets NaN
        estimate = statistic(totals)[..., 0]
        without = statistic({name: totals[name] - terms[name] for name in terms})
        centre = np.where(used, without, 0).sum(axis=-1) / subjects
        squares = np.where(used, (without - centre[..., None]) ** 2, 0).sum(axis=-1)
        return estimate, np.sqrt(squares * (subjects - 1) / subjects)

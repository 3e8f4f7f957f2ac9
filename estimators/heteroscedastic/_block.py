"""The fits and tests of many data sets at once, with failures kept as masks."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Bools, Floats
from estimators._core.errors import DataError, FitError
from estimators._core.readings import ReadingsBlock
from estimators._core.subjects import Subjects, summarise
from estimators.heteroscedastic._estimation import Estimation, Options
from estimators.heteroscedastic._fit import STATISTICS, p_value
from estimators.heteroscedastic._parameters import SIZES

_METHODS = ("the reference method", "the test method")


class BlockFits(NamedTuple):
    """`points` runs over the delta method's points, the data sets and the parameters.

    `p_values` has each test. `failures` has each test and "fit", with a mask for each reason.
    """

    points: Floats
    p_values: dict[str, Floats]
    failures: dict[str, dict[str, Bools]]


def block_fits(block: ReadingsBlock, options: Options) -> BlockFits:
    """`fit` and both `homoscedasticity_test`s for each data set, with NaN where one fails."""
    size, count = SIZES[options.variance_function], len(block)
    tests = STATISTICS if options.variance_function in ("power", "exponential") else {}
    points = np.full((2 * size + 1, count, size), np.nan)
    p_values = {test: np.full(count, np.nan) for test in tests}
    failures: dict[str, dict[str, Bools]] = {
        step: collections.defaultdict(lambda: np.zeros(count, dtype=bool))
        for step in ("fit", *tests)
    }
    for i, subjects in enumerate(_data_sets(block)):
        estimation, labels = None, range(1, len(subjects.counts) + 1)
        for step, reasons in failures.items():
            try:
                estimation = estimation or Estimation(subjects, options, labels, _METHODS)
                if step == "fit":
                    points[:, i] = estimation.full.delta_points()
                else:
                    p_values[step][i] = p_value(tests[step](estimation))
            except (DataError, FitError) as error:
                reasons[str(error)][i] = True
    return BlockFits(points, p_values, {step: dict(masks) for step, masks in failures.items()})


def _data_sets(block: ReadingsBlock) -> Iterator[Subjects]:
    """Each data set's statistics, without the empty subjects that pad it."""
    whole = summarise(block)
    present = whole.counts.sum(axis=2) > 0
    for i, complete in enumerate(present.all(axis=1)):
        yield Subjects(*(part[i] if complete else part[i, present[i]] for part in whole))

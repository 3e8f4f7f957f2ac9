"""Breaking the ties of rounded readings, so that a method of ranks keeps its level."""

import zlib

import numpy as np

from estimators._core.readings import ReadingsBlock
from estimators._core.widening import rounding_step

_COARSE = 0.15  # a rounding step of fewer SDs of the points about their line ties too few slopes


def unrounded(block: ReadingsBlock, residual_sd: float) -> ReadingsBlock | None:
    """One data set with each reading spread evenly over its rounding step, if that is coarse.

    The step is the least gap between two different readings. The shifts are pseudo-random. They are
    seeded by the readings and given out in the order of their values, so the same data get the same
    shifts however their rows are ordered.
    """
    both = np.stack([block.reference, block.test])
    present = ~np.isnan(both)
    values = both[present]
    step = rounding_step(values)
    if step <= _COARSE * residual_sd:
        return None
    order = np.lexsort((both[::-1][present], values, np.nonzero(present)[0]))
    rng = np.random.default_rng(zlib.crc32(np.rint(values[order] / step).astype("<i8").tobytes()))
    values[order] += step * rng.uniform(-0.5, 0.5, len(values))
    both[present] = values
    return ReadingsBlock(*both)

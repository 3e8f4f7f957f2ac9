"""What the two regressions of the test method on the reference share: points, and a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Floats
from estimators._core.block import BlockEstimate, only_interval
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.result import Interval, Result
from estimators._core.subjects import summarise

if TYPE_CHECKING:
    import pandas as pd

TARGETS = ("intercept", "slope")
FEWEST_SUBJECTS = 3
TOO_FEW = f"a line needs at least {FEWEST_SUBJECTS} subjects with readings by both methods"


def points(block: ReadingsBlock, linked: bool) -> tuple[Floats, Floats]:
    """The reference's and the test's coordinates, by data set and subject, with NaN for none.

    A point is a linked pair, or else a subject's two means.
    """
    if linked:
        both = np.stack([block.reference, block.test])
    else:
        counts, means, _ = summarise(block)
        both = np.moveaxis(np.where(counts > 0, means, np.nan), 2, 0)[..., None]
    x, y = np.where(np.isnan(both).any(axis=0), np.nan, both)
    return x, y


@dataclass(frozen=True, repr=False, eq=False)
class Line(Result):
    """test = `intercept` + `slope` × reference, fitted to the points `reference` and `test`.

    `bias` has test − reference on the line, at each value of the reference in the option `at`.
    """

    subjects: int
    intercept: Interval
    slope: Interval
    confidence_level: float
    reference: Floats = field(repr=False)
    test: Floats = field(repr=False)
    bias: Mapping[float, Interval] = field(default_factory=dict, kw_only=True)

    def to_frame(self) -> "pd.DataFrame":
        """A row for the intercept, slope and any bias: `estimate`, `se`, `lower` and `upper`."""
        import pandas as pd

        rows = {name: vars(getattr(self, name)) for name in TARGETS}
        rows |= {f"bias at {x:g}": vars(interval) for x, interval in self.bias.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def __repr__(self) -> str:
        level = f"{100 * self.confidence_level:g}% two-sided intervals"
        table = self.to_frame().to_string(float_format="{:.6g}".format)
        return f"{type(self).__name__}({self.subjects} subjects; {level})\n{table}"


def decision_levels(at: ArrayLike) -> Floats:
    levels = np.array(at, dtype=float, ndmin=1)
    if levels.ndim > 1 or not np.isfinite(levels).all():
        raise ValueError(f"at must be a finite number or a list of them, not {at!r}")
    return levels


def line_of(
    data: Readings,
    linked: bool,
    at: Floats,
    found: Sequence[BlockEstimate],
    confidence_level: float,
) -> Line:
    """For a block of this one data set, `found` has the intercept, the slope and each bias."""
    intercept, slope, *biases = map(only_interval, found)
    x, y = (each[0] for each in points(Readings.as_block([data]), linked))
    present = ~np.isnan(x)
    return Line(
        subjects=int(present.any(axis=1).sum()),
        intercept=intercept,
        slope=slope,
        confidence_level=confidence_level,
        reference=x[present],
        test=y[present],
        bias=dict(zip(at.tolist(), biases, strict=True)),
    )

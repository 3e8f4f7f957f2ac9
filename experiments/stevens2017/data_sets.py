"""What a method of these studies receives: readings or their statistics, with the tolerance.

The tolerance follows from a scenario's parameters, so it travels with the data.
"""

import copy
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np

from estimators import Readings, ReadingsBlock
from estimators.probability_of_agreement import Statistics
from simstudy import StudyError

_NEEDS_READINGS = (
    "it needs the readings, but this study draws only their sufficient statistics; add the "
    "override options.draw=readings"
)
_OF_READINGS = {"reference", "test", "methods", "differences", "averages", "is_balanced"}


class DrawnReadings(Readings):
    tolerance: float


@dataclass(frozen=True, eq=False)
class DrawnReadingsBlock(ReadingsBlock):
    tolerance: float

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return DrawnReadingsBlock(self.reference[index], self.test[index], self.tolerance)
        data = DrawnReadings(self.reference[index], self.test[index])
        data.tolerance = self.tolerance
        return data


@dataclass(frozen=True, repr=False, eq=False)
class DrawnStatistics(Statistics):
    """One data set or a block. Asking it for readings stops the run, and says how to get them."""

    tolerance: float

    def __len__(self) -> int:
        """A block's data sets, or as for `Readings` one data set's subjects."""
        return np.size(self.slope) if np.ndim(self.slope) else self.subjects

    def __getitem__(self, index: int | slice) -> Self:
        if not np.ndim(self.slope):
            raise StudyError(_NEEDS_READINGS)
        return type(self)(*(v[index] if np.ndim(v) else v for v in vars(self).values()))

    def __deepcopy__(self, memo: object) -> Self:
        """The engine copies the data for each method, and the general way is slow."""
        return type(self)(*map(copy.copy, vars(self).values()))

    def __getattr__(self, name: str) -> NoReturn:
        raise StudyError(_NEEDS_READINGS) if name in _OF_READINGS else AttributeError(name)

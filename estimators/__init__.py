"""Methods for assessing agreement between two ways of measuring.

Each method is a module or subpackage of its own and takes its data as `Readings`.
Its `estimate_block` takes many simulated data sets at once, as a `ReadingsBlock`.
Differences are test minus reference throughout.
"""

from estimators._core.block import BlockEstimate
from estimators._core.errors import DataError, FitError, FitWarning
from estimators._core.readings import Readings, ReadingsBlock

__all__ = ["BlockEstimate", "DataError", "FitError", "FitWarning", "Readings", "ReadingsBlock"]

"""Methods for assessing agreement between two ways of measuring.

Each method is a module or subpackage of its own and takes its data as `Readings`.
Its `estimate_block` takes many simulated data sets at once, as a `ReadingsBlock`.
Differences are test minus reference throughout.
"""

import pkgutil

from estimators._core.block import BlockEstimate
from estimators._core.errors import DataError, FitError, FitWarning
from estimators._core.readings import Readings, ReadingsBlock

# A user's own folder of this name, without __init__.py, stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = ["BlockEstimate", "DataError", "FitError", "FitWarning", "Readings", "ReadingsBlock"]

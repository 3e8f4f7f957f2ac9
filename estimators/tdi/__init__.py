"""The total deviation index (TDI) and coverage probability of Quiroz & Burdick (2009).

The TDI is the bound within which a given share, the content, of the differences between two
methods fall. The coverage probability is the share that falls within a given tolerance.
"""

from estimators.tdi._block import estimate_block
from estimators.tdi._bounds import (
    Bound,
    EquivalenceTest,
    coverage_lower_bound,
    equivalence_test,
    upper_bound,
)
from estimators.tdi._model import Fit, fit
from estimators.tdi._plots import plot_differences

__all__ = [
    "Bound",
    "EquivalenceTest",
    "Fit",
    "coverage_lower_bound",
    "equivalence_test",
    "estimate_block",
    "fit",
    "plot_differences",
    "upper_bound",
]

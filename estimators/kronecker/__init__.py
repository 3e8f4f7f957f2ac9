"""The mixed model of Roy (2009), which asks where two methods differ.

They may differ in their means, in how much subjects vary, or in how much a subject's readings
vary. Each method needs repeated readings; the design may be unbalanced.
"""

from estimators.kronecker._block import estimate_block
from estimators.kronecker._correlations import CorrelationIntervals, correlation_intervals
from estimators.kronecker._equality import (
    EqualityTests,
    equality_tests,
    error_correlation_test,
)
from estimators.kronecker._equivalence import EquivalenceTest, EquivalenceTests, equivalence_tests
from estimators.kronecker._fit import Fit, LikelihoodRatioTest, MeanTest, fit
from estimators.kronecker._parameters import Parameters

__all__ = [
    "CorrelationIntervals",
    "EqualityTests",
    "EquivalenceTest",
    "EquivalenceTests",
    "Fit",
    "LikelihoodRatioTest",
    "MeanTest",
    "Parameters",
    "correlation_intervals",
    "equality_tests",
    "equivalence_tests",
    "error_correlation_test",
    "estimate_block",
    "fit",
]

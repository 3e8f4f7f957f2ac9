"""Each subject's count, mean and sum of squares, and the tools that widen an interval."""

from estimators._core.subjects import Subjects, summarise
from estimators._core.widening import rounding_step, skewness_of, stretches

__all__ = ["Subjects", "rounding_step", "skewness_of", "stretches", "summarise"]

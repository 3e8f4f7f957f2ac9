"""Each subject's count, mean and sum of squares, and the widening of intervals by the jackknife."""

from estimators._core.subjects import Subjects, summarise
from estimators._core.widening import skewness_of, stretches

__all__ = ["Subjects", "skewness_of", "stretches", "summarise"]

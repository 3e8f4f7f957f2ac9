"""Each subject's count, mean and sum of squares by each method."""

from estimators._core.subjects import Subjects, summarise

__all__ = ["Subjects", "summarise"]

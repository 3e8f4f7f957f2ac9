"""The distribution of |X| where X is normal: the total deviation index and coverage probability."""

from estimators._core.folded_normal import cdf, quantile

__all__ = ["cdf", "quantile"]

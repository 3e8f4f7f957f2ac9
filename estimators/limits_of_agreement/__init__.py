"""Bland and Altman's limits of agreement, for single readings and for repeated ones.

The limits are meant to hold a given share, the content, of the differences between single
readings by two methods. They assume that the differences are normal and unrelated to magnitude.
"""

from estimators._core.result import Interval
from estimators.limits_of_agreement._block import estimate_block
from estimators.limits_of_agreement._limits import Limits, fit
from estimators.limits_of_agreement._plots import plot_differences

__all__ = ["Interval", "Limits", "estimate_block", "fit", "plot_differences"]

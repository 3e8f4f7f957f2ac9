"""Deming's regression of the test method on the reference, which allows for errors in both."""

from estimators.deming._line import Fit, estimate_block, fit

__all__ = ["Fit", "estimate_block", "fit"]

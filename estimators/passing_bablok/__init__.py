"""Passing & Bablok's regression of the test method on the reference, which resists outliers."""

from estimators.passing_bablok._line import Fit, estimate_block, fit

__all__ = ["Fit", "estimate_block", "fit"]

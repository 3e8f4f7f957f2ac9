"""The simultaneous tolerance bands of Choudhary & Ng (2006).

The mean and variance of the difference between two methods are modelled as functions of their
average x. The percentile curve q(x) bounds a given share, the content, of the absolute differences
at x. An upper confidence band U(x) for it makes ±U(x) a tolerance band.
"""

from estimators.tolerance_band._all_pairs import all_pairs_band
from estimators.tolerance_band._bands import Band, band
from estimators.tolerance_band._block import estimate_block
from estimators.tolerance_band._constant import ConstantInterval, constant_interval
from estimators.tolerance_band._diagnostics import Diagnostics, diagnose
from estimators.tolerance_band._fit import Fit, fit, fit_spline
from estimators.tolerance_band._plots import plot_band, plot_panels

__all__ = [
    "Band",
    "ConstantInterval",
    "Diagnostics",
    "Fit",
    "all_pairs_band",
    "band",
    "constant_interval",
    "diagnose",
    "estimate_block",
    "fit",
    "fit_spline",
    "plot_band",
    "plot_panels",
]

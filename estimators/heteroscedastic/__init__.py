"""The heteroscedastic mixed model of Nawarathna & Choudhary (2013).

Each method's error variance is a function of the magnitude being measured, so the agreement
between the two is a curve. Each method needs repeated readings; the design may be unbalanced.
"""

from estimators.heteroscedastic._agreement import Band, agreement, ccc, tdi
from estimators.heteroscedastic._block import estimate_block
from estimators.heteroscedastic._fit import Fit, HomoscedasticityTest, fit, homoscedasticity_test
from estimators.heteroscedastic._parameters import Parameters
from estimators.heteroscedastic._plots import plot_agreement, plot_residuals, plot_trellis

__all__ = [
    "Band",
    "Fit",
    "HomoscedasticityTest",
    "Parameters",
    "agreement",
    "ccc",
    "estimate_block",
    "fit",
    "homoscedasticity_test",
    "plot_agreement",
    "plot_residuals",
    "plot_trellis",
    "tdi",
]

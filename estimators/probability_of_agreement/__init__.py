"""The probability of agreement of Stevens, Steiner & MacKay (2017).

It is the chance that single readings of one subject by the two methods differ by no more than a
tolerance, under a structural model with a fixed bias, a proportional bias and two error SDs.
"""

from estimators.probability_of_agreement._agreement import (
    Agreement,
    RepeatabilityRatio,
    agreement,
    compare_repeatabilities,
    conditional_agreement,
)
from estimators.probability_of_agreement._block import estimate_block
from estimators.probability_of_agreement._fit import Fit, calibrate, fit
from estimators.probability_of_agreement._parameters import Parameters
from estimators.probability_of_agreement._planning import Design, rank_designs, smallest_design
from estimators.probability_of_agreement._plots import (
    plot_agreement,
    plot_normality,
    plot_repeatability,
)
from estimators.probability_of_agreement._statistics import Statistics

__all__ = [
    "Agreement",
    "Design",
    "Fit",
    "Parameters",
    "RepeatabilityRatio",
    "Statistics",
    "agreement",
    "calibrate",
    "compare_repeatabilities",
    "conditional_agreement",
    "estimate_block",
    "fit",
    "plot_agreement",
    "plot_normality",
    "plot_repeatability",
    "rank_designs",
    "smallest_design",
]

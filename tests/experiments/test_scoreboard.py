"""The scoreboard can fail: an estimator that is a few percent out is not excused."""

import functools

import numpy as np
import pytest

from estimators import tdi
from estimators.heteroscedastic import _estimation as heteroscedastic
from estimators.kronecker import _equality as kronecker
from estimators.probability_of_agreement import _agreement as probability
from estimators.tolerance_band._bands import Procedure
from experiments.stevens2017 import section4
from simstudy.extend import Paper
from tests.support import run

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")

_ONE_SETTING = "grid.mean=1", "grid.test_ratio=1", "grid.subjects=50", "grid.readings=2"
CUTS = {
    "quiroz2009/size": ["grid.subjects=10", "grid.readings=2", "replicates=2"],
    "roy2009/power": ["grid.subjects=17", "grid.readings=3", "grid.missing=0", "replicates=2"],
    "nawarathna2013/accuracy": [
        *("grid.setting=2", "grid.delta=0", "replicates=500"),
        *("~methods.la_l", "~methods.la_q", "~methods.ma_b"),
    ],
    "choudhary2006/parametric": [
        *("grid.case=2", "grid.beta1=2", "grid.theta=0", "grid.subjects=100", "~methods.c1"),
        "exclude=[]",
    ],
    "choudhary2006/spline": ["grid.beta1=1", "grid.beta2=1", "grid.spline_sd=1", "replicates=2"],
    "stevens2017/standard_errors": [*_ONE_SETTING, "replicates=10"],
    "stevens2017/sampling": [*_ONE_SETTING, "replicates=10"],
    "stevens2017/coverage": [*_ONE_SETTING, "replicates=10"],
}


def _larger_ratios(fits):
    """Each likelihood ratio grows by 3%. The paper's own are off too, and have a known cause."""
    excess = np.c_[0, 0.03 * fits.likelihood_ratios / 2]
    return fits._replace(log_likelihoods=fits.log_likelihoods - excess)


# For each paper: where an estimator is, its name there, and a fault in what it returns.
FAULTS = {
    "quiroz2009": (tdi._bounds.Procedure, "upper_tdi", lambda bound: 1.03 * bound),
    "roy2009": (kronecker, "fit_one", _larger_ratios),
    "nawarathna2013": (heteroscedastic, "on_papers_scales", lambda rows: 1.03 * rows),
    "choudhary2006": (
        Procedure,
        "bounds",
        lambda bands: bands._replace(upper=0.97 * bands.upper),
    ),
    "stevens2017": (
        probability,
        "probabilities",
        lambda found: found._replace(estimate=0.97 * found.estimate),
    ),
}


def unexplained(paper):
    found = Paper(paper, lambda study: run(study, *CUTS[study]), None)._reproduce()
    return sum(each.cause == "unknown" for each in found.comparisons)


@pytest.mark.parametrize("paper", FAULTS)
def test_a_broken_estimator_raises_the_count_of_unexplained_differences(paper, monkeypatch):
    monkeypatch.setattr(section4, "_BUDGETS", (40,))
    sound = unexplained(paper)
    owner, name, fault = FAULTS[paper]
    estimator = getattr(owner, name)
    broken = functools.wraps(estimator)(lambda *args: fault(estimator(*args)))
    monkeypatch.setattr(owner, name, broken)
    assert unexplained(paper) > sound

"""A method for nawarathna2013/thirty_subjects. It receives `estimators.Readings`.

The targets are those of nawarathna2013/accuracy, such as the two means "beta1" and "beta2".
"""

from scipy import stats

from estimators import Readings
from simstudy import Estimate


def mine(data: Readings, *, confidence_level: float) -> dict[str, Estimate]:
    """The t interval for the reference method's mean, from the subjects' own means."""
    test = stats.ttest_1samp(data.reference.mean(axis=1), 0)
    lower, upper = test.confidence_interval(confidence_level)
    return {"beta1": Estimate(data.reference.mean(), lower=lower, upper=upper)}

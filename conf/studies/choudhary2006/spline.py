"""A method for choudhary2006/spline. It receives `estimators.Readings`, one pair a subject.

The target is the curve "q80", with one value for each subject's average.
"""

from estimators import Readings, tolerance_band
from simstudy import Estimate


def mine(data: Readings, *, contents: list[float], confidence_level: float) -> dict[str, Estimate]:
    """Fit a cubic in place of the spline, and take the tube formula's band."""
    fit = tolerance_band.fit(data, degree=3)
    found = {}
    for content in contents:
        band = tolerance_band.band(
            fit, content=content, confidence_level=confidence_level, method="tube", at=fit.averages
        )
        found[f"q{100 * content:g}"] = Estimate(band.estimate, upper=band.upper)
    return found

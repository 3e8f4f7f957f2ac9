"""A method for choudhary2006/four_bands. It receives `estimators.Readings`, one pair a subject.

The target is the curve "q80", with one value for each subject's average.
"""

from estimators import Readings, tolerance_band
from simstudy import Estimate


def mine(data: Readings, *, rng, likelihood: str, confidence_level: float) -> dict[str, Estimate]:
    """The default band about a spline of five knots, where the paper has 25."""
    spline = tolerance_band.fit_spline(data, knots=5, likelihood=likelihood)
    band = tolerance_band.band(
        spline, content=0.8, confidence_level=confidence_level, at=spline.averages, rng=rng
    )
    return {"q80": Estimate(band.estimate, upper=band.upper)}

"""Whether agreement is shown, with the user's own pairs as a check on every model.

A model can be wrong in ways that no test of its assumptions finds. So agreement for a share of the
pairs is never shown if less than that share of the observed pairs lie within the tolerance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from estimators import Readings
from experiments.analyze._findings import Floats, subject_means
from experiments.analyze.settings import Settings

_OVERRULED = "not shown: the model would show it"
_PARTS = 5  # of the pairs by magnitude, each of which is held against a curve's verdict
_PLAINLY = 0.01  # the chance of so few within the tolerance in one part, if the verdict were right


class Count(NamedTuple):
    """How many pairs lie `inside` the tolerance, of the `total`, at each of some `magnitudes`."""

    magnitudes: Floats
    inside: np.ndarray
    total: np.ndarray

    def where(self, chosen: np.ndarray) -> "Count":
        return Count(*(each[chosen] for each in self))

    def reaches(self, content: float) -> bool:
        return bool(has_share(self.inside.sum(), self.total.sum(), content))


def has_share(inside: np.ndarray, total: np.ndarray | int, content: float) -> np.ndarray:
    """Whether the observed pairs allow a verdict of agreement."""
    return inside >= content * total * (1 - 1e-12)


def observed_within(data: Readings, settings: Settings) -> str:
    """The count within the tolerance, in words."""
    tolerance = settings.margin()
    if tolerance is None:
        return ""
    return (
        f"In these data, {_share(_count(data, settings, tolerance), settings)} lie within "
        f"{settings.units.tolerance(tolerance)}."
    )


def verdict(settings: Settings, tolerance: float, outcome: str) -> str:
    """The words with which a verdict starts, whichever analysis it rests on."""
    within = settings.units.tolerance(tolerance)
    return f"Agreement within {within} is {outcome} for {settings.share} of pairs"


def contradiction(data: Readings, settings: Settings, tolerance: float) -> str:
    """A verdict to give in place of "shown", or nothing if the pairs allow that."""
    if _count(data, settings, tolerance).reaches(settings.content):
        return ""
    return (
        f"{verdict(settings, tolerance, _OVERRULED)}, but fewer of the observed ones lie within it."
    )


def curve_verdict(data: Readings, at: Floats, bound: Floats, settings: Settings) -> str:
    """For a bound on the absolute differences at the rising magnitudes `at`."""
    tolerance = settings.margin()
    if tolerance is None:
        return ""
    scale, inside = settings.units, bound <= tolerance
    if not inside.any():
        return f"{verdict(settings, tolerance, 'not shown at any magnitude')}."
    edges = np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2)
    edges[:, 1] -= 1
    count = _count(data, settings, tolerance)
    ends = np.r_[-np.inf, at[1:-1], np.inf]
    for low, high in ends[edges]:
        shown = count.where((low <= count.magnitudes) & (count.magnitudes <= high))
        against = _part_against(shown, settings.content)
        if against is not None:
            first, last = map(scale.magnitude, np.sort(against.magnitudes)[[0, -1]])
            return (
                f"{verdict(settings, tolerance, _OVERRULED)} at magnitudes from {first} to "
                f"{last}, but there only {_share(against, settings)} lie within it."
            )
    if inside.all():
        return f"{verdict(settings, tolerance, 'shown at every magnitude')}."
    spans = (f"from {scale.magnitude(low)} to {scale.magnitude(high)}" for low, high in at[edges])
    lead = verdict(settings, tolerance, "not shown overall")
    return f"{lead}, but only for magnitudes {' and '.join(spans)}."


def _part_against(count: Count, content: float) -> Count | None:
    """The pairs that contradict a verdict: all of them, or those in a range of magnitudes."""
    if not count.reaches(content):
        return count
    if not len(count.total):
        return None
    edges = np.quantile(count.magnitudes, np.arange(1, _PARTS) / _PARTS)
    parts = np.searchsorted(edges, count.magnitudes)
    for part in (count.where(parts == number) for number in np.unique(parts)):
        if bdtr(part.inside.sum(), part.total.sum(), content) < _PLAINLY:
            return part
    return None


def _count(data: Readings, settings: Settings, tolerance: float) -> Count:
    """An entry for each pair. Unlinked readings are paired in every way, by subject."""
    limit = tolerance + 1e-12 * max(np.nanmax(np.abs(data.test)), tolerance)  # for rounding
    if settings.linked:
        paired = ~np.isnan(data.differences)
        inside = np.abs(data.differences[paired]) <= limit
        return Count(data.averages[paired], inside.astype(int), np.ones(len(inside), dtype=int))
    total = np.isfinite(data.reference).sum(axis=1) * np.isfinite(data.test).sum(axis=1)
    inside = np.zeros(len(data), dtype=int)
    for i, test in enumerate(np.sort(data.test)):
        reference = data.reference[i, ~np.isnan(data.reference[i])]
        up_to = test.searchsorted(reference + limit, "right")
        inside[i] = (up_to - test.searchsorted(reference - limit, "left")).sum()
    return Count(subject_means(data), inside, total).where(total > 0)


def _share(count: Count, settings: Settings) -> str:
    inside, total = count.inside.sum(), count.total.sum()
    what = "pairs" if settings.linked else "possible pairings of a subject's readings"
    return f"{inside:,} of {total:,} {what} ({inside / total:.1%})"

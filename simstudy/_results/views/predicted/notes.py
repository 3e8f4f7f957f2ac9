"""What the tables and plots of the view say about it. The lines do not grow with the grid."""

import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from simstudy._errors import counted, listed
from simstudy._results.views.predicted.cells import Place
from simstudy._results.views.predicted.measures import (
    LEAST_EXPLAINED,
    LEAST_FITS,
    MOST_FAILURES,
    Obstacle,
)
from simstudy._values import describe_scenario

_REASONS: dict[Obstacle, str] = {
    "no further replicates": (
        "its predictors have no more replicates than it has; set _replicates_ under it, and raise "
        "replicates"
    ),
    "not the first": "its fits are not the first replicates, and so may be no random sample",
    "few fits": f"it has fewer than {LEAST_FITS} real fits",
    "failures": f"over {MOST_FAILURES:.0%} of its fits failed or were left out",
    "poor prediction": f"its predictors explain under {LEAST_EXPLAINED:.0%} of its variance",
    "curve": "a curve cannot be predicted",
}
# The measures whose gains are given. Each of the others gains about as much as one of these.
_WORDS = {
    "bias": "bias",
    "mean": "the mean",
    "empirical_se": "empirical SE",
    "mse": "MSE",
    "model_se": "model SE",
    "coverage": "coverage",
    "width": "width",
    "rejection_rate": "rejection rate",
}


class Account(NamedTuple):
    """What came of one target. A gain is the plain figure's variance over the predicted one's."""

    place: Place
    fits: int
    replicates: int
    obstacle: Obstacle | None
    gains: Mapping[str, float]


def describe(
    method: str, predictors: Sequence[str], accounts: Iterable[Account], keys: Sequence[str]
) -> Iterator[str]:
    own = [each for each in accounts if each.place.method == method]
    if not own:
        yield f"{method} is not predicted, as it has no answer for any target"
    if predicted := [each for each in own if not each.obstacle]:
        fits = _span(each.fits for each in predicted)
        replicates = _span(each.replicates for each in predicted)
        yield (
            f"The usual measures of {method} are predicted from {' and '.join(predictors)}, with "
            f"{fits} real fits among {replicates} replicates"
        )
        yield from _gains(predicted)
    for obstacle, reason in _REASONS.items():
        if plain := [each for each in own if each.obstacle == obstacle]:
            where = _where(plain, own, keys)
            yield f"The figures of {method} are not predicted{where}, as {reason}"


def _span(counts: Iterable[int]) -> str:
    in_order = sorted(counts)
    return " to ".join(f"{count:,}" for count in dict.fromkeys([in_order[0], in_order[-1]]))


def _gains(accounts: Sequence[Account]) -> Iterator[str]:
    gains = {name: [a.gains[name] for a in accounts if name in a.gains] for name in _WORDS}
    if gains["bias"]:
        del gains["mean"]
    parts = [
        f"{float(f'{statistics.median(values):.2g}'):g} for {_WORDS[name]}"
        for name, values in gains.items()
        if values
    ]
    if parts:
        typically = " typically" if len(accounts) > 1 else ""
        yield f"For its own figures, a real fit is{typically} worth {listed(parts)}"


def _where(some: Sequence[Account], every: Sequence[Account], keys: Sequence[str]) -> str:
    """The targets and scenarios of `some`, unless they are all that there are."""
    targets = list(dict.fromkeys(each.place.target for each in some))
    scenarios = dict.fromkeys(each.place.scenario for each in some)
    count = len({each.place.scenario for each in every})
    words = ""
    if len(targets) < len({each.place.target for each in every}):
        words = f" for {listed(targets, 3)}"
    elif len(some) < sum(each.place.scenario in scenarios for each in every):
        words = " for some targets"
    if len(scenarios) == count:
        return words
    values = dict(zip(keys, some[0].place.scenario, strict=True))
    if len(scenarios) == 1:
        return f"{words} at {describe_scenario(values)}"
    some_of = f"{len(scenarios):,} of {counted(count, 'scenario')}"
    return f"{words} in {some_of} (the first is {describe_scenario(values)})"

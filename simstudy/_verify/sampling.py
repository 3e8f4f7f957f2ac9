"""Fitting a spot check into its time: which probes it runs, and how large each is."""

import itertools
from typing import NamedTuple, Self

from simstudy._verify.probes import MOST_SCENARIOS, Candidates, Probe

_RUNS_IN_FULL = 16  # a job array has far more, which get no more than `_FURTHER_RUNS_SECONDS`
_FURTHER_RUNS_SECONDS = 0.25
_SCENARIOS_A_METHOD = 8  # among which the time for further replicates is first shared


class Budget(NamedTuple):
    """The seconds for one replicate of each method from each run, and for anything `more`."""

    first: float
    more: float

    @classmethod
    def for_new_work(cls, seconds: float) -> Self:
        """For work that has taken so many seconds."""
        return cls(first=max(0.5, 0.02 * seconds), more=0.1)

    @classmethod
    def for_stored_work(cls, seconds: float) -> Self:
        """Stored work has had more time in which to go stale, and so gets a wider look."""
        return cls(cls.for_new_work(seconds).first, more=min(max(0.1, 0.005 * seconds), 30))


class Chosen(NamedTuple):
    """The probes in order, and the seconds a replicate of each method that is too slow for any."""

    probes: list[Probe]
    too_slow: dict[str, float]


def chosen(candidates: Candidates, budget: Budget, most: int) -> Chosen:
    """One probe of each run and method, and then further scenarios.

    Each has `most` replicates at most.
    """
    in_turns, sources = candidates.in_turns(), candidates.sources
    places = sum(min(len(each), _SCENARIOS_A_METHOD) for each in candidates.scenarios.values())
    share = budget.more / max(places, len(sources), 1)
    runs = {run: place for place, run in enumerate(dict.fromkeys(run for run, _ in sources))}
    firsts = list(itertools.islice(in_turns, len(sources)))
    firsts.sort(key=lambda probe: (runs[probe.source[0]], candidates.cost(probe.last(1))))

    probes, too_slow = [], {}
    first_left, more_left = budget
    for whole in firsts:
        if runs[whole.source[0]] >= _RUNS_IN_FULL:
            first_left = min(first_left, _FURTHER_RUNS_SECONDS)
        least = candidates.cost(whole.last(1))
        if least > first_left:
            too_slow[whole.cell.method] = least
            continue
        probes.append(candidates.sized(_not_from_start(whole), most, share))
        first_left -= least
        more_left -= candidates.cost(probes[-1]) - least
    for whole in itertools.islice(in_turns, MOST_SCENARIOS * len(candidates.scenarios)):
        probe = candidates.sized(_not_from_start(whole), most, share)
        if candidates.cost(probe) <= more_left:
            probes.append(probe)
            more_left -= candidates.cost(probe)
    reached = {probe.cell.method for probe in probes}
    return Chosen(probes, {k: v for k, v in too_slow.items() if k not in reached})


def _not_from_start(probe: Probe) -> Probe:
    """Code with a generator of its own would repeat itself, if it made the same calls in turn."""
    return probe._replace(start=min(probe.start + 1, probe.stop - 1))

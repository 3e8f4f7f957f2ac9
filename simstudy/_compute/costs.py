"""What a replicate has cost in each scenario, and so how long the rest will take."""

from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias

from simstudy._compute.worker.jobs import Done
from simstudy._store.work import MissingRange

_Methods: TypeAlias = tuple[str, ...]
_Key: TypeAlias = tuple[int, _Methods]

_ENOUGH_SCENARIOS = 30  # taken at random, for their mean to stand for those not yet timed


class Costs:
    """Seconds for a replicate, by scenario and set of methods.

    A scenario that has not been timed is taken to cost the mean of those that have. A job with a
    function's first call may have imported or compiled, and serves only until there is another.
    """

    def __init__(self, missing_ranges: Iterable[MissingRange]) -> None:
        self._left: Counter[_Key] = Counter()
        for missing in missing_ranges:
            self._left[missing.scenario, missing.methods] += missing.stop - missing.start
        self._spent: dict[_Key, tuple[float, int]] = {}  # seconds, and the replicates they gave
        self._first_calls: dict[_Methods, float] = {}
        # Running totals, as a grid may have a million scenarios.
        self._sum_of_costs: dict[_Methods, float] = {}
        self._scenarios_timed: Counter[_Methods] = Counter()
        self._timed_seconds_left = 0.0
        self._untimed_left: Counter[_Methods] = Counter()
        for key in self._left:
            self._account(key, +1)

    def of(self, missing: MissingRange) -> float:
        """The seconds that a replicate of this range should take, or 0 if none can tell."""
        seconds, replicates = self._spent.get((missing.scenario, missing.methods), (0.0, 0))
        return seconds / replicates if replicates else self._mean(missing.methods)

    def usual(self) -> float:
        """The mean cost of the most expensive set of methods."""
        return max(map(self._mean, [*self._untimed_left]), default=0)

    def seconds_left(self) -> float:
        """For one worker."""
        untimed = sum(count * self._mean(methods) for methods, count in self._untimed_left.items())
        return max(self._timed_seconds_left, 0) + untimed

    def are_known(self) -> bool:
        """Whether enough has been timed for `seconds_left` to be worth telling."""
        return all(
            not count or self._scenarios_timed[methods] >= _ENOUGH_SCENARIOS
            for methods, count in self._untimed_left.items()
        )

    def add(self, missing: MissingRange, done: Done) -> None:
        """Take in a job that has got some way through this range."""
        key, count = (missing.scenario, missing.methods), done.reached - missing.start
        self._account(key, -1)
        self._left[key] -= count
        if done.was_cold:
            self._first_calls[missing.methods] = done.seconds / count
        else:
            seconds, replicates = self._spent.get(key, (0.0, 0))
            self._spent[key] = seconds + done.seconds, replicates + count
        self._account(key, +1)

    def _mean(self, methods: _Methods) -> float:
        timed = self._scenarios_timed[methods]
        if not timed:
            return self._first_calls.get(methods, 0.0)
        return max(self._sum_of_costs[methods] / timed, 1e-9)

    def _account(self, key: _Key, sign: int) -> None:
        """Add one scenario to the running totals, or take it out of them."""
        methods = key[1]
        if key not in self._spent:
            self._untimed_left[methods] += sign * self._left[key]
            return
        seconds, replicates = self._spent[key]
        cost = sign * seconds / replicates
        self._sum_of_costs[methods] = self._sum_of_costs.get(methods, 0.0) + cost
        self._scenarios_timed[methods] += sign
        self._timed_seconds_left += cost * self._left[key]

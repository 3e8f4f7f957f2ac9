"""Checking the model by its draws: is it repeatable, and does it still draw the stored data?"""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from simstudy._compute.pools.pool import Death, Pool
from simstudy._errors import StudyError
from simstudy._plan.plan import Plan
from simstudy._store.notes import Drew
from simstudy._verify.compare import same_data
from simstudy._verify.probes import MOST_SCENARIOS, spread_out
from simstudy._verify.tasks import Redraw, Redrawn

_SECONDS = 0.1
_DRAWS = 3  # in each scenario
_LONG_RUN = 200  # draws for each worker, beside which two more are nothing

_CAUSES = (
    "is not repeatable: run again, {what} came out differently. The usual causes are a draw that "
    "is not made from `rng` (np.random.…, a generator at module level, or a SciPy distribution "
    "without random_state=rng), and something kept from one call to the next{mend}"
)
_CONSTANT = (
    "gave the same data in every replicate that was checked, as a fixed seed would; draw from the "
    "`rng` that it is given"
)


def not_repeatable(who: str, what: str, mend: str, pool: Pool) -> str:
    """The warning for a model or a method."""
    on_a_cluster = ". On a cluster, the workers' copies of a data file may also differ"
    return f"{who} {_CAUSES.format(what=what, mend=mend)}{on_a_cluster if pool.is_remote else ''}"


@dataclass
class ModelFindings:
    """Some scenarios' first draws, the time of the slowest, and a warning for each at fault."""

    first_draws: dict[int, list[float]] = field(default_factory=dict)
    seconds: float = 0.0
    warnings: dict[int, str] = field(default_factory=dict)
    is_repeatable: bool = True
    was_too_slow: bool = False


class ModelCheck:
    """Draws a few data sets again. `start_up` is the time allowed for loading the study afresh."""

    def __init__(self, plan: Plan, pool: Pool, start_up: float) -> None:
        self._plan, self._pool, self._start_up = plan, pool, start_up

    def before_work(self, scenarios: Iterable[int], count: int, processes: int) -> ModelFindings:
        """Draw forwards and then backwards.

        Raise if several `processes` would repeat their data.
        """
        plan = self._plan
        most = math.ceil(count / (plan.program.model.block or 1))
        chosen = map(plan.scenario, spread_out(plan.grid, scenarios)[:MOST_SCENARIOS])
        wanted = [(scenario, number) for scenario in chosen for number in range(min(_DRAWS, most))]
        least = 2 if most * len(plan.grid) >= _LONG_RUN * self._pool.workers else 1
        first = self._call(
            Redraw(wanted=wanted, seconds=_SECONDS, start_up=self._start_up, least=least, most=most)
        )
        found = ModelFindings(
            first_draws={
                s: d.numbers.values.tolist() for (s, n), d in first.draws.items() if n == 0
            },
            seconds=max((draw.seconds for draw in first.draws.values()), default=0.0),
            was_too_slow=first.is_dear and len(wanted) > 1,
        )
        who = plan.functions.model.in_full
        found.warnings = dict.fromkeys(first.constant, f"{who} {_CONSTANT}")
        differing = [] if found.was_too_slow else self._differing(first, self._again(first, -1))
        if not differing:
            return found

        if plan.functions.setup:
            who += f", or {plan.functions.setup.in_full},"
        mend = ", such as a design matrix, which belongs in `setup`"
        message = not_repeatable(who, "its data", mend, self._pool)
        # A fresh process that gives the first draws again has hidden state, as every worker has.
        afresh = dataclasses.replace(self._again(first, +1), start_up=math.inf)
        if processes > 1 and (first.used_global or not self._differing(first, afresh)):
            scenario, number = differing[0]
            replicate = number * (plan.program.model.block or 1)
            raise StudyError(
                f"{message}. It was seen at {plan.scenario(scenario).name}, replicate {replicate}. "
                "Several workers would repeat each other's data, so nothing was run"
            )
        found.warnings = {scenario: message for scenario, _ in differing}
        found.is_repeatable = False
        return found

    def changed(self, stored: list[tuple[Drew, int]]) -> dict[tuple[str, int], bool] | None:
        """For the runs and scenarios that are reached, whether the first data set has changed.

        It is None if the model is not repeatable, so that there is no telling.
        """
        scenarios = list(dict.fromkeys(scenario for _, scenario in stored))[:MOST_SCENARIOS]
        wanted = [(self._plan.scenario(scenario), 0) for scenario in scenarios]
        if not wanted:
            return {}
        now = self._call(Redraw(wanted=wanted, seconds=_SECONDS, start_up=self._start_up))
        found = {}
        for note, scenario in stored:
            if (scenario, 0) not in now.draws:
                continue
            before = np.array(note.numbers[self._plan.data_keys[scenario]])
            after = now.draws[scenario, 0].numbers.values
            can_be_read = len(before) > 0 and len(after) > 0
            found[note.run, scenario] = can_be_read and not same_data(before, after)
        if not any(found.values()):
            return found
        backwards = self._again(now, -1)
        twice = dataclasses.replace(backwards, wanted=[*backwards.wanted, backwards.wanted[-1]])
        return None if self._differing(now, twice) else found

    def _again(self, first: Redrawn, direction: int) -> Redraw:
        wanted = [(self._plan.scenario(scenario), number) for scenario, number in first.draws]
        return Redraw(
            wanted=wanted[::direction],
            seconds=math.inf,
            start_up=self._start_up,
            least=len(wanted) + 1,
        )

    def _differing(self, first: Redrawn, task: Redraw) -> list[tuple[int, int]]:
        second = self._call(task).draws
        return [
            key
            for key, draw in first.draws.items()
            if key in second and not same_data(draw.numbers.values, second[key].numbers.values)
        ]

    def _call(self, task: Redraw) -> Redrawn:
        """A model that kills its worker is left for the work itself to name."""
        answer = self._pool.call(task) if task.wanted else Redrawn()
        return Redrawn() if isinstance(answer, Death) else answer

"""Naming a call that runs far longer than the rest."""

import threading
from collections.abc import Callable

from simstudy._compute.pools.pool import Pool
from simstudy._compute.progress import duration
from simstudy._compute.worker.heartbeat import MODEL, SETUP, Place, Running
from simstudy._plan.plan import Plan
from simstudy._values import describe_scenario

_LEAST_SECONDS = 5
_TIMES_USUAL = 20
_MOST_NAMED = 4


class Watch:
    """Tells the user of a call that may have hung, and on Ctrl-C of what was running.

    It looks from a thread of its own, since the main one may be inside the call.
    """

    def __init__(self, pool: Pool, plan: Plan, say: Callable[[str], None]) -> None:
        self._pool, self.plan, self._say = pool, plan, say
        self.usual_seconds: Callable[[], float] = float
        self._named: dict[Place, float] = {}
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._look, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def longest(self) -> list[str]:
        """A line for each of the calls that have been running longest."""
        running = sorted(self._pool.running(), key=lambda each: -each.seconds)
        return [f"it was running {self._words(each)}" for each in running[:_MOST_NAMED]]

    def _look(self) -> None:
        while not self._over.wait(0.25):
            for each in self._pool.running():
                usual = self.usual_seconds() * each.place.size
                least = max(
                    _LEAST_SECONDS, _TIMES_USUAL * usual, 5 * self._named.get(each.place, 0)
                )
                # Until a replicate has ended we cannot tell what is unusually slow, so only one
                # slow call is reported.
                if each.seconds > least and (usual or len(self._named) < _MOST_NAMED):
                    self._named[each.place] = each.seconds
                    can_time_out = each.place.who >= 0 and not self.plan.study.timeout
                    hint = "; timeout=SECONDS would fail it and go on" if can_time_out else ""
                    self._say(f"still running {self._words(each)}{hint}")

    def _words(self, running: Running) -> str:
        who, scenario, start, size, _ = running.place
        methods = list(self.plan.functions.methods)
        name = {MODEL: self.plan.model(scenario).what, SETUP: "setup"}.get(
            who
        ) or f"method {methods[who]!r}"
        words = [f"{name} at {describe_scenario(self.plan.grid.labels(scenario))}"]
        if who != SETUP:
            last = start + size - 1
            words.append(f"replicate {start}" if size == 1 else f"replicates {start} to {last}")
        if running.seconds >= 1:
            words.append(f"for {duration(running.seconds)}")
        return ", ".join(words)

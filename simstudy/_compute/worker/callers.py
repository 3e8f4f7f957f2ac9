"""Calling methods and the shared steps that they name, on one replicate or on a block."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from simstudy._compute.worker import blocks
from simstudy._compute.worker.arguments import own_copy
from simstudy._compute.worker.limit import TimedOut
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.streams import Stream, global_state
from simstudy._errors import StudyError
from simstudy._plan.program import Call, Scenario
from simstudy._r import REPLICATION, replayed

# These errors fail one replicate. Any other, such as Ctrl-C, stops the task.
FAILURES = (Exception, SystemExit, TimedOut)


class _BlockDrewGlobally(Exception):
    """Like any error of a block, this has the block split until each replicate is called alone."""


class Caller:
    """One of the study's functions, ready to call in one scenario. `name` keys its generators.

    If it `is_direct`, and no call has to be seeded, it is enough to call `function` itself.
    """

    def __init__(
        self,
        loaded: LoadedStudy,
        scenario: Scenario,
        call: Call,
        name: str | tuple[str, ...] | None,
    ) -> None:
        self._loaded, self._scenario, self._call = loaded, scenario, call
        self.block, self.steps, self.is_numbered = call.block, call.steps, call.is_numbered
        self.function = loaded.bound(call, scenario)
        if loaded.limit and call.role != "model":
            self.function = loaded.limit.on(self.function)
        self.stream = Stream(scenario.stream, name)
        self.ready: dict[int, Any] = {}  # answers that R has given ahead, by replicate
        self._needs_tracing = loaded.needs_tracing(call, scenario)
        self._draws_globally = False
        self.is_direct = not (call.generator or call.steps or self._needs_tracing)

    def call(self, number: int, /, *arguments: Any, **named: Any) -> Any:
        """Call the function for the replicate or the block of this number."""
        if self._loaded.generators.is_seeding:
            self._loaded.generators.seed(self.stream.key(number))
        if not self._needs_tracing:
            return self.function(*arguments, **named)
        self._needs_tracing, self.is_direct = False, not (self._call.generator or self.steps)
        with self._loaded.traced(self._call, self._scenario):
            return self.function(*arguments, **named)

    def on_one(self, replicate: int, /, *arguments: Any, **steps: Any) -> Any:
        if replicate in self.ready:
            return replayed(self.ready.pop(replicate))
        if self._call.generator:
            steps["rng"] = self.stream.generator(replicate)
        if self.is_numbered:
            steps[REPLICATION] = replicate + 1
        return self.call(replicate, *arguments, **steps)

    def on_block(self, start: int, stop: int, /, *arguments: Any, **steps: Any) -> Any:
        """Draws from a global generator can follow a replicate's key only if it is called alone."""
        if self._call.generator:
            steps["rngs"] = [self.stream.generator(replicate) for replicate in range(start, stop)]
        generators = self._loaded.generators
        if stop - start == 1 or not generators.is_seeding:
            return self.call(start, *arguments, **steps)
        if not self._draws_globally:
            generators.seed(self.stream.key(start))
            before = global_state()
            result = self.call(start, *arguments, **steps)
            self._draws_globally = global_state() != before
            if not self._draws_globally:
                return result
        raise _BlockDrewGlobally


class _StepResult(NamedTuple):
    """A step that has been run on the replicates `start` to `stop`."""

    start: int
    stop: int
    value: Any
    error: BaseException | None
    seconds: float
    warnings: list[warnings.WarningMessage]


class Steps:
    """The shared steps of a scenario. Each runs when a method first asks for it.

    Every method that asks is charged with the step's time, its warnings and its error, so that
    nothing depends on which came first. `saved_seconds` adds up the time that was charged but not
    spent.
    """

    def __init__(self, loaded: LoadedStudy, scenario: Scenario) -> None:
        self._loaded, self._scenario = loaded, scenario
        self._callers: dict[str, Caller] = {}
        self._results: dict[tuple[str, int], _StepResult] = {}
        self.warnings: list[warnings.WarningMessage] = []
        self.saved_seconds = 0.0

    def forget(self) -> None:
        self._results.clear()

    def for_one(self, caller: Caller, replicate: int, data: Any) -> dict[str, Any]:
        return {name: self._of_one(name, replicate, data) for name in caller.steps}

    def for_block(self, caller: Caller, start: int, stop: int, data: Any) -> dict[str, Any]:
        return {name: self._of_block(name, start, stop, data) for name in caller.steps}

    def _of_one(self, name: str, replicate: int, data: Any) -> Any:
        step = self.caller(name)
        if step.block:
            result = self._results.get((name, replicate))
            block = None if result and not result.error else blocks.stack([data])
            return blocks.take(self._of_block(name, replicate, replicate + 1, block), 0)

        def run() -> Any:
            return step.on_one(
                replicate, blocks.copied(data), **self.for_one(step, replicate, data)
            )

        return own_copy(self._once(name, replicate, replicate + 1, run).value)

    def _of_block(self, name: str, start: int, stop: int, data: Any) -> Any:
        step = self.caller(name)
        if not step.block:
            each = (self._of_one(name, i, blocks.take(data, i - start)) for i in range(start, stop))
            return blocks.stack([*each], copy=own_copy)

        def run() -> Any:
            steps = self.for_block(step, start, stop, data)
            return step.on_block(start, stop, blocks.copied(data), **steps)

        result = self._once(name, start, stop, run)
        if (result.start, result.stop) == (start, stop):
            return own_copy(result.value)
        blocks.check_size(
            result.value, result.stop - result.start, f"the results of the step {name!r}"
        )
        return own_copy(blocks.take(result.value, slice(start - result.start, stop - result.start)))

    def _once(self, name: str, start: int, stop: int, run: Callable[[], Any]) -> _StepResult:
        result = self._results.get((name, start))
        # A step's result for a larger block can be used for part of it. Its error cannot, since
        # that may have come from a replicate outside this part.
        is_exact = result and (result.start, result.stop) == (start, stop)
        if result and result.stop >= stop and (is_exact or not result.error):
            self.saved_seconds += result.seconds * (stop - start) / (result.stop - result.start)
            self.warnings += result.warnings
        else:
            began, before = time.perf_counter() + self.saved_seconds, len(self.warnings)
            value, error = None, None
            try:
                value = run()
            except FAILURES as failure:
                if isinstance(failure, StudyError):
                    raise
                error = failure
            seconds = time.perf_counter() + self.saved_seconds - began
            result = _StepResult(start, stop, value, error, seconds, self.warnings[before:])
            self._results.update({(name, replicate): result for replicate in range(start, stop)})
        if result.error:
            raise result.error
        return result

    def caller(self, name: str) -> Caller:
        """The caller of the step of this name."""
        if name not in self._callers:
            call = self._loaded.program.shared[name]
            self._callers[name] = Caller(self._loaded, self._scenario, call, ("shared", name))
        return self._callers[name]

"""A study with its functions loaded in this process, and their arguments at hand."""

import contextlib
import functools
import pickle
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from simstudy._compute.worker.arguments import Argument
from simstudy._compute.worker.heartbeat import SCENARIO, SETUP, WHO, Heartbeat
from simstudy._compute.worker.limit import Limit
from simstudy._compute.worker.streams import GlobalGenerators, Stream
from simstudy._compute.worker.truths import unwrap
from simstudy._errors import ModelError, StudyError, describe_error, listed, locate_error
from simstudy._freshness.record.tracer import tracing
from simstudy._freshness.record.watcher import Watcher
from simstudy._plan.program import Call, Held, Program, Scenario
from simstudy._r import RFunction, RObject, for_python, single_number
from simstudy._values import is_number

# A run comes back to each scenario in every round, so set-ups are kept unless they are both many
# and large.
_ALWAYS_KEPT = 16
_MOST_KEPT_BYTES = 500_000_000


class Prepared(NamedTuple):
    """What `setup` returned for a scenario, with the warnings that it gave, its time and size."""

    entries: dict[str, Argument]
    numbers: dict[str, float]  # the entries that are single numbers
    warnings: list[str]
    seconds: float = 0.0
    size: int = 0


class LoadedStudy:
    """Binds each function to a scenario's values, and runs and keeps the set-ups.

    With `guarded` false, the errors of the model and of `setup` are left as they are.
    """

    def __init__(
        self,
        program: Program,
        heartbeat: Heartbeat,
        watcher: Watcher,
        limit: Limit | None = None,
        *,
        guarded: bool = True,
    ) -> None:
        self.program, self.heartbeat, self.limit, self.guarded = program, heartbeat, limit, guarded
        self.watcher, self.generators = watcher, GlobalGenerators(always=not guarded)
        self.functions = {
            call.what: program.files.load(call.target, call.role) for call in program.calls
        }
        in_r = [call for call in program.calls if isinstance(self.functions[call.what], RFunction)]
        self.has_r = bool(in_r)
        self._has_r_values = any(call.role in ("model", "setup", "shared step") for call in in_r)
        self._has_r_scores = any(call.role == "score" for call in in_r)
        self._has_python = len(in_r) < len(program.calls)
        self._traced: set[tuple[str, str, int]] = set()
        self.warm: set[str] = set()  # the functions that have been called
        self._argument = functools.cache(lambda place: Argument(program.values[place]))
        self._prepared: dict[str, Prepared] = {}  # the least recently used first
        self._prepared_bytes = 0
        self._unchecked: set[Argument] = set()

    def bound(self, call: Call, scenario: Scenario) -> Callable[..., Any]:
        """The function with the scenario's values, and those of its set-up, filled in."""
        given = scenario.arguments[call.what]
        held = {key: self._argument(v.place) for key, v in given.items() if type(v) is Held}
        if self.program.setup and call is not self.program.setup:
            entries = self.prepared(scenario).entries
            wanted = entries if call.parameters is None else call.parameters & entries.keys()
            held |= {key: entries[key] for key in wanted if key not in given}
            lacking = call.required.difference(given, entries, call.steps)
            if lacking:
                raise StudyError(
                    f"{call.what} needs {min(lacking)!r}; give it in the grid, as an option or "
                    f"from setup, which returns {listed(entries) or 'nothing'}"
                )
        fixed = given | {key: argument.original for key, argument in held.items()}
        function = self.functions[call.what]
        if isinstance(function, RFunction):  # which gets its own copy of everything
            return function.bind(fixed, for_python=self._has_python, for_scores=self._has_r_scores)
        if self._has_r_values:
            function = _converting(function)
        if fixed:
            function = functools.partial(function, **fixed)
        changeable = {key: argument for key, argument in held.items() if argument.can_change}
        return self._with_copies(call.what, function, changeable) if changeable else function

    def prepared(self, scenario: Scenario) -> Prepared:
        """The scenario's set-up, which is run now unless it has been kept."""
        if self.program.setup is None:
            return Prepared({}, {}, [])
        set_up = self._prepared.pop(scenario.setup_key, None)
        if set_up is None:
            set_up = self._set_up(scenario)
            self._prepared_bytes += set_up.size
        self._prepared[scenario.setup_key] = set_up
        while len(self._prepared) > _ALWAYS_KEPT and self._prepared_bytes > _MOST_KEPT_BYTES:
            self._prepared_bytes -= self._prepared.pop(next(iter(self._prepared))).size
        return set_up

    def needs_tracing(self, call: Call, scenario: Scenario) -> bool:
        """Whether the function's next call is its first in this scenario."""
        return call.is_traced and (call.what, scenario.stream, scenario.number) not in self._traced

    def traced(self, call: Call, scenario: Scenario) -> AbstractContextManager[None]:
        """The context for a call that `needs_tracing`. A debugger's session is left alone."""
        self._traced.add((call.what, scenario.stream, scenario.number))
        return tracing() if self.guarded else contextlib.nullcontext()

    def is_prepared(self, scenario: Scenario) -> bool:
        return self.program.setup is None or scenario.setup_key in self._prepared

    def check_arguments(self) -> None:
        """Raise `StartAgain` if a large argument has changed since the last check."""
        while self._unchecked:
            self._unchecked.pop().check()

    def _with_copies(
        self, what: str, function: Callable[..., Any], arguments: dict[str, Argument]
    ) -> Callable[..., Any]:
        """Large arguments are checked after each task, and after a function's first call with them.

        The first check catches a change that the next call would undo, as a reversal does.
        """
        large = [argument for argument in arguments.values() if not argument.is_copied_each_time]
        first_use = [argument for argument in large if what not in argument.users]
        self._unchecked.update(large)

        def call(*supplied: Any, **options: Any) -> Any:
            try:
                return function(
                    *supplied, **options, **{k: v.value() for k, v in arguments.items()}
                )
            finally:
                while first_use:
                    argument = first_use.pop()
                    argument.users.add(what)
                    argument.check()

        return call

    def _set_up(self, scenario: Scenario) -> Prepared:
        call, began = self.program.setup, time.perf_counter()
        assert call
        self.heartbeat.slots[WHO], self.heartbeat.slots[SCENARIO] = SETUP, scenario.number
        function = self.bound(call, scenario)
        stream = Stream(scenario.setup_stream)
        generator = {"rng": stream.generator(0)} if call.generator else {}
        self.watcher.begin_replicate()
        self.generators.seed(stream.key(0))  # always, as its result outlasts the task
        with warnings.catch_warnings(record=self.guarded) as caught:
            warnings.simplefilter("always")
            try:
                with self.traced(call, scenario) if call.is_traced else contextlib.nullcontext():
                    entries = function(**generator)
            except (Exception, SystemExit) as error:
                if not self.guarded or isinstance(error, StudyError):
                    raise
                message = f"setup failed at {scenario.name}: {locate_error(error)}"
                raise ModelError(message, scenario.number, 0) from error
        if not isinstance(entries, Mapping):
            raise StudyError(f"setup returned {type(entries).__name__}; it must return a mapping")
        for key in self.program.offered.intersection(entries):
            if entries[key] is not scenario.arguments[call.what].get(key, self):
                raise StudyError(
                    f"setup returns {key!r}, which is also a grid key, an option or a shared step"
                )
        for argument in self._unchecked:  # a set-up that is kept must not come of a changed one
            argument.check()
        seconds = time.perf_counter() - began
        return Prepared(
            entries={key: Argument(value) for key, value in entries.items()},
            numbers=_single_numbers(entries),
            warnings=sorted({f"in setup, {describe_error(w.message)}" for w in caught or ()}),  # type: ignore[arg-type]
            seconds=seconds,
            size=_bytes_of(entries),
        )


def _single_numbers(entries: Mapping[str, Any]) -> dict[str, float]:
    numbers = {}
    for key, entry in entries.items():
        value: Any = single_number(entry) if isinstance(entry, RObject) else unwrap(entry)
        if is_number(value):
            numbers[str(key)] = float(value)
    return numbers


def _converting(function: Callable[..., Any]) -> Callable[..., Any]:
    """A Python function that gets whatever R has made in Python's own types."""

    def call(*supplied: Any, **named: Any) -> Any:
        return function(*map(for_python, supplied), **{k: for_python(v) for k, v in named.items()})

    return call


def _bytes_of(value: Any) -> int:
    """About the memory that a value takes. Arrays are measured without being copied."""
    arrays: list[pickle.PickleBuffer] = []
    try:
        rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    except Exception:  # any class may refuse to be pickled, in its own way
        return _MOST_KEPT_BYTES // 100
    return len(rest) + sum(memoryview(array).nbytes for array in arrays)

"""A program with its functions loaded in this process, and their arguments at hand."""

import functools
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from simstudy._compute.worker.arguments import Loan
from simstudy._compute.worker.beacon import SCENARIO, SETUP, WHO, Beacon
from simstudy._compute.worker.jobs import Call, Held, Program, Scenario
from simstudy._compute.worker.limit import Limit
from simstudy._compute.worker.streams import Stream
from simstudy._errors import ModelError, StudyError, described, listed, located

_KEPT_SETUPS = 16


class Prepared(NamedTuple):
    """What `setup` returned for a scenario, with the warnings that it gave and its time."""

    entries: dict[str, Loan]
    warnings: list[str]
    seconds: float = 0.0


class LoadedStudy:
    """With `guarded` false, the errors of the model and of `setup` are left as they are.

    `start_up` is the time that another load would take again: that of the user's files, and of the
    first call of each function.
    """

    def __init__(
        self, program: Program, beacon: Beacon, limit: Limit | None = None, *, guarded: bool = True
    ) -> None:
        self.program, self.beacon, self.limit, self.guarded = program, beacon, limit, guarded
        self.functions = {call.what: program.files.load(call.target) for call in program.calls}
        self.start_up = program.files.own_seconds()
        self.warm: set[str] = set()  # the functions that have been called
        self._loans = functools.cache(lambda place: Loan(program.values[place]))
        self._prepared: dict[str, Prepared] = {}
        self._lent: set[Loan] = set()

    def bound(self, call: Call, scenario: Scenario) -> Callable[..., Any]:
        """The function with the scenario's values, and those of its set-up, filled in."""
        given = scenario.arguments[call.what]
        loans = {key: self._loans(v.place) for key, v in given.items() if type(v) is Held}
        if self.program.setup and call is not self.program.setup:
            entries = self.prepared(scenario).entries
            wanted = entries if call.parameters is None else call.parameters & entries.keys()
            loans |= {key: entries[key] for key in wanted if key not in given}
            for key in call.required.difference(given, entries, call.steps):
                raise StudyError(
                    f"{call.what} needs {key!r}; give it in the grid, as an option or from setup, "
                    f"which returns {listed(entries) or 'nothing'}"
                )
        fixed = given | {key: loan.original for key, loan in loans.items()}
        loans = {key: loan for key, loan in loans.items() if loan.is_needed}
        function = functools.partial(self.functions[call.what], **fixed)
        return self._lending(call.what, function, loans) if loans else function

    def prepared(self, scenario: Scenario) -> Prepared:
        if self.program.setup is None:
            return Prepared({}, [])
        found = self._prepared.pop(scenario.setup_key, None) or self._set_up(scenario)
        self._prepared[scenario.setup_key] = found
        if len(self._prepared) > _KEPT_SETUPS:
            del self._prepared[next(iter(self._prepared))]
        return found

    def check_loans(self) -> None:
        """Raise `Changed` if a large value that was lent since the last check has changed."""
        while self._lent:
            self._lent.pop().check()

    def _lending(
        self, what: str, function: Callable[..., Any], loans: dict[str, Loan]
    ) -> Callable[..., Any]:
        large = [loan for loan in loans.values() if not loan.is_copied]
        unchecked = [loan for loan in large if what not in loan.borrowers]
        self._lent.update(large)

        def call(*arguments: Any, **options: Any) -> Any:
            try:
                return function(*arguments, **options, **{k: v.value() for k, v in loans.items()})
            finally:
                while unchecked:
                    (loan := unchecked.pop()).borrowers.add(what)
                    loan.check()

        return call

    def _set_up(self, scenario: Scenario) -> Prepared:
        call, began = self.program.setup, time.perf_counter()
        assert call
        self.beacon.slots[WHO], self.beacon.slots[SCENARIO] = SETUP, scenario.number
        function = self.bound(call, scenario)
        generator = {"rng": Stream(scenario.setup_stream).generator(0)} if call.generator else {}
        with warnings.catch_warnings(record=self.guarded) as caught:
            warnings.simplefilter("always")
            try:
                entries = function(**generator)
            except (Exception, SystemExit) as error:
                if not self.guarded or isinstance(error, StudyError):
                    raise
                message = f"setup failed at {scenario.name}: {located(error)}"
                raise ModelError(message, scenario.number, 0) from error
        if not isinstance(entries, Mapping):
            raise StudyError(f"setup returned {type(entries).__name__}; it must return a mapping")
        for key in self.program.offered.intersection(entries):
            if entries[key] is not scenario.arguments[call.what].get(key, self):
                raise StudyError(
                    f"setup returns {key!r}, which is also a grid key, an option or a shared step"
                )
        for loan in self._lent:
            loan.check()
        seconds = time.perf_counter() - began
        self.start_up += seconds if not self._prepared else 0
        messages = sorted({f"in setup, {described(w.message)}" for w in caught or ()})  # type: ignore[arg-type]
        return Prepared({key: Loan(value) for key, value in entries.items()}, messages, seconds)

"""The loop that every replicate goes through: draw the data, call the methods, take the results."""

import contextlib
import math
import warnings
from collections.abc import Iterable, Mapping
from time import perf_counter

import numpy as np

from simstudy._compute.worker import blocks, truths
from simstudy._compute.worker.answers import BrokenContract
from simstudy._compute.worker.callers import FAILURES, Caller, Steps
from simstudy._compute.worker.collector import Collector
from simstudy._compute.worker.heartbeat import FIRST, MODEL, SCENARIO, SIZE, START, WHO
from simstudy._compute.worker.jobs import Faults
from simstudy._compute.worker.limit import TimedOut
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.r_batches import RBatches
from simstudy._compute.worker.sampler import Drawn, Sampler, part
from simstudy._compute.worker.scores import Scores
from simstudy._errors import StudyError, describe_error
from simstudy._measures.outcomes import Halt, Outcomes, concatenate
from simstudy._measures.series import Values, judged_by_p, refuse_unclear_alpha
from simstudy._plan.program import Scenario
from simstudy._r import BoundR, RDied
from simstudy._store.chunks import Timing

_BATCH = 500  # plain replicates that are judged together
_MOST_BYTES = 16_000_000
# A function's first call may import or compile, so its time counts only if there is no other.
_COLD_WEIGHT = 1e-9
_FORK_WITH_THREADS = "This process .* is multi-threaded"


class _Method:
    """A method in one scenario, with what it has given in the present batch."""

    collector: Collector

    def __init__(
        self, loaded: LoadedStudy, scenario: Scenario, name: str, faults: Faults | None
    ) -> None:
        call = loaded.program.methods[name]
        self.name, self.what, self.faults = name, call.what, faults
        self.number = list(loaded.program.methods).index(name)
        self.caller = Caller(loaded, scenario, call, name)
        self.scores = Scores(loaded, scenario, name) if loaded.program.scores else None
        self.seconds = 0.0
        self.timings: list[Timing] = []

    def skips(self, start: int, stop: int) -> bool:
        """Fail the replicates without a call, if they are known to cost a worker."""
        assert self.faults
        halt = self.faults.fatal.get(start) if stop - start == 1 else None
        if halt is None and self.faults.given_up and not self.is_suspect(start, stop):
            halt = Halt("given up")
        if halt:
            self.collector.recorder.halt(halt, *range(start, stop))
        return halt is not None

    def is_suspect(self, start: int, stop: int) -> bool:
        """Whether this block must be run a replicate at a time."""
        if self.faults is None or stop - start == 1:
            return False
        known = (*self.faults.suspects, *(range(r, r + 1) for r in self.faults.fatal))
        return any(start < rows.stop and rows.start < stop for rows in known)


class Simulation:
    """Runs some methods, plain or block-wise, over parts of one scenario.

    The replicates go in batches, whose results are judged together. On its way the loop tells the
    heartbeat what it is calling, times each method, and turns errors and warnings into notes.
    """

    def __init__(
        self,
        loaded: LoadedStudy,
        scenario: Scenario,
        names: Iterable[str],
        faults: Mapping[str, Faults],
    ) -> None:
        self._loaded, self._scenario, self._slots = loaded, scenario, loaded.heartbeat.slots
        self.sampler, self._steps = Sampler(loaded, scenario), Steps(loaded, scenario)
        self.methods = {name: _Method(loaded, scenario, name, faults.get(name)) for name in names}
        self._plain = [m for m in self.methods.values() if not m.caller.block]
        self._blockwise = [m for m in self.methods.values() if m.caller.block]
        sizes = (self.sampler.caller.block, *(m.caller.block for m in self._blockwise))
        self._sizes = {size for size in sizes if size} if self._blockwise else {_BATCH}
        self._warnings: list[warnings.WarningMessage] = []
        self._first: int | None = None
        self._r_batches = self._r_batches_if_of_use() if loaded.has_r else None

    def run(self, start: int, stop: int, deadline: float) -> tuple[int, dict[str, Outcomes]]:
        """Go on until `stop`, past the deadline, or until the outcomes grow large."""
        self._first = start if self._first is None else self._first
        self._slots[SCENARIO], self._slots[FIRST] = self._scenario.number, self._first
        parts: dict[str, list[Outcomes]] = {name: [] for name in self.methods}
        size = 0
        with warnings.catch_warnings(record=self._loaded.guarded) as caught:
            warnings.simplefilter("always")
            # Neither is about the call in which it comes: the garbage collector gives the first,
            # and the worker's own thread causes the second.
            warnings.simplefilter("ignore", ResourceWarning)
            warnings.filterwarnings("ignore", _FORK_WITH_THREADS, DeprecationWarning)
            self._warnings = self._steps.warnings = [] if caught is None else caught
            while start < stop and size < _MOST_BYTES:
                _, end = next(blocks.aligned(start, stop, *self._sizes))
                start = self._batch(start, end, deadline)
                for name, method in self.methods.items():
                    try:
                        outcomes = method.collector.finish(start)
                    except StudyError as error:
                        raise StudyError(f"{method.what}: {error}") from None
                    self._check_alpha(name, outcomes)
                    self.sampler.simulated_truths.add_errors(outcomes)
                    if outcomes.start == 0:
                        outcomes.setup = self._loaded.prepared(self._scenario).numbers
                    parts[name].append(outcomes)
                    size += sum(
                        v.nbytes for columns in outcomes.targets.values() for v in columns.values()
                    )
                if perf_counter() > deadline:
                    break
        return start, {name: concatenate(outcomes) for name, outcomes in parts.items()}

    def timing(self, name: str) -> Timing:
        """The method's time since this was last asked."""
        method = self.methods[name]
        total, method.timings = Timing.total(method.timings), []
        return total

    def _check_alpha(self, method: str, outcomes: Outcomes) -> None:
        scenario = self._scenario
        for alpha in scenario.given_alphas.get(method, ()):
            for columns in outcomes.targets.values():
                decisions = Values(columns, alpha).those_of([judged_by_p])
                if any(np.isfinite(each).any() for each in decisions.values()):
                    refuse_unclear_alpha(method, alpha, is_grid_key="alpha" in scenario.labels)

    def _batch(self, start: int, stop: int, deadline: float) -> int:
        """Run the replicates of one batch, or as many as the time allows.

        Returns where it stopped.
        """
        loaded = self._loaded
        began, saved_before = perf_counter(), self._steps.saved_seconds
        cold = not loaded.warm.issuperset(method.what for method in self.methods.values())
        if cold and not self._blockwise:
            stop = start + 1  # a first call is timed by itself
        of_setup = loaded.prepared(self._scenario).warnings if start == 0 else []
        for method in self.methods.values():
            method.collector, method.seconds = Collector(start, stop), 0.0
            for message in of_setup:
                method.collector.recorder.note("warning", None, message, 0)
        if self._blockwise:
            self._run_blockwise(start, stop)
        elif self._r_batches:
            stop = self._ask_r_ahead(self._r_batches, start, stop)
        if self._plain:
            is_begun = self._blockwise or self._r_batches  # and so must be finished for all methods
            stop = self._run_plain(start, stop, math.inf if is_begun else deadline)
        self._steps.forget()
        spent = perf_counter() - began
        charged = sum(method.seconds for method in self.methods.values())
        drawing = spent - charged + self._steps.saved_seconds - saved_before
        weight = _COLD_WEIGHT if cold else 1.0
        for method in self.methods.values():
            timing = Timing(
                seconds=weight * method.seconds,
                drawing=weight * drawing,
                replicates=weight * (stop - start),
            )
            method.timings.append(timing)
        if cold:
            loaded.warm.update(method.what for method in self.methods.values())
        return stop

    def _r_batches_if_of_use(self) -> RBatches | None:
        program, batches = self._loaded.program, RBatches(self.sampler, self._steps.caller)
        if self._loaded.limit or not self._loaded.guarded:
            return None  # each call has to be timed, or debugged, by itself
        if isinstance(self.sampler.caller.function, BoundR):
            return batches
        # A score sees what the model has hidden, which the next draw might overwrite.
        can_draw_ahead = not (self.sampler.caller.block or program.scores)
        has_r = any(batches.is_all_r(method.caller) for method in self._plain)
        return batches if can_draw_ahead and has_r else None

    def _ask_r_ahead(self, batches: RBatches, start: int, stop: int) -> int:
        """Have R answer for some replicates at once. Returns where they end."""
        stop, slots = min(stop, start + batches.start()), self._slots
        is_model_in_r = isinstance(self.sampler.caller.function, BoundR)
        if not is_model_in_r:
            stop = self._draw_ahead(batches, start, stop)
        slots[WHO], slots[START], slots[SIZE] = MODEL, start, stop - start
        with contextlib.suppress(RDied):  # the loop then finds the replicate that is to blame
            if is_model_in_r:
                batches.draw_in_r(range(start, stop))
            for method in (method for method in self._plain if not method.faults):
                slots[WHO] = method.number
                scores = list(method.scores.callers.values()) if method.scores else []
                method.seconds += batches.run(method.caller, scores)
        return stop

    def _draw_ahead(self, batches: RBatches, start: int, stop: int) -> int:
        """Draw a batch's data in Python, up to any that R cannot take. Returns where they end."""
        for_r_alone = all(batches.is_all_r(method.caller) for method in self._plain)
        for replicate in range(start, stop):
            self._slots[WHO], self._slots[START], self._slots[SIZE] = MODEL, replicate, 1
            is_for_r = batches.draw_in_python(replicate, for_r_alone=for_r_alone)
            self._note_model_warnings(replicate, self._plain)
            if not is_for_r:
                return replicate + 1
        return stop

    def _run_plain(self, start: int, stop: int, deadline: float) -> int:
        """The inner loop. It is written for speed, as it may run a million times a minute."""
        slots, steps, draw, caught = self._slots, self._steps, self.sampler.one, self._warnings
        # Each method gets a copy of the data, but the last may use up the original.
        last = self._plain[-1]
        last_gets_copy = last.scores or self._blockwise
        forgets = self._loaded.program.shared and not self._blockwise
        known, now, generators = [], 0.0, self._loaded.generators
        slots[SIZE] = 1
        for replicate in range(start, stop):
            slots[WHO], slots[START] = MODEL, replicate
            drawn = draw(replicate)
            known.append(drawn.truths)
            if caught:
                self._note_model_warnings(replicate, self._plain)
            for method in self._plain:
                if method.faults and method.skips(replicate, replicate + 1):
                    continue
                slots[WHO], caller = method.number, method.caller
                needs_copy = last_gets_copy or method is not last
                data = blocks.copied(drawn.data) if needs_copy else drawn.data
                began = perf_counter() + steps.saved_seconds
                try:
                    try:
                        if caller.steps:
                            shared = steps.for_one(caller, replicate, drawn.data)
                            result = caller.on_one(replicate, data, **shared)
                        elif caller.is_direct and not generators.is_seeding:
                            result = caller.function(data)
                        else:
                            result = caller.on_one(replicate, data)
                    finally:
                        now = perf_counter()
                        method.seconds += now + steps.saved_seconds - began
                    if method.collector.one(replicate, result, drawn.truths) and method.scores:
                        method.scores.of_one(method.collector, replicate, result, drawn)
                except FAILURES as error:
                    self._fail(method, replicate, replicate + 1, error)
                if caught:
                    self._note_warnings(replicate, [method])
            if forgets:
                steps.forget()
            if now > deadline:
                break
        block = truths.stacked(known, averaged=True)
        for method in self._plain:
            method.collector.take_truths(slice(0, len(known)), block)
        return start + len(known)

    def _run_blockwise(self, start: int, stop: int) -> None:
        self._slots[WHO], self._slots[START], self._slots[SIZE] = MODEL, start, stop - start
        drawn = self.sampler.many(start, stop)
        self._note_model_warnings(start, self.methods.values())
        for method in self._blockwise:
            method.collector.take_truths(slice(0, stop - start), drawn.truths)
            self._on_block(method, drawn, start, stop)

    def _on_block(self, method: _Method, drawn: Drawn, start: int, stop: int) -> None:
        """Where the method raises, split the block until the replicates at fault stand alone."""
        if method.faults and method.skips(start, stop):
            return None
        if method.is_suspect(start, stop):
            return self._on_parts(method, drawn, start, stop, 1)
        self._slots[WHO], self._slots[START], self._slots[SIZE] = method.number, start, stop - start
        steps, data = self._steps, blocks.copied(drawn.data)
        began = perf_counter() + steps.saved_seconds
        try:
            try:
                shared = steps.for_block(method.caller, start, stop, drawn.data)
                result = method.caller.on_block(start, stop, data, **shared)
            finally:
                method.seconds += perf_counter() + steps.saved_seconds - began
            method.collector.block(start, stop, result, drawn.truths)
            if method.scores:
                method.scores.of_block(method.collector, start, stop, result, drawn)
        except FAILURES as error:
            if stop - start > 1 and not isinstance(error, StudyError | BrokenContract):
                self._warnings.clear()
                size = 1 if isinstance(error, TimedOut) else (stop - start + 1) // 2
                return self._on_parts(method, drawn, start, stop, size)
            self._fail(method, start, stop, error)
        return self._note_warnings(start, [method])

    def _on_parts(self, method: _Method, drawn: Drawn, start: int, stop: int, size: int) -> None:
        for low in range(start, stop, size):
            high = min(low + size, stop)
            self._on_block(method, part(drawn, slice(low - start, high - start)), low, high)

    def _fail(self, method: _Method, start: int, stop: int, error: BaseException) -> None:
        if not self._loaded.guarded:
            raise error
        if isinstance(error, StudyError) or (isinstance(error, BrokenContract) and start == 0):
            raise StudyError(f"{method.what}: {error}") from None
        if isinstance(error, TimedOut):
            method.collector.recorder.halt(error.halt, *range(start, stop))
            return
        message = str(error) if isinstance(error, BrokenContract) else describe_error(error)
        method.collector.recorder.note("failure", None, message, *range(start, stop))

    def _note_model_warnings(self, replicate: int, methods: Iterable[_Method]) -> None:
        """Those of a block count at its first replicate, however often the block is drawn."""
        if replicate % (self.sampler.caller.block or 1):
            self._warnings.clear()
        self._note_warnings(replicate, methods, "in the model, ")

    def _note_warnings(self, replicate: int, methods: Iterable[_Method], where: str = "") -> None:
        if not self._warnings:
            return
        messages = {
            describe_error(w.message) for w in self._warnings if isinstance(w.message, Warning)
        }
        self._warnings.clear()
        for method in methods:
            for message in sorted(messages):
                method.collector.recorder.note("warning", None, where + message, replicate)

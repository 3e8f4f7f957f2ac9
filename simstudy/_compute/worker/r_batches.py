"""Calling R for many replicates at a time.

A trip to R costs several times as much as a quick replicate. So a batch's data are drawn first, and
then each step, method and score in R is called for all of them in one trip. The answers wait in
each caller's `ready`, and the usual loop takes them from there, with their warnings and errors.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from simstudy._compute.worker.callers import Caller
from simstudy._compute.worker.sampler import Sampler
from simstudy._compute.worker.simulated_truths import as_truth
from simstudy._contract import Sample
from simstudy._r import REPLICATION, BoundR, Troubled, argument, seed_from

_SECONDS = 0.1  # for a batch, which cannot be stopped halfway
_MOST_BYTES = 20_000_000  # of a batch's data


class RBatches:
    """Gets one scenario's answers ready."""

    def __init__(self, sampler: Sampler, step_caller: Callable[[str], Caller]) -> None:
        self._sampler, self._step_caller = sampler, step_caller
        self._began = 0.0
        self._samples: dict[int, Any] = {}
        self._steps: dict[str, tuple[dict[int, Any], float]] = {}
        self._bytes = 1  # of the largest data set in the batch

    def start(self) -> int:
        """Start a batch. Returns how many replicates it may have, by what the last one took."""
        size = 1
        if self._samples:
            seconds = (time.perf_counter() - self._began) / len(self._samples)
            size = max(int(min(_SECONDS / seconds, _MOST_BYTES / self._bytes)), 1)
        self._began, self._samples, self._steps, self._bytes = time.perf_counter(), {}, {}, 1
        return size

    def draw_in_r(self, replicates: range) -> None:
        """Have a model in R draw the batch's data."""
        model = self._sampler.caller
        model.ready = _call(model, replicates, [], {})
        self._samples = _sound(model.ready)
        if self._samples and any(map(as_truth, next(iter(self._samples.values())).truth.values())):
            set_aside = self._sampler.simulated_truths.set_aside  # so a score sees bare values
            self._samples = {i: set_aside(sample) for i, sample in self._samples.items()}
        self._bytes = max((len(each.data.content) for each in self._samples.values()), default=1)

    def draw_in_python(self, replicate: int, *, for_r_alone: bool) -> bool:
        """Have a model in Python draw one data set. Returns False if R cannot be given it."""
        drawn = self._sampler.one(replicate)
        try:
            content = argument(drawn.data, session=None)
        except Exception:  # the loop meets the same error, and blames the method that needs R
            self._sampler.keep(replicate, drawn)
            return False
        self._sampler.keep(replicate, replace(drawn, data=content) if for_r_alone else drawn)
        self._samples[replicate] = Sample(content)
        self._bytes = max(self._bytes, len(content))
        return True

    def run(self, method: Caller, scores: Sequence[Caller]) -> float:
        """Call a method and its scores, if they are in R. Returns the seconds to charge it with."""
        if not self.is_all_r(method):
            return 0.0
        results, seconds = self._on_data(method)
        for score in (score for score in scores if isinstance(score.function, BoundR)):
            supplied = [list(results.values()), [self._samples[i] for i in results]]
            score.ready = _call(score, list(results), supplied, {})
        return seconds

    def is_all_r(self, caller: Caller) -> bool:
        """Whether this function is in R, and so is every step that it asks for."""
        steps = map(self._step_caller, caller.steps)
        return isinstance(caller.function, BoundR) and all(map(self.is_all_r, steps))

    def _on_data(self, caller: Caller) -> tuple[dict[int, Any], float]:
        """Its values where it has any, and its seconds with those of its steps."""
        for name in caller.steps:
            if name not in self._steps:
                self._steps[name] = self._on_data(self._step_caller(name))
        steps = {name: self._steps[name][0] for name in caller.steps}
        replicates = [i for i in self._samples if all(i in values for values in steps.values())]
        data = [self._samples[i].data for i in replicates]
        began = time.perf_counter()
        shared = {name: [values[i] for i in replicates] for name, values in steps.items()}
        caller.ready = _call(caller, replicates, [data], shared)
        seconds = time.perf_counter() - began + sum(self._steps[name][1] for name in steps)
        return _sound(caller.ready), seconds


def _call(
    caller: Caller,
    replicates: Sequence[int],
    supplied: Sequence[Sequence[Any]],
    steps: Mapping[str, Sequence[Any]],
) -> dict[int, Any]:
    function: Any = caller.function
    seeds = [seed_from(caller.stream.generator(replicate)) for replicate in replicates]
    if caller.is_numbered:
        steps = {**steps, REPLICATION: [replicate + 1 for replicate in replicates]}
    return (
        dict(zip(replicates, function.many(seeds, supplied, steps), strict=True)) if seeds else {}
    )


def _sound(answers: dict[int, Any]) -> dict[int, Any]:
    """The values of the calls that gave no error."""
    return {
        replicate: answer.value if type(answer) is Troubled else answer
        for replicate, answer in answers.items()
        if not (type(answer) is Troubled and answer.error)
    }

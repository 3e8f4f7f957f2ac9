"""Calling R for many replicates at a time, where the model is in R.

A trip to R costs several times as much as a quick replicate. So the model, and then each step,
method and score in R, is called for a whole chunk in one trip. The answers wait in each caller's
`ready`, and the usual loop takes them from there, with their warnings and errors.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from simstudy._code.r.function import BoundR, Troubled, seed_from
from simstudy._compute.worker.callers import Caller
from simstudy._compute.worker.sampler import Sampler
from simstudy._compute.worker.streams import Stream

_SECONDS = 0.1  # for a chunk, which cannot be stopped halfway
_MOST_BYTES = 20_000_000  # of a chunk's data


class RBatches:
    """Gets one scenario's answers ready."""

    def __init__(self, sampler: Sampler, step_caller: Callable[[str], Caller]) -> None:
        self._sampler, self._step_caller = sampler, step_caller
        self._began = 0.0
        self._samples: dict[int, Any] = {}
        self._steps: dict[str, tuple[dict[int, Any], float]] = {}

    def draw(self, replicates: range) -> None:
        """Start a chunk."""
        self._began, self._steps = time.perf_counter(), {}
        sampler = self._sampler
        sampler.ready = _call(sampler.function, sampler.stream, replicates, [], {})
        self._samples = _sound(sampler.ready)

    def run(self, method: Caller, scores: Sequence[Caller]) -> float:
        """Call a method and its scores, if they are in R. Returns the seconds to charge it with."""
        if not self._is_all_r(method):
            return 0.0
        results, seconds = self._on_data(method)
        for score in (score for score in scores if isinstance(score.function, BoundR)):
            supplied = [list(results.values()), [self._samples[i] for i in results]]
            score.ready = _call(score.function, score.stream, list(results), supplied, {})
        return seconds

    def size(self) -> int:
        """How many replicates the next chunk may have, by what the last one took."""
        if not self._samples:
            return 1
        seconds = (time.perf_counter() - self._began) / len(self._samples)
        size = max(len(sample.data.content) for sample in self._samples.values())
        return max(int(min(_SECONDS / seconds, _MOST_BYTES / size)), 1)

    def _is_all_r(self, caller: Caller) -> bool:
        steps = map(self._step_caller, caller.steps)
        return isinstance(caller.function, BoundR) and all(map(self._is_all_r, steps))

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
        caller.ready = _call(caller.function, caller.stream, replicates, [data], shared)
        seconds = time.perf_counter() - began + sum(self._steps[name][1] for name in steps)
        return _sound(caller.ready), seconds


def _call(
    function: Any,
    stream: Stream | None,
    replicates: Sequence[int],
    supplied: Sequence[Sequence[Any]],
    steps: Mapping[str, Sequence[Any]],
) -> dict[int, Any]:
    assert stream
    seeds = [seed_from(stream.generator(replicate)) for replicate in replicates]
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

"""A worker's side of the spot check: drawing a few data sets or replicates again."""

import contextlib
import math
import os
import pickle
import random
import time
import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from simstudy._code.imports import is_installed
from simstudy._compute.worker import work
from simstudy._compute.worker.beacon import MODEL, SCENARIO, SIZE, START, WHO
from simstudy._compute.worker.host import Host
from simstudy._compute.worker.jobs import Job, Scenario
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.sampler import Sampler
from simstudy._compute.worker.streams import Stream
from simstudy._errors import RunError, StudyError
from simstudy._measures.outcomes import Floats
from simstudy._store.pieces import Piece

_MOST_DRAWS = 200  # half as many equal data sets are no accident, even of a rare event
_PARTS = 8  # sums that stand for an array
_DEEPEST = 6
_SLOW = 0.25  # seconds a draw


class Draw(NamedTuple):
    """What one call of the model gave. `seconds` includes the scenario's set-up."""

    sketch: Floats  # a few numbers that change with any part of the data
    seconds: float
    used_rng: bool


class Draws(NamedTuple):
    found: dict[tuple[int, int], Draw]  # by the scenario and the number of the draw
    constant: set[int]  # the scenarios whose draws all have the same data
    used_global: bool  # whether NumPy's or Python's own generator moved


@dataclass(frozen=True)
class Redraw:
    """Calls the model for these scenarios and numbers in turn, until the time is up.

    `start_up` is the time allowed for loading afresh. It makes `least` draws however slow they are,
    and a scenario has `most`.
    """

    wanted: list[tuple[Scenario, int]]
    seconds: float
    start_up: float
    least: int = 1
    most: int = 0

    def __call__(self, host: Host) -> Draws:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return host.perform(host.unused(self.start_up), self._perform)

    def _perform(self, loaded: LoadedStudy) -> Draws:
        draws, before = Draws({}, set(), False), _global_state()
        found, deadline = draws.found, math.inf
        for scenario, number in self.wanted:
            if len(found) >= self.least and time.perf_counter() > deadline:
                break
            if (scenario.number, number) in found and self.most:
                continue
            with contextlib.suppress(StudyError, RunError):  # the work itself will report it
                is_first = not found
                found[scenario.number, number] = draw = _draw(loaded, scenario, number)
                if is_first:  # which may import or compile
                    loaded.start_up += draw.seconds
                    is_dear = draw.seconds > _SLOW and self.least == 1
                    deadline = time.perf_counter() + (0 if is_dear else self.seconds)
                if self.most and self._is_constant(loaded, scenario, number, found, deadline):
                    draws.constant.add(scenario.number)
        return draws._replace(used_global=before != _global_state())

    def _is_constant(
        self,
        loaded: LoadedStudy,
        scenario: Scenario,
        number: int,
        found: dict[tuple[int, int], Draw],
        deadline: float,
    ) -> bool:
        """Discrete data may be equal by chance, so after two equal draws more are made."""
        drawn = [found[key] for n in range(number + 1) if (key := (scenario.number, n)) in found]
        if not any(_equal(drawn[-1], earlier) for earlier in drawn[:-1]):
            return False
        first, count = drawn[0], number + 1
        others = sum(not _equal(first, draw) for draw in drawn)
        while count < min(self.most, _MOST_DRAWS) and others < 5 and time.perf_counter() < deadline:
            found[scenario.number, count] = draw = _draw(loaded, scenario, count)
            count, others = count + 1, others + (not _equal(first, draw))
        return not others and (
            not first.used_rng or count >= min(max(self.most, 10), _MOST_DRAWS / 2)
        )


def _equal(first: Draw, second: Draw) -> bool:
    return np.array_equal(first.sketch, second.sketch, equal_nan=True)


def _draw(loaded: LoadedStudy, scenario: Scenario, number: int) -> Draw:
    source, size = Sampler(loaded, scenario), loaded.program.model.block or 1
    slots, rng = loaded.beacon.slots, Stream(scenario.stream).generator(number)
    slots[WHO], slots[SCENARIO], slots[START], slots[SIZE] = (
        MODEL,
        scenario.number,
        number * size,
        size,
    )
    state, began = rng.bit_generator.state, time.perf_counter()
    sample = source.draw(number, rng)
    seconds = time.perf_counter() - began + loaded.prepared(scenario).seconds
    with np.errstate(all="ignore"):
        parts = [*_sketches((sample.data, sample.truth, sample.null), 0)]
    sketch = np.concatenate([[], *parts])
    sketch = sketch if len(sketch) <= 16 * _PARTS else _sums(sketch)
    spawned = getattr(rng.bit_generator.seed_seq, "spawned", 0)
    return Draw(sketch, seconds, bool(spawned) or rng.bit_generator.state != state)


def _sketches(value: Any, depth: int) -> Iterator[Floats]:
    """The numbers and texts in a data set, whatever holds them."""
    if isinstance(value, str | bytes):
        if isinstance(value, bytes) or os.sep not in value:  # a temporary file has another name
            content = value if isinstance(value, bytes) else value.encode(errors="replace")
            yield np.array([zlib.crc32(content) / 2**32])
    elif depth > _DEEPEST or value is None or callable(value):
        return
    elif hasattr(value, "columns") or isinstance(value, Mapping):
        for _, item in sorted(value.items(), key=lambda pair: str(pair[0])):
            yield from _sketches(item, depth + 1)
    elif isinstance(value, Number) or hasattr(value, "__array__"):
        values = np.asarray(value).ravel()
        if values.dtype.kind in "biufc":
            yield _sums(values.real.astype(float))
        else:
            yield from _sketches(values[:1000].tolist(), depth + 1)
    elif isinstance(value, list | tuple):
        parts = [part for item in value[:1000] for part in _sketches(item, depth + 1)]
        yield _sums(np.concatenate(parts)) if len(parts) > _PARTS else np.concatenate([[], *parts])
    else:
        names = getattr(value, "__dict__", None) or getattr(value, "__slots__", ())
        own = not is_installed(type(value).__module__)
        held = {k: getattr(value, k, None) for k in names if own or not k.startswith("_")}
        yield from _sketches(held, depth + 1)


def _sums(values: Floats) -> Floats:
    """Weighted by place, so that the order counts too."""
    if len(values) <= _PARTS:
        return values
    weighted = np.nan_to_num(values, nan=0.37, posinf=1.9, neginf=-2.3) * np.linspace(
        1, 2, len(values)
    )
    return np.array([weighted[place::_PARTS].sum() for place in range(_PARTS)])


def _global_state() -> tuple[Any, ...]:
    return hash(random.getstate()), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


@dataclass(frozen=True)
class Rerun:
    """Gives the rows of these jobs, until the time is up. Each job's methods go in reverse."""

    jobs: list[Job]
    seconds: float
    start_up: float

    def __call__(self, host: Host) -> list[list[Piece]]:
        return host.perform(host.unused(self.start_up), self._perform)

    def _perform(self, loaded: LoadedStudy) -> list[list[Piece]]:
        found, spent = [], 0.0
        for job in self.jobs:
            began, start_up = time.perf_counter(), loaded.start_up
            found.append(work.rows(loaded, job, math.inf)[1])
            if (
                spent := spent + time.perf_counter() - began - (loaded.start_up - start_up)
            ) > self.seconds:
                break
        return found

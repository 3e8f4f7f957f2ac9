"""Random generators named by a key, so that no draw depends on what else is run."""

import contextlib
import hashlib
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from simstudy._compute.worker.jobs import StartAgain

_MOST_AHEAD = 64
_TRIAL_CALLS = 20  # that are seeded before the study is known to use the global generators


class _Seeds(ISpawnableSeedSequence):
    """A generator's state as a hash of its key. NumPy's SeedSequence takes several times longer."""

    spawned = 0

    def __init__(self, key: bytes) -> None:
        self.key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        size = n_words * (8 if dtype is np.uint64 else np.dtype(dtype).itemsize)
        return np.frombuffer(hashlib.shake_128(self.key).digest(size), dtype)

    def spawn(self, n_children: int) -> Sequence["_Seeds"]:  # type: ignore[override]
        first, self.spawned = self.spawned, self.spawned + n_children
        return [_Seeds(b"%b/%d" % (self.key, child)) for child in range(first, self.spawned)]


class Stream:
    """The generators of one function in one scenario.

    Those that are asked for in order are made some way ahead. Made one after another, while their
    code is in the processor's cache, they take half the time.
    """

    def __init__(self, scenario_key: str, method: str | tuple[str, ...] | None = None) -> None:
        self._prefix = f"{scenario_key}|{'' if method is None else ascii(method)}|".encode()
        self._made = range(0)
        self._unused: dict[int, np.random.Generator] = {}

    def key(self, number: int) -> bytes:
        """That of a replicate, or for a block-wise model that of a block."""
        return b"%b%d" % (self._prefix, number)

    def generator(self, number: int) -> np.random.Generator:
        if number not in self._unused:
            ahead = len(self._made) if number == self._made.stop else 0
            self._made = range(number, number + min(ahead + 1, _MOST_AHEAD))
            self._unused = {each: self._new(each) for each in self._made}
        return self._unused.pop(number)

    def _new(self, number: int) -> np.random.Generator:
        seeds: Any = _Seeds(self.key(number))
        return np.random.Generator(np.random.PCG64(seeds))


class GlobalGenerators:
    """Seeds NumPy's global generator and Python's `random` for each call, if the study uses them.

    Seeding takes longer than a quick method does. So it stops after the first few calls, unless one
    of those has drawn from them. If a later call does, its task starts again, and from then on
    every call is seeded. The numbers are therefore those that seeding every call would give.
    """

    def __init__(self, *, always: bool = False) -> None:
        self.is_seeding = True  # whether the next call has to be seeded
        self._are_used, self._trials_left = always, _TRIAL_CALLS
        self._has_missed_a_call = False
        self._state = global_state()

    def begin_task(self) -> None:
        self._state, self._has_missed_a_call = global_state(), False

    def seed(self, key: bytes) -> None:
        """Set both generators from the key of a call. They follow no stream that `rng` does."""
        if not self._are_used:
            self._look_for_draws()
        digest = hashlib.shake_128(b"global|" + key).digest(32)
        np.random.seed(np.frombuffer(digest[:16], "<u4"))  # noqa: NPY002
        random.seed(int.from_bytes(digest[16:]))
        if not self._are_used:
            self._state, self._trials_left = global_state(), self._trials_left - 1
            self.is_seeding = self._trials_left > 0

    def check(self) -> None:
        """Raise `StartAgain` if a call of this task has drawn without being seeded."""
        if not self._are_used:
            self._look_for_draws()
        if self._has_missed_a_call:
            raise StartAgain

    def _look_for_draws(self) -> None:
        if global_state() != self._state:
            self._has_missed_a_call = not self.is_seeding
            self._are_used = self.is_seeding = True


def global_state() -> tuple[Any, ...]:
    state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    words = [np.asarray(part).tobytes() for part in state["state"].values()]
    return random.getstate(), words, state["has_gauss"]


@contextlib.contextmanager
def restoring_global_generators() -> Iterator[None]:
    """A run in the user's own process leaves the generators as it found them."""
    of_python, of_numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)  # noqa: NPY002

"""Random generators named by a key, so that no draw depends on what else is run."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

_MOST_AHEAD = 64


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

    def generator(self, number: int) -> np.random.Generator:
        """A new generator for a replicate, or for a block-wise model for a block."""
        if number not in self._unused:
            ahead = len(self._made) if number == self._made.stop else 0
            self._made = range(number, number + min(ahead + 1, _MOST_AHEAD))
            self._unused = {each: self._new(each) for each in self._made}
        return self._unused.pop(number)

    def _new(self, number: int) -> np.random.Generator:
        seeds: Any = _Seeds(b"%b%d" % (self._prefix, number))
        return np.random.Generator(np.random.PCG64(seeds))

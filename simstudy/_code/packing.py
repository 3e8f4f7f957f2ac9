"""Carrying a study's functions and values to another process as they are in memory."""

import contextlib
import functools
import importlib
import io
import pickle
import random
import sys
from collections.abc import Callable, Collection, Iterator
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from simstudy._errors import StudyError, describe_error
from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._freshness.record.kinds import CACHED, is_numba
from simstudy._freshness.record.modules import PRIVATE, is_ours

_Value = TypeVar("_Value")
_LARGE_BYTES = 100_000
_GLOBAL_GENERATORS = np.random.normal.__self__, random.random.__self__  # type: ignore[attr-defined]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also sends a cached function by value, and notes the local modules that go by name."""

    def __init__(self, file: io.BytesIO, local: Collection[str]) -> None:
        super().__init__(file)
        self._local = {"__main__", *local}
        self.named: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        # A frozen SciPy distribution holds a global generator, and a copy would never be seeded.
        for place, generator in enumerate(_GLOBAL_GENERATORS):
            if value is generator:
                return _global_generator, (place,)
        is_object = callable(value) and not isinstance(value, type | FunctionType)
        home = str(getattr(value, "__module__", None)) if is_object else None
        if home in self._local:
            if type(value) is CACHED:
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value.__reduce_ex__(4), str):
                self.named.add(home)
        return super().reducer_override(value)


def _global_generator(place: int) -> Any:
    return _GLOBAL_GENERATORS[place]


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@contextlib.contextmanager
def _by_value(local: Collection[str]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name in set(_importable(local)) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


def _importable(modules: Collection[str]) -> list[str]:
    return [m for m in modules if m in sys.modules and m != "__main__" and PRIVATE not in m]


def pack(value: Any, local: Collection[str], lazy: Collection[str]) -> bytes:
    """`local` are the user's modules, of which the functions import the `lazy` ones as they run.

    What cannot go by value is imported by the worker, which checks that it is the same there.
    """
    try:
        file = io.BytesIO()
        pickler = _Pickler(file, local)
        with _by_value(local):
            pickler.dump(value)
        # Our packages go by name, so a module that the user's folder adds must be imported.
        added = [name for name in local if is_ours(name.partition(".")[0])]
        imported = {*pickler.named, *lazy, *added}
    except Exception:  # any class may refuse to be pickled, in its own way
        try:
            file = io.BytesIO()
            _Pickler(file, ()).dump(value)
        except Exception as error:
            cause = describe_error(error)
            raise StudyError(f"the study cannot be sent to workers ({cause}); use jobs=1") from None
        imported = set(local)
    expected = {name: Fingerprint(sys.modules[name]).digest for name in _importable(imported)}
    return pickle.dumps(expected) + file.getvalue()


def unpack(file: io.BufferedIOBase, *, check: bool) -> Any:
    try:
        expected = pickle.load(file)
        imported = {name: importlib.import_module(name) for name in expected if check}
        changed = [
            name for name in imported if Fingerprint(imported[name]).digest != expected[name]
        ]
        value = pickle.load(file)
    except Exception as error:
        cause = describe_error(error)
        raise StudyError(f"the workers cannot load the study ({cause}); use jobs=1") from None
    if changed:
        raise StudyError(
            f"the workers must import {changed[0]} from its file, which differs from the module "
            "that is loaded here; reload it, or use jobs=1"
        )
    return value


def give_homes(functions: Collection[Any]) -> None:
    """Make what came by value findable by name, as a method's own pool of processes needs."""
    for function in functions:
        space = getattr(function, "__globals__", {})
        name = space.get("__name__")
        if name == "__main__" or (name and name not in sys.modules):
            home = sys.modules.get(name)
            if not hasattr(home, "__replaces__"):
                sys.modules[name] = ModuleType(name)
                vars(sys.modules[name])["__replaces__"] = home
            vars(sys.modules[name]).update({k: v for k, v in space.items() if k[:2] != "__"})


def copier(value: _Value, local: Collection[str]) -> Callable[[], _Value] | None:
    """A maker of copies of the value as it is now, for this process; None if it has none.

    Classes, compiled functions and large arrays are shared with the original. Unpickling a class
    would overwrite its methods.
    """
    shared: list[Any] = []
    file = io.BytesIO()

    class Pickler(_Pickler):
        """Sets aside the parts that are shared, and writes their places."""

        def persistent_id(self, part: Any) -> int | None:
            large = isinstance(part, np.ndarray) and part.nbytes > _LARGE_BYTES
            if large or isinstance(part, type) or is_numba(part):
                shared.append(part)
                return len(shared) - 1
            return None

    class Unpickler(pickle.Unpickler):
        """Puts the shared parts back."""

        def persistent_load(self, place: int) -> Any:
            return shared[place]

    def copy() -> _Value:
        return Unpickler(io.BytesIO(file.getvalue())).load()

    try:
        with _by_value(local):
            Pickler(file, local).dump(value)
        copy()
    except Exception:  # as in `pack`
        return None
    return copy

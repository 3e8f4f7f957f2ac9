"""What is known about kinds of objects that a fingerprint cannot follow by pickling them."""

import ctypes
import functools
import gc
import io
import logging
import sys
import threading
import weakref
from collections.abc import KeysView, ValuesView
from types import FunctionType, GetSetDescriptorType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from simstudy._freshness.record.modules import is_installed

CACHED: Any = type(functools.cache(len))
# These hold nothing that a result could depend on.
_INERT = (type(threading.Lock()), type(threading.RLock()), GetSetDescriptorType, logging.Logger)
_INERT_CACHES = (weakref.WeakKeyDictionary, weakref.WeakSet)
# Every SciPy distribution holds NumPy's global generator, whose state is no input.
_GLOBAL_GENERATOR = np.random.normal.__self__  # type: ignore[attr-defined]
_C_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__
# These cannot be pickled, and are no more than what they refer to.
_VIEWS: Any = (MappingProxyType, KeysView, ValuesView, type({}.items()), staticmethod, classmethod)


def known_parts(value: Any) -> Any:
    """What an object stands for, where pickling would fail or take in a cache. Otherwise None."""
    if isinstance(value, _INERT + _INERT_CACHES) or value is _GLOBAL_GENERATOR:
        return ()
    if isinstance(value, io.IOBase) and (value.closed or not value.readable()):
        return ()
    if value is sys.stdout or value is sys.stderr:
        return ()
    if isinstance(value, _VIEWS) and type(value).__module__ == "builtins":
        return [getattr(value, "__func__", None) or gc.get_referents(value)]
    if type(value) is CACHED:
        return [value.__wrapped__]
    if isinstance(value, weakref.ref):
        return [value()]
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, np.vectorize):
        return value.pyfunc, value.otypes, value.excluded, value.signature
    if isinstance(value, np.ufunc) and value.__name__.endswith("(vectorized)"):
        return [part for part in gc.get_referents(value) if callable(part)]
    if isinstance(value, _C_FUNCTION) and hasattr(value, "__name__"):
        return value.__name__, value._objects, value.restype, value.argtypes
    if is_compiled(value):
        return value.__wrapped__, getattr(value, "targetoptions", None)
    return None


def is_compiled(value: Any) -> bool:
    """Whether this is a Python function that numba compiles."""
    return is_numba(value) and hasattr(value, "__wrapped__")


def library_of(value: Any) -> str | None:
    """The installed module that this is, or that offers it by name. None for the user's own."""
    if isinstance(value, ModuleType):
        return value.__name__ if is_installed(value.__name__) else None
    home = getattr(value, "__module__", None)
    if not (isinstance(home, str) and is_installed(home)):
        return None
    is_offered = getattr(sys.modules.get(home), str(getattr(value, "__name__", "")), None) is value
    return home if is_offered else None


def is_numba(value: Any) -> bool:
    return str(type(value).__module__).startswith("numba.")


def is_exported(function: FunctionType) -> bool:
    """Whether a library offers this function by name, and did not just make it for the user."""
    home = sys.modules.get(function.__module__)
    return is_installed(function.__module__) and getattr(home, function.__name__, None) is function

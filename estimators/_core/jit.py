"""The one place that calls numba. Set NUMBA_DISABLE_JIT=1 to step through a kernel in Python."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from llvmlite import binding

from estimators._core import kernel_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# What vectorised sums need, without the flags that would remove checks for NaN and infinity.
_RELAXED_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, inline: bool = False, relaxed: bool = False) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, inline: bool = False, relaxed: bool = False) -> Any:
    """Compile a function on first use, once a machine.

    Division by zero gives inf or NaN, as in NumPy. `inline` is for small helpers of hot loops.
    `relaxed` lets the compiler reorder arithmetic, so the last digits may depend on the processor.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, relaxed=relaxed)
    options = {
        "error_model": "numpy",
        "forceinline": inline,
        "fastmath": _RELAXED_ARITHMETIC if relaxed else False,
    }
    folder = kernel_cache.folder_for(function, _toolchain())
    if folder is None:
        return numba.njit(function, **options)
    with _caching_in(folder):
        return numba.njit(function, cache=True, **options)


@contextlib.contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """numba reads its setting when a function is decorated, so a user's functions keep theirs."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = usual


@functools.cache
def _toolchain() -> str:
    """What machine code depends on, apart from its source."""
    config = numba.config
    processor = binding.get_host_cpu_name()
    settings = config.CPU_NAME, config.CPU_FEATURES, config.OPT, config.BOUNDSCHECK
    return f"{numba.__version__} {processor} {settings}"

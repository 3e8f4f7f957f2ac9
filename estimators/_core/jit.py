"""The one place that calls numba. Set NUMBA_DISABLE_JIT=1 to step through a kernel in Python.

numba's own cache has three faults, which `kernel` mends. It misses edits to a compiled helper in
another file, so the cache folder is named for the source of the whole package. It raises where
no folder is writable, so we look for one and otherwise do without. It lets several processes
compile the same kernel at once, so compilation holds a file lock and the others load the result.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import platformdirs
from filelock import FileLock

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
    compiled = numba.njit(
        function,
        error_model="numpy",
        forceinline=inline,
        fastmath=_RELAXED_ARITHMETIC if relaxed else False,
    )
    if compiled is not function and (folder := _cache_folder()):
        _cache_in(folder, compiled)
    return compiled


def _cache_in(folder: Path, compiled: Any) -> None:
    users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_setting
    compile_or_load = compiled.compile
    lock = folder / f"{compiled.py_func.__module__.rpartition('.')[0]}.lock"

    def one_process_at_a_time(signature: Any) -> Any:
        with FileLock(lock, is_singleton=True):
            return compile_or_load(signature)

    compiled.compile = one_process_at_a_time


@functools.cache
def _cache_folder() -> Path | None:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield platformdirs.user_cache_path("simstudy")
    if hasattr(os, "getuid"):
        try:
            shared = Path(tempfile.gettempdir(), f"simstudy-{os.getuid()}")
            shared.mkdir(mode=0o700, exist_ok=True)
        except OSError:
            return
        # The cache holds machine code, so a folder that someone else made will not do.
        if shared.lstat().st_uid == os.getuid():
            yield shared

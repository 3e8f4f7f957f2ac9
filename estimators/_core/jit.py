"""The one place that calls numba. Set NUMBA_DISABLE_JIT=1 to step through a kernel in Python.

numba's own cache has faults, which `kernel` mends. It misses edits to a compiled helper in another
file, so a cache folder is named for the source of all that its kernels may use. Two machines that
share a home folder may overwrite each other's code, so it is named for the processor too. It raises
where no folder is writable, so we look for one and otherwise do without. It lets several processes
compile the same kernel at once, so compilation holds a file lock and the others load the result.
"""

import contextlib
import errno
import functools
import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import platformdirs
from filelock import FileLock
from llvmlite import binding

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^\s*from estimators\.(\w+)|^\s*from estimators import \(?([\w,\s]+)", re.M)
_UNUSED_SECONDS = 30 * 24 * 3600  # after which a cache folder is removed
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
    if compiled is not function and (
        folder := _cache_folder(function.__module__.split(".")[:2][-1])
    ):
        _cache_in(folder, compiled)
    return compiled


def _cache_in(folder: Path, compiled: Any) -> None:
    users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_setting
    compile_or_load = compiled.compile

    def one_process_at_a_time(signature: Any) -> Any:
        with FileLock(folder / "lock", is_singleton=True):
            return compile_or_load(signature)

    compiled.compile = one_process_at_a_time


@functools.cache
def _cache_folder(part: str) -> Path | None:
    """For the kernels of one subpackage or module of `estimators`."""
    digest = hashlib.sha256(f"{binding.get_host_cpu_name()} {_cpu_features()}".encode())
    for source in _sources(part):
        digest.update(source)
    for root in _cache_roots():
        folder = root / f"kernels-{part.strip('_')}-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                if not _can_lock(file):  # two writers could then leave the wrong code under a name
                    continue
            folder.touch()
        except OSError:
            continue
        _remove_unused(root)
        return folder
    return None


def _cpu_features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def _sources(part: str) -> Iterator[bytes]:
    """Those of a part of the package, and of every part that it imports."""
    parts = [part]
    for name in parts:
        for file in sorted([*_PACKAGE.glob(f"{name}.py"), *_PACKAGE.glob(f"{name}/*.py")]):
            yield (source := file.read_bytes())
            words = b" ".join(word for found in _IMPORT.findall(source) for word in found).decode()
            parts += [
                word for word in dict.fromkeys(re.findall(r"\w+", words)) if word not in parts
            ]


def _can_lock(file: Any) -> bool:
    """Some NFS and Lustre mounts refuse."""
    try:
        import fcntl

        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows
        return True
    except OSError as error:
        return error.errno == errno.EWOULDBLOCK
    return True


@functools.cache
def _remove_unused(root: Path) -> None:
    for folder in root.glob("kernels-*"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(folder)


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

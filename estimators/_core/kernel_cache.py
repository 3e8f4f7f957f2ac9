"""Where compiled kernels are kept.

numba's own cache will not do. It misses edits to a compiled helper in another file, so here a
module's folder is named for its source and for that of every module that it imports. Two machines
that share a home folder may overwrite each other's code, so the folder is named for the processor
too. numba raises where no folder is writable, so we look for one and otherwise do without. And it
lets several processes compile the same kernel at once, so here one holds a lock and the others load
its result.
"""

import contextlib
import errno
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import platformdirs

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (estimators[\w.]*) import (\([^)]*\)|.*)", re.M)
_UNUSED_SECONDS = 30 * 24 * 3600  # after which a cache folder is removed

# Called when a kernel has to be compiled, and told whether the result can be kept.
on_miss: ContextVar[Callable[[bool], None]] = ContextVar("on_miss", default=lambda kept: None)


class Cache:
    """The compiled forms of one kernel. Only the package's own top-level functions are kept, as
    the source tells all that they depend on."""

    def __init__(self, function: Callable[..., Any], toolchain: str) -> None:
        module, self._name = function.__module__, function.__qualname__
        is_ours = self._name.isidentifier() and module.startswith("estimators.")
        # The source is read now, since it may be edited between the import and the first call.
        self._folder = _folder_name(module, toolchain) if is_ours else None

    def get(self, key: str, make: Callable[[], bytes]) -> bytes:
        """What is stored under the key, or else the result of `make`, which is then stored."""
        folder = _writable_folder(self._folder) if self._folder else None
        if folder is None:
            on_miss.get()(False)
            return make()
        file = folder / f"{self._name}-{_digest(key.encode())}"
        if content := _read(file):
            return content
        on_miss.get()(True)
        with _locked(file):
            return _read(file) or _write(file, make())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _read(file: Path) -> bytes | None:
    """None if the file is absent, half written or damaged."""
    try:
        checksum, _, content = file.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if checksum == _digest(content).encode() else None


def _write(file: Path, content: bytes) -> bytes:
    with contextlib.suppress(OSError):  # a full disk only means compiling again
        file.write_bytes(_digest(content).encode() + b"\n" + content)
    return content


@contextlib.contextmanager
def _locked(file: Path) -> Iterator[None]:
    """The lock only saves work, so where none can be had we go on without it."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if _can_lock(file.parent):
                stack.enter_context(FileLock(file.with_suffix(".lock")))
        yield


def _can_lock(folder: Path) -> bool:
    """Some NFS and Lustre mounts refuse."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows
        return True
    except OSError as error:
        return error.errno == errno.EWOULDBLOCK
    return True


def _folder_name(module: str, toolchain: str) -> str | None:
    sources = [_source(name) for name in imported_by(module)]
    if not sources:
        return None
    digest = _digest("".join([sys.version, toolchain, *sources]).encode())
    return f"kernels-{module.removeprefix('estimators.')}-{digest}"


@functools.cache
def imported_by(module: str) -> list[str]:
    """A module of the package, and those that it imports, directly or not."""
    found = [module]
    for name in found:
        found += [each for each in _imports(name) if each not in found]
    return [name for name in found if _source(name)]


@functools.cache
def _imports(module: str) -> list[str]:
    """Each name in `from a import b` is the module `a.b` if there is one, and else comes from a."""
    found = (
        f"{origin}.{name}" if _source(f"{origin}.{name}") else origin
        for origin, names in _IMPORT.findall(_source(module))
        for name in re.findall(r"(\w+)(?: as \w+)?", names)
    )
    return list(dict.fromkeys(found))


@functools.cache
def _source(module: str) -> str:
    """Empty if there is no such module."""
    path = _ROOT.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        with contextlib.suppress(OSError):
            return file.read_text(encoding="utf-8")
    return ""


@functools.cache
def _writable_folder(name: str) -> Path | None:
    for root in _roots():
        try:
            (folder := root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            folder.touch()
        except OSError:
            continue
        _remove_unused(root)
        return folder
    return None


@functools.cache
def _remove_unused(root: Path) -> None:
    for folder in root.glob("kernels-*"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(folder)


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute()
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

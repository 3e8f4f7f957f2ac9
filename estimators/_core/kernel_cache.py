"""The folders in which numba keeps the compiled kernels.

numba notices an edit to a kernel's own file, but not to a helper in another. So each module has a
folder that is named for its source and for that of every module that it imports. The name covers
the processor too, as machines that share a home folder could overwrite each other's code.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import platformdirs

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (estimators[\w.]*) import (\([^)]*\)|.*)", re.M)
_MARK = "made-by-simstudy"  # a file in each of our folders, which is touched at every use
_UNUSED_SECONDS = 30 * 24 * 3600  # after which such a folder is removed


def folder_for(function: Callable[..., Any], toolchain: str) -> Path | None:
    """Where to keep a kernel, or None if it cannot be kept.

    Only the package's own top-level functions are, as the source tells all that they depend on.
    """
    module = function.__module__
    if function.__qualname__.isidentifier() and module.startswith("estimators."):
        return _module_folder(module, toolchain)
    return None


@functools.cache
def _module_folder(module: str, toolchain: str) -> Path | None:
    sources = [_source(name) for name in imported_by(module)]
    if not sources:
        return None
    digest = hashlib.sha256("".join([sys.version, toolchain, *sources]).encode()).hexdigest()
    for root in _roots():
        folder = root / f"kernels-{module.removeprefix('estimators.')}-{digest[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            (folder / _MARK).touch()
        except OSError:
            continue
        _remove_cut_files(folder)
        _remove_unused(root)
        return folder
    return None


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


def _remove_cut_files(folder: Path) -> None:
    """A crash can cut one of numba's pickles short, and numba would then fail at every start."""
    for file in folder.glob("*/*.nb[ci]"):
        with contextlib.suppress(OSError):
            with file.open("rb") as stream:
                stream.seek(max(file.stat().st_size - 1, 0))
                is_whole = stream.read() == pickle.STOP
            if not is_whole:
                file.unlink()


@functools.cache
def _remove_unused(root: Path) -> None:
    """Only a folder that has our mark is removed, as the root may hold the user's own."""
    for mark in root.glob(f"kernels-*/{_MARK}"):
        with contextlib.suppress(OSError):
            if time.time() - mark.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(mark.parent)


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

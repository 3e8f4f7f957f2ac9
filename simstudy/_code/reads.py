"""Seeing which files the user's code reads, and which libraries it loads, while it runs.

Python tells an audit hook of every file that Python code opens. Compiled code can open files
unseen, which is why a study may also declare its `inputs`. A file is no input if the code itself
wrote it, or if it belongs to a library or to the system.
"""

import contextlib
import functools
import os
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from simstudy._code import imports, inputs, libraries
from simstudy._store.basis import ABSENT, FILE, LIBRARY, LISTING, Basis

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/", "/usr/lib64/")
_THIS_FOLDER = "simstudy._code"
# These open a program's own source or compiled code, and never its data.
_MACHINERY = {"importlib", "zipimport", "numba", "threadpoolctl", _THIS_FOLDER}
# These read source for a traceback or a cache's key, but can also be given a file of data.
_SOURCE_READERS = {"linecache", "inspect", "tokenize"}
_MOST_WRITTEN = 1000  # names that are passed on to the store

_watching: list["ReadWatcher"] = []
_in_hook = threading.local()


class ReadWatcher:
    """Collects what is read while it is `watching`, under the name that `reader` gives just then.

    `written` has the files that the code wrote and left behind. Another worker may read those, so
    the store is told of them too.
    """

    def __init__(self, folders: inputs.Folders, reader: Callable[[], Hashable] = str) -> None:
        self.folders, self._reader = folders, reader
        self.written: set[str] = set()
        self._found: dict[Hashable, Basis] = defaultdict(dict)
        self._opened: set[tuple[Hashable, str, bool]] = set()
        self._just_written: set[str] = set()
        self._temporary_folders: set[str] = set()
        self._read_before: set[str] = set()
        self._times_changed: Counter[str] = Counter()
        self._since = 0

    @contextlib.contextmanager
    def watching(self) -> Iterator[dict[Hashable, Basis]]:
        """Gives a mapping, which on leaving has what each reader has read."""
        _add_hook()
        found: dict[Hashable, Basis] = defaultdict(dict)
        self._found = found
        self._since, modules = time.time_ns(), _top_modules(len(sys.modules))
        _watching.append(self)
        try:
            yield found
        finally:
            _watching.remove(self)
            if new_modules := _top_modules(len(sys.modules)) - modules:
                with unwatched():
                    self._add_new_modules(new_modules)
            if self._opened or self._just_written or any(found.values()):
                self._drop_own_files()

    def has_seen(self, path: str, *, is_writing: bool) -> bool:
        """Whether this file has been noted like this already. Code may open one in every call."""
        return (self._reader(), path, is_writing) in self._opened

    def read(self, path: str) -> None:
        """Note that a file is about to be read, or was looked for in vain."""
        self._opened.add((self._reader(), path, False))
        file, name = Path(path).absolute(), self.folders.name(path)
        is_own = name in self.written or name in self._just_written
        is_temporary = any(str(folder) in self._temporary_folders for folder in file.parents)
        if is_own or is_temporary or self._belongs_to_a_library(file) or file.is_dir():
            return
        if self._was_just_made(file, name):
            self._just_written.add(name)
        else:
            self._read_before.add(name)
            self._found[self._reader()].setdefault(FILE + name, inputs.digest(file))

    def wrote(self, path: str) -> None:
        """Note that a file is the code's own."""
        self._opened.add((self._reader(), path, True))
        self._just_written.add(self.folders.name(path))

    def listed(self, pattern: str) -> None:
        """Note that the code has asked which files match a pattern."""
        folder = Path(pattern).absolute().parent
        is_temporary = self._temporary_folders & {str(folder), *map(str, folder.parents)}
        if not (is_temporary or self._belongs_to_a_library(folder)):
            name = self.folders.name(pattern)
            self._found[self._reader()].setdefault(LISTING + name, self.folders.listing(name))

    def made_temporary_folder(self, path: str) -> None:
        """Note that whatever appears in this folder is the code's own."""
        self._temporary_folders.add(path)

    def used(self, versions: Basis) -> None:
        """Note anything else that the work rests on."""
        self._found[self._reader()].update(versions)

    def _belongs_to_a_library(self, file: Path) -> bool:
        if file.is_relative_to(self.folders.study) and self.folders.study.name:
            return "site-packages" in file.relative_to(self.folders.study).parts
        return str(file).startswith(_SYSTEM) or imports.in_library(str(file))

    def _was_just_made(self, file: Path, name: str) -> bool:
        """Whether compiled code or another program has written this file during the call.

        A known input that changes once is taken to have been edited by the user.
        """
        try:
            is_new = self._since <= file.stat().st_mtime_ns <= time.time_ns()
        except OSError:
            return False
        self._times_changed[name] += is_new
        return is_new and (name not in self._read_before or self._times_changed[name] > 1)

    def _drop_own_files(self) -> None:
        for basis in self._found.values():
            for key, digest in list(basis.items()):
                name = key.removeprefix(FILE)
                if name == key:
                    continue
                has_gone = digest != ABSENT and not self.folders.path(name).exists()
                if has_gone or name in self._just_written:
                    del basis[key]
        for name in self._just_written - self.written:
            if len(self.written) < _MOST_WRITTEN and self.folders.path(name).exists():
                self.written.add(name)
        self._opened, self._just_written = set(), set()
        self._temporary_folders = {path for path in self._temporary_folders if Path(path).exists()}

    def _add_new_modules(self, names: frozenset[str]) -> None:
        """Code may import by a name that it works out, which no fingerprint can follow."""
        found = self._found[None]
        installed = [name for name in names if imports.is_installed(name)]
        installed = [name for name in installed if not imports.ships_with_engine(name)]
        for name, version in libraries.needed_by(installed).items():
            found[LIBRARY + name] = version
        for name in names.difference(installed):
            file = getattr(sys.modules.get(name), "__file__", None)
            if isinstance(file, str) and Path(file).is_file() and not imports.is_installed(name):
                found[FILE + self.folders.name(file)] = inputs.digest(Path(file))


def saw(
    *,
    opened: Iterable[str] = (),
    written: Iterable[str] = (),
    listed: Iterable[str] = (),
    used: Basis | None = None,
) -> None:
    """Tell whoever is watching what another process, such as R, has read for the user's code."""
    for watcher in _watching[-1:]:
        with unwatched():
            for path in written:
                watcher.wrote(path)
            for path in (path for path in opened if not watcher.has_seen(path, is_writing=False)):
                watcher.read(path)
            for pattern in listed:
                watcher.listed(pattern)
        if used:
            watcher.used(used)


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """For files that simstudy opens for itself, while the user's code is being watched."""
    before, _in_hook.is_set = getattr(_in_hook, "is_set", False), True
    try:
        yield
    finally:
        _in_hook.is_set = before


@functools.lru_cache(maxsize=1)
def _top_modules(count: int) -> frozenset[str]:
    """The loaded top-level modules, which are listed anew only when their `count` has changed."""
    return frozenset(name for name in list(sys.modules) if "." not in name and name[0] != "_")


@functools.cache
def _add_hook() -> None:
    sys.addaudithook(_hear)  # which can never be removed


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _HANDLERS and _watching and not getattr(_in_hook, "is_set", False):
        # What is opened need not have a path: it may be a descriptor.
        with unwatched(), contextlib.suppress(OSError, TypeError, ValueError):
            _HANDLERS[event](_watching[-1], sys._getframe(1), *arguments)


def _on_open(watcher: ReadWatcher, caller: FrameType, path: Any, _: Any, flags: int) -> None:
    path, is_writing = os.fsdecode(path), bool(flags & _WRITING)
    if watcher.has_seen(path, is_writing=is_writing) or _is_housekeeping(caller, path):
        return
    if is_writing:
        watcher.wrote(path)
    else:
        watcher.read(path)


def _on_exec(watcher: ReadWatcher, caller: FrameType, code: Any) -> None:
    """A file that the user's code loads as a module by its path, which no fingerprint follows."""
    frame: FrameType | None = caller
    while frame and next(_modules_of(frame)) == "importlib":
        if frame.f_code.co_name != "exec_module" and frame is not caller:
            return  # an ordinary import
        frame = frame.f_back
    if frame and frame is not caller and _is_asked_by_user(frame):
        watcher.read(code.co_filename)


def _on_database(watcher: ReadWatcher, caller: FrameType, path: Any) -> None:
    if Path(os.fsdecode(path)).is_file():
        watcher.read(os.fsdecode(path))


def _on_import(watcher: ReadWatcher, caller: FrameType, name: str, *_: Any) -> None:
    importer = next((m for m in _modules_of(caller) if m != "importlib"), "")
    if imports.is_installed(importer) and importer not in sys.stdlib_module_names:
        libraries.seen_imports[importer].add(name.partition(".")[0])


def _on_glob(watcher: ReadWatcher, caller: FrameType, *parts: Any) -> None:
    if _is_asked_by_user(caller):
        watcher.listed(str(Path(*map(os.fsdecode, parts))))


def _is_housekeeping(caller: FrameType, path: str) -> bool:
    """Whether Python, a library or simstudy is opening a file for itself, as in an import."""
    for module in _modules_of(caller):
        if module in _MACHINERY or (module in _SOURCE_READERS and path.endswith(".py")):
            return True
        if module == imports.ENGINE or not imports.is_installed(module):
            return False
    return False


def _is_asked_by_user(caller: FrameType) -> bool:
    """Libraries list folders for many reasons of their own, so only the user's listings count."""
    asker = next((m for m in _modules_of(caller) if m not in ("glob", "os", "pathlib")), "")
    return not imports.is_installed(asker)


def _on_listdir(watcher: ReadWatcher, caller: FrameType, folder: Any) -> None:
    _on_glob(watcher, caller, folder or ".", "*")


def _on_scandir(watcher: ReadWatcher, caller: FrameType, folder: Any) -> None:
    """A glob scans folders too, but rests only on the names that match."""
    is_for_glob = next(_modules_of(caller)) in ("glob", "pathlib")
    if not is_for_glob or caller.f_code.co_name == "iterdir":
        _on_listdir(watcher, caller, folder)


def _modules_of(frame: FrameType | None) -> Iterator[str]:
    """The top-level module of each call on the stack, the latest first.

    This folder, which reads source in order to fingerprint it, is told from the rest of simstudy.
    """
    while frame is not None:
        name = str(frame.f_globals.get("__name__", ""))
        if name.startswith(_THIS_FOLDER):
            yield _THIS_FOLDER
        elif name.startswith("_frozen_importlib"):
            yield "importlib"
        else:
            yield name.partition(".")[0]
        frame = frame.f_back


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": _on_open,
    "import": _on_import,
    "exec": _on_exec,
    "os.rename": lambda watcher, _, source, target, *rest: watcher.wrote(os.fsdecode(target)),
    "sqlite3.connect": _on_database,
    "tempfile.mkdtemp": lambda watcher, _, path: watcher.made_temporary_folder(os.fsdecode(path)),
    "os.listdir": _on_listdir,
    "os.scandir": _on_scandir,
    "glob.glob": lambda watcher, caller, pattern, _: _on_glob(watcher, caller, pattern),
    "pathlib.Path.glob": _on_glob,
    "pathlib.Path.rglob": lambda watcher, caller, folder, pattern: _on_glob(
        watcher, caller, folder, "**", pattern
    ),
}

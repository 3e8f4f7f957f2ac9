"""Seeing which files the study's code reads, and which libraries it loads, while it runs.

Python tells an audit hook of every file that Python code opens, and of every program that it
starts. `tracer.py` adds the paths that the code hands to libraries, which compiled code may open.

A file is the code's own if the replicate that reads it has also written it, or if it lies in a
temporary place that the code has made. Any other is an input, and must then stay as it is.
"""

import contextlib
import functools
import glob
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any, TypeAlias

from simstudy._errors import RunError
from simstudy._freshness.record import dependencies, files, modules
from simstudy._freshness.record.dependencies import FILE, LISTING
from simstudy._freshness.record.files import ABSENT, Folders
from simstudy._store.notes import Dependencies

# The user's functions that were running when something was read, the innermost first, under the
# labels that fingerprints give them. If there are none, what was read counts for every method.
Reader: TypeAlias = tuple[str, ...]
Reads: TypeAlias = dict[Reader, Dependencies]

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/bin/", "/usr/bin/", "/usr/share/", "/usr/lib")
# These open a program's own source, its compiled code or a cache that they look after.
_MACHINERY = (
    "importlib",
    "_frozen_importlib",
    "zipimport",
    "numba",
    "threadpoolctl",
    "joblib._store_backends",
    "simstudy._code",
    "simstudy._r.",
    "simstudy._freshness.record",
)
# These read source for a traceback or a cache's key, but can also be given a file of data.
_SOURCE_READERS = ("linecache", "inspect", "tokenize")
_TICK_NANOSECONDS = 10_000_000  # by which the time stamps of files may lag behind the clock

_watching: list["Watcher"] = []
_temporary: set[str] = set()  # the files and folders that the code has made with `tempfile`
_thread = threading.local()


def changed_during_run(name: str) -> RunError:
    if name.startswith(LISTING):
        mend = "If the study's own code adds files there, it must not also list that folder"
    else:
        mend = "If the study's own code changes a file, each replicate that reads it must write it"
    return RunError(
        f"{dependencies.subject(name)} changed during the run, so no results were written. The "
        f"same command computes again the work that used its old contents. {mend}"
    )


class Watcher:
    """Collects what the code reads while it is `watching`, in `reads`, which only grows.

    No file that is older than `since`, in nanoseconds, can have been written by this run.
    """

    def __init__(self, folders: Folders, since: int) -> None:
        self.folders, self._since = folders, since
        self._users_folders = [*files.near(folders.study), Path.home()]
        self.reads: Reads = {}
        self._inputs: Dependencies = {}
        self._changed: str | None = None  # an input that was found to have changed
        self._ever_written: set[str] = set()
        # About the replicate at hand, by the names of the files.
        self._began = since
        self._written: set[str] = set()
        self._first_read: dict[tuple[Reader, str], str] = {}
        self._handed: dict[tuple[Reader, str], int] = {}
        self._ran_program = False

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Raises a `RunError` on leaving if an input has been read with other contents."""
        _add_hook()
        self.begin_replicate()
        _watching.append(self)
        try:
            yield
        finally:
            _watching.remove(self)
            self.begin_replicate()
        if self._changed:
            raise changed_during_run(self._changed)

    @contextlib.contextmanager
    def noting_imports(self) -> Iterator[None]:
        """Code may import by a name that it works out, which no fingerprint can follow."""
        before = set(sys.modules)
        try:
            yield
        finally:
            with unwatched():
                self._add_modules({name for name in sys.modules.keys() - before if "." not in name})

    def begin_replicate(self) -> None:
        """Decide which files of the last replicate were inputs, and start on another."""
        if self._first_read or self._handed or self._written or self._ran_program:
            with unwatched():
                self._end_replicate()
        self._began = time.time_ns()

    def read(self, reader: Reader, path: str, changed_at: int | None = None) -> None:
        """Note that a file is being read, or looked for.

        Another process that has read the file says when it had last been `changed_at` by then.
        """
        name = self._name(path)
        if name is None or name in self._written:
            return
        stamp = files.changed_at(path)
        if FILE + name in self._inputs:
            self.used({FILE + name: self.folders.digest(name)}, reader)
        elif self._is_from_this_replicate(stamp if changed_at is None else changed_at):
            self._written.add(name)  # by compiled code or another program
        elif changed_at is not None and abs(stamp - changed_at) > 1000:
            self._first_read[reader, name] = ABSENT  # its contents at the time are lost
        elif (stamp or name not in self._ever_written) and not Path(path).is_dir():
            self._first_read.setdefault((reader, name), self.folders.digest(name))

    def handed(self, reader: Reader, path: str, changed_at: int | None = None) -> None:
        """Note that a library or a program has been given a file, to read or to write."""
        name = self._name(path)
        if name is not None and name not in self._ever_written and not Path(path).is_dir():
            stamp = files.changed_at(path) if changed_at is None else changed_at
            self._handed.setdefault((reader, name), stamp)

    def wrote(self, path: str) -> None:
        if (name := self._name(path)) is not None:
            self._written.add(name)

    def listed(self, reader: Reader, pattern: str) -> None:
        """Note that the code has asked which files match a pattern."""
        if (name := self._name(pattern)) is not None:
            self.used({LISTING + name: self.folders.listing(name)}, reader)

    def ran_program(self, reader: Reader, words: Iterable[Any], folder: Any = None) -> None:
        """Note the files that the words of a command name, and the user's programs on the PATH."""
        self._ran_program = True
        for text in map(os.fsdecode, words):
            for word in {text, *re.split(r"""[\s'"<>|;&=]+""", text)} - {""}:
                self.handed(reader, os.path.join(folder or "", word))  # noqa: PTH118
                program = shutil.which(word)
                if program and any(Path(program).is_relative_to(f) for f in self._users_folders):
                    self.handed(reader, program)

    def used(self, in_use: Dependencies, reader: Reader = ()) -> None:
        """Record these dependencies, each of which keeps the digest that it first had."""
        for name, value in in_use.items():
            if self._inputs.setdefault(name, value) != value:
                self._changed = name
            self.reads.setdefault(reader, {})[name] = self._inputs[name]

    def _add_modules(self, names: set[str]) -> None:
        for name in (name for name in names if name[0] != "_" and not modules.is_ours(name)):
            file = getattr(sys.modules.get(name), "__file__", None)
            if modules.is_installed(name):
                self.used(dependencies.of_modules([name]))
            elif isinstance(file, str) and Path(file).is_file():
                self.used({FILE + self.folders.name(file): files.digest(Path(file))})

    def _end_replicate(self) -> None:
        for (reader, name), before in self._handed.items():
            stamp = files.changed_at(self.folders.path(name))
            was_read_first = any(name == read for _, read in self._first_read) and before
            if abs(stamp - before) > 1000 and not was_read_first:
                self._written.add(name)
            elif stamp and not self._is_from_this_replicate(stamp):
                self._first_read.setdefault((reader, name), self.folders.digest(name))
        for (reader, name), digest in self._first_read.items():
            was_made = digest == ABSENT and self._ran_program and self.folders.path(name).exists()
            if not (name in self._written or was_made):
                self.used({FILE + name: digest}, reader)
        self._ever_written |= self._written
        self._written, self._first_read, self._handed, self._ran_program = set(), {}, {}, False

    def _is_from_this_replicate(self, stamp: int) -> bool:
        if stamp and stamp % 10**9 == 0:  # some file systems keep only whole seconds
            stamp += 10**9
        return stamp > max(self._began - _TICK_NANOSECONDS, self._since)

    def _name(self, path: str) -> str | None:
        """None for a file that is temporary, or belongs to a library or to the system."""
        name, places = _name_and_places(self.folders, path, os.getcwd())  # noqa: PTH109
        return name if _temporary.isdisjoint(places) else None


@functools.lru_cache(maxsize=4096)
def _name_and_places(folders: Folders, path: str, working: str) -> tuple[str | None, list[str]]:
    file = Path(working, path)
    if file.is_relative_to(folders.study) and folders.study.name:
        is_foreign = "site-packages" in file.relative_to(folders.study).parts
    else:
        is_foreign = str(file).startswith(_SYSTEM) or modules.in_library(str(file))
    is_foreign |= path == sys.executable
    return None if is_foreign else folders.name(path), [*map(str, (file, *file.parents))]


@contextlib.contextmanager
def unwatched() -> Iterator[Watcher | None]:
    """For files that simstudy opens for itself. It gives the watcher that is at work, if any."""
    before, _thread.is_paused = getattr(_thread, "is_paused", False), True
    try:
        yield _watching[-1] if _watching and not before else None
    finally:
        _thread.is_paused = before


def reader_at(frame: FrameType | None) -> Reader:
    """The user's functions on the stack. What a file reads as it loads counts for all of it."""
    labels, top_levels = [], []
    for each in _frames(frame):
        if _module_of(each).startswith(f"{modules.ENGINE}."):
            break
        if not modules.is_installed(_module_of(each)):
            labels.append(modules.label_of(each.f_code.co_qualname, each.f_globals))
            top_levels += labels[-1:] if each.f_code.co_name == "<module>" else []
    return tuple(top_levels or labels)


def _frames(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


@functools.cache
def _add_hook() -> None:
    sys.addaudithook(_hear)  # which can never be removed


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _HANDLERS and _watching:
        # What is opened need not have a path: it may be a descriptor.
        with unwatched() as watcher, contextlib.suppress(OSError, TypeError, ValueError):
            if watcher:
                _HANDLERS[event](watcher, sys._getframe(1), *arguments)


def _is_housekeeping(caller: FrameType, path: str = "") -> bool:
    """Whether Python, a library or simstudy is at work for itself, as in an import."""
    for module in map(_module_of, _frames(caller)):
        if module.startswith(_MACHINERY) or (module in _SOURCE_READERS and path.endswith(".py")):
            return True
        if module.startswith(f"{modules.ENGINE}.") or not modules.is_installed(module):
            return False
    return False


def _on_open(watcher: Watcher, caller: FrameType, path: Any, _: Any, flags: int) -> None:
    if flags & _WRITING:
        watcher.wrote(os.fsdecode(path))
    elif not _is_housekeeping(caller, os.fsdecode(path)):
        watcher.read(reader_at(caller), os.fsdecode(path))


def _on_exec(watcher: Watcher, caller: FrameType, code: Any) -> None:
    """A file that the user's code loads as a module by its path, which no fingerprint follows."""
    loader = caller.f_back
    if loader and loader.f_code.co_name == "exec_module" and _is_users(loader.f_back):
        watcher.read(reader_at(loader), code.co_filename)


def _on_remove(watcher: Watcher, caller: FrameType, path: Any, folder: int) -> None:
    if folder == -1:  # or else the path starts from some folder that is open
        watcher.wrote(os.fsdecode(path))


def _on_database(watcher: Watcher, caller: FrameType, path: Any) -> None:
    watcher.handed(reader_at(caller), re.sub(r"^file:(//)?|\?.*$", "", os.fsdecode(path)))


def _on_program(watcher: Watcher, caller: FrameType, _: Any, words: Any, *rest: Any) -> None:
    if not _is_housekeeping(caller):
        words = words if isinstance(words, list | tuple) else [words]
        watcher.ran_program(reader_at(caller), words, *rest[:1])


def _on_glob(watcher: Watcher, caller: FrameType, *parts: Any) -> None:
    """Libraries list folders for many reasons of their own, so only the user's listings count."""
    outside = (f for f in _frames(caller) if not _module_of(f).startswith(("glob", "pathlib")))
    if _is_users(next((frame for frame in outside if _module_of(frame) != "os"), None)):
        watcher.listed(reader_at(caller), str(Path(*map(os.fsdecode, parts))))


def _on_listdir(watcher: Watcher, caller: FrameType, folder: Any) -> None:
    """A glob scans folders too, but depends only on the names that match."""
    if not _module_of(caller).startswith(("glob", "pathlib")) or caller.f_code.co_name == "iterdir":
        _on_glob(watcher, caller, glob.escape(os.fsdecode(folder or ".")), "*")


def _is_users(frame: FrameType | None) -> bool:
    return frame is not None and not modules.is_installed(_module_of(frame))


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": _on_open,
    "exec": _on_exec,
    "os.remove": _on_remove,
    "os.rename": lambda watcher, _, source, target, *rest: watcher.wrote(os.fsdecode(target)),
    "tempfile.mkdtemp": lambda watcher, _, path: _temporary.add(os.fsdecode(path)),
    "tempfile.mkstemp": lambda watcher, _, path: _temporary.add(os.fsdecode(path)),
    "sqlite3.connect": _on_database,
    "subprocess.Popen": _on_program,
    "os.system": lambda watcher, caller, command: _on_program(watcher, caller, None, command),
    "os.listdir": _on_listdir,
    "os.scandir": _on_listdir,
    "glob.glob": lambda watcher, caller, pattern, _: _on_glob(watcher, caller, pattern),
    "pathlib.Path.glob": _on_glob,
    "pathlib.Path.rglob": lambda watcher, caller, folder, pattern: _on_glob(
        watcher, caller, folder, "**", pattern
    ),
}

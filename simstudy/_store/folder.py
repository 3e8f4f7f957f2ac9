"""An output folder, which simstudy changes only where it wrote itself.

Visible files are written in named groups, and a ledger lists the files of each. There are two
locks. A run that will publish holds one from start to end, which keeps a second such run out. The
other is held only while a group of files is being replaced, so a report can be made during a run.
"""

import contextlib
import errno
import json
import os
import secrets
import shutil
import socket
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from simstudy._errors import RunError, StudyError, listed
from simstudy._store import lock, manifest

HIDDEN = ".simstudy"
DERIVED = ("report", "solution", "published")  # the groups of files that new results outdate
_PATIENCE_SECONDS = 3600  # for which a finished run waits for a report to be written
_STORAGE_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EPERM, errno.EFBIG}


class Folder:
    """A folder that simstudy may write to. As a context, it holds the lock of a publishing run."""

    def __init__(self, path: Path, *, say: Callable[[str], None] = lambda text: None) -> None:
        self.path, self.hidden = path, path / HIDDEN
        self._say = say
        self._release: Callable[[], None] | None = None
        self._ledger: dict[str, list[str]] = {}

    def __enter__(self) -> Self:
        self.claim()
        with storage_errors(self.path):
            self._release = lock.acquire(self.hidden / "lock", self._busy(), self._say)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        assert self._release
        self._release()
        self._release = None
        if isinstance(error, OSError) and error.errno in _STORAGE_FAULTS:
            raise _cannot_write(self.path, error) from None

    def claim(self) -> None:
        """Make the folder if need be, and refuse one that holds other files. It takes no lock."""
        try:
            self._check_is_ours()
            self.hidden.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _cannot_write(self.path, error) from None

    @contextlib.contextmanager
    def replacing(self, group: str, *, outdates: tuple[str, ...] = ()) -> Iterator[Path]:
        """A place to write a group's files. They replace the old ones once all are written."""
        # The lock may keep out only the runs on this machine, so each machine has its own place.
        staging = self.hidden / f"staging-{zlib.crc32(socket.gethostname().encode()):08x}"
        with contextlib.ExitStack() as stack:
            patience = _PATIENCE_SECONDS if self._release else 0
            stack.callback(lock.acquire(self.hidden / "files", self._busy(), patience=patience))
            stack.callback(shutil.rmtree, staging, ignore_errors=True)
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            yield staging
            files = [f.relative_to(staging).as_posix() for f in staging.rglob("*") if f.is_file()]
            files.sort(key=lambda name: (name == manifest.FILE, name))
            stack.enter_context(lock.across_machines(self.hidden / "moving", self._busy()))
            self._read_ledger(refusing=files)
            for old in (*outdates, group):
                self._remove(old)
            self._record(group, files)
            for name in files:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(self.path / name)

    def _busy(self) -> str:
        return f"another run is using {self.path}; wait, or choose another --out"

    def _remove(self, group: str) -> None:
        """The manifest goes first, so that a half-changed folder never looks finished."""
        for name in sorted(self._ledger.get(group, []), key=lambda name: name != manifest.FILE):
            file = self.path / name
            if file.parent.resolve().is_relative_to(self.path.resolve()):
                file.unlink(missing_ok=True)
                for parent in Path(name).parents[:-1]:
                    with contextlib.suppress(OSError):
                        (self.path / parent).rmdir()
        self._record(group, [])

    def _record(self, group: str, files: list[str]) -> None:
        self._ledger[group] = files
        write_whole(self.hidden / "written.json", json.dumps(self._ledger).encode())

    def _read_ledger(self, refusing: list[str]) -> None:
        """Raise if one of these files is there and is not ours. Without a ledger none can tell."""
        try:
            self._ledger = dict(json.loads((self.hidden / "written.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            stored = manifest.read_if_there(self.path)
            self._ledger = {"results": [manifest.FILE, *stored["files"]] if stored else []}
            return
        ours = {name for names in self._ledger.values() for name in names}
        for name in refusing:
            if name not in ours and (self.path / name).exists():
                raise StudyError(f"{self.path / name} is not simstudy's; move it out of the way")

    def _check_is_ours(self) -> None:
        if any(place.is_file() for place in (self.path, *self.path.parents)):
            raise StudyError(f"{self.path} cannot be a folder, as a file is in the way")
        if manifest.read_if_there(self.path) or not self.path.is_dir():
            return
        others = sorted(file.name for file in self.path.iterdir() if not _only_ours(file))
        if others and not self.hidden.is_dir():
            raise StudyError(
                f"{self.path} holds other files ({listed(others, most=3)}); choose a new or "
                "empty folder"
            )


@contextlib.contextmanager
def storage_errors(folder: Path) -> Iterator[None]:
    """Give one plain line for a disk that is full or may not be written."""
    try:
        yield
    except OSError as error:
        if error.errno not in _STORAGE_FAULTS:
            raise
        raise _cannot_write(folder, error) from None


def _cannot_write(folder: Path, error: OSError) -> RunError:
    cause = os.strerror(error.errno).lower() if error.errno else error
    return RunError(f"cannot write to {folder}: {cause}; what was stored is intact")


def _only_ours(path: Path) -> bool:
    """Whether this is a results folder, as each run of a sweep is, or a file browser's note."""
    return path.name == ".DS_Store" or (path / HIDDEN).is_dir()


@contextlib.contextmanager
def writing_whole(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """Write a file so that it is there whole or not at all.

    A `durable` one reaches the disk before it replaces anything, so that a power cut loses neither.
    """
    unfinished = path.with_name(f"{path.stem}.{secrets.token_hex(4)}.tmp")
    try:
        with unfinished.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    if durable:
        with contextlib.suppress(OSError):  # not every system can open or sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def write_whole(path: Path, content: bytes) -> None:
    with writing_whole(path) as file:
        file.write(content)


@contextlib.contextmanager
def output_folder(path: Path, group: str) -> Iterator[Path]:
    """A place to write a command's files, which move into `path` once all are written.

    They replace the files last written under the same `group`. A folder of other files is refused.
    """
    folder = Folder(path)
    folder.claim()
    with storage_errors(path), folder.replacing(group) as staging:
        yield staging

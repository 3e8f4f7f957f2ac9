"""An output folder: locked while in use, and changed only where simstudy wrote."""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Self

from simstudy._errors import RunError, StudyError, listed
from simstudy._store import lock, manifest

HIDDEN = ".simstudy"
DERIVED = ("report", "solution", "published")  # the groups of files that new results outdate
_STORAGE_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EPERM, errno.EFBIG}


class Folder:
    """Visible files are written in named groups, and a ledger lists each group's files."""

    def __init__(
        self, path: Path, *, fresh: bool = False, say: Callable[[str], None] = lambda text: None
    ) -> None:
        self.path, self.hidden, self._fresh = path, path / HIDDEN, fresh
        self._say = say
        self._ledger: dict[str, list[str]] = {}
        self._ledger_was_read = False

    def __enter__(self) -> Self:
        try:
            stored = self._check_is_ours()
            self.hidden.mkdir(parents=True, exist_ok=True)
            busy = f"another run is using {self.path}; wait, or choose another --out"
            self._release = lock.acquire(self.hidden / "lock", busy, self._say)
        except OSError as error:
            raise self._cannot_write(error) from None
        try:
            self._ledger = self._read_ledger() or {"results": stored}
            if self._fresh:
                for group in list(self._ledger):
                    self.remove(group)
                shutil.rmtree(self.hidden / "parts", ignore_errors=True)
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._release()
        if isinstance(error, OSError) and error.errno in _STORAGE_FAULTS:
            raise self._cannot_write(error) from None

    @contextlib.contextmanager
    def replacing(self, group: str, *, outdates: tuple[str, ...] = ()) -> Iterator[Path]:
        """A place to write a group's files. They replace the old ones once all are written."""
        staging = self.hidden / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            files = [f.relative_to(staging).as_posix() for f in staging.rglob("*") if f.is_file()]
            files.sort(key=lambda name: (name == manifest.FILE, name))
            ours = {name for names in self._ledger.values() for name in names}
            for name in files:
                if self._ledger_was_read and name not in ours and (self.path / name).exists():
                    raise StudyError(
                        f"{self.path / name} is not simstudy's; move it out of the way"
                    )
            for old in (*outdates, group):
                self.remove(old)
            self._record(group, files)
            for name in files:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(self.path / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def remove(self, group: str) -> None:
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

    def _read_ledger(self) -> dict[str, list[str]]:
        try:
            ledger = dict(json.loads((self.hidden / "written.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            ledger = {}
        self._ledger_was_read = bool(ledger)
        return ledger

    def _check_is_ours(self) -> list[str]:
        """Refuse a folder of other files. Returns those that a manifest in it lists."""
        if any(place.is_file() for place in (self.path, *self.path.parents)):
            raise StudyError(f"{self.path} cannot be a folder, as a file is in the way")
        if stored := manifest.read_if_there(self.path):
            return [manifest.FILE, *stored["files"]]
        if self.path.is_dir() and not self.hidden.is_dir():
            others = sorted(file.name for file in self.path.iterdir() if not _only_ours(file))
            if others:
                raise StudyError(
                    f"{self.path} holds other files ({listed(others, most=3)}); choose a new or "
                    "empty folder"
                )
        return []

    def _cannot_write(self, error: OSError) -> RunError:
        cause = os.strerror(error.errno).lower() if error.errno else error
        return RunError(f"cannot write to {self.path}: {cause}; what was stored is intact")


def _only_ours(path: Path) -> bool:
    """Whether this is a results folder, as each run of a sweep is, or a file browser's note."""
    return path.name == ".DS_Store" or (path / HIDDEN).is_dir()


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that it is there whole or not at all."""
    unfinished = path.with_name("unfinished.tmp")
    try:
        unfinished.write_bytes(content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


@contextlib.contextmanager
def output_folder(path: Path, group: str) -> Iterator[Path]:
    """A place to write a command's files, which move into `path` once all are written.

    They replace the files last written under the same `group`. A folder of other files is refused.
    """
    with Folder(path) as folder, folder.replacing(group) as staging:
        yield staging

"""The files that a study reads: their names in the store, and digests of their contents.

A name must still lead to the file after the study's folder has moved. So a file that the code
opened by a relative path keeps that path, and one that lies near the study is named from there.
"""

import glob
import hashlib
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from simstudy._store.basis import ABSENT
from simstudy._text import relative

NEAR_STUDY = "<study>/"
_LEVELS_UP = 2  # a project may keep its data this far above the folder of its study
_SETTLED_NANOSECONDS = 2e9  # after which another edit is sure to change a file's times

_digests: dict[Path, tuple[tuple[int, ...], str]] = {}


@dataclass(frozen=True)
class Folders:
    """Where names start from. `earlier` has the study's folder in earlier runs."""

    working: Path
    study: Path
    earlier: Sequence[Path] = ()

    def name(self, opened_as: str) -> str:
        """The name of a file, from the path by which it is being opened."""
        path = Path(os.path.abspath(opened_as))  # noqa: PTH100 (links must stay as they are)
        if not Path(opened_as).is_absolute():
            return relative(path, self.working).as_posix()
        if any(path.is_relative_to(folder) for folder in near(self.study)):
            return NEAR_STUDY + relative(path, self.study).as_posix()
        return path.as_posix()

    def path(self, name: str) -> Path:
        """Where a file is now. One that did not move with the study is sought in its old place."""
        if not name.startswith(NEAR_STUDY):
            return self.working / name
        places = [folder / name.removeprefix(NEAR_STUDY) for folder in (self.study, *self.earlier)]
        return next((place for place in places if place.exists()), places[0])

    def listing(self, pattern: str) -> str:
        """A digest of the names that match a pattern, which itself is named as a file is."""
        folder = self.study if pattern.startswith(NEAR_STUDY) else self.working
        names = glob.glob(pattern.removeprefix(NEAR_STUDY), root_dir=folder, recursive=True)  # noqa: PTH207
        return hashlib.sha256(ascii(sorted(names)).encode()).hexdigest()[:32]


def near(folder: Path) -> list[Path]:
    """The folders that are taken to move together with this one."""
    return [each for each in (folder, *folder.parents[:_LEVELS_UP]) if each.name]


def shown(name: str) -> str:
    """A file's name in a message."""
    return name.removeprefix(NEAR_STUDY)


def digest(path: Path) -> str:
    """Of a file's contents. A large file is read again only if its size or times have changed."""
    try:
        status = path.stat()
        if not path.is_file():
            return ABSENT
        state = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if path in _digests and _digests[path][0] == state:
            return _digests[path][1]
        is_settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NANOSECONDS
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except (OSError, ValueError):
        return ABSENT
    if is_settled:
        _digests[path] = state, found
    return found

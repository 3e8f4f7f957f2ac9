"""The files that a study reads: their names in the store, and digests of their contents.

A name must still lead to the file after the study's folder has moved. So a file that the code
opened by a relative path keeps that path, and one that lies near the study is named from there.
"""

import glob
import hashlib
import os
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from simstudy._errors import StudyError
from simstudy._store.notes import Began
from simstudy._text import relative

ABSENT = "absent"  # stands for the digest of a file, or the version of a library, that is not there
NEAR_STUDY = "<study>/"
_LEVELS_UP = 2  # a project may keep its data this far above the folder of its study
_SETTLED_NANOSECONDS = 2e9  # after which another edit is sure to change a file's times

_digests: dict[Path, tuple[tuple[int, ...], str]] = {}


@dataclass(frozen=True)
class Folders:
    """The two folders from which files are named."""

    working: Path
    study: Path

    def name(self, opened_as: str) -> str:
        """The name of a file, from the path by which it is being opened."""
        path = Path(os.path.abspath(opened_as))  # noqa: PTH100 (links must stay as they are)
        if not Path(opened_as).is_absolute():
            return relative(path, self.working).as_posix()
        if any(path.is_relative_to(folder) for folder in near(self.study)):
            return NEAR_STUDY + relative(path, self.study).as_posix()
        return path.as_posix()

    def path(self, name: str) -> Path:
        """Where this run would find a file."""
        return self._start(name) / name.removeprefix(NEAR_STUDY)

    def where_read(self, name: str, run: Began) -> Path:
        """Where an earlier run read a file, which may or may not have moved with the study."""
        studies = (Folders(self.working, study) for study in (self.study, Path(run.study_folder)))
        places = [Folders(each.path(run.working_folder), each.study).path(name) for each in studies]
        return next((place for place in places if place.exists()), places[0])

    def digest(self, name: str) -> str:
        return digest(self.path(name))

    def listing(self, pattern: str) -> str:
        """A digest of the names that match a pattern, which itself is named as a file is."""
        names = matches(pattern.removeprefix(NEAR_STUDY), self._start(pattern))
        return hashlib.sha256(ascii(names).encode()).hexdigest()[:32]

    def declared(self, patterns: Sequence[object]) -> list[str]:
        """The names of the files of a study's `inputs`. A folder stands for all that is in it."""
        declared: set[Path] = set()
        for pattern in map(str, patterns):
            given = Path(pattern).expanduser()
            names = [given] if (self.study / given).exists() else matches(str(given), self.study)
            matching = files_under(self.study / name for name in names)
            if not matching:
                raise StudyError(f"no file matches {pattern!r} of the inputs, in {self.study}")
            declared.update(matching)
        return [self.name(str(file)) for file in sorted(declared)]

    def _start(self, name: str) -> Path:
        return self.study if name.startswith(NEAR_STUDY) else self.working


def near(folder: Path) -> list[Path]:
    """The folders that are taken to move together with this one."""
    return [each for each in (folder, *folder.parents[:_LEVELS_UP]) if each.name]


def movable(text: str, folders: Sequence[Path], source: str) -> str:
    """A path in one of these folders, without the part that a move would change.

    A path that the `source` spells out does not change with a move, and so stays as it is.
    """
    if os.path.isabs(text) and text not in source:  # noqa: PTH117 (it may be any text)
        for level, folder in enumerate(folders):
            if text == str(folder) or text.startswith(f"{folder}{os.sep}"):
                return f"<{level}>{text.removeprefix(str(folder))}".replace(os.sep, "/")
    return text


def shown(name: str) -> str:
    """A file's name in a message."""
    return name.removeprefix(NEAR_STUDY)


def matches(pattern: str, folder: Path | None = None) -> list[str]:
    return sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def files_under(paths: Iterable[Path]) -> list[Path]:
    """These files, and all the files in these folders."""
    return sorted(file for path in paths for file in (path, *path.rglob("*")) if file.is_file())


def changed_at(path: str | Path) -> int:
    """When a file was last changed, in nanoseconds, or 0 if it is not there."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return 0
    return status.st_mtime_ns if sys.platform == "win32" else status.st_ctime_ns


def digest(path: Path) -> str:
    """Of a file's contents. A large file is read again only if its size or times have changed."""
    try:
        status = path.stat()
        state = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if path in _digests and _digests[path][0] == state:
            return _digests[path][1]
        if not path.is_file():
            return ABSENT
        is_settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NANOSECONDS
        with path.open("rb") as file:
            contents = hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except (OSError, ValueError):
        return ABSENT
    if is_settled:
        _digests[path] = state, contents
    return contents


def digest_of_all(paths: Iterable[Path]) -> str:
    """One digest for the names and contents of the files in some folders, wherever those lie."""
    listing = [
        (file.relative_to(path).as_posix(), digest(file))
        for path in paths
        for file in files_under([path])
        if "__pycache__" not in file.parts
    ]
    return hashlib.sha256(ascii(listing).encode()).hexdigest()[:32] if listing else ABSENT

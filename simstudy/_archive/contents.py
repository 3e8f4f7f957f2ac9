"""Which of the user's files go in an archive, and where.

Each keeps its place relative to the study's folder, so that the code finds what it reads. If the
study reaches above that folder, the archive has as many folders around it.
"""

import os
import sys
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from simstudy._archive.as_run import AsRun
from simstudy._code import inputs
from simstudy._code.imports import PRIVATE
from simstudy._errors import StudyError, unknown
from simstudy._store.basis import ABSENT
from simstudy._text import relative


class Contents:
    """The user's files that an archive has.

    `code` and `data` map each place, from the study's folder, to the file that goes there.

    `left_out` has the names of the data files that do not go in. `home` is the study's folder
    within the archive.
    """

    def __init__(self, run: AsRun, leave_out: Collection[str]) -> None:
        self._folders = run.plan.folders
        self.code: dict[str, Path] = {}
        self.data: dict[str, Path] = {}
        self._gather_code(run)
        read = [name for name, digest in run.results.manifest["inputs"].items() if digest != ABSENT]
        self.left_out = [
            name for given in filter(None, leave_out) for name in self._meant(given, read)
        ]
        for name in (name for name in read if name not in self.left_out):
            self._gather_input(name)

        above = max(
            PurePosixPath(place).parts.count("..") for place in (".", *self.code, *self.data)
        )
        self.home = PurePosixPath(
            *self._folders.study.parts[len(self._folders.study.parts) - above :]
        )

    def place_of(self, file: Path) -> Path:
        """Where a file of code goes. One that is far from the study moves to the folder `code`."""
        study = self._folders.study
        if any(file.is_relative_to(folder) for folder in inputs.near(study)):
            return relative(file, study)
        return Path("code", file.parent.name, file.name)

    def in_archive(self, place: str) -> str:
        return os.path.normpath(self.home / place).replace(os.sep, "/")

    def _gather_code(self, run: AsRun) -> None:
        files = run.plan.functions.files
        for folder, modules in files.folders.items():
            start = self.place_of(Path(folder, "_")).parent
            for file in (Path(path) for path, _ in modules.values() if Path(path).is_file()):
                self._add(self.code, start / file.relative_to(folder), file)
        for script in files.scripts.values():
            for file in script.texts:
                self._add(self.code, self.place_of(file), file)
        # A module from elsewhere on the path goes beside the study, where it is found too.
        for name in sorted(run.plan.modules("local")):
            source = getattr(sys.modules.get(name), "__file__", None)
            if source and not name.startswith(PRIVATE) and Path(source) not in self.code.values():
                depth = name.count(".") + 1 + (Path(source).stem == "__init__")
                self._add(self.code, Path(*Path(source).parts[-depth:]), Path(source))

    def _gather_input(self, name: str) -> None:
        shown, file = inputs.shown(name), self._folders.path(name)
        mend = f"or archive it with --leave-out {shown}"
        if Path(shown).is_absolute():
            raise StudyError(
                f"the study reads {shown}, a path that no reader has; keep the file beside the "
                f"study and read it from there, {mend}"
            )
        if not file.is_file():
            raise StudyError(
                f"the study read {shown}, which is not there now; give this command in the folder "
                f"in which the study was run, {mend}"
            )
        if shown not in self.code:
            self._add(self.data, Path(shown), file)

    def _add(self, files: dict[str, Path], place: Path, file: Path) -> None:
        if not files.setdefault(place.as_posix(), file).samefile(file):
            raise StudyError(f"two files of the study would both be {place}; rename one")

    def _meant(self, given: str, names: list[str]) -> list[str]:
        """The inputs that a path, a folder or a pattern stands for."""
        found = [
            name
            for name in names
            if Path(inputs.shown(name)).match(given)
            or self._folders.path(name).resolve().is_relative_to(Path(given).resolve())
        ]
        if not found:
            raise unknown("data file", given, [*map(inputs.shown, names)], "in --leave-out")
        return found

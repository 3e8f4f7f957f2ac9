"""Which of the user's files go in an archive, and where.

Each keeps its place relative to the study's folder, so that the code finds what it reads. If the
study reaches above that folder, the archive has as many folders around it.
"""

import os
import shlex
import sys
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from simstudy._archive.as_run import AsRun
from simstudy._errors import StudyError, listed, unknown
from simstudy._freshness.record import files
from simstudy._freshness.record.modules import PRIVATE
from simstudy._text import relative


class Choice(NamedTuple):
    """The user's word on the data files. With `include_all`, all that are not left out go in."""

    include: Collection[str] = ()
    leave_out: Collection[str] = ()
    include_all: bool = False
    include_messages: bool = False


class Contents:
    """The user's files that an archive has.

    `code` and `data` map each place, from the study's folder, to the file that goes there.

    `left_out` has the names of the data files that do not go in. `home` is the study's folder
    within the archive.
    """

    def __init__(self, run: AsRun, choice: Choice) -> None:
        self._folders = run.plan.folders
        self.code: dict[str, Path] = {}
        self.data: dict[str, Path] = {}
        self._gather_code(run)
        self._inputs = {
            name: self._place_now(run, name)
            for name in run.results.manifest["inputs"]
            if files.shown(name) not in self.code
        }
        # R runs this file as code, but it is also where people keep their passwords.
        if profile := self.code.pop(".Rprofile", None):
            self._inputs[".Rprofile"] = profile
        self._refuse_to_leave_out_code(choice.leave_out)
        self.left_out = self._matching(choice.leave_out, "--leave-out")
        included = (
            [*self._inputs] if choice.include_all else self._matching(choice.include, "--include")
        )
        self._refuse_undecided({*self.left_out, *included})
        if self.left_out and not choice.include_messages:
            _refuse_messages(run)
        for name in (name for name in included if name not in self.left_out):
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
        if any(file.is_relative_to(folder) for folder in files.near(study)):
            return relative(file, study)
        return Path("code", file.parent.name, file.name)

    def in_archive(self, place: str) -> str:
        return os.path.normpath(self.home / place).replace(os.sep, "/")

    def _gather_code(self, run: AsRun) -> None:
        user_files = run.plan.functions.files
        for folder, modules in user_files.folders.items():
            start = self.place_of(Path(folder, "_")).parent
            for file in (Path(path) for path, _ in modules.values() if Path(path).is_file()):
                self._add(self.code, start / file.relative_to(folder), file)
        for script in user_files.scripts.values():
            for file in script.texts:
                self._add(self.code, self.place_of(file), file)
        # A module from elsewhere on the path goes beside the study, where it is found too.
        for name in sorted(run.plan.modules("local")):
            source = getattr(sys.modules.get(name), "__file__", None)
            if source and not name.startswith(PRIVATE) and Path(source) not in self.code.values():
                depth = name.count(".") + 1 + (Path(source).stem == "__init__")
                self._add(self.code, Path(*Path(source).parts[-depth:]), Path(source))

    def _place_now(self, run: AsRun, name: str) -> Path:
        """Where a data file is: where this command would find it, or else where it was read."""
        runs = (
            run.work.store.runs[provenance.run] for provenance in sorted(run.work.provenances())
        )
        places = [
            self._folders.path(name),
            *(self._folders.where_read(name, each) for each in runs),
        ]
        return next((place for place in places if place.is_file()), places[0])

    def _refuse_to_leave_out_code(self, wanted: Collection[str]) -> None:
        for given in filter(None, wanted):
            for place, file in self.code.items():
                if file.resolve().is_relative_to(Path(given).resolve()):
                    raise StudyError(
                        f"--leave-out {given} takes in {place}, which is code that the study runs "
                        "and so must be in the archive; move anything private to a data file"
                    )

    def _refuse_undecided(self, decided: set[str]) -> None:
        names = [*dict.fromkeys(files.shown(name) for name in self._inputs if name not in decided)]
        if names:
            example = shlex.quote(names[0])
            raise StudyError(
                f"the study reads {listed(names, 30)}. Data may be private, so say of each file "
                f"whether it goes in the archive, as with --include {example} or --leave-out "
                f"{example}. --include-all takes all that are not left out"
            )

    def _gather_input(self, name: str) -> None:
        shown, file = files.shown(name), self._inputs[name]
        mend = f"or archive it with --leave-out {shown}"
        if Path(shown).is_absolute():
            raise StudyError(
                f"the study reads {shown}, a path that no reader has; keep the file beside the "
                f"study and read it from there, {mend}"
            )
        if not file.is_file():
            raise StudyError(f"the study read {shown}, which is not there now; put it back, {mend}")
        self._add(self.data, Path(shown), file)

    def _add(self, members: dict[str, Path], place: Path, file: Path) -> None:
        if not members.setdefault(place.as_posix(), file).samefile(file):
            raise StudyError(f"two files of the study would both be {place}; rename one")

    def _matching(self, wanted: Collection[str], flag: str) -> list[str]:
        """The data files that some paths, folders or patterns stand for.

        A file's bare name may leave out several files, but a file goes in only by its whole path.
        """
        matching: dict[str, None] = {}
        for given in filter(None, wanted):
            names = [
                name
                for name, file in self._inputs.items()
                if file.resolve().is_relative_to(Path(given).resolve())
                or Path("/", files.shown(name)).match(
                    given if flag == "--leave-out" else str(Path("/", given))
                )
            ]
            if not names:
                raise unknown("data file", given, [*map(files.shown, self._inputs)], f"in {flag}")
            matching |= dict.fromkeys(names)
        return list(matching)


def _refuse_messages(run: AsRun) -> None:
    """An error often quotes the value that caused it, which may come from a private file."""
    messages = run.results.failures["message"].unique()
    if len(messages):
        raise StudyError(
            "the results hold the messages of failures or warnings, which may quote the data that "
            f"are left out, such as {messages[0]!r}. Read them in failures.parquet, and in the "
            "columns error and warning of the replicates, and give --include-messages if they may "
            "be published"
        )

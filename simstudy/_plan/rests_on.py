"""What a study's work will rest on, as far as that is known before anything is run.

That is the code, the libraries under it, the files read on loading, and the declared inputs. The
workers add whatever they see being read (`_compute/worker/recording.py`).
"""

import glob
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy._code import inputs, libraries
from simstudy._code.inputs import NEAR_STUDY, Folders
from simstudy._code.r.session import Script
from simstudy._errors import StudyError
from simstudy._plan.functions import Functions
from simstudy._plan.keys import Keys
from simstudy._plan.signature import Signature
from simstudy._store.basis import (
    ABSENT,
    CODE,
    DECLARED,
    ENGINE,
    ENGINE_NUMBER,
    FILE,
    LIBRARY,
    LISTING,
    R_PACKAGE,
    Basis,
)
from simstudy._store.store import Store


def bases(
    functions: Functions, keys: Keys, declared: Basis, paired_with: str | None
) -> dict[str, Basis]:
    """For each method. Sums that are `paired_with` a reference rest on that method too."""
    of_arguments = {module for found in keys.fingerprints for module in found.installed}
    found = {}
    for method, own in functions.with_steps.items():
        parts = [functions.model, *functions.scores.values(), *own]
        if paired_with:
            parts += functions.with_steps[paired_with]
        if functions.setup and any(part.is_open(part.options) for part in parts):
            parts.append(functions.setup)
        modules = {"numpy", *of_arguments}.union(*(part.fingerprint.installed for part in parts))
        versions = libraries.needed_by(modules)
        versions[libraries.PYTHON] = libraries.version(libraries.PYTHON)
        basis = {ENGINE: ENGINE_NUMBER, **declared}
        basis |= {LIBRARY + name: version for name, version in versions.items()}
        for part in parts:
            basis |= {CODE + part.what: keys.digest(part.fingerprint)}
            basis |= functions.read_on_loading(part)
        found[method] = basis
    return found


def declared_inputs(patterns: Sequence[Any], folders: Folders) -> Basis:
    """The files of a study's `inputs`, which are named from its folder.

    A folder means all in it.
    """
    files: set[Path] = set()
    for pattern in map(str, patterns):
        whole = folders.study / Path(pattern).expanduser()
        names = glob.glob(str(Path(pattern).expanduser()), root_dir=folders.study, recursive=True)  # noqa: PTH207
        matches = [whole] if whole.exists() else [folders.study / name for name in names]
        found = {file for path in matches for file in (path, *path.rglob("*")) if file.is_file()}
        if not found:
            raise StudyError(f"no file matches {pattern!r} of the inputs, in {folders.study}")
        files |= found
    digests = {folders.name(str(file)): inputs.digest(file) for file in sorted(files)}
    names_only = "\n".join(name.removeprefix(NEAR_STUDY) for name in digests)
    return {DECLARED: names_only} | {FILE + name: digest for name, digest in digests.items()}


def memory_users(functions: Functions, keys: Keys) -> dict[str, frozenset[str]]:
    """For each function that can keep what it has read, the functions that may then use that.

    A file that is read once into a cache is not read again, yet later work rests on it. A method
    stands here for its shared steps and the scores too.
    """
    callers: dict[str, list[Signature]] = {functions.model.what: [functions.model]}
    for parts in functions.with_steps.values():
        callers[parts[0].what] = [*parts, *functions.scores.values()]
    # An object among the arguments, or one from the set-up, is a place that all can reach.
    has_objects = any(not found.lasting for found in keys.fingerprints)
    everyone = frozenset(callers)
    found = {}
    for what, parts in callers.items():
        users = frozenset(other for other in callers if _share_memory(parts, callers[other]))
        found[what] = everyone if has_objects or functions.setup else users
    if setup := functions.setup:
        found[setup.what] = (
            everyone if has_objects or _share_memory([setup], [setup]) else frozenset()
        )
    return {what: users for what, users in found.items() if users}


def _share_memory(keepers: Iterable[Signature], users: Sequence[Signature]) -> bool:
    return any(a.fingerprint.shares_memory_with(b.fingerprint) for a in keepers for b in users)


class Present:
    """Gives the present digest or version for any name in a basis. `seen` has those asked for."""

    def __init__(
        self, known: Iterable[Basis], folders: Folders, scripts: list[Script], store: Store
    ) -> None:
        """`known` are the plan's own bases, which have all of its code."""
        self.seen: Basis = {name: value for basis in known for name, value in basis.items()}
        earlier = dict.fromkeys(Path(run.study_folder) for run in reversed(store.runs.values()))
        self._folders = replace(folders, earlier=list(earlier))
        self._scripts = scripts

    def __call__(self, name: str) -> str:
        if name not in self.seen:
            self.seen[name] = self.looked_up(name)
        return self.seen[name]

    def looked_up(self, name: str) -> str:
        """As it is at this moment, whatever was seen before."""
        if name.startswith(FILE):
            return inputs.digest(self._folders.path(name.removeprefix(FILE)))
        if name.startswith(LISTING):
            return self._folders.listing(name.removeprefix(LISTING))
        if name.startswith(LIBRARY):
            return libraries.version(name.removeprefix(LIBRARY))
        if name.startswith(R_PACKAGE):
            found = (script.version_of(name.removeprefix(R_PACKAGE)) for script in self._scripts)
            return next((version for version in found if version != ABSENT), ABSENT)
        return self.seen.get(name, ABSENT)

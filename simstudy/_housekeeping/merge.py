"""`simstudy merge`: gathering the work of several folders in one. No code is run for it.

A run's files have a name that no other run's have, so merging is copying. Where several folders
have a file of one name, the sound records of all of them are taken. Whether the work fits is
for the next run to judge, like any other.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from simstudy._errors import StudyError, listed
from simstudy._freshness.record.dependencies import CODE, DECLARED, ENGINE, subject
from simstudy._store import stored_plan, work_file
from simstudy._store.folder import HIDDEN, Folder, storage_errors
from simstudy._store.store import RECENT, SETTLED, Store, work_folder


class Merged(NamedTuple):
    """How many runs' work was new to the folder, and what the user should know of the sources."""

    runs: int
    remarks: list[str]


def merge(sources: Sequence[Path], out: Path) -> Merged:
    for source in sources:
        if not (source / HIDDEN).is_dir():
            raise StudyError(
                f"{source} holds no stored work"
                if source.exists()
                else f"there is no folder {source}"
            )
    folder = Folder(out)
    folder.claim()
    others = [s for s in dict.fromkeys(sources) if s.resolve() != out.resolve()]
    stores = [Store(source) for source in (*others, out)]
    damaged = [file for store in stores for file in store.damaged]
    sound = {file.name for store in stores for file in store.files if file not in damaged}
    remarks = [
        f"{file} is damaged; "
        + (
            "a sound copy is taken"
            if file.name in sound
            else "what it has lost is left for the next run"
        )
        for file in damaged
    ]
    remarks += _disagreements(stores)
    new = set()
    with storage_errors(out):
        work_folder(out).mkdir(exist_ok=True)
        copies: dict[str, list[Path]] = {}
        for file in (file for store in stores[:-1] for file in _in_order(store)):
            copies.setdefault(file.name, []).append(file)
        for name, files in copies.items():
            if work_file.unite(files, work_folder(out) / name):
                new.add(files[0].stem)
        if new and not stored_plan.is_unfinished(out):
            _adopt_plan(others, out)
    return Merged(len(new), remarks)


def _in_order(store: Store) -> list[Path]:
    """As a reader takes them, since a source may still be in use."""
    runs = sorted({file.stem for file in store.files if file.suffix in (RECENT, SETTLED)})
    return [
        work_folder(store.folder) / (run + suffix) for run in runs for suffix in (RECENT, SETTLED)
    ]


def _adopt_plan(sources: Sequence[Path], out: Path) -> None:
    """Partial results of the merged folder go by the largest plan among the sources."""
    names = stored_plan.UNFINISHED, stored_plan.PUBLISHED
    found = (stored_plan.read(s, names[0]) or stored_plan.read(s, names[1]) for s in sources)
    plans = [plan for plan in found if plan]
    if plans:
        largest = max(plans, key=stored_plan.StoredPlan.size)
        if any(plan.cells != largest.cells for plan in plans):
            largest.description["warnings"].append(
                "the merged folders were for different studies or grids, and until the next run "
                "these figures are for the largest one alone"
            )
        stored_plan.write(out, stored_plan.UNFINISHED, largest)


def _disagreements(stores: Sequence[Store]) -> Iterator[str]:
    """A line for each function, file or library that differs between the sources' work."""
    seen: dict[str, dict[str, dict[Path, None]]] = {}
    for store in stores:
        for dependencies in (*store.planned.values(), *store.used.values()):
            for name, value in dependencies.items():
                seen.setdefault(name, {}).setdefault(value, {})[store.folder] = None
    for name, versions in seen.items():
        groups = [listed(folders, 3) for folders in versions.values()]
        if len(set(groups)) > 1:
            places = " and another in ".join(f"({group})" for group in dict.fromkeys(groups))
            yield (
                f"{_in_words(name)} has one version in {places}; "
                "the next run passes over whatever does not fit its own"
            )


def _in_words(name: str) -> str:
    if name in (DECLARED, ENGINE):
        return "the list of inputs" if name == DECLARED else "the release of simstudy"
    if name.startswith(CODE):
        return f"the code of {subject(name)}"
    return f"the {name.partition(':')[0]} {subject(name)}"

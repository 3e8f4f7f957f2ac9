"""`simstudy merge`: gathering the work of several folders in one. No code is run for it.

A run's files have a name that no other run's have, so merging is copying. Whether the work fits is
for the next run to judge, like any other.
"""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from simstudy._errors import StudyError, listed
from simstudy._store import stored_plan
from simstudy._store.basis import CODE, DECLARED, ENGINE, FILE
from simstudy._store.folder import HIDDEN, Folder, storage_errors
from simstudy._store.notes import Wrote
from simstudy._store.store import RECENT, SETTLED, Store, old_work_folder, work_folder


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
    remarks = [
        f"{file} is damaged; what it has lost is left for the next run"
        for s in stores
        for file in s.damaged
    ]
    remarks += [
        f"{source} has work from an earlier release of simstudy, which cannot be used"
        for source in others
        if any(old_work_folder(source).glob("*.parquet"))
    ]
    remarks += _disagreements(stores)
    new = set()
    with storage_errors(out):
        work_folder(out).mkdir(exist_ok=True)
        for store in stores[:-1]:
            new |= {file.stem for file in _in_order(store) if _copied(file, work_folder(out))}
        if new and not stored_plan.is_unfinished(out):
            _adopt_plan(others, out)
    return Merged(len(new), remarks)


def _in_order(store: Store) -> list[Path]:
    """As a reader takes them, since a source may still be in use."""
    runs = sorted({file.stem for file in store.files if file.suffix in (RECENT, SETTLED)})
    return [
        work_folder(store.folder) / (run + suffix) for run in runs for suffix in (RECENT, SETTLED)
    ]


def _copied(file: Path, folder: Path) -> bool:
    """A file that is there already is replaced only by a longer one, which has grown from it."""
    target, unfinished = folder / file.name, folder / f"{file.name}.tmp"
    try:
        if target.exists() and target.stat().st_size >= file.stat().st_size:
            return False
        shutil.copyfile(file, unfinished)
    except FileNotFoundError:
        return False
    unfinished.replace(target)
    return True


def _adopt_plan(sources: Sequence[Path], out: Path) -> None:
    """Partial results of the merged folder go by the largest plan among the sources."""
    names = stored_plan.UNFINISHED, stored_plan.PUBLISHED
    found = (stored_plan.read(s, names[0]) or stored_plan.read(s, names[1]) for s in sources)
    plans = [plan for plan in found if plan]
    if plans:
        largest = max(
            plans, key=lambda p: sum(n * len(c) for n, c in zip(p.counts, p.cells, strict=True))
        )
        if any(plan.cells != largest.cells for plan in plans):
            largest.description["warnings"].append(
                "the merged folders were for different studies or grids, and until the next run "
                "these figures are for the largest one alone"
            )
        stored_plan.write(out, stored_plan.UNFINISHED, largest)


def _disagreements(stores: Sequence[Store]) -> Iterator[str]:
    """A line for each function, file or library that differs between the sources' work."""
    own_files = {
        FILE + name for store in stores for note in store.notes(Wrote) for name in note.files
    }
    seen: dict[str, dict[str, dict[Path, None]]] = {}
    for store in stores:
        for basis in store.bases.values():
            for name, value in basis.items():
                seen.setdefault(name, {}).setdefault(value, {})[store.folder] = None
    for name, versions in seen.items():
        groups = [listed(folders, 3) for folders in versions.values()]
        if len(set(groups)) > 1 and name not in own_files:
            places = " and another in ".join(f"({group})" for group in dict.fromkeys(groups))
            yield (
                f"{_in_words(name)} has one version in {places}; "
                "the next run passes over whatever does not fit its own"
            )


def _in_words(name: str) -> str:
    kind, _, subject = name.partition(":")
    if name in (DECLARED, ENGINE):
        return "the list of inputs" if name == DECLARED else "the release of simstudy"
    if name.startswith(CODE):
        return f"the code of {subject}"
    return f"the {kind} {subject.removeprefix('<study>/')}"

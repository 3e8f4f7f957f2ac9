"""`simstudy prune`: deleting the work that a folder's results do not rest on."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from simstudy._errors import StudyError
from simstudy._store import manifest, pieces, stored_plan, work_file
from simstudy._store.folder import Folder
from simstudy._store.notes import Accepted, Began, Drew, Note, RestsOn
from simstudy._store.pieces import Origin, Piece
from simstudy._store.store import RECENT, SETTLED, Store, old_work_folder, work_folder
from simstudy._store.work import UsableWork, Work

_FIRST_WITH_A_RECORD = 3  # the format from which results say what work they rest on


class Pruned(NamedTuple):
    """The results and the bytes that were deleted, and the results kept for an unfinished run."""

    results: int
    size: int
    unfinished: int


def prune(path: Path) -> Pruned:
    """The work of the latest run stays too if that is unfinished, as it may be going on."""
    results = manifest.read_if_there(path)
    if not results:
        raise StudyError(f"{path} holds no finished results, so there is no telling what to keep")
    with Folder(path):
        store, size = Store(path), _size(path)
        kept: dict[int, Piece] = {}
        published = stored_plan.read(path, stored_plan.PUBLISHED)
        if not published and store.pieces and results["format_version"] >= _FIRST_WITH_A_RECORD:
            raise StudyError(
                f"the record of which work the results in {path} rest on is damaged or missing, so "
                "nothing was deleted; run the study again to mend it"
            )
        if published:
            origins = {Origin(*origin) for origin in published.origins}
            kept |= _needed(Work(published, store, origins.__contains__))
        for_results = _results(list(kept.values()))
        unfinished, going_on = stored_plan.read(path, stored_plan.UNFINISHED), set()
        if unfinished:
            later = _needed(UsableWork.as_seen_by(unfinished, store).work(unfinished), cut=False)
            kept |= later
            going_on = {file.stem for file in store.files if file.suffix == RECENT}
        before = _results([piece for each in store.pieces.values() for piece in each])
        kept |= {
            id(p): p for each in store.pieces.values() for p in each if p.origin.run in going_on
        }
        _rewrite(store, list(kept.values()), sparing=going_on)
        if published or unfinished:  # or else the results rest on the old work, if on any
            shutil.rmtree(old_work_folder(path), ignore_errors=True)
        after = _results(list(kept.values()))
        return Pruned(before - after, size - _size(path), after - for_results)


def copy_needed(work: Work, folder: Path, changed: Callable[[Note], Note]) -> None:
    """Write to another results folder just this work, with its notes as they are `changed`."""
    kept = list(_needed(work).values())
    bases = {piece.origin.basis for piece in kept}
    work_folder(folder).mkdir(parents=True)
    for run, own, notes in _by_run(work.store, kept):
        notes = [changed(n) for n in notes if not isinstance(n, RestsOn) or n.name in bases]
        if own or notes:
            work_file.replace(work_folder(folder) / (run + SETTLED), own, notes)


def _needed(work: Work, *, cut: bool = True) -> dict[int, Piece]:
    """The pieces in use, by their ids. With `cut`, rows past the last replicate are cut off."""
    found = {}
    for cell, count in work.cells():
        for part in (*cell.parts(count), *cell.checkable(count)):
            piece = part.piece
            if cut and not work.plan.unit and piece.stop > max(work.plan.counts):
                rows = pieces.to_outcomes(piece).between(piece.start, max(work.plan.counts))
                shorter = pieces.from_outcomes(piece.cell, rows, piece.timing)
                piece = shorter._replace(origin=piece.origin)
            found[id(part.piece)] = piece
    return found


def _rewrite(store: Store, kept: list[Piece], sparing: set[str]) -> None:
    """Give each run one file with what is kept of it. Each file is replaced in one step."""
    new = set()
    for run, own, notes in _by_run(store, kept):
        has_use = own or any(not isinstance(note, RestsOn) for note in notes)
        if has_use and run not in sparing:
            file = work_folder(store.folder) / (run + SETTLED)
            work_file.replace(file, own, notes)
            new.add(file)
    for file in store.files:
        if file not in new and file.stem not in sparing:
            file.unlink(missing_ok=True)


def _by_run(store: Store, kept: list[Piece]) -> Iterator[tuple[str, list[Piece], list[Note]]]:
    """Each run, with its share of the kept pieces and those of its notes that are still needed."""
    own: dict[str, list[Piece]] = {}
    for piece in kept:
        own.setdefault(piece.origin.run, []).append(piece)
    bases = {piece.origin.basis for piece in kept}
    for run, written in store.notes_by_run.items():
        notes = [note for note in written if _is_needed(note, bases, run in own)]
        yield run, own.get(run, []), notes


def _is_needed(note: Note, bases: set[str], has_work: bool) -> bool:
    """A note may bear on another run's work, and is then kept even if its own run's goes."""
    if isinstance(note, Accepted):
        return note.name in bases
    is_about_own_work = isinstance(note, Began | Drew)
    return has_work or not is_about_own_work


def _results(given: list[Piece]) -> int:
    """Rows that are kept beside sums have no time of their own, and are not counted twice."""
    return sum(p.stop - p.start for p in given if p.kind != "rows" or p.timing.replicates)


def _size(path: Path) -> int:
    files = (*work_folder(path).glob("*"), *old_work_folder(path).glob("*"))
    return sum(file.stat().st_size for file in files)

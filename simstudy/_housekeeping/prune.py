"""`simstudy prune`: deleting the stored work that can no longer serve."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from simstudy._errors import StudyError
from simstudy._freshness.record.dependencies import FILE, LIBRARY, LISTING, Current
from simstudy._freshness.record.files import Folders
from simstudy._freshness.record.validity import Validity
from simstudy._store import chunks, manifest, stored_plan, work_file
from simstudy._store.cells import overlap
from simstudy._store.chunks import Chunk, Provenance
from simstudy._store.folder import Folder
from simstudy._store.notes import Accepted, Began, Caveat, Entry, Planned, Stale, Used
from simstudy._store.store import RECENT, SETTLED, Store, work_folder
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work

_DEAD_SECONDS = (
    86_400  # of silence, after which a run that never ended is taken to have been killed
)


class Pruned(NamedTuple):
    """The results and the bytes that were deleted, and the results kept for each further reason."""

    results: int
    size: int
    unfinished: int
    still_fitting: int


def prune(path: Path, *, everything: bool = False) -> Pruned:
    """Keep the work behind the results, and that of any run which may be going on.

    Other work that still fits the code is kept too, unless `everything` is to go.
    """
    results = manifest.read_if_there(path)
    if not results:
        raise StudyError(f"{path} holds no finished results, so there is no telling what to keep")
    with Folder(path):
        store, size = Store(path), _size(path)
        stored = [chunk for each in store.chunks.values() for chunk in each]
        published = stored_plan.read(path, stored_plan.PUBLISHED)
        if not published:
            raise StudyError(
                f"the record of the work behind the results in {path} is damaged or missing, so "
                "nothing was deleted; run the study again to mend it"
            )
        kept = needed(Work.published(published, store), cut=everything)
        counts = [_results(kept)]

        running = {file.stem for file in store.files if file.suffix == RECENT and _is_fresh(file)}
        kept |= {id(chunk): chunk for chunk in stored if chunk.provenance.run in running}
        unfinished = stored_plan.read(path, stored_plan.UNFINISHED)
        if unfinished:
            kept |= needed(Validity.as_seen_by(unfinished, store).work(unfinished), cut=False)
        counts.append(_results(kept))

        if not everything:
            fitting = _fitting(store, [*filter(None, [published, unfinished])])
            kept |= {id(chunk): chunk for chunk in _not_superseded(store, fitting)}
        counts.append(_results(kept))

        _rewrite(store, list(kept.values()), sparing=running)
        deleted = _results({id(chunk): chunk for chunk in stored}) - counts[2]
        return Pruned(deleted, size - _size(path), counts[1] - counts[0], counts[2] - counts[1])


def needed(work: Work, *, cut: bool) -> dict[int, Chunk]:
    """The chunks in use, by their ids. With `cut`, rows past the last replicate are cut off."""
    in_use = {}
    for cell, count in work.cells():
        for part in (*cell.parts(count), *cell.checkable(count)):
            chunk = part.chunk
            if cut and not work.plan.unit and chunk.stop > max(work.plan.counts):
                rows = chunks.to_outcomes(chunk).between(chunk.start, max(work.plan.counts))
                shorter = chunks.from_outcomes(chunk.cell, rows, chunk.timing)
                chunk = shorter._replace(provenance=chunk.provenance)
            in_use[id(part.chunk)] = chunk
    return in_use


def by_run(store: Store, kept: list[Chunk]) -> Iterator[tuple[str, list[Chunk], list[Entry]]]:
    """Each run, with its share of the kept chunks and those of its notes that they need.

    A note may bear on another run's work, and is then kept even if its own run's work goes.
    """
    own: dict[str, list[Chunk]] = {}
    for chunk in kept:
        own.setdefault(chunk.provenance.run, []).append(chunk)
    provenances, validity = {chunk.provenance for chunk in kept}, Validity(store, Current({}))
    names = {
        name
        for provenance in provenances
        for name in (provenance.planned, validity.name(provenance))
    }

    def is_needed(note: Entry) -> bool:
        if isinstance(note, Planned | Accepted):
            return note.name in names
        return isinstance(note, Began | Used | Stale | Caveat) and note.run in own

    for run, notes in store.notes_by_run.items():
        yield run, own.get(run, []), [*filter(is_needed, notes)]


def _fitting(store: Store, plans: list[StoredPlan]) -> set[Provenance]:
    """The work that fits the code of the latest runs, or the files as they are on disk now.

    The second matters after an edit has been undone, which no run has seen yet.
    """
    views = [Validity.as_seen_by(plan, store) for plan in plans]
    study = (store.folder / plans[-1].description["study_folder"]).resolve()

    def fits_the_disk(provenance: Provenance) -> bool:
        run = store.runs.get(provenance.run)
        if not (run and run.sources) or views[0].is_stale(provenance):
            return False
        now = Current({}, Folders(Folders(study, study).path(run.working_folder), study))
        recorded = views[0].judge(provenance).dependencies.items()
        on_disk = {k: v for k, v in recorded if k.startswith((FILE, LISTING, LIBRARY))}
        on_disk |= {FILE + name: digest for name, digest in run.sources.items()}
        return all(now(name) == value for name, value in on_disk.items())

    provenances = store.provenances()
    return {o for o in provenances if any(view.counts(o) for view in views) or fits_the_disk(o)}


def _not_superseded(store: Store, provenances: set[Provenance]) -> Iterator[Chunk]:
    """The chunks of these provenances, but for any that a later attempt at the same hides."""
    for of_cell in store.chunks.values():
        fitting = [chunk for chunk in of_cell if chunk.provenance in provenances]
        attempts = [p for p in fitting if p.provenance.attempt and p.timing.replicates]
        for chunk in fitting:
            left, provenance = [(chunk.start, chunk.stop)], chunk.provenance
            for later in attempts:
                if (
                    later.provenance.attempt > provenance.attempt
                    and later.provenance.planned == provenance.planned
                ):
                    left = overlap(left, [(0, later.start), (later.stop, chunk.stop)])
            if left:
                yield chunk


def _rewrite(store: Store, kept: list[Chunk], sparing: set[str]) -> None:
    """Give each run one file with what is kept of it. Nothing goes before that is on the disk."""
    staying = set()
    for run, own, notes in by_run(store, kept):
        if (own or notes) and run not in sparing:
            file = work_folder(store.folder) / (run + SETTLED)
            work_file.replace(file, own, notes)
            staying.add(file)
    for file in store.files:
        is_being_written = file.suffix == ".tmp" and _is_fresh(file)
        if not (file in staying or file.stem in sparing or is_being_written):
            file.unlink(missing_ok=True)


def _is_fresh(file: Path) -> bool:
    """A file that has just gone belonged to a run that was alive a moment ago."""
    try:
        return time.time() - file.stat().st_mtime < _DEAD_SECONDS
    except FileNotFoundError:
        return True


def _results(given: dict[int, Chunk]) -> int:
    """Rows that are kept beside sums have no time of their own, and are not counted twice."""
    return sum(p.stop - p.start for p in given.values() if p.kind != "rows" or p.timing.replicates)


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in work_folder(path).glob(f"*{SETTLED}"))

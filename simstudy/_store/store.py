"""All the work in a results folder. It only grows, and many processes can add to it at once.

No lock is needed, since each run writes two files that no other run writes to. New chunks go to
`RUN.recent` every second or two, so that a kill loses little. From time to time they are merged
into fewer chunks and added to `RUN.work`, which never changes otherwise. A run that has ended
leaves that one file, however long it ran.
"""

import secrets
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from simstudy._store import work_file
from simstudy._store.chunks import Chunk, Provenance
from simstudy._store.compact import compacted
from simstudy._store.folder import HIDDEN
from simstudy._store.notes import (
    Accepted,
    Began,
    Dependencies,
    Entry,
    Planned,
    Renamed,
    Stale,
    Used,
)
from simstudy._store.stored_plan import StoredPlan

SETTLED, RECENT = ".work", ".recent"
_SAVE_SECONDS = 1
_ALIVE_SECONDS = 600  # after which a run writes even without news, so that `prune` sees it is alive
_MOST_RECENT_BYTES = 2_000_000
_INDEX_BYTES = 200  # about what a chunk takes beside its numbers

_Note = TypeVar("_Note")


def work_folder(folder: Path) -> Path:
    return folder / HIDDEN / "work"


class Store:
    """The chunks and notes of every run, as they were when the store was opened.

    `files` are those that it found, and `damaged` those of them that have lost something. With
    `empty` it reads none of them, which is how `--fresh` starts.
    """

    def __init__(self, folder: Path, *, empty: bool = False) -> None:
        self.folder = folder
        self.chunks: dict[str, list[Chunk]] = {}
        self.runs: dict[str, Began] = {}
        self.planned: dict[str, Dependencies] = {}  # by their name
        self.used: dict[tuple[str, str], Dependencies] = {}  # by run and method
        self.files = sorted(work_folder(folder).glob("*.*"))
        self.damaged: list[Path] = []
        self.notes_by_run: dict[str, list[Entry]] = {}
        self.changes = 0  # goes up whenever it gains something that bears on what work counts
        self._notes: dict[type, list[Entry]] = {}
        runs = sorted({file.stem for file in self.files if file.suffix in (SETTLED, RECENT)})
        prefixes = [run.partition("-")[0] for run in runs]
        self.next_number = 1 + max((int(text) for text in prefixes if text.isdecimal()), default=0)
        if not empty:
            for run in runs:
                self._read(run)
            for note in self.notes(Renamed):  # again, for any work that was stored after the note
                self._rename(note)

    def notes(self, kind: type[_Note]) -> list[_Note]:
        """The notes of one kind, the oldest first."""
        return self._notes.get(kind, [])  # type: ignore[return-value]

    def take_in(self, chunks: Iterable[Chunk] = (), notes: Iterable[Entry] = ()) -> None:
        """Make these known in this process. A `Journal` also writes them."""
        for chunk in chunks:
            self.chunks.setdefault(chunk.cell, []).append(chunk)
            self.changes += 1
        for note in notes:
            self.changes += isinstance(note, Accepted | Stale)
            if isinstance(note, Began):
                self.runs[note.run] = note
            elif isinstance(note, Planned):
                self.planned[note.name] = note.dependencies
            elif isinstance(note, Used):
                self.used.setdefault((note.run, note.method), {}).update(note.dependencies)
            else:
                self._notes.setdefault(type(note), []).append(note)
            if isinstance(note, Renamed):
                self._rename(note)

    def provenances(self) -> set[Provenance]:
        """Those of all the stored work."""
        return {chunk.provenance for chunks in self.chunks.values() for chunk in chunks}

    def _rename(self, note: Renamed) -> None:
        for old, new in note.cells.items():
            known = {(p.provenance, p.kind, p.start, p.stop) for p in self.chunks.get(new, ())}
            renamed = [
                chunk._replace(cell=new, provenance=chunk.provenance._replace(planned=note.now))
                for chunk in self.chunks.get(old, ())
                if chunk.provenance.planned == note.before
            ]
            self.take_in(p for p in renamed if (p.provenance, p.kind, p.start, p.stop) not in known)

    def _read(self, run: str) -> None:
        """The recent file is read first, as a live run may move its work to the other meanwhile."""
        recent_file = work_folder(self.folder) / (run + RECENT)
        settled_file = work_folder(self.folder) / (run + SETTLED)
        recent, settled = work_file.read(recent_file, hold_all=True), work_file.read(settled_file)
        if recent.damaged:
            self.damaged.append(recent_file)
        if settled.damaged or (settled.unfinished and recent.is_missing):
            self.damaged.append(settled_file)
        self.notes_by_run[run] = [*settled.notes, *recent.notes]
        self.take_in([*settled.chunks, *recent.chunks], self.notes_by_run[run])


class Journal:
    """One run's additions to a store. A run that adds nothing leaves no file."""

    def __init__(self, store: Store, began: Began) -> None:
        self.store, self.began = store, began
        self._ends: dict[str, set[int]] = {}
        self._units: dict[str, int] = {}
        self._stem = work_folder(store.folder) / began.run
        # The chunks and notes that are not yet in the run's main file. The counts say how many of
        # them have been saved in its small file of recent work.
        self._chunks: list[Chunk] = []
        self._notes: list[Entry] = [began]
        self._saved_chunks = self._saved_notes = self._bytes = 0
        self._is_worth_saving = False
        self._saved_at = time.monotonic()
        store.take_in(notes=[began])

    def note(self, note: Entry, *, can_wait: bool = False) -> None:
        """A note that `can_wait` is written only along with something else."""
        self._notes.append(note)
        self._is_worth_saving |= not can_wait
        self.store.take_in(notes=[note])

    def expect_sums(self, plan: StoredPlan) -> None:
        """Learn each cell's unit, and its count, across which no sums may be merged."""
        for scenario, cells in enumerate(plan.cells):
            if unit := plan.unit_of(scenario):
                for method, cell in cells.items():
                    self._units[cell] = unit
                    self._ends.setdefault(cell, set()).add(plan.count(scenario, method))

    def add(self, chunks: list[Chunk]) -> None:
        """Take in new work, which reaches the disk within a second or two."""
        self._chunks += chunks
        self._bytes += _size(chunks)
        self._is_worth_saving = True
        self.store.take_in(chunks)

    def save_if_due(self) -> None:
        """Write what is new, unless that was done a moment ago. Call this often."""
        if self._bytes > _MOST_RECENT_BYTES:
            self.compact()
        elif time.monotonic() - self._saved_at > (
            _SAVE_SECONDS if self._is_worth_saving else _ALIVE_SECONDS
        ):
            self._save()

    def compact(self, *, settle: bool = False) -> None:
        """Merge the recent chunks. If they are still large, or with `settle`, they are settled."""
        if not (self._chunks or self._saved_notes or self._is_worth_saving):
            return
        merged = compacted(self._chunks, self._units, self._ends)
        recent, settled = self._stem.with_suffix(RECENT), self._stem.with_suffix(SETTLED)
        recent.parent.mkdir(parents=True, exist_ok=True)
        if settle or _size(merged) > _MOST_RECENT_BYTES / 2:
            recent.touch()  # which tells a reader that half a record is no damage
            self._replace_chunks(work_file.append(settled, merged, self._notes))
            self._chunks, self._notes = [], []
            recent.write_bytes(b"")
        else:
            work_file.replace(recent, merged, self._notes)
            self._replace_chunks(merged)
            self._chunks = merged
        self._bytes = _size(self._chunks)
        self._mark_saved()

    def close(self) -> None:
        """Settle everything. If the disk takes no more, what is in the recent file stays there."""
        self.compact(settle=True)
        self._stem.with_suffix(RECENT).unlink(missing_ok=True)

    def _save(self) -> None:
        self._stem.parent.mkdir(parents=True, exist_ok=True)
        new_chunks, new_notes = self._chunks[self._saved_chunks :], self._notes[self._saved_notes :]
        work_file.append(self._stem.with_suffix(RECENT), new_chunks, new_notes)
        self._mark_saved()

    def _mark_saved(self) -> None:
        self._saved_chunks, self._saved_notes = len(self._chunks), len(self._notes)
        self._is_worth_saving, self._saved_at = False, time.monotonic()

    def _replace_chunks(self, merged: list[Chunk]) -> None:
        old = set(map(id, self._chunks))
        for cell in {chunk.cell for chunk in self._chunks}:
            self.store.chunks[cell] = [p for p in self.store.chunks[cell] if id(p) not in old]
        self.store.take_in(merged)


def new_run(store: Store) -> str:
    """A name that no other run has, and that sorts after those of the runs before it."""
    return f"{store.next_number:05d}-{secrets.token_hex(5)}"


def _size(chunks: Iterable[Chunk]) -> int:
    return sum(chunk.size + _INDEX_BYTES for chunk in chunks)

"""Which stored work counts now. What does not is passed over, and counts again once it fits."""

import functools
from collections.abc import Callable

from simstudy._store.basis import ABSENT, FILE, Basis
from simstudy._store.notes import Accepted, Tested, Wrote
from simstudy._store.pieces import Origin
from simstudy._store.store import Store


class Validity:
    """Judges work by its basis, and by what the spot check has found.

    `now` gives the present digest or version for a name in a basis. The answers follow the store's
    notes as they were when this was made.
    """

    def __init__(self, store: Store, now: Callable[[str], str]) -> None:
        self._store, self._now = store, now
        self._own_files = {FILE + name for note in store.notes(Wrote) for name in note.files}
        self._accepted: dict[str, list[Accepted]] = {}
        for note in store.notes(Accepted):
            self._accepted.setdefault(note.name, []).append(note)
        latest = {(t.run, t.method, t.scenario, t.start): t for t in store.notes(Tested)}
        self.stale = [tested for tested in latest.values() if tested.is_stale]
        self._stale_work = {(run, method) for t in self.stale for run, method in t.affects}
        self._nearest: dict[str, tuple[Basis, list[str], Accepted | None]] = {}

    def is_usable(self, origin: Origin) -> bool:
        """Whether work of this origin may be used."""
        return self.fits(origin.basis) and not self.is_stale(origin)

    def fits(self, basis: str) -> bool:
        """Whether all that work of this basis rests on is as it was."""
        return basis in self._store.bases and not self.changed(basis)

    def is_own_file(self, name: str) -> bool:
        """Whether this name in a basis is that of a file which the study's code has written."""
        return name in self._own_files

    def is_stale(self, origin: Origin) -> bool:
        return bool(self._stale_work & {(origin.run, origin.method), (origin.run, None)})

    def basis(self, name: str) -> Basis:
        """The basis of this name, or the one that `--reuse` has accepted in its place."""
        return self._judged(name)[0]

    def changed(self, name: str) -> list[str]:
        """The names in that basis whose digests or versions are no longer the same."""
        return self._judged(name)[1]

    def accepted(self, name: str) -> list[str]:
        """In words, the changes in spite of which work of this basis is used."""
        note = self._judged(name)[2]
        return note.changes if note else []

    def missing_files(self, name: str) -> list[str]:
        """The files that the work read and that have gone, so that they cannot be compared."""
        basis = self.basis(name)
        return [key.removeprefix(FILE) for key in self._differing(basis) if self._has_gone(key)]

    def _judged(self, name: str) -> tuple[Basis, list[str], Accepted | None]:
        if name not in self._nearest:
            choices: list[tuple[Basis, Accepted | None]] = [(self._store.bases.get(name, {}), None)]
            choices += [(note.basis, note) for note in reversed(self._accepted.get(name, []))]
            judged = [
                (basis, [key for key in self._differing(basis) if not self._has_gone(key)], note)
                for basis, note in choices
            ]
            self._nearest[name] = min(judged, key=lambda each: len(each[1]))
        return self._nearest[name]

    def _differing(self, basis: Basis) -> list[str]:
        return [k for k, v in basis.items() if k not in self._own_files and self._now(k) != v]

    def _has_gone(self, key: str) -> bool:
        """A file that has gone is excused, unless that would pool the work of two versions."""
        if not key.startswith(FILE) or self._now(key) != ABSENT:
            return False
        return len({basis.get(key, ABSENT) for basis in self._bases_with_work} - {ABSENT}) < 2

    @functools.cached_property
    def _bases_with_work(self) -> list[Basis]:
        """The note of a basis may outlast its work, which `prune` has deleted."""
        names = {piece.origin.basis for pieces in self._store.pieces.values() for piece in pieces}
        return [basis for name, basis in self._store.bases.items() if name in names]

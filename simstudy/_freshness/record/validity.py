"""Which stored work counts now. What does not is passed over, and counts again once it fits."""

import functools
from collections.abc import Iterable
from typing import NamedTuple, Self

from simstudy._freshness.record.dependencies import ENGINE, FILE, PROCESSOR, Current, of_kind
from simstudy._freshness.record.files import ABSENT
from simstudy._store.chunks import Provenance
from simstudy._store.notes import Accepted, Dependencies, Stale, name_of
from simstudy._store.store import Store
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work


class Judgement(NamedTuple):
    """How some work stands with the present state of all that it depends on."""

    dependencies: Dependencies  # as recorded, or as `--reuse` has accepted them
    changed: Dependencies  # the present digests or versions of those that differ
    gone: list[str]  # the files that are no longer there, and so cannot be compared
    accepted: list[str]  # in words, the changes in spite of which `--reuse` kept the work


class Validity:
    """Judges the work of a store, and stays up to date as the store grows.

    The work of `own_run` always counts, since that run stops if anything changes under it.
    """

    def __init__(self, store: Store, current: Current, own_run: str = "") -> None:
        self.store, self.current, self._own_run = store, current, own_run
        self._judgements: dict[object, Judgement] = {}
        self._work: tuple[int, Work] | None = None

    @classmethod
    def as_seen_by(cls, plan: StoredPlan, store: Store) -> Self:
        """The work that counts for a run, wherever its folder has been copied to since.

        What that run had not looked at is taken from the latest work that depends on it.
        """
        known: Dependencies = {}
        for dependencies in (*store.planned.values(), *store.used.values(), plan.present):
            known |= dependencies
        return cls(store, Current(known))

    def work(self, plan: StoredPlan) -> Work:
        """The plan's cells with the work that counts."""
        if not (self._work and self._work[0] == self.store.changes and self._work[1].plan is plan):
            self._work = self.store.changes, Work(plan, self.store, self.counts)
        return self._work[1]

    def counts(self, provenance: Provenance) -> bool:
        """Whether work of this provenance may be used."""
        if provenance.run == self._own_run:
            return True
        is_sound = self.has_record(provenance) and not self.is_stale(provenance)
        return is_sound and not self.judge(provenance).changed

    def has_record(self, provenance: Provenance) -> bool:
        """False if part of the record was in a file that is damaged."""
        return (
            provenance.planned in self.store.planned
            and len(self._used(provenance)) >= provenance.used
        )

    def is_stale(self, provenance: Provenance) -> bool:
        """Whether the spot check has found that this work no longer comes out as stored."""
        sources = (provenance.run, provenance.method), (provenance.run, None)
        notes = (note for note in self.store.notes(Stale) if (note.run, note.method) in sources)
        return [False, *(note.is_stale for note in notes)][-1]

    def processors(self, provenance: Provenance) -> set[str]:
        """The kinds of processor that computed this work, where that is recorded."""
        return set(of_kind(PROCESSOR, self._used(provenance)))

    def name(self, provenance: Provenance) -> str:
        """A name that all work with the same record has, even after files have been renamed."""
        digests = sorted(self._used(provenance).values())
        return name_of([provenance.planned, digests]) if digests else provenance.planned

    def judge(self, provenance: Provenance) -> Judgement:
        """By the record itself or by one that `--reuse` has accepted, whichever differs least."""
        notes, used = self.store.notes(Accepted), self._used(provenance)
        key = provenance.run, provenance.method, provenance.planned, len(used), len(notes)
        if key not in self._judgements:
            name = self.name(provenance)
            records = [(self.store.planned.get(provenance.planned, {}) | used, list[str]())]
            records += [(n.dependencies, n.changes) for n in reversed(notes) if n.name == name]
            judgements = (self._compare(provenance, *record) for record in records)
            self._judgements[key] = min(
                judgements, key=lambda j: (ENGINE in j.changed, len(j.changed))
            )
        return self._judgements[key]

    def dependencies_of(self, provenances: Iterable[Provenance]) -> Dependencies:
        """All that the work of these provenances depends on, in the order of the names."""
        merged: Dependencies = {}
        for provenance in {each._replace(used=0) for each in provenances}:
            merged |= self.judge(provenance).dependencies
        return dict(sorted(merged.items()))

    def _used(self, provenance: Provenance) -> Dependencies:
        return self.store.used.get((provenance.run, provenance.method), {})

    def _compare(
        self, provenance: Provenance, recorded: Dependencies, accepted: list[str]
    ) -> Judgement:
        dependencies = {k: v for k, v in recorded.items() if not k.startswith(PROCESSOR)}
        judgement = Judgement(dependencies, {}, [], accepted)
        for name, before in dependencies.items():
            now = self.current(name)
            if name.startswith(FILE) and now == ABSENT != before:
                now = self.current.where_it_was_read(name, self.store.runs.get(provenance.run))
                # A file that has gone is excused, unless that would pool work of two versions.
                if now == ABSENT and len(self._stored_versions.get(name, ())) < 2:
                    judgement.gone.append(name)
                    continue
            if now != before:
                judgement.changed[name] = now
        return judgement

    @functools.cached_property
    def _stored_versions(self) -> dict[str, set[str]]:
        """For each dependency, the digests that it had when any of the stored work was made."""
        versions: dict[str, set[str]] = {}
        for provenance in {each._replace(used=0) for each in self.store.provenances()}:
            recorded = self.store.planned.get(provenance.planned, {}) | self._used(provenance)
            for name, value in recorded.items():
                versions.setdefault(name, set()).update({value} - {ABSENT})
        return versions

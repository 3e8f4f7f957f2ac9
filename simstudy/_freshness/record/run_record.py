"""Writing down what a run's work depends on, and stopping the run if any of that changes."""

from collections.abc import Collection, Iterable, Mapping

from simstudy._freshness.record.dependencies import FILE, LISTING, PROCESSOR
from simstudy._freshness.record.files import ABSENT
from simstudy._freshness.record.validity import Validity
from simstudy._freshness.record.watcher import Reads, changed_during_run
from simstudy._store.chunks import Provenance
from simstudy._store.notes import Dependencies, Planned, Used, name_of
from simstudy._store.store import Journal


def by_method(reads: Reads, labels: Mapping[str, Collection[str]]) -> dict[str, Dependencies]:
    """What each method depends on, given the `labels` of all the functions that it can reach.

    A function may keep what it has read, as in a cache. So a file counts for every method that can
    reach the function which read it, in every scenario.
    """
    dependencies: dict[str, Dependencies] = {method: {} for method in labels}
    for reader, read in reads.items():
        users = ([method for method in labels if label in labels[method]] for label in reader)
        for method in next(filter(None, users), labels):
            dependencies[method] |= read
    return dependencies


class RunRecord:
    """The dependencies of one run's work. `planned` has those that are known beforehand."""

    def __init__(
        self, journal: Journal, validity: Validity, planned: Mapping[tuple[str, str], Dependencies]
    ) -> None:
        """`planned` is by the names of a model and a method."""
        self._journal, self._validity, self._planned = journal, validity, planned
        self._names: dict[tuple[str, str], str] = {}
        self._expected = {k: v for each in planned.values() for k, v in each.items()}

    def expect(self, reads: Reads, *, is_remote: bool) -> None:
        """Raise unless these reads, and the files as they are now, agree with all earlier reads.

        A worker on another machine may have files that this one lacks.
        """
        for name, value in (entry for read in reads.values() for entry in read.items()):
            if is_remote and self._validity.current(name) == ABSENT:
                continue
            if self._expected.setdefault(name, value) != value:
                raise changed_during_run(name)
        self._compare(
            (name, value)
            for name, value in self._expected.items()
            if name.startswith((FILE, LISTING))
        )

    def provenance(
        self, model: str, method: str, used: Dependencies, processor: str, attempt: int
    ) -> Provenance:
        """Record what some new work was seen to use, and return the mark for its chunks."""
        journal, run, planned = self._journal, self._journal.began.run, self._planned[model, method]
        if (model, method) not in self._names:
            self._names[model, method] = name_of(planned)
            journal.note(Planned(self._names[model, method], planned), can_wait=True)
        known = journal.store.used.setdefault((run, method), {})
        used = used | {PROCESSOR + processor: ""}
        if new := {k: v for k, v in used.items() if k not in known and k not in planned}:
            journal.note(Used(run, method, new), can_wait=True)
        return Provenance(run, method, self._names[model, method], attempt, len(known))

    def check_unchanged(self, in_use: Iterable[Provenance]) -> None:
        """Raise if anything has changed that this run's work, or the stored work in use, needs."""
        validity = self._validity
        earlier = (provenance for provenance in in_use if provenance.run != self._journal.began.run)
        self._compare(self._expected.items())
        self._compare((name, validity.current(name)) for name in validity.dependencies_of(earlier))

    def _compare(self, expected: Iterable[tuple[str, str]]) -> None:
        for name, value in expected:
            if self._validity.current.look_up(name) != value:
                raise changed_during_run(name)

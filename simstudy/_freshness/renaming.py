"""Finding the work of a model that now has another name, as after a move from `model` to `models`.

A cell's key has its model's name, because two models may take the very same arguments. A model's
draws do not depend on that name. So work that the same code did under another name still serves.
"""

import dataclasses
from collections.abc import Iterator

from simstudy._freshness.record.dependencies import CODE, Current
from simstudy._freshness.record.validity import Validity
from simstudy._plan.plan import Plan
from simstudy._plan.signature import THE_MODEL
from simstudy._store.chunks import Provenance
from simstudy._store.notes import Accepted, Caveat, Dependencies, Entry, Planned, Renamed, name_of
from simstudy._store.store import Store

_OF_A_MODEL = (CODE + THE_MODEL, CODE + "model ")


def renamings(plan: Plan, store: Store) -> list[Entry]:
    """The notes that make such work serve this plan's cells, unless the store has them."""
    notes = [note for model in plan.functions.models for note in _of_model(plan, model, store)]
    return [*{repr(note): note for note in notes}.values()]


def _of_model(plan: Plan, model: str, store: Store) -> Iterator[Entry]:
    signature = plan.functions.models[model]
    now, digest = CODE + signature.what, plan.keys[model].digest(signature.fingerprint)
    records = [*store.planned.values(), *(note.dependencies for note in store.notes(Accepted))]
    same_code = {name for record in records for name, value in record.items() if value == digest}
    for before in sorted(name for name in same_code - {now} if name.startswith(_OF_A_MODEL)):
        cells = {
            old: plan.cells[scenario][method]
            for scenario in range(len(plan.grid))
            if plan.grid.model(scenario) == model
            for method, old in plan.cells_under(before.removeprefix(CODE), scenario).items()
        }
        by_provenance: dict[Provenance, dict[str, str]] = {}
        for old, new in cells.items():
            for chunk in store.chunks.get(old, ()):
                by_provenance.setdefault(chunk.provenance, {})[old] = new
        for provenance, own in by_provenance.items():
            yield from _of_work(store, provenance, own, (before, now), digest)


def _of_work(
    store: Store,
    provenance: Provenance,
    cells: dict[str, str],
    names: tuple[str, str],
    digest: str,
) -> Iterator[Entry]:
    """All that is on record of this work goes with it. `names` are the model's old and new one."""

    def renamed(record: Dependencies) -> Dependencies:
        return {names[1] if name == names[0] else name: value for name, value in record.items()}

    validity = Validity(store, Current({}))
    planned = renamed(store.planned.get(provenance.planned, {}))
    accepted = [note for note in store.notes(Accepted) if note.name == validity.name(provenance)]
    if digest not in (planned.get(names[1]), *(n.dependencies.get(names[0]) for n in accepted)):
        return
    moved = provenance._replace(planned=name_of(planned))
    cells = {
        old: new
        for old, new in cells.items()
        if all(chunk.provenance != moved for chunk in store.chunks.get(new, ()))
    }
    if not cells:
        return
    yield Planned(moved.planned, planned)
    for note in accepted:
        yield Accepted(validity.name(moved), renamed(note.dependencies), note.changes)
    for caveat in store.notes(Caveat):
        if caveat.run == provenance.run and (own := [cells[k] for k in caveat.cells if k in cells]):
            yield dataclasses.replace(caveat, cells=own)
    yield Renamed(provenance.planned, moved.planned, cells)

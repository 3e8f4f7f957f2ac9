"""From a plan and a store to the files that users read.

Nothing here runs the study, so the same code serves a finished run and an unfinished one.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._code.digests import digest_of
from simstudy._freshness.record.dependencies import FILE, LIBRARY, R_PACKAGE, of_kind
from simstudy._freshness.record.files import ABSENT
from simstudy._freshness.record.modules import engine_digest
from simstudy._freshness.record.validity import Validity
from simstudy._measures.resampled import Wanted
from simstudy._measures.series import refuse_unclear_alpha
from simstudy._measures.sums import Sums
from simstudy._results.cell_figures import figures_of
from simstudy._results.writer import Writer, failure_rows
from simstudy._store import manifest, stored_plan
from simstudy._store.cells import Cell
from simstudy._store.folder import DERIVED, Folder
from simstudy._store.notes import Caveat
from simstudy._store.work import Work


class _Unchanged(Exception):
    """The files that are there stay, and so does the report made from them."""


def publish(
    folder: Folder,
    work: Work,
    validity: Validity,
    *,
    from_rows: Wanted,
    of_this_run: dict[str, Any],
    further_files: Mapping[str, bytes],
    say: Callable[[str], None],
) -> None:
    """Write the tables, any further files and the manifest, unless the same are there already.

    `of_this_run` goes in the manifest too, but is no reason to write anything again.
    """
    plan = work.plan
    warnings = cell_warnings(work)
    provenances = sorted(work.provenances())
    contents = plan.description | dependencies_in_manifest(work, validity)
    contents["caveats"] = sorted({message for each in warnings.values() for message in each})
    # Two spellings of one command give the same files.
    spelt_alike = repr(contents | {"command": None})
    asked = plan.cells, plan.counts, plan.fewer, plan.given_alphas
    key = digest_of(spelt_alike, asked, provenances, warnings, engine_digest())

    before = manifest.read_if_there(folder.path) or {"files": {}}
    damaged = manifest.damaged(folder.path, before)
    for name in damaged:
        say(f"{folder.path / name} is damaged or missing; writing it again")
    is_current = before.get("key") == key and not damaged
    # A user's own measure may read a file, so it is computed again in any case.
    if not is_current or any(from_rows.values()):
        with contextlib.suppress(_Unchanged), folder.replacing("results", outdates=DERIVED) as new:
            kinds = write_tables(new, work, work.cells(), from_rows, warnings)
            summary = manifest.checksum(new / "summary.parquet")
            if is_current and summary == before["files"]["summary.parquet"]:
                raise _Unchanged
            for name, content in further_files.items():
                (new / name).write_bytes(content)
            manifest.write(new, contents | of_this_run | {"target_kinds": kinds, "key": key})
    present = validity.dependencies_of(provenances)
    published = dataclasses.replace(plan, origins=[*map(list, provenances)], present=present)
    stored_plan.write(folder.path, stored_plan.PUBLISHED, published)
    stored_plan.mark_finished(folder.path)


def dependencies_in_manifest(work: Work, validity: Validity) -> dict[str, Any]:
    """The libraries, files and processors behind the work in use, and what `--reuse` accepted."""
    provenances = work.provenances()
    dependencies = validity.dependencies_of(provenances)
    return {
        "libraries": of_kind(LIBRARY, dependencies),
        "r_packages": of_kind(R_PACKAGE, dependencies),
        "inputs": {k: v for k, v in of_kind(FILE, dependencies).items() if v != ABSENT},
        "processors": sorted(
            {kind for provenance in provenances for kind in validity.processors(provenance)}
        ),
        "reused": sorted(
            {line for provenance in provenances for line in validity.judge(provenance).accepted}
        ),
    }


def cell_warnings(work: Work) -> dict[str, list[str]]:
    """By cell, what the spot check has found wrong with the work in use."""
    caveats: dict[tuple[str, str], set[str]] = {}
    for note in work.store.notes(Caveat):
        for key in note.cells:
            caveats.setdefault((note.run, key), set()).add(note.message)
    warnings = {}
    for cell, count in work.cells() if caveats else ():
        runs = {part.chunk.provenance.run for part in cell.parts(count)}
        warnings[cell.key] = sorted({m for run in runs for m in caveats.get((run, cell.key), ())})
    return warnings


def write_tables(
    folder: Path,
    work: Work,
    wanted: Sequence[tuple[Cell, int]],
    from_rows: Wanted,
    warnings: Mapping[str, list[str]],
) -> dict[str, str]:
    """Write the first replicates of some cells, and their figures. Returns the targets' kinds."""
    plan = work.plan
    is_simulated = any(cell.has_simulated_truth(count) for cell, count in wanted)
    writer = Writer(folder, plan.labels, plan.study["reference"], has_simulated_truth=is_simulated)
    with contextlib.closing(writer):
        for cells, by_cell, figures in figures_of(plan, wanted, from_rows):
            scenarios, methods = [cell.scenario for cell in cells], [cell.method for cell in cells]
            writer.add_cells(scenarios, methods, by_cell, figures)
            failures, timings = [], []
            for cell, sums in zip(cells, by_cell, strict=True):
                _check_alpha(work, cell, sums)
                labels = cell.scenario, cell.method
                failures += failure_rows(*labels, sums)
                failures += [
                    (*labels, "warning", m, sums.stop, 0) for m in warnings.get(cell.key, ())
                ]
                seconds, _, replicates = cell.timing()
                timings.append((*labels, seconds / replicates if replicates else None))
                for outcomes in cell.rows(sums.stop):
                    writer.add_outcomes(*labels, outcomes, sums)
            writer.add("failures", failures)
            writer.add("timings", timings)
    return writer.kinds


def _check_alpha(work: Work, cell: Cell, sums: Sums) -> None:
    """Workers refuse this at once, but stored work may come from a run that set the alpha."""
    for alpha in work.plan.given_alphas.get(cell.key, ()):
        series = (*sums.targets.values(), *sums.each.values())
        if any(np.any(each["judged_by_p"].n) for each in series if "judged_by_p" in each):
            refuse_unclear_alpha(cell.method, alpha, is_grid_key="alpha" in work.plan.labels)

"""From stored work to the files that users read."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._code.digests import digest_of
from simstudy._code.imports import installed_digest
from simstudy._compute.cells import Cells
from simstudy._measures.sums import Sums
from simstudy._measures.totals import windows
from simstudy._plan.config.resolve import Resolved
from simstudy._plan.description import data_digest, described_study
from simstudy._plan.plan import Plan
from simstudy._store import manifest
from simstudy._store.folder import DERIVED, Folder
from simstudy._store.tables import Writer
from simstudy._study import USUAL_ALPHA
from simstudy._values import is_number


def description(resolved: Resolved, plan: Plan, folder: Path) -> dict[str, Any]:
    """The part of a manifest that is known before any work."""
    return {
        "name": resolved.name,
        "command": resolved.source and ["run", resolved.source, *resolved.overrides],
        "study": described_study(plan, folder),
        "grid_keys": plan.grid.keys,
        "setting_labels": {
            key: list(axis) for key, axis in plan.study.grid.items() if isinstance(axis, dict)
        },
        "scenarios": len(plan.grid),
        "fingerprints": {
            "engine": plan.keys.engine,
            "data": data_digest(plan),
            "model": plan.model.fingerprint.digest,
            "methods": {name: each.fingerprint.digest for name, each in plan.methods.items()},
        },
    }


def publish(
    folder: Folder,
    contents: dict[str, Any],
    cells: Cells,
    counts: Sequence[int],
    facts: dict[str, Any],
    report: Callable[[str], None],
    files: Mapping[str, bytes] = {},
) -> None:
    """Write the tables, any further `files` and the manifest, unless the same are there already.

    `facts` tell of this one run, and are no reason to write anything again.
    """
    plan = cells.plan
    doubts = [cells.doubts(cell) for keys in plan.cells for cell in keys.values()]
    # Two spellings of one command give the same files.
    key = digest_of(
        repr(contents | {"command": None}),
        plan.cells,
        counts,
        doubts,
        plan.study.alpha is USUAL_ALPHA,
        installed_digest(__name__),
    )
    is_current = False
    if stored := manifest.read_if_there(folder.path):
        damaged = manifest.damaged(folder.path, stored)
        for name in damaged:
            report(f"{folder.path / name} is damaged or missing; writing it again")
        is_current = stored.get("key") == key and not (
            damaged or facts["timings"]["results_computed"]
        )
    # A user's own measure may read a file, so it is computed again in any case.
    if is_current and not any(plan.resampled.values()):
        return
    with contextlib.suppress(_Unchanged), folder.replacing("results", outdates=DERIVED) as staging:
        kinds = _write_tables(staging, cells, counts)
        summary = manifest.checksum(staging / "summary.parquet")
        if is_current and stored and summary == stored["files"]["summary.parquet"]:
            raise _Unchanged
        for name, content in files.items():
            (staging / name).write_bytes(content)
        manifest.write(staging, contents | facts | {"target_kinds": kinds, "key": key})


class _Unchanged(Exception):
    """The files that are there stay, and so does the report made from them."""


def _write_tables(staging: Path, cells: Cells, counts: Sequence[int]) -> dict[str, str]:
    plan = cells.plan
    grid = {
        axis.key: np.array(axis.labels)[plan.grid.levels[:, column]]
        for column, axis in enumerate(plan.grid.axes)
    }
    with contextlib.closing(Writer(staging, grid, plan.study.reference)) as writer:
        for scenario, count in enumerate(counts):
            for method, cell in plan.cells[scenario].items():
                sums = cells.sums(scenario, method, count)
                writer.add_cell(scenario, method, sums, cells.figures(scenario, method, sums))
                doubts = (*cells.doubts(cell), *_other_alpha(plan, scenario, method, sums))
                writer.add("failures", [(scenario, method, "warning", d, count, 0) for d in doubts])
                seconds, _, replicates = cells.timing(cell)
                writer.add(
                    "timings", [(scenario, method, seconds / replicates if replicates else None)]
                )
                read = functools.partial(cells.rows, cell)
                for window in windows(read, count) if plan.study.keep_replicates else ():
                    writer.add_outcomes(scenario, method, read(*window), sums)
    return writer.kinds


def _other_alpha(plan: Plan, scenario: int, method: str, sums: Sums) -> Iterator[str]:
    """A value called alpha may be the size of the tests, or anything else. Only the user knows."""
    parts = plan.keys.parts[method]
    if plan.study.alpha is not USUAL_ALPHA or not any(part.takes("alpha") for part in parts):
        return
    series = (*sums.targets.values(), *sums.each.values())
    if not any(np.any(each["judged_by_p"].n) for each in series if "judged_by_p" in each):
        return
    arguments = plan.arguments(scenario)
    given = (arguments[part.what].get("alpha") for part in parts)
    for alpha in {value for value in given if is_number(value) and value != USUAL_ALPHA}:
        own = "alpha=alpha" if "alpha" in plan.grid.keys else f"alpha={alpha:g}"
        yield (
            f"it is given alpha={alpha:g}, but its p-values are judged at the study's alpha of "
            f"{USUAL_ALPHA}; set {own} if that is the size of its tests, and otherwise "
            f"alpha={USUAL_ALPHA}"
        )

"""From stored work to the files that users read."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._code.fingerprint import digest_of
from simstudy._code.imports import installed_digest
from simstudy._config.resolve import Resolved
from simstudy._engine.cells import Cells
from simstudy._engine.stored_study import data_digest, described_study
from simstudy._measures.totals import windows
from simstudy._store import manifest
from simstudy._store.folder import Folder
from simstudy._store.tables import Writer


def publish(
    folder: Folder,
    resolved: Resolved,
    cells: Cells,
    counts: Sequence[int],
    facts: dict[str, Any],
    report: Callable[[str], None],
) -> None:
    """Write the tables and the manifest, unless the same ones are there already."""
    plan = cells.plan
    contents = {
        "name": resolved.name,
        "command": resolved.source and ["run", resolved.source, *resolved.overrides],
        "study": described_study(plan, folder.path),
        "grid_keys": plan.grid.keys,
        "setting_labels": {
            key: list(axis) for key, axis in plan.study.grid.items() if isinstance(axis, dict)
        },
        "scenarios": len(plan.grid),
        "fingerprints": {
            "engine": plan.engine,
            "data": data_digest(plan),
            "model": plan.model.fingerprint.digest,
            "methods": {name: each.fingerprint.digest for name, each in plan.methods.items()},
        },
    }
    # Two spellings of one command give the same files.
    key = digest_of(
        repr(contents | {"command": None}), plan.cells, counts, installed_digest(__name__)
    )
    if stored := manifest.read_if_there(folder.path):
        damaged = manifest.damaged(folder.path, stored)
        for name in damaged:
            report(f"{folder.path / name} is damaged or missing; writing it again")
        if stored.get("key") == key and not damaged and not facts["timings"]["results_computed"]:
            return
    with folder.replacing("results", outdates=("report",)) as staging:
        _write_tables(staging, cells, counts)
        manifest.write(staging, contents | facts | {"key": key})


def _write_tables(staging: Path, cells: Cells, counts: Sequence[int]) -> None:
    plan, study = cells.plan, cells.plan.study
    grid = {
        axis.key: np.array(axis.labels)[plan.grid.levels[:, column]]
        for column, axis in enumerate(plan.grid.axes)
    }
    kurtosis = study.empirical_se_mcse == "kurtosis"
    writer = Writer(staging, grid, reference=study.reference, kurtosis=kurtosis)
    with contextlib.closing(writer):
        for scenario, count in enumerate(counts):
            for method, cell in plan.cells[scenario].items():
                sums = cells.sums(scenario, method, count)
                # A method that failed throughout has shown no target, and failed on the model's.
                targets = [t for t in sums.known if t in sums.targets] or sums.known or [""]
                writer.add_sums(scenario, method, sums, targets)
                for window in windows(count) if study.keep_replicates else ():
                    writer.add_outcomes(scenario, method, cells.rows(cell, *window), targets)

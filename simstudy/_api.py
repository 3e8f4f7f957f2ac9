"""`simstudy.run` and `simstudy.solve`."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from simstudy._compute.pools.workers import Workers
from simstudy._errors import StudyWarning
from simstudy._plan.config.resolve import Resolved, resolve
from simstudy._report.troubles import troubles
from simstudy._results import Results, load
from simstudy._run import Run
from simstudy._study import Study


def run(
    study: Study | str | os.PathLike[str],
    overrides: Sequence[str] = (),
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Run a `Study`, a built-in study by name, or a study file.

    `overrides` are as on the command line, such as "replicates=500". With `out` the results are
    stored there, and a second call computes only what is missing or changed; without it they
    last as long as the object returned. `jobs` defaults to every core, and `jobs=1` runs in this
    process. `scheduler` is the address of a Dask cluster. Failures give one `StudyWarning`.
    """
    prepared = Run(_resolved(study, overrides), Workers(jobs, scheduler), progress=progress)
    return _finished(prepared, out, fresh=fresh, retry_failed=retry_failed)


def solve(
    study: Study | str | os.PathLike[str],
    key: str,
    overrides: Sequence[str] = (),
    *,
    goal: float,
    between: Sequence[float],
    measure: str = "rejection_rate",
    target: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Find the value of the grid key `key`, between two ends, at which `measure` equals `goal`.

    The table has a row for each method, target and scenario of the other keys, with the `solution`,
    the `lower` and `upper` ends of a 95% interval for it, and any `note`. The other arguments are
    as for `run`. With `out` the curve is drawn there, in solution.png.
    """
    from simstudy._solve import Goal, Solver

    wanted, workers = Goal(key, goal, between, measure, target), Workers(jobs, scheduler)
    solver = Solver(_resolved(study, overrides), wanted, workers, progress=progress)
    results = _finished(solver, out, fresh=fresh)
    if out is not None:
        from simstudy._pages import solution

        solution.draw(results)
    return results._read("solution")


def _resolved(study: Study | str | os.PathLike[str], overrides: Sequence[str]) -> Resolved:
    source = Path(study) if isinstance(study, os.PathLike) else study
    return resolve(source, [overrides] if isinstance(overrides, str) else overrides)


def _finished(prepared: Run, out: str | os.PathLike[str] | None, **options: bool) -> Results:
    folder = Path(tempfile.mkdtemp(prefix="simstudy-") if out is None else out)
    try:
        prepared.into(folder, is_kept=out is not None, **options)
        results = load(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    if lines := troubles(results, replay=False):
        warnings.warn("\n".join(lines), StudyWarning, stacklevel=3)
    return results

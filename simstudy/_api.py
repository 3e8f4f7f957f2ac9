"""`simstudy.run` and `simstudy.solve`, which put a study through the four steps of `_run.py`."""

import functools
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from simstudy import _run
from simstudy._compute.pools.workers import Workers
from simstudy._errors import StudyError, StudyWarning
from simstudy._plan.config.resolve import Resolved, resolve
from simstudy._report.troubles import troubles
from simstudy._results import Results, load_finished, partial_results
from simstudy._store.shards import Shard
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
    reuse: bool = False,
    shard: tuple[int, int] | None = None,
    max_time: float | None = None,
) -> Results:
    """Run a `Study`, a built-in study by name, or a study file.

    `overrides` are as on the command line, such as "replicates=500". With `out` the results are
    stored there, and a second call computes only what is missing or changed; without it they
    last as long as the object returned. `jobs` defaults to every core, and `jobs=1` runs in this
    process. `scheduler` is the address of a Dask cluster. Failures give one `StudyWarning`.

    `reuse` keeps stored work after a harmless change, if it still gives the same answers.
    `shard=(K, N)` computes share K of N, and `max_time` stops the run within so many seconds. A
    shard, and a run that is stopped with work left, return partial results.
    """
    if shard is not None and out is None:
        raise StudyError("a shard needs `out`, a folder in which to leave its work")
    flags = _run.Flags(
        workers=Workers(jobs, scheduler),
        progress=progress,
        fresh=fresh,
        retry_failed=retry_failed,
        reuse=reuse,
        shard=None if shard is None else Shard.checked(shard),
        max_time=max_time,
        is_kept=out is not None,
    )
    return _results_of(functools.partial(_run.run, _resolved(study, overrides), flags=flags), out)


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
    reuse: bool = False,
) -> pd.DataFrame:
    """Find the value of the grid key `key`, between two ends, at which `measure` equals `goal`.

    The table has a row for each method, target and scenario of the other keys, with the `solution`,
    the `lower` and `upper` ends of a 95% interval for it, and any `note`. The other arguments are
    as for `run`. With `out` the curve is drawn there, in solution.png.
    """
    from simstudy._compute.solver import Goal, Solver

    solver = functools.partial(Solver, Goal(key, goal, between, measure, target))
    flags = _run.Flags(
        workers=Workers(jobs, scheduler), progress=progress, fresh=fresh, reuse=reuse
    )
    resolved = _resolved(study, overrides)
    results = _results_of(lambda folder: _run.run(resolved, folder, flags, solver), out)
    if out is not None:
        from simstudy._pages import solution

        solution.draw(results)
    return results.source.table("solution")


def _resolved(study: Study | str | os.PathLike[str], overrides: Sequence[str]) -> Resolved:
    source = Path(study) if isinstance(study, os.PathLike) else study
    return resolve(source, [overrides] if isinstance(overrides, str) else overrides)


def _results_of(
    run_into: Callable[[Path], _run.Unpublished | None], out: str | os.PathLike[str] | None
) -> Results:
    """Without `out`, the run goes into a temporary folder that lasts as long as its results."""
    folder = Path(tempfile.mkdtemp(prefix="simstudy-") if out is None else out)
    try:
        ending = run_into(folder)
        results = partial_results(ending.plan, ending.validity) if ending else load_finished(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(results.source.files, shutil.rmtree, folder, ignore_errors=True)
    lines = troubles(results, replay=False)
    if lines:
        warnings.warn("\n".join(lines), StudyWarning, stacklevel=3)
    return results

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
from simstudy._config.resolve import Resolved, resolve
from simstudy._errors import StudyError, StudyWarning
from simstudy._report.troubles import troubles
from simstudy._results.results import Results, load_finished, partial_results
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

    Returns its `Results`. Any failures of methods give one `StudyWarning`.

    study: a `Study`, a name that `simstudy list` shows, or the path of a study file or its folder.
    overrides: changes to the study, as on the command line, such as ["replicates=500"].
    out: the folder for the results and the work, so that a second call computes only what is
        missing or changed. By default the results last as long as the object that is returned.
    jobs: the number of workers, by default one for each core. 1 runs in this process.
    scheduler: the address of a Dask cluster on which to run.
    fresh: compute everything again, whatever is stored.
    retry_failed: run again the stored replicates on which a method failed.
    progress: show the progress, and say why any stored work is computed again.
    reuse: keep stored work after a harmless change, if it still gives the same answers.
    shard: (K, N) computes share K of N, and returns partial results.
    max_time: stop within so many seconds. If work is left, the results are partial.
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

    Returns a table with a row for each method, target and scenario of the other keys. It has the
    `solution`, the `lower` and `upper` ends of a 95% interval for it, and any `note`.

    study: a `Study`, a built-in study's name, or the path of a study file.
    key: the parameter to solve for, such as "n".
    overrides: changes to the study, as on the command line.
    goal: the value that the measure is to have, such as 0.8.
    between: the lowest and the highest value of the key to try.
    measure: the name of the measure, by default the power.
    target: the one target to solve for, by default all that have the measure.
    out: the folder for the results and the work. The curve is drawn there, in solution.png.
    jobs, scheduler, fresh, progress, reuse: as for `run`.
    """
    from simstudy._solve.solver import Goal, Solver

    solver = functools.partial(Solver, Goal(key, goal, between, measure, target))
    flags = _run.Flags(
        workers=Workers(jobs, scheduler), progress=progress, fresh=fresh, reuse=reuse
    )
    resolved = _resolved(study, overrides)
    results = _results_of(lambda folder: _run.run(resolved, folder, flags, solver), out)
    if out is not None:
        from simstudy._solve import picture

        picture.draw(results)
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

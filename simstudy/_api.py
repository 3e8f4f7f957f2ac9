"""`simstudy.run`."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path

from simstudy._config.resolve import resolve
from simstudy._engine.pool import Workers
from simstudy._engine.runner import Run
from simstudy._errors import StudyWarning
from simstudy._report.troubles import troubles
from simstudy._results import Results, load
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
    source = Path(study) if isinstance(study, os.PathLike) else study
    resolved = resolve(source, [overrides] if isinstance(overrides, str) else overrides)
    prepared = Run(resolved, Workers(jobs, scheduler), progress=progress)
    folder = Path(tempfile.mkdtemp(prefix="simstudy-") if out is None else out)
    try:
        prepared.into(folder, fresh=fresh, retry_failed=retry_failed)
        results = load(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    if lines := troubles(results, replay=False):
        warnings.warn("\n".join(lines), StudyWarning, stacklevel=2)
    return results

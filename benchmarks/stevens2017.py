"""Section 4.1 of Stevens, Steiner & MacKay (2017), against R's `optim` for each replicate."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, command, cpu, r_seconds, span, study
from estimators import Readings
from estimators.probability_of_agreement import Statistics, fit
from experiments.stevens2017.study import setting

_STUDY, _FITS = "stevens2017/standard_errors", 25_920 * 10_000
_OTHER_FITS = 5184 * 100 + 960 * 10_000  # of the studies of sampling and of coverage
_PEER_FITS = 1000


def _data_sets() -> Iterator[Readings]:
    """From scenarios taken at random from the study's grid."""
    rng = np.random.default_rng(1)
    axes = [1, 10, 100], [0.1, 0.25], [0.1, 0.25], [0.75, 1, 1.25], [0, 0.5], [1, 1.1]
    for _ in range(_PEER_FITS):
        mean, subject, reference, test, bias, slope = (float(rng.choice(axis)) for axis in axes)
        true, _ = setting(mean, subject, reference, test, bias, slope, 0.95, None)
        subjects, readings = 10 * int(rng.integers(1, 21)), int(rng.integers(2, 11))
        yield true.simulate(1, subjects=subjects, readings=readings, rng=rng)[0]


@functools.cache
def _optim_for_one() -> float | None:
    """The cost of a fit, once its maximum is known to be ours. It is given the statistics."""
    data_sets = list(_data_sets())
    with tempfile.TemporaryDirectory() as folder:
        statistics, maxima = Path(folder, "statistics.csv"), Path(folder, "maxima.txt")
        pd.DataFrame(vars(Statistics.of(data)) for data in data_sets).to_csv(
            statistics, index=False
        )
        seconds = r_seconds("stevens2017.R", statistics, maxima)
        if seconds is not None:
            ours = [fit(data).log_likelihood for data in data_sets]
            shortfall = ours - np.loadtxt(maxima)  # optim's default rule sometimes stops early
            np.testing.assert_array_less([-shortfall.min(), np.median(shortfall)], [1e-8, 1e-3])
    return seconds


def peer_seconds() -> float | None:
    seconds = _optim_for_one()
    return None if seconds is None else seconds * (_FITS + _OTHER_FITS)


def rows() -> Iterator[Row]:
    data = next(_data_sets())
    yield Row("One fit from readings, with standard errors", span(cpu(lambda: fit(data))))
    study(_STUDY, "grid.subjects=10", "grid.readings=2", "replicates=2", "--jobs", "1")  # compiles
    with tempfile.TemporaryDirectory() as out:
        used = command("run", _STUDY, "--out", out)
        files = [path for path in Path(out).rglob("*") if path.is_file()]
        size = sum(path.stat().st_size for path in files)
        again = command("run", _STUDY, "--out", out)
    yield Row(
        "The largest process of section 4.1",
        f"{max(used.memory, again.memory) / 1e6:.0f} MB",
        "< 1,000 MB",
    )
    yield Row("Its results", f"{size / 1e6:.0f} MB", "< 100 MB", f"in {len(files)} files")
    yield Row("A second run", span(again.wall), "< 10 s")

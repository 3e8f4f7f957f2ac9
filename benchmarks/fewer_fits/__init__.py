"""What the view `predicted` gains, and how often its Monte Carlo intervals hold the truth.

A gain is the CPU time of a plain study over that of a predicted one with the same error. The pools
of real fits are kept in build/, so only the first run of this benchmark computes them.
"""

import dataclasses
import shutil
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import simstudy
from benchmarks.fewer_fits import studies
from benchmarks.fewer_fits.processes import cpu_with_r
from benchmarks.fewer_fits.resampling import Performance, resample
from benchmarks.harness import Row, cpu, span
from simstudy import Results, Study, StudyWarning

_ROOT = Path(__file__).parents[2]
_POOLS = _ROOT / "build/fewer_fits"
_MEASURES = ("bias", "mse", "coverage", "rejection_rate")
_COST_RATIO = 300
_FEW, _MORE = 20, 320  # real fits in the two runs whose difference is the cost of a fit

# The study, the overrides that leave one scenario, the slow method, and the size of the pool.
_IN_R = {
    "lme4": ("docs/examples/slow-mixed-model", ["grid.effect=0.5"], "lmm", 6000),
    "mice": ("benchmarks/r/imputation.yaml", [], "mice", 3000),
}


def rows() -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # some fits fail on purpose
        for package in _IN_R:
            yield from _with_r(package)
        yield from _varied()
        yield from _misleading()


def _with_r(package: str, fits: int = 500, replicates: int = 5000) -> Iterator[Row]:
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        yield Row(package, "–", "", f"skipped: needs R with {package}")
        return
    file, scenario, slow, size = _IN_R[package]

    def overrides(fits: int, replicates: int) -> list[str]:
        return [*scenario, f"replicates={replicates}", f"methods.{slow}._replicates_={fits}"]

    with tempfile.TemporaryDirectory() as out:

        def seconds(*words: str) -> float:
            return cpu_with_r("run", _ROOT / file, *words, "--jobs", "1", "--fresh", "--out", out)

        few, more = (seconds(*overrides(n, n), f"methods={slow}") for n in (_FEW, _MORE))
        predicted_cost = seconds(*overrides(fits, replicates)) + _seconds_of_view(out, slow)
    per_fit = (more - few) / (_MORE - _FEW)

    pool = _run(_ROOT / file, overrides(size, size), _POOLS / slow)
    (performance,) = resample(pool, slow, fits, replicates, studies=1000)
    for name, target in zip(_MEASURES, ("≥ 3×", "", "≥ 1×", ""), strict=True):
        plain_cost = few + (performance[name].worth * fits - _FEW) * per_fit
        detail = (
            f"a fit of {span(per_fit)} is worth {performance[name].worth:.1f}; "
            f"{span(predicted_cost)} against {span(plain_cost)}"
        )
        yield Row(
            f"{package}: gain for {name}", f"{plain_cost / predicted_cost:.1f}×", target, detail
        )
    yield _honesty(package, [performance])


def _varied(fits: int = 1000, replicates: int = 30_000) -> Iterator[Row]:
    """A fit is taken to cost `_COST_RATIO` times what all the rest of a replicate does."""
    gains: dict[str, list[float]] = {name: [] for name in _MEASURES}
    every_scenario = []
    for title, study in studies.VARIED.items():
        quick_work = replicates * (1 + _view_over_run(study, fits, replicates))
        share = fits * _COST_RATIO / (fits * _COST_RATIO + quick_work)
        scenarios = resample(_pool(title, study), "slow", fits, replicates, studies=500)
        for name in _MEASURES:
            gains[name] += [share * each[name].worth for each in scenarios]
        every_scenario += scenarios
    for name, target in zip(_MEASURES, ("≥ 10×", "", "≥ 2.5×", ""), strict=True):
        pairs = zip(studies.VARIED, gains[name][::2], gains[name][1::2], strict=True)
        detail = ", ".join(f"{title} {null:.1f} and {other:.1f}" for title, null, other in pairs)
        median = f"{statistics.median(gains[name]):.1f}×"
        yield Row(f"six studies: median gain for {name}", median, target, detail)
    yield _honesty("six studies", every_scenario)


def _misleading(fits: int = 500, replicates: int = 5000) -> Iterator[Row]:
    for title, study in studies.MISLEADING.items():
        yield _honesty(title, resample(_pool(title, study), "slow", fits, replicates, studies=1000))


def _honesty(title: str, scenarios: Sequence[dict[str, Performance]]) -> Row:
    """The lowest share for any main measure, and each measure's lowest beside the plain one's."""
    lowest = {
        name: min((each[name] for each in scenarios), key=lambda each: each.honesty)
        for name in (*_MEASURES, "empirical_se", "model_se", "width")
    }
    detail = ", ".join(
        f"{name} {each.honesty:.1%} (plain {each.plain_honesty:.1%})"
        for name, each in lowest.items()
    )
    figure = f"{min(each.honesty for each in lowest.values()):.1%}"
    return Row(f"{title}: intervals that hold the truth", figure, "≥ 92%", detail)


def _pool(title: str, study: Study) -> Results:
    return _run(study, ["replicates=10000"], _POOLS / title.replace(" ", "-"))


def _run(study: Study | Path, overrides: list[str], out: str | Path) -> Results:
    return simstudy.run(study, overrides, out=out, jobs=1, progress=False)


def _view_over_run(study: Study, fits: int, replicates: int) -> float:
    """The view's CPU time over that of the run, in one scenario."""
    methods: Any = study.methods
    fewer = {**methods, "slow": {"_target_": methods["slow"], "_replicates_": fits}}
    study = dataclasses.replace(study, methods=fewer, grid={"effect": [0]}, replicates=replicates)
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        _run(study, [], out)
        took = time.process_time() - began
        return _seconds_of_view(out, "slow") / took


def _seconds_of_view(folder: str, slow: str) -> float:
    predictors = [
        name for name in simstudy.load(folder).manifest["study"]["methods"] if name != slow
    ]
    return cpu(lambda: simstudy.load(folder).predicted({slow: predictors}), seconds=0)

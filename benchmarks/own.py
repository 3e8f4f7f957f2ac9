"""What the engine adds to studies that are written as users write them."""

import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import simstudy
from benchmarks import studies
from benchmarks.harness import NO_R, Row, cpu, has_r, span
from simstudy import Study
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._freshness.recheck.spot_check import SpotCheck

_EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
_PAIRS = 7


def _run(study: Study) -> None:
    simstudy.run(study, jobs=1, progress=False)


def _in_turns(study: Study, replicate: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds a replicate in the engine and in a bare loop."""
    count = study.replicates * np.prod([len(values) for values in (study.grid or {}).values()])
    pairs = [(cpu(lambda: _run(study)) / count, cpu(replicate)) for _ in range(_PAIRS)]
    ours, bare = np.median(pairs, axis=0)
    return ours, bare


def _over_a_bare_loop(what: str, target: str, *methods: Callable[[np.ndarray], Any]) -> Row:
    rng = np.random.default_rng(1)

    def replicate() -> None:
        data = studies.shifted(rng, 20, 0.5).data
        for method in methods:
            method(data)

    study = Study(
        studies.shifted, [*methods], grid={"n": [20], "shift": [0, 0.5]}, replicates=10_000
    )
    ours, bare = _in_turns(study, replicate)
    return Row(what, f"{ours / bare:.2f}×", target, f"{span(ours)} against {span(bare)}")


def _family() -> Row:
    rng = np.random.default_rng(1)
    study = studies.STUDIES["Each of 200 elements"]
    ours, bare = _in_turns(study, lambda: studies.z_tests(studies.genes(rng).data))
    detail = f"{span(ours)} against {span(bare)} in a bare loop"
    return Row("Added by Each with 200 elements", span(ours - bare), "< 100 µs", detail)


def _call_of_r() -> Row:
    """By the clock, as R is another process. Two sizes, so that starting R is left out."""
    what = "Added by a call of R on a data frame of 20 rows"
    if not shutil.which("Rscript"):
        return Row(what, "–", "< 1 ms", "skipped: needs R")

    def seconds(method: Any, replicates: int) -> float:
        began = time.perf_counter()
        _run(Study(studies.frame, {"m": method}, replicates=replicates))
        return time.perf_counter() - began

    def each(method: Any) -> float:
        return min(seconds(method, 5100) - seconds(method, 100) for _ in range(3)) / 5000

    in_r, in_python = each(studies.IN_R), each(lambda data: {"mean": 0.0})
    return Row(what, span(in_r - in_python), "< 1 ms", f"{span(in_r)} against {span(in_python)}")


class _Stopwatch:
    """Adds up the time spent in the functions that it wraps."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def on(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **named: Any) -> Any:
            began = time.perf_counter()
            try:
                return function(*arguments, **named)
            finally:
                self.seconds += time.perf_counter() - began

        return call


def _example(folder: Path) -> Row:
    """The engine's share is the spot check, and all else that is not the example's own code."""
    what = f"The engine's share of the example {folder.name}"
    if any(folder.glob("*.R")) and not has_r():
        return Row(what, "–", "", NO_R)
    own, check, bound = _Stopwatch(), _Stopwatch(), LoadedStudy.bound

    def checking(step: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            before = own.seconds
            check.on(step)(*arguments)
            own.seconds = before

        return call

    simstudy.run(folder, ["replicates=2"], jobs=1, progress=False)
    with (
        mock.patch.object(LoadedStudy, "bound", lambda *arguments: own.on(bound(*arguments))),
        mock.patch.object(SpotCheck, "of_models", checking(SpotCheck.of_models)),
        mock.patch.object(SpotCheck, "of_new_work", checking(SpotCheck.of_new_work)),
    ):
        began = time.perf_counter()
        simstudy.run(folder, jobs=1, progress=False)
        whole = time.perf_counter() - began
    detail = f"of {span(whole)}; the spot check takes {span(check.seconds)}"
    return Row(what, f"{1 - own.seconds / whole:.1%}", "spot check < 1 s or 2%", detail)


def rows() -> Iterator[Row]:
    yield _over_a_bare_loop(
        "A t interval and a median, over a bare loop", "≤ 1.35×", studies.t_interval, studies.median
    )
    what = "The same with a 0-d array, a float32 and a converged flag"
    yield _over_a_bare_loop(what, "no cliff", studies.t_interval, studies.wrapped_median)
    yield from (_family(), _call_of_r())
    # With a model in R, the engine's time cannot be told from the example's own.
    files = sorted(_EXAMPLES.glob("*/study.yaml"))
    yield from (_example(file.parent) for file in files if not file.with_suffix(".R").exists())

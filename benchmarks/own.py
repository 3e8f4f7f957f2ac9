"""What the engine adds to studies that are written as users write them."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special

import simstudy
from benchmarks.harness import Row, cpu, span
from simstudy import Each, Estimate, Sample, Study
from simstudy._engine.spot_check import SpotCheck

_EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
_PAIRS = 5


def _shifted(rng: np.random.Generator, n: int, shift: Any) -> Sample:
    return Sample(rng.normal(shift, 1, n), truth={"mean": shift}, null={"mean": shift == 0})


def _t(data: np.ndarray) -> dict[str, Estimate]:
    n, mean = len(data), data.mean()
    se = data.std(ddof=1) / np.sqrt(n)
    half = special.stdtrit(n - 1, 0.975) * se
    p_value = 2 * special.stdtr(n - 1, -abs(mean / se))
    return {"mean": Estimate(mean, se=se, lower=mean - half, upper=mean + half, p_value=p_value)}


def _median(data: np.ndarray) -> dict[str, float]:
    return {"mean": np.median(data)}


def _genes(rng: np.random.Generator) -> Sample:
    return Sample(rng.normal(size=200), truth={"gene": Each(np.zeros(200))})


def _each(data: np.ndarray) -> dict[str, Estimate]:
    return {"gene": Estimate(data, p_value=2 * special.ndtr(-abs(data)))}


def _frame(rng: np.random.Generator) -> Sample:
    frame = pd.DataFrame({"group": ["a", "b"] * 10, "y": rng.normal(size=20)})
    return Sample(frame, truth={"mean": 0})


def _run(study: Study) -> None:
    simstudy.run(study, jobs=1, progress=False)


def _in_turns(study: Study, replicate: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds a replicate in the engine and in a bare loop."""
    count = study.replicates * np.prod([len(values) for values in (study.grid or {}).values()])
    pairs = [(cpu(lambda: _run(study)) / count, cpu(replicate)) for _ in range(_PAIRS)]
    ours, bare = np.median(pairs, axis=0)
    return ours, bare


def _ordinary() -> Row:
    rng = np.random.default_rng(1)

    def replicate() -> None:
        data = _shifted(rng, 20, 0.5).data
        _t(data), _median(data)

    study = Study(_shifted, [_t, _median], grid={"n": [20], "shift": [0, 0.5]}, replicates=10_000)
    ours, bare = _in_turns(study, replicate)
    detail = f"{span(ours)} against {span(bare)}"
    return Row(
        "A t interval and a median, over a bare loop", f"{ours / bare:.2f}×", "≤ 1.35×", detail
    )


def _family() -> Row:
    rng = np.random.default_rng(1)
    study = Study(_genes, [_each], replicates=5_000)
    ours, bare = _in_turns(study, lambda: _each(_genes(rng).data))
    detail = f"{span(ours)} against {span(bare)} in a bare loop"
    return Row("Added by Each with 200 elements", span(ours - bare), "< 100 µs", detail)


def _call_of_r() -> Row:
    """By the clock, as R is another process. Two sizes, so that starting R is left out."""
    what = "Added by a call of R on a data frame of 20 rows"
    if not shutil.which("Rscript"):
        return Row(what, "–", "< 1 ms", "skipped: needs R")

    def seconds(method: Any, replicates: int) -> float:
        began = time.perf_counter()
        _run(Study(_frame, {"m": method}, replicates=replicates))
        return time.perf_counter() - began

    def each(method: Any) -> float:
        return min(seconds(method, 5100) - seconds(method, 100) for _ in range(3)) / 5000

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "m.R").write_text("m <- function(data) list(mean = data$y[1])\n")
        in_r, in_python = each(f"{file}:m"), each(lambda data: {"mean": 0.0})
    return Row(what, span(in_r - in_python), "< 1 ms", f"{span(in_r)} against {span(in_python)}")


def _example(name: str) -> Row:
    checking = 0.0

    def timed(check: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any, **named: Any) -> None:
            nonlocal checking
            began = time.perf_counter()
            check(*arguments, **named)
            checking += time.perf_counter() - began

        return call

    simstudy.run(_EXAMPLES / name, ["replicates=2"], jobs=1, progress=False)
    with mock.patch.multiple(
        SpotCheck, before=timed(SpotCheck.before), after=timed(SpotCheck.after)
    ):
        began = time.perf_counter()
        simstudy.run(_EXAMPLES / name, jobs=1, progress=False)
        whole = time.perf_counter() - began
    detail = f"of a run of {span(whole)}"
    return Row(f"The spot check of the example {name}", span(checking), "< 1 s or 2%", detail)


def rows() -> Iterator[Row]:
    yield from (_ordinary(), _family(), _call_of_r())
    yield from map(_example, ("survival", "many-tests", "regression", "sample-size"))

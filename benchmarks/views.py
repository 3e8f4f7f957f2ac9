"""A view of a million stored rows."""

import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import simstudy
from benchmarks.harness import Row, span
from simstudy import Estimate, Results, Sample, Study

_VIEWS: dict[str, Callable[[Results], Results]] = {
    "given": lambda results: results.given("reject and abs(estimate - truth) < 1"),
    "listwise": lambda results: results.listwise(),
    "fallback": lambda results: results.fallback({"fragile": "z"}),
    "size_adjusted": lambda results: results.size_adjusted({"shift": 0}),
}


def _model(rng: np.random.Generator, n: int, shift: float) -> Sample:
    return Sample(rng.normal(shift, n**-0.5), truth={"mean": shift}, null={"mean": shift == 0})


def _z(mean: float, n: int) -> dict[str, Estimate]:
    return {"mean": Estimate.wald(mean, n**-0.5)}


def _fragile(mean: float, n: int, rng: np.random.Generator) -> dict[str, Estimate]:
    return {"mean": Estimate(failure="singular")} if rng.random() < 0.1 else _z(mean, n)


def rows() -> Iterator[Row]:
    grid = {"n": [*range(10, 110, 10)], "shift": [k / 20 for k in range(10)]}
    methods: dict[str, Any] = {"z": _z, "fragile": _fragile}
    study = Study(model=_model, methods=methods, grid=grid, replicates=5000, reference="z")
    with tempfile.TemporaryDirectory() as out:
        simstudy.run(study, out=out, progress=False)
        for name, view in _VIEWS.items():
            began = time.perf_counter()
            summary = view(simstudy.load(out)).summary
            took = time.perf_counter() - began
            detail = f"from loading the folder to its {len(summary):,} figures"
            yield Row(f"{name}, on 1,000,000 rows", span(took), "< 2 s", detail)

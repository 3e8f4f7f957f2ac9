"""The papers' studies at full size, against the peers.

Each paper's module has `rows()`, and `peer_seconds()` for all the fits of its studies. The last
rows are of `simstudy reproduce`, which goes to results/reproduction for `make snapshot` to find.
"""

import importlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, command, span, speed_up, study
from simstudy._config.yaml_file import read_yaml

_ROOT = Path(__file__).parents[1]
PAPERS = sorted(path.stem for path in (_ROOT / "conf/papers").glob("*.yaml"))
_OUT = _ROOT / "results/reproduction"
# The built-in study has four times the paper's replicates, on which the peer's cost is counted.
_AS_IN_THE_PAPER = {"nawarathna2013/accuracy": ["replicates=500"]}
# These score claims of a paper's text. Neither the peers nor the last release have them.
_NOT_TIMED = ("quiroz2009/further_design", "nawarathna2013/thirty_subjects")
_TO_COMPILE = {"stevens2017/standard_errors": ["grid.subjects=10"]}
_EXTENSIONS = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
_AVX512 = [name for name in _EXTENSIONS if name.startswith(("AVX512", "X86_V4"))]
# For numba, OpenBLAS and NumPy in turn.
_WITHOUT_AVX512 = {
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": " ".join(_AVX512),
}


def studies_of(paper: str) -> list[str]:
    """Those that are timed."""
    names = read_yaml(_ROOT / f"conf/papers/{paper}.yaml")["studies"]
    return [name for name in names if name not in _NOT_TIMED]


def compile_study(name: str, environment: dict[str, str]) -> None:
    """Run a little of a study, so that its kernels are compiled."""
    study(name, *_TO_COMPILE.get(name, []), "replicates=5", **environment)


def seconds_of(name: str, environment: dict[str, str]) -> float:
    """The CPU time of a study at full size, on two workers."""
    return study(name, *_AS_IN_THE_PAPER.get(name, []), "--jobs=2", **environment).cpu


def _studies(paper: str, **environment: str) -> float:
    for name in studies_of(paper):
        compile_study(name, environment)
    return sum(seconds_of(name, environment) for name in studies_of(paper))


def rows() -> Iterator[Row]:
    ours, peers = [], []
    for paper in PAPERS:
        peers.append(importlib.import_module(f"benchmarks.{paper}").peer_seconds())
        ours.append(_studies(paper))
        yield speed_up(f"{paper}, against its peer", ours[-1], peers[-1])
    cpu, peer = sum(ours), None if None in peers else sum(peers)
    yield speed_up("Every paper, against the peers", cpu, peer, 6000)
    what = "Every paper without AVX-512, against the peers"
    if _AVX512:
        yield speed_up(what, sum(_studies(paper, **_WITHOUT_AVX512) for paper in PAPERS), peer)
    else:
        yield Row(what, "as above", "", "this processor has no AVX-512")

    used, cores = command("reproduce", "--fresh", "--out", _OUT), os.cpu_count() or 1
    yield Row("CPU of simstudy reproduce, with its tables and plots", span(used.cpu))
    busy = f"{used.cpu / used.wall / cores:.0%}"
    yield Row("Cores busy", busy, "> 90%", f"{span(used.wall)} on {cores} cores")
    yield Row("Largest process", f"{used.memory / 1e6:.0f} MB", "< 1,000 MB")

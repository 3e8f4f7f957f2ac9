"""`simstudy reproduce` at full size, against the peers and against the first release.

Each paper's module has `rows()`, and `peer_seconds()` for all the fits of its studies.
The runs go to results/reproduction, where `make snapshot` finds their work.
"""

import importlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    FIRST_RELEASE,
    NO_HISTORY,
    Row,
    Usage,
    command,
    first_release,
    span,
    speed_up,
)

_ROOT = Path(__file__).parents[1]
PAPERS = sorted(path.stem for path in (_ROOT / "conf/papers").glob("*.yaml"))
_EXTENSIONS = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
_AVX512 = [name for name in _EXTENSIONS if name.startswith(("AVX512", "X86_V4"))]
# For numba, OpenBLAS and NumPy in turn.
_WITHOUT_AVX512 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": " ".join(_AVX512),
}


def _reproduced(paper: str, out: Path | None, **environment: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        words = "reproduce", paper, "--fresh", "--out"
        command(*words, folder, "--scale", "0.0001", **environment)  # compiles
        return command(*words, out or folder, **environment)


def rows() -> Iterator[Row]:
    earlier, ours, peers, before = first_release(), [], [], []
    for paper in PAPERS:
        peers.append(importlib.import_module(f"benchmarks.{paper}").peer_seconds())
        ours.append(_reproduced(paper, _ROOT / "results/reproduction"))
        yield speed_up(f"{paper}, against its peer", ours[-1].cpu, peers[-1])
        if earlier:
            before.append(_reproduced(paper, None, **earlier).cpu)
            yield speed_up(f"{paper}, against {FIRST_RELEASE}", ours[-1].cpu, before[-1])
    cpu, wall = sum(used.cpu for used in ours), sum(used.wall for used in ours)
    peer = None if None in peers else sum(peers)
    yield speed_up("Every paper, against the peers", cpu, peer, 6000)
    what = f"Every paper, against {FIRST_RELEASE}"
    yield speed_up(what, cpu, sum(before), 1.5) if earlier else Row(what, "–", "", NO_HISTORY)
    what = "Every paper without AVX-512, against the peers"
    if _AVX512:
        narrow = sum(_reproduced(paper, None, **_WITHOUT_AVX512).cpu for paper in PAPERS)
        yield speed_up(what, narrow, peer)
    else:
        yield Row(what, "as above", "", "this processor has no AVX-512")
    cores = os.cpu_count() or 1
    yield Row("Cores busy", f"{cpu / wall / cores:.0%}", "> 90%", f"{span(wall)} on {cores} cores")
    yield Row("Largest process", f"{max(used.memory for used in ours) / 1e6:.0f} MB", "< 1,000 MB")

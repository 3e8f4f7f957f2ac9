"""`simstudy reproduce` at full size, against the peers' cost for the same fits.

Each paper's module has `rows()`, and `peer_seconds()` for all the fits of its studies.
The run goes to results/reproduction, where `make snapshot` finds its work.
"""

import importlib
import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, command, span, speed_up

_ROOT = Path(__file__).parents[1]
PAPERS = sorted(path.stem for path in (_ROOT / "conf/papers").glob("*.yaml"))


def rows() -> Iterator[Row]:
    peers = [importlib.import_module(f"benchmarks.{name}").peer_seconds() for name in PAPERS]
    used = command("reproduce", "--fresh", "--out", _ROOT / "results/reproduction")
    cores = os.cpu_count() or 1
    yield speed_up(
        "Every paper at full size", used.cpu, None if None in peers else sum(peers), 2500
    )
    busy = f"{used.cpu / used.wall / cores:.0%}"
    yield Row("Cores busy", busy, "> 90%", f"{span(used.wall)} on {cores} cores")
    yield Row("Largest process", f"{used.memory / 1e6:.0f} MB", "< 1,000 MB")

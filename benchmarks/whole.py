"""`simstudy reproduce` at full size, against the peers' cost for the same fits.

Each paper's module has `rows()`, and `peer_seconds()` for all the fits of its studies.
"""

import importlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, command, span, speed_up

PAPERS = sorted(path.stem for path in (Path(__file__).parents[1] / "conf/papers").glob("*.yaml"))


def rows() -> Iterator[Row]:
    peers = [importlib.import_module(f"benchmarks.{name}").peer_seconds() for name in PAPERS]
    with tempfile.TemporaryDirectory() as out:
        command("reproduce", "--scale", "0.001", "--out", out)  # compiles
        used = command("reproduce", "--fresh", "--out", out)
    cores = os.cpu_count() or 1
    yield speed_up(
        "Every paper at full size", used.cpu, None if None in peers else sum(peers), 2500
    )
    busy = f"{used.cpu / used.wall / cores:.0%}"
    yield Row("Cores busy", busy, "> 90%", f"{span(used.wall)} on {cores} cores")
    yield Row("Largest process", f"{used.memory / 1e6:.0f} MB", "< 1,000 MB")

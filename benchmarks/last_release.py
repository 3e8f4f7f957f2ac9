"""The engine's time for quick studies, as a share of that in the last release.

A machine's speed drifts by more than the difference sought. So a process of each release stays
ready, the two take turns, and the figure is the median of the ratios within a turn.
"""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import studies
from benchmarks.harness import NO_HISTORY, Row, release

_TURNS = 11


@contextlib.contextmanager
def _timer(environment: dict[str, str]) -> Iterator[Callable[[str], float]]:
    words, pipe = [sys.executable, "-P", studies.__file__], subprocess.PIPE
    single = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment = os.environ | single | environment
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def seconds(name: str) -> float:
            assert process.stdout
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def rows() -> Iterator[Row]:
    if (earlier := release()) is None:
        yield Row("Against the last release", "–", "", NO_HISTORY)
        return
    names = [name for name in studies.STUDIES if shutil.which("Rscript") or "in R" not in name]
    with _timer({}) as now, _timer(earlier) as then:
        for name in (*names, "quiroz2009/size"):
            _, *ratios = (now(name) / then(name) for _ in range(_TURNS + 1))  # the first one loads
            low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
            yield Row(name, f"{middle:.2f}", "≤ 1", f"quartiles {low:.2f} and {high:.2f}")

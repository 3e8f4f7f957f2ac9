"""The time of quick studies and of the papers', as a share of that in the last release.

A machine's speed drifts by more than the difference sought. So for a quick study a process of each
release stays ready, the two take turns, and the figure is the median of the ratios within a turn.
The papers' studies run side by side.
"""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import studies, whole
from benchmarks.harness import NO_HISTORY, Row, release, side_by_side, span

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
    earlier = release()
    if earlier is None:
        yield Row("Against the last release", "–", "", NO_HISTORY)
        return
    yield from _quick_studies(earlier)
    yield from _papers(earlier)


def _papers(earlier: dict[str, str]) -> Iterator[Row]:
    def on_core(core: int) -> dict[str, np.ndarray]:
        return {paper: _of_paper(paper, core) for paper in whole.PAPERS[core::2]}

    for paper in whole.PAPERS:
        for name in whole.studies_of(paper):
            whole.compile_study(name, {})
            whole.compile_study(name, earlier)
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(on_core, (0, 1))
    seconds = dict(sorted((first | second).items()))
    seconds["every paper"] = np.sum(list(seconds.values()), axis=0)
    for what, (now, then) in seconds.items():
        yield Row(what, f"{now / then:.2f}", "≤ 1.05", f"{span(now)} against {span(then)} of CPU")


def _of_paper(paper: str, core: int) -> np.ndarray:
    """The CPU seconds of its studies, now and in the last release."""
    names = whole.studies_of(paper)
    pairs = [side_by_side(functools.partial(whole.seconds_of, name), core) for name in names]
    return np.sum(pairs, axis=0)


def _quick_studies(earlier: dict[str, str]) -> Iterator[Row]:
    names = [name for name in studies.STUDIES if shutil.which("Rscript") or "in R" not in name]
    with _timer({}) as now, _timer(earlier) as then:
        for name in (*names, "quiroz2009/size"):
            _, *ratios = (now(name) / then(name) for _ in range(_TURNS + 1))  # the first one loads
            low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
            yield Row(name, f"{middle:.2f}", "≤ 1.03", f"quartiles {low:.2f} and {high:.2f}")

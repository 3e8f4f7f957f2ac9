"""What a cluster's client and scheduler spend, and so how many workers they can keep busy.

Both work on one thread. Each is full when the CPU time that it spends on the workers' tasks
equals the time on the clock.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import psutil

import simstudy
from benchmarks.harness import Row, span
from simstudy._compute import backlog
from simstudy._compute.pools import cluster

_STUDY = """
from simstudy import Estimate, Sample

def model(rng):
    return Sample(rng.normal(0, 1, 10), truth={"mean": 0})

def mean(data):
    return {"mean": Estimate.wald(data.mean(), 0.3)}
"""


class _Spent(NamedTuple):
    tasks: float
    client: float
    scheduler: float


@contextlib.contextmanager
def _loopback(folder: Path) -> Iterator[tuple[str, psutil.Process]]:
    file = folder / "scheduler.json"
    flags = ["--host", "127.0.0.1", "--scheduler-file", str(file), "--no-dashboard"]
    flags += ["--dashboard-address", "127.0.0.1:0"]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *words, *flags], stderr=subprocess.DEVNULL)
        for words in (["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"])
    ]
    try:
        while not (file.exists() and file.read_text().strip().endswith("}")):
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], psutil.Process(processes[0].pid)
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, _loopback(Path(name)) as (address, scheduler):
        (folder := Path(name) / "study").mkdir()
        (folder / "study.py").write_text(_STUDY)
        (folder / "study.yaml").write_text("model: study.py:model\nmethods: {m: study.py:mean}")

        def spent(replicates: int, rows_a_task: int) -> _Spent:
            counting = mock.patch.object(
                cluster.Cluster, "submit", autospec=True, side_effect=cluster.Cluster.submit
            )
            sized = mock.patch.object(backlog, "_MOST_ROWS", rows_a_task)
            with counting as submit, sized, tempfile.TemporaryDirectory() as out:
                ours, theirs = time.process_time(), sum(scheduler.cpu_times()[:2])
                overrides = [f"replicates={replicates}"]
                simstudy.run(folder, overrides, out=out, scheduler=address, progress=False)
                ours, theirs = time.process_time() - ours, sum(scheduler.cpu_times()[:2]) - theirs
            return _Spent(submit.call_count, ours, theirs)

        def added(small: int, large: int, rows_a_task: int) -> _Spent:
            """The difference of two runs, which leaves out the cost of starting."""
            pairs = zip(spent(large, rows_a_task), spent(small, rows_a_task), strict=True)
            return _Spent(*(more - less for more, less in pairs))

        spent(10, 10)
        short, long = added(100, 1100, 1), added(10_000, 510_000, 100_000)
    for who in ("client", "scheduler"):
        seconds = getattr(short, who) / short.tasks
        detail = f"{span(seconds)} a task, of {span(cluster.SECONDS_A_WORKER)} that are allowed"
        yield Row(f"How busy the {who} is", f"{seconds / cluster.SECONDS_A_WORKER:.0%}", "", detail)
    row = (long.client - long.tasks * short.client / short.tasks) / 500_000
    detail = f"{span(row)} to store and summarise a replicate"
    free = 1 - short.client / short.tasks / cluster.SECONDS_A_WORKER
    yield Row("Workers fed, at 10 ms a replicate", f"{free * 0.01 / row:,.0f}", "≥ 1,000", detail)

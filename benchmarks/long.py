"""What long runs cost: a rerun, a folder of 1,000 shards, and the estimate of the time left."""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np

import simstudy
from benchmarks.harness import NO_HISTORY, Row, command, release, span
from simstudy._store.store import work_folder

_SHARDS = 1000
_STUDY = """
import functools, time
from pathlib import Path
import numpy as np
from simstudy import Estimate, Sample

@functools.cache
def population():
    return np.load(Path(__file__).with_name("population.npy"))

def normal(rng, *, n):
    return Sample(rng.normal(size=n), truth={"mean": 0})

def resampled(rng, *, n):
    return Sample(rng.choice(population(), n), truth={"mean": 0})

def t(x):
    return {"mean": Estimate.wald(x.mean(), x.std(ddof=1) / len(x) ** 0.5, df=len(x) - 1)}

def median(x):
    return {"mean": np.median(x)}

def slow(x):
    time.sleep(0.001 * len(x))
    return {"mean": x.mean()}
"""


def _study(folder: Path, model: str, methods: str, sizes: list[int], replicates: int) -> Path:
    (folder / "study.py").write_text(_STUDY)
    functions = ", ".join(f"study.py:{name}" for name in methods.split())
    lines = [f"model: study.py:{model}", f"methods: [{functions}]", f"grid: {{n: {sizes}}}"]
    (folder / "study.yaml").write_text("\n".join([*lines, f"replicates: {replicates}"]))
    return folder / "study.yaml"


def _rerun(folder: Path) -> Row:
    what = "A rerun of 2,000 scenarios with a 100 MB input, less that of the last release"
    earlier = release()
    if earlier is None:
        return Row(what, "–", "≤ 1 s", NO_HISTORY)
    np.save(folder / "population.npy", np.random.default_rng(1).normal(size=12_500_000))
    study = _study(folder, "resampled", "t", list(range(5, 2005)), 20)
    sides = {"now": {}, "then": earlier}
    pairs = [
        [command("run", study, "--out", folder / out, **sides[out]).wall for out in sides]
        for _ in range(6)
    ]
    now, then = map(statistics.median, zip(*pairs[1:], strict=True))
    return Row(what, f"{now - then:+.2f} s", "≤ 1 s", f"{span(now)} against {span(then)}")


def _shard(study: Path, kind: str, out: Path, number: int) -> None:
    simstudy.run(study, [kind], out=out, shard=(number, _SHARDS), jobs=1, progress=False)


def _shards(folder: Path, keep: str) -> Iterator[Row]:
    """Each shard has ten replicates of each of 20 scenarios and two methods."""
    study, kind = (
        _study(folder, "normal", "t median", list(range(10, 30)), 10_000),
        f"keep_replicates={keep}",
    )
    many, one = folder / f"many-{keep}", folder / f"one-{keep}"
    # As in an array that starts all at once, no shard finds another's work.
    apart = [folder / f"shard-{keep}-{number}" for number in range(1, _SHARDS)]
    joblib.Parallel(-1)(
        joblib.delayed(_shard)(study, kind, out, number) for number, out in enumerate(apart, 1)
    )
    shutil.copytree(apart[0], many)
    for file in (file for out in apart[1:] for file in work_folder(out).iterdir()):
        shutil.copy(file, work_folder(many))
    last = command("run", study, kind, "--out", many, "--shard", f"{_SHARDS}/{_SHARDS}", "-j1")
    yield Row(f"The last of 1,000 shards, whole ({kind})", span(last.wall), "starts within 10 s")
    simstudy.run(study, [kind], out=one, shard=(1, 1), progress=False)

    def publish(out: Path) -> float:
        copy = shutil.copytree(out, folder / "copy")
        seconds = command("run", study, kind, "--out", copy).wall
        shutil.rmtree(copy)
        return seconds

    ours, single = map(
        statistics.median, zip(*[(publish(many), publish(one)) for _ in range(3)], strict=True)
    )
    files = sum(file.is_file() for file in many.rglob("*"))
    detail = f"{span(ours)} against {span(single)}; {files:,} files"
    yield Row(
        f"Publishing 1,000 shards, over one run ({kind})", f"{ours / single:.2f}×", "< 3×", detail
    )


def _time_left(folder: Path) -> Row:
    """A replicate takes from 5 ms to half a second, and the dear scenarios come last."""
    study = _study(folder, "normal", "slow", [5, 10, 20, 50, 100, 200, 500], 150)
    words = [sys.executable, "-Pm", "simstudy", "run", str(study), "--out", str(folder / "left")]
    began, told = time.monotonic(), []
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as run:
        for line in run.stderr or ():
            if found := re.search(r"([\d.]+) s left", line):
                told.append((time.monotonic() - began, float(found[1])))
    whole = time.monotonic() - began
    errors = [abs(left / (whole - at) - 1) for at, left in told if 0.1 <= at / whole <= 0.9]
    detail = f"the worst of {len(errors)} lines from a tenth to nine tenths of {span(whole)}"
    return Row(
        "The error of the time left, as costs vary 100-fold", f"{max(errors):.0%}", "≤ 30%", detail
    )


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield _rerun(folder)
        yield _time_left(folder)
        for keep in ("true", "false"):
            yield from _shards(folder, keep)

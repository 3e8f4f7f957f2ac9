"""Timing our code, a command, and R."""

import functools
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

NO_R = "skipped: needs R with nlme"
LAST_RELEASE = "91e1f07"
_Used = TypeVar("_Used")
NO_HISTORY = "skipped: needs the history of the repository"

# A process starts with its parent's peak memory, so a small one stands between.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


@dataclass(frozen=True)
class Row:
    """One line of the table. `target` is the claim that the figure is held to."""

    what: str
    figure: str
    target: str = ""
    detail: str = ""


def speed_up(what: str, ours: float, peer: float | None, target: float | None = None) -> Row:
    """The peer's CPU seconds over ours. A peer of None is R, where it is absent."""
    claim = f"≥ {target:,g}×" if target else ""
    if peer is None:
        return Row(what, "–", claim, f"ours {span(ours)}; {NO_R}")
    ratio = f"{peer / ours:,.0f}×" if peer / ours >= 10 else f"{peer / ours:.2f}×"
    return Row(what, ratio, claim, f"{span(ours)} against {span(peer)}")


def span(seconds: float) -> str:
    for unit, size in (("h", 3600), ("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return (
                f"{seconds / size:.3g} {unit}"
                if seconds < 1000 * size
                else f"{seconds / size:,.0f} {unit}"
            )
    return f"{seconds * 1e9:.3g} ns"


def cpu(function: Callable[[], object], seconds: float = 1.0) -> float:
    """CPU seconds a call, after one call that loads and compiles."""
    function()
    calls, began = 0, time.process_time()
    while calls == 0 or time.process_time() - began < seconds:
        function()
        calls += 1
    return (time.process_time() - began) / calls


@dataclass(frozen=True)
class Usage:
    """What a command and its workers used. `memory` is the largest process's peak, in bytes."""

    wall: float
    cpu: float
    memory: int


def command(*arguments: str | Path, **environment: str) -> Usage:
    """Run `simstudy` with these arguments, and with its bytecode kept as an installed copy's is."""
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    return metered([sys.executable, "-Pm", "simstudy", *map(str, arguments)], **environment)


def metered(words: list[str], **environment: str) -> Usage:
    """Run any program."""
    meter = [sys.executable, "-c", _METER, *words]
    done = subprocess.run(meter, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(f"{words} failed:\n{done.stderr}")
    wall, seconds, peak = map(float, done.stdout.split())
    return Usage(wall, seconds, int(peak) * (1 if sys.platform == "darwin" else 1024))


@functools.cache
def release(commit: str = LAST_RELEASE) -> dict[str, str] | None:
    """The environment in which `command` runs an earlier release. None without git's history."""
    folder = Path(__file__).parents[1] / "build" / commit
    try:
        words = ["git", "archive", "--format=zip", commit]
        packed = subprocess.run(words, cwd=folder.parents[1], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    zipfile.ZipFile(io.BytesIO(packed.stdout)).extractall(folder)
    _offer_commands(folder)
    return {"PYTHONPATH": str(folder)}


def side_by_side(measure: Callable[[dict[str, str]], _Used], core: int = 0) -> tuple[_Used, _Used]:
    """What some commands use now and in the last release, given the environment of each.

    A shared machine's cores differ in speed, and drift by more than the difference sought. So the
    two run at once, and on Linux on one core, where they take turns many times a second.
    """

    def on_one_core(environment: dict[str, str] | None) -> _Used:
        if sys.platform == "linux":
            cores = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, {cores[core % len(cores)]})  # of this thread and its children
        return measure(environment or {})

    with ThreadPoolExecutor(2) as threads:
        now, then = threads.map(on_one_core, [{}, release()])
    return now, then


def _offer_commands(release: Path) -> None:
    """Write the entry points that installing the release would, which hide the present ones."""
    project = tomllib.loads((release / "pyproject.toml").read_text("utf-8"))["project"]
    commands = project["entry-points"]["simstudy.commands"]
    lines = ["[simstudy.commands]", *(f"{name} = {place}" for name, place in commands.items())]
    metadata = release / "simstudy-0.dist-info"
    metadata.mkdir(exist_ok=True)
    (metadata / "METADATA").write_text("Name: simstudy\nVersion: 0\n")
    (metadata / "entry_points.txt").write_text("\n".join(lines))


def study(name: str | Path, *arguments: str, **environment: str) -> Usage:
    """Run a study from nothing, onto disk."""
    with tempfile.TemporaryDirectory() as out:
        return command("run", name, *arguments, "--out", out, **environment)


@functools.cache
def has_r() -> bool:
    probe = ["Rscript", "-e", "library(nlme)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def r_seconds(script: str, *arguments: str | Path) -> float | None:
    """Run a script of benchmarks/r, which prints its CPU seconds last. None without R."""
    if not has_r():
        return None
    words = ["Rscript", str(Path(__file__).parent / "r" / script), *map(str, arguments)]
    single = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(words, capture_output=True, text=True, check=True, env=single)
    return float(done.stdout.split()[-1])

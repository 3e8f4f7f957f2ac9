"""Thousands of scenarios with few replicates each, as a share of the CPU of the last release.

The two releases run side by side on one core. Each reads results that it has written itself.
"""

import functools
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import whole
from benchmarks.harness import NO_HISTORY, Row, Usage, command, metered, release, side_by_side, span

_CODE = """
import numpy as np
from simstudy import Estimate, Sample, blockwise

@blockwise(size=20)
def model(rng, size, *, n, shift, sd):
    return Sample(rng.normal(shift, sd, (size, n)), {"mean": shift}, {"mean": shift == 0})

@blockwise
def mean(data):
    se = data.std(axis=1, ddof=1) / data.shape[1] ** 0.5
    return {"mean": Estimate.wald(data.mean(axis=1), se)}

@blockwise
def median(data):
    se = 1.25 * data.std(axis=1, ddof=1) / data.shape[1] ** 0.5
    return {"mean": Estimate.wald(np.median(data, axis=1), se)}
"""
_STUDY = f"""
model: study.py:model
methods: [study.py:mean, study.py:median]
grid:
  n: {[*range(10, 60)]}
  shift: {[step / 10 for step in range(10)]}
  sd: {[1 + step / 10 for step in range(10)]}
replicates: 20
reference: mean
"""
_VIEW = "import simstudy, sys; simstudy.load(sys.argv[1]).given('estimate > -0.2').summary"


def write_inputs(folder: Path) -> None:
    """A study of 5,000 scenarios, and another program's 200,000 rows from 2,000 scenarios."""
    (folder / "study.py").write_text(_CODE)
    (folder / "study.yaml").write_text(_STUDY)
    levels = {"n": range(10, 60), "effect": range(40), "method": ["a", "b"], "replicate": range(50)}
    rows = pd.MultiIndex.from_product([*levels.values()], names=[*levels]).to_frame(index=False)
    rng, se = np.random.default_rng(0), rows["n"] ** -0.5
    rows["estimate"] = rng.normal(rows["effect"], se)
    rows["se"] = se * rng.uniform(0.9, 1.1, len(rows))
    rows.assign(truth=rows["effect"]).to_csv(folder / "theirs.csv", index=False)


def rows() -> Iterator[Row]:
    if release() is None:
        yield Row("Against the last release", "–", "", NO_HISTORY)
        return
    for name in (name for paper in whole.PAPERS for name in whole.studies_of(paper)):
        side_by_side(functools.partial(whole.compile_study, name))
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as other_core:
        of_papers = other_core.submit(_every_paper, Path(scratch))
        yield from _many_scenarios(Path(scratch))
        yield from of_papers.result()


def _own(folder: Path, name: str, environment: dict[str, str]) -> Path:
    return folder / f"{name}-{'then' if environment else 'now'}"


def _share(what: str, now: float, then: float, aim: str) -> Row:
    return Row(what, f"{now / then:.2f}", aim, f"{span(now)} against {span(then)} of CPU")


def _every_paper(folder: Path) -> list[Row]:
    def reproduce(given: dict[str, str]) -> Usage:
        return command("reproduce", "--jobs=1", "--out", _own(folder, "papers", given), **given)

    now, then = side_by_side(reproduce, core=1)
    against = f"against {then.memory / 1e6:,.0f} MB"
    return [
        _share("the whole of reproduce", now.cpu, then.cpu, "≤ 0.85"),
        Row("its largest process", f"{now.memory / 1e6:,.0f} MB", "≤ 700 MB", against),
    ]


def _many_scenarios(folder: Path) -> Iterator[Row]:
    write_inputs(folder)

    def simstudy(*words: str | Path, out: str) -> Callable[[dict[str, str]], float]:
        return lambda given: command(*words, "--out", _own(folder, out, given), **given).cpu

    def report(given: dict[str, str]) -> float:
        return command("report", _own(folder, "study", given), **given).cpu

    def view(given: dict[str, str]) -> float:
        words = [sys.executable, "-Pc", _VIEW, str(_own(folder, "study", given))]
        return metered(words, **given).cpu

    stevens = ["reproduce", "stevens2017", "--scale=0.001", "--fresh", "--jobs=1"]
    summarize = ["summarize", str(folder / "theirs.csv"), "--by=n,effect", "--truth=truth"]
    side_by_side(simstudy(*stevens, out="compiled"))
    for what, seconds, aim in [
        ("reproduce stevens2017 --scale 0.001", simstudy(*stevens, out="stevens"), "≤ 0.6"),
        ("summarize of 2,000 scenarios", simstudy(*summarize, out="theirs"), "≤ 0.5"),
        ("run of 5,000 scenarios", simstudy("run", folder, "--jobs=1", out="study"), ""),
        ("report on those", report, "≤ 0.6"),
        ("a view of those", view, "≤ 0.3"),
    ]:
        yield _share(what, *side_by_side(seconds), aim)

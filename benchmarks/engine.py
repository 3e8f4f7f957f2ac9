"""What the engine adds to a study's own cost, and how it scales."""

import tempfile
from collections.abc import Iterator

import numpy as np

import simstudy
from benchmarks import studies
from benchmarks.harness import Row, command, cpu, span, speed_up, study
from experiments.quiroz2009.study import bound, model
from simstudy import Study

_QUIROZ = "quiroz2009/size"


def _plain_overhead() -> Row:
    count, rng = 100_000, np.random.default_rng(1)
    plain = Study(studies.normal, [studies.mean], replicates=count)
    ours = cpu(lambda: simstudy.run(plain, jobs=1, progress=False), 3) / count
    bare = cpu(lambda: studies.mean(studies.normal(rng).data))
    detail = f"{span(ours)} against {span(bare)} in a bare loop"
    return Row("Added to a plain replicate", span(ours - bare), "≤ 25 µs", detail)


def _block_overhead() -> Row:
    overrides = ["grid.design=1,9", "grid.subjects=20", "grid.readings=3"]
    config = simstudy.run(_QUIROZ, [*overrides, "replicates=1"], jobs=1, progress=False).manifest[
        "study"
    ]
    rng, options = np.random.default_rng(1), dict(config["options"])
    level, shared = (
        options.pop("confidence_level"),
        {k: options[k] for k in ("content", "tolerance")},
    )

    def loop() -> None:
        for design in [*config["grid"]["design"].values()] * (2000 // 100):
            block = model(rng, 100, subjects=20, readings=3, **design, **options).data
            for method in config["methods"].values():
                own = {"method": method["method"], "draws": method["draws"]}
                bound(block, rngs=[rng] * 100, confidence_level=level, **own, **shared)

    def engine() -> None:
        simstudy.run(_QUIROZ, overrides, jobs=1, progress=False)

    # A shared machine's speed drifts by more than the difference sought, so the two take turns.
    ours, bare = np.median([(cpu(engine), cpu(loop)) for _ in range(7)], axis=0)
    detail = f"{span(ours)} against {span(bare)} in a bare loop"
    return Row("Added to a block-wise study", f"{ours / bare - 1:.0%}", "≤ 20%", detail)


def _compilation() -> Row:
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
        words = ("run", _QUIROZ, "replicates=1", "--fresh", "--out", out)
        first, second = (command(*words, NUMBA_CACHE_DIR=cache).cpu for _ in range(2))
    detail = f"a first run takes {span(first)} of CPU, and a second {span(second)}"
    return Row(f"Compiling {_QUIROZ}, once a machine", span(first - second), "", detail)


def _growth(what: str, small: list[str], large: list[str]) -> Iterator[Row]:
    one, ten = study(_QUIROZ, *small), study(_QUIROZ, *large)
    yield Row(
        f"Time at ten times the {what}",
        f"{ten.wall / one.wall:.1f}×",
        "≤ 11×",
        f"{span(ten.wall)} against {span(one.wall)}",
    )
    detail = f"{ten.memory / 1e6:.0f} MB against {one.memory / 1e6:.0f} MB"
    yield Row(f"Memory at ten times the {what}", f"{ten.memory / one.memory:.2f}×", "level", detail)


def rows() -> Iterator[Row]:
    yield _plain_overhead()
    yield _block_overhead()
    one, two = (study(_QUIROZ, "--jobs", jobs).wall for jobs in "12")
    yield speed_up("Two workers against one, by the clock", two, one, 1.8)
    yield Row("simstudy --help", span(min(command("--help").wall for _ in range(5))), "< 0.5 s")
    yield _compilation()
    yield from _growth("replicates", ["replicates=200"], ["replicates=2000"])
    yield from _growth(
        "scenarios", ["replicates=200"], ["replicates=200", "grid.subjects=range(10,40)"]
    )

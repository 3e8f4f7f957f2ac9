"""`simstudy analyze` on large files, with every analysis and the report."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, Usage, command, span
from estimators.kronecker import Parameters


def write_readings(folder: Path, subjects: int) -> Path:
    """A file in which two methods read each subject three times."""
    model, file = Parameters(100, 103, 225, 215, 225, 4, 0, 6), folder / "readings.csv"
    model.simulate(1, subjects=subjects, readings=3, rng=1)[0].to_frame().to_csv(file)
    return file


def _analysis(subjects: int) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        file = write_readings(Path(folder), subjects)
        return command("analyze", file, "--tolerance", "10", "--out", Path(folder, "out"))


def rows() -> Iterator[Row]:
    _, small, large = (
        _analysis(subjects) for subjects in (100, 1000, 10_000)
    )  # the first compiles
    yield Row("10,000 subjects × 2 methods × 3 readings", span(large.wall), "< 60 s")
    yield Row("Its memory", f"{large.memory / 1e6:.0f} MB", "< 1,000 MB")
    yield Row("Its time over that of 1,000 subjects", f"{large.wall / small.wall:.1f}×", "≤ 12×")

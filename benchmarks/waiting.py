"""The commands that a user waits for, as a share of their time in the last release."""

import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.analyze import write_readings
from benchmarks.harness import NO_HISTORY, Row, Usage, command, release, span

_Command = Callable[[Path, dict[str, str]], Usage]


def _analyze(folder: Path, release: dict[str, str]) -> Usage:
    """The folder has kernels of its own, so the first call is as on a new machine."""
    file = write_readings(folder, subjects=85)
    words = "analyze", file, "--tolerance", "10", "--out", folder / "analysis"
    return command(*words, **release, NUMBA_CACHE_DIR=str(folder / "kernels"))


def _template(folder: Path, release: dict[str, str]) -> Usage:
    if not (folder / "mine").exists():
        command("new", folder / "mine", **release)
    return command("run", folder / "mine", "--out", folder / "results", **release)


def rows() -> Iterator[Row]:
    if (earlier := release()) is None:
        yield Row("Waiting", "–", "", NO_HISTORY)
        return
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:

        def in_turns(run: _Command, times: int = 1) -> list[tuple[Usage, Usage]]:
            return [(run(Path(ours), {}), run(Path(theirs), earlier)) for _ in range(times)]

        yield _row("The first analyze of 85 subjects", in_turns(_analyze), "≤ 1.5")
        yield _row("The same again", in_turns(_analyze, 9), "≤ 1.5 s more")
        _, *again = in_turns(_template, 10)
        yield _row("A second run of the template, all stored", again, "≤ 1")


def _row(what: str, pairs: list[tuple[Usage, Usage]], target: str) -> Row:
    now, then = (statistics.median(pair[i].wall for pair in pairs) for i in (0, 1))
    return _ratio(what, now, then, target)


def _ratio(what: str, now: float, then: float, target: str) -> Row:
    return Row(what, f"{now / then:.2f}", target, f"{span(now)} against {span(then)}")

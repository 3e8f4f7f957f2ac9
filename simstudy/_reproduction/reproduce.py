"""Reproducing papers into one folder."""

import gc
import math
import shlex
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from simstudy._config.resolve import Resolved, resolve
from simstudy._errors import StudyError
from simstudy._report.page import Code, Plot, Section, render_page
from simstudy._report.table import Table, markdown, plain
from simstudy._report.troubles import troubles
from simstudy._reproduction import reference
from simstudy._reproduction.layout import PrintedTable, pooled_table, to_frame
from simstudy._reproduction.paper import Paper, Reproduction
from simstudy._reproduction.scoreboard import paper_picture, picture, scoreboard, short_scoreboard
from simstudy._reproduction.verdict import Outcome
from simstudy._results.results import Results, load
from simstudy._results.stored import never_succeeded
from simstudy._run import Flags, run
from simstudy._store import manifest
from simstudy._store.folder import Folder

_LEAST_REPLICATES = 5
_LINE = 80  # characters of the verdict in the terminal


def scaled(study: str, scale: float) -> Resolved:
    if not 0 < scale < math.inf:
        raise StudyError(f"--scale must be a positive number, not {scale}")
    count = max(round(resolve(study).study.replicates * scale), _LEAST_REPLICATES)
    return resolve(study, [f"replicates={count}"])


@dataclass(frozen=True)
class _Finished:
    """One paper with all its comparisons made, ready to be written."""

    paper: Paper
    found: Reproduction
    printed: list[PrintedTable]
    troubles: list[str]
    reference_tests: pd.DataFrame

    @property
    def tables(self) -> list[Table]:
        side_by_side = [table.side_by_side() for table in self.printed]
        return [*side_by_side, *pooled_table(self.printed), *self.found.tables]


class Reproducer:
    """Runs the papers' studies, and sets their figures beside the printed ones."""

    def __init__(self, out: Path, scale: float, flags: Flags) -> None:
        self._out = out
        self._scale = scale
        self._flags = flags
        self._troubles: list[str] = []
        self._studies: dict[str, Results] = {}
        self._hopeless: list[str] = []
        self._warnings: list[str] = []  # unlike a failed fit, these put a whole study in doubt

    def reproduce(
        self, names: Sequence[str], data_dir: Path | None, show: Callable[[Table | str], None]
    ) -> Outcome:
        """Write the report, and `show` any departures, the verdict and the counts."""
        papers = [Paper(name, self._run, data_dir) for name in dict.fromkeys(names)]
        with Folder(self._out) as folder:
            finished = []
            for paper in papers:
                self._troubles, self._studies = [], {}
                reproduction = paper.reproduce()
                tests = reference.check(paper.reference_file, self._studies)
                tables = _laid_out(paper, reproduction)
                finished.append(_Finished(paper, reproduction, tables, self._troubles, tests))
            figures = to_frame({each.paper.name: each.printed for each in finished})
            departing = [e.paper.name for e in finished if e.reference_tests["departs"].any()]
            outcome = Outcome(self._scale, Counter(figures["verdict"]), departing, self._hopeless)
            with folder.replacing("results") as staging:
                faults = self._write(staging, finished, figures, outcome, data_dir)
        for table in faults:
            show(table)
        if self._warnings:
            show("\n".join(self._warnings))
        show(textwrap.fill(outcome.sentence, _LINE))
        show(short_scoreboard(figures))
        return outcome

    def _run(self, study: str) -> Results:
        out = self._out / "studies" / study
        run(scaled(study, self._scale), out, self._flags)
        # The run's objects refer to each other, so only the garbage collector can free them. A
        # command runs it rarely, and they would still take up memory when the results are opened.
        gc.collect()
        results = load(out)
        self._troubles += [f"{study}: {line}" for line in troubles(results, replay=False)]
        for kind in ("warnings", "caveats"):
            self._warnings += [plain(f"{study}: {line}") for line in results.manifest.get(kind, ())]
        self._hopeless += never_succeeded(results)
        self._studies[study] = results
        return results

    def _write(
        self,
        staging: Path,
        finished: list[_Finished],
        figures: pd.DataFrame,
        outcome: Outcome,
        data_dir: Path | None,
    ) -> list[Table]:
        """Returns the table of departures from the reference, if there are any."""
        size = "full size" if self._scale == 1 else f"{self._scale:g} times the full size"
        lead = f"Each printed figure beside ours, at {size}. Brackets hold our Monte Carlo errors."
        papers = {each.paper.name: each.printed for each in finished}
        command = f"simstudy reproduce {' '.join(papers)} --scale {self._scale:g}"
        command += f" --data-dir {shlex.quote(str(data_dir))}" if data_dir else ""
        board = scoreboard(papers, reduced=self._scale < 1)
        pictures = picture(papers)
        tests = {each.paper.name: each.reference_tests for each in finished}
        faults = reference.departures(tests)
        overview = reference.overview(tests)
        opening: list[Table | Plot] = [*faults, *pictures, board, overview]
        sections = [Section("Scoreboard", [outcome.sentence, *opening, Code(command)])]
        for each in finished:
            name = each.paper.name
            citation = each.paper.config["citation"]
            tables = each.tables
            against = paper_picture(figures[figures["paper"] == name])
            blocks = [citation, *against, *tables, each.troubles, *each.found.plots]
            sections.append(Section(name, blocks))
            folder = staging / name
            folder.mkdir()
            parts = [f"# {name}\n", f"{markdown(citation)}\n", f"{lead}\n"]
            parts += [_saved(plot, folder) for plot in against]
            parts += [table.to_markdown() for table in tables]
            parts += [f"- {markdown(line)}\n" for line in each.troubles]
            parts += [_saved(plot, folder) for plot in each.found.plots]
            (folder / "tables.md").write_text("\n".join(parts), encoding="utf-8")
        links = ", ".join(f"[{name}]({name}/tables.md)" for name in papers)
        parts = ["# Reproduction\n", f"{markdown(outcome.sentence)}\n"]
        parts += [*(table.to_markdown() for table in faults), f"{lead}\n"]
        parts += [_saved(plot, staging) for plot in pictures]
        parts += [board.to_markdown(), overview.to_markdown(), f"Tables and figures: {links}.\n"]
        (staging / "README.md").write_text("\n".join(parts), encoding="utf-8")
        page = render_page("Reproduction", lead, sections)
        (staging / "report.html").write_text(page, encoding="utf-8")
        figures.to_parquet(staging / "reproduction.parquet", index=False)
        manifest.write(staging, {"papers": list(papers), "scale": self._scale})
        return faults


def _laid_out(paper: Paper, reproduction: Reproduction) -> list[PrintedTable]:
    """One for each of the paper's tables, as its file in conf/papers lays it out."""
    return [
        PrintedTable(
            name,
            [each for each in reproduction.comparisons if each.printed.table == name],
            **{"symbols": paper.config.get("symbols", {})} | paper.config["tables"][name],
        )
        for name in dict.fromkeys(printed.table for printed in paper.printed)
    ]


def _saved(plot: Plot, folder: Path) -> str:
    """Save a plot, and return the Markdown that shows it."""
    (folder / f"{plot.name}.png").write_bytes(plot.png)
    return f"![{plot.name}]({plot.name}.png)\n\n{markdown(plot.caption)}\n"

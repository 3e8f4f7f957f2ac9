"""Reproducing papers into one folder."""

import math
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from simstudy._config.resolve import Resolved, resolve
from simstudy._engine.runner import Run
from simstudy._engine.workers import Workers
from simstudy._errors import StudyError
from simstudy._report.page import Code, Section, render_page
from simstudy._report.table import Table, markdown
from simstudy._report.troubles import never_succeeded, troubles
from simstudy._reproduction.layout import paper_tables, scoreboard
from simstudy._reproduction.paper import Paper, Reproduction
from simstudy._results import Results, load
from simstudy._store import manifest
from simstudy._store.folder import Folder

_LEAST_REPLICATES = 5


def scaled(study: str, scale: float) -> Resolved:
    if not 0 < scale < math.inf:
        raise StudyError(f"--scale must be a positive number, not {scale}")
    count = max(round(resolve(study).study.replicates * scale), _LEAST_REPLICATES)
    return resolve(study, [f"replicates={count}"])


@dataclass(frozen=True)
class _Finished:
    paper: Paper
    found: Reproduction
    tables: list[Table]
    troubles: list[str]


class Reproducer:
    def __init__(self, out: Path, scale: float, workers: Workers, *, fresh: bool) -> None:
        self._out, self._scale, self._workers, self._fresh = out, scale, workers, fresh
        self._troubles: list[str] = []
        self.hopeless: list[str] = []

    def reproduce(
        self, names: Sequence[str], data_dir: Path | None, show: Callable[[Table | str], None]
    ) -> None:
        papers = [Paper(name, self._run, data_dir) for name in dict.fromkeys(names)]
        with Folder(self._out, fresh=self._fresh) as folder:
            finished = []
            for paper in papers:
                self._troubles = []
                found = paper._reproduce()
                tables = [*paper_tables(found.comparisons, paper.config["tables"]), *found.tables]
                finished.append(_Finished(paper, found, tables, self._troubles))
                for item in (paper.config["citation"], *tables, *self._troubles):
                    show(item)
            board = scoreboard(
                {each.paper.name: each.found.comparisons for each in finished}, self._scale
            )
            with folder.replacing("results") as staging:
                self._write(staging, finished, board, data_dir)
        show(board)

    def _run(self, study: str) -> Results:
        out = self._out / "studies" / study
        Run(scaled(study, self._scale), self._workers, progress=True).into(out, fresh=self._fresh)
        results = load(out)
        self._troubles += [f"{study}: {line}" for line in troubles(results, replay=False)]
        self.hopeless += never_succeeded(results)
        return results

    def _write(
        self, staging: Path, finished: list[_Finished], board: Table, data_dir: Path | None
    ) -> None:
        size = "full size" if self._scale == 1 else f"{self._scale:g} times the papers' replicates"
        lead = f"Each printed figure beside ours, at {size}. Brackets hold our Monte Carlo errors."
        names = [each.paper.name for each in finished]
        command = f"simstudy reproduce {' '.join(names)} --scale {self._scale:g}"
        command += f" --data-dir {shlex.quote(str(data_dir))}" if data_dir else ""
        sections = [Section("Scoreboard", [board, Code(command)])]
        for each in finished:
            citation, plots = each.paper.config["citation"], each.found.plots
            sections.append(
                Section(each.paper.name, [citation, *each.tables, each.troubles, *plots])
            )
            (folder := staging / each.paper.name).mkdir()
            parts = [f"# {each.paper.name}\n", f"{markdown(citation)}\n", f"{lead}\n"]
            parts += [table.to_markdown() for table in each.tables]
            parts += [f"- {markdown(line)}\n" for line in each.troubles]
            for plot in plots:
                (folder / f"{plot.name}.png").write_bytes(plot.png)
                parts.append(f"![{plot.name}]({plot.name}.png)\n\n{markdown(plot.caption)}\n")
            (folder / "tables.md").write_text("\n".join(parts), encoding="utf-8")
        links = ", ".join(f"[{name}]({name}/tables.md)" for name in names)
        index = f"# Reproduction\n\n{lead}\n\n{board.to_markdown()}\nTables and figures: {links}.\n"
        (staging / "README.md").write_text(index, encoding="utf-8")
        page = render_page("Reproduction", lead, sections)
        (staging / "report.html").write_text(page, encoding="utf-8")
        _frame(finished).to_parquet(staging / "reproduction.parquet", index=False)
        manifest.write(staging, {"papers": names, "scale": self._scale})


def _frame(finished: list[_Finished]) -> pd.DataFrame:
    printed = ("table", "scenario", "method", "target", "measure", "published")
    ours = ("value", "mcse", "z", "basis", "verdict", "note")
    rows = [
        [each.paper.name, *(getattr(c.printed, k) for k in printed), *(getattr(c, k) for k in ours)]
        for each in finished
        for c in each.found.comparisons
    ]
    return pd.DataFrame(rows, columns=["paper", *printed, *ours])

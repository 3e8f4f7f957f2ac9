"""What a paper's `reproduce` function is given, and what it returns."""

import importlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy._code import references
from simstudy._config import catalog
from simstudy._config.yaml_file import read_yaml
from simstudy._errors import unknown
from simstudy._report.page import Plot
from simstudy._report.table import Table
from simstudy._reproduction.printed import Comparison, read_printed
from simstudy._results.results import Results


@dataclass(frozen=True)
class Reproduction:
    """One comparison for each printed figure, with any further tables and the paper's plots.

    comparisons: made by the methods of `Printed`.
    tables, plots: what else the paper's page shows.
    """

    comparisons: Sequence[Comparison]
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()


class Paper:
    """A paper that is being reproduced.

    `config` is its file in conf/papers as a dictionary. `printed` has a `Printed` for each row of
    published.csv, which lies in the folder of the paper's `reproduce` function.

    name: the paper's name in conf/papers.
    run: gives the results of a built-in study by its name.
    data_dir: the folder that `--data-dir` names, if any.
    """

    def __init__(self, name: str, run: Callable[[str], Results], data_dir: Path | None) -> None:
        papers = catalog.papers()
        if name not in papers:
            raise unknown("paper", name, papers)
        self.name = name
        self.config: dict[str, Any] = read_yaml(papers[name])
        self._run, self._data_dir = run, data_dir
        self._function = references.load(self.config["reproduce"])
        folder = Path(importlib.import_module(self._function.__module__).__file__ or "").parent
        self.printed = read_printed(folder / "published.csv")
        self.reference_file = folder / "reference.csv"

    def run(self, study: str) -> Results:
        """The results of a built-in study, at the scale that was asked for.

        study: its name.
        """
        return self._run(study)

    def data(self, file: str) -> Path | None:
        """A data set that cannot be shipped, if `--data-dir` has it.

        file: its usual name. The same table in another format is found too.
        """
        if self._data_dir is None:
            return None
        files = sorted(path for path in self._data_dir.iterdir() if path.is_file())
        stem, suffix = file.lower().rsplit(".", 1)
        by_name = {path.name.lower(): path for path in files}
        names = (f"{stem}.{kind}" for kind in (suffix, "csv", "tsv", "xlsx", "parquet"))
        return next((by_name[name] for name in names if name in by_name), None)

    def reproduce(self) -> Reproduction:
        """Call the paper's own function, and check that it compares each printed figure once."""
        reproduction: Reproduction = self._function(self)
        if Counter(c.printed for c in reproduction.comparisons) != Counter(self.printed):
            raise ValueError(f"{self.name} must compare each of its printed figures exactly once")
        place = {printed: number for number, printed in enumerate(self.printed)}
        ordered = sorted(reproduction.comparisons, key=lambda comparison: place[comparison.printed])
        return Reproduction(ordered, reproduction.tables, reproduction.plots)

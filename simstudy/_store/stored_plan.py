"""The part of a plan that is plain data, and its two files in a results folder.

Publishing needs no more, except for the user's own measures. So the figures of an unfinished run
can be made, and work can be merged or pruned, without loading any of the user's code.
"""

import contextlib
import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from simstudy._checks import MODEL
from simstudy._measures.sums import Rules
from simstudy._store.folder import HIDDEN, write_whole
from simstudy._store.notes import Dependencies

UNFINISHED = "unfinished.json"  # the plan of the latest run, until that is published
PUBLISHED = "published.json"  # the plan of the present results


@dataclass
class StoredPlan:
    """The work that a run wants: which cells, how many replicates of each, and how they are summed.

    `cells`, `counts` and each list in `labels` have an entry for each scenario.
    """

    description: dict[str, Any]  # the start of the manifest
    labels: dict[str, list[Any]]  # by grid key
    cells: list[dict[str, str]]  # the key of each method's cell
    counts: list[int]  # of replicates
    unit: int | None  # the replicates in the smallest sum, or None where rows are kept
    smallest_job: int  # in replicates; no shard's share is cut finer
    # By cell, any argument called alpha that the user may take for the size of the tests.
    given_alphas: dict[str, list[float]]
    fewer: dict[str, int] = field(default_factory=dict)  # by cell, the most replicates that it has
    units: dict[str, int] = field(default_factory=dict)  # the `unit` of each model
    # The digests and versions that the run found.
    present: Dependencies = field(default_factory=dict)
    # For an unfinished run: the number of shards if it is one, and the error that stopped it.
    shards: int | None = None
    stopped: str | None = None
    # For published results: the provenance of every chunk that they rest on, under its stored name.
    origins: list[list[Any]] = field(default_factory=list)

    @property
    def study(self) -> dict[str, Any]:
        return self.description["study"]

    def scenario(self, number: int) -> dict[str, Any]:
        return {key: levels[number] for key, levels in self.labels.items()}

    def count(self, scenario: int, method: str) -> int:
        """The number of replicates that are wanted of a cell."""
        count = self.counts[scenario]
        return min(count, self.fewer.get(self.cells[scenario][method], count))

    def size(self) -> int:
        """The number of results, where one method on one replicate is a result."""
        return sum(
            self.count(at, method) for at, cells in enumerate(self.cells) for method in cells
        )

    def unit_of(self, scenario: int) -> int | None:
        return self.units[self.labels[MODEL][scenario]] if len(self.units) > 1 else self.unit

    def rules(self, scenario: int) -> Rules:
        return Rules.of(self.study, self.scenario(scenario))


def write(folder: Path, name: str, plan: StoredPlan) -> None:
    """Many shards have one plan, which only the first has to write."""
    file, content = folder / HIDDEN / name, json.dumps(vars(plan), separators=(",", ":")).encode()
    with contextlib.suppress(OSError):
        if file.read_bytes() == content:
            return
    write_whole(file, content)


def read(folder: Path, name: str) -> StoredPlan | None:
    """The plan, or None if the folder has none that this release can read."""
    try:
        stored = dict(json.loads((folder / HIDDEN / name).read_bytes()))
        # Release 0.3.0 also wrote what is now derived from the study.
        return StoredPlan(
            **{f.name: stored[f.name] for f in fields(StoredPlan) if f.name in stored}
        )
    except (OSError, ValueError, TypeError):
        return None


def is_unfinished(folder: Path) -> bool:
    return (folder / HIDDEN / UNFINISHED).exists()


def mark_finished(folder: Path) -> None:
    (folder / HIDDEN / UNFINISHED).unlink(missing_ok=True)

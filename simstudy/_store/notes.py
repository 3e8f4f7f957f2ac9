"""What a run writes down beside its work. Like work, a note is only ever added.

No note holds a value of the simulated data, since those may be drawn from private records.
"""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias, get_args

# The digest or version of each thing that some work depends on. `_freshness` has the kinds.
Dependencies: TypeAlias = dict[str, str]


@dataclass(frozen=True)
class Began:
    """A run, with what a later one needs in order to say why this one's work no longer serves.

    `parts` has for each function a digest of each name that it uses, and `settings` has for each
    method, in words, what decides the keys of its cells. `sources` has a digest of each file of the
    user's code. Those files and the `working_folder` are named as inputs are.
    """

    run: str
    study_folder: str
    parts: dict[str, dict[str, str]]
    settings: dict[str, dict[str, str]]
    working_folder: str = "<study>/."
    sources: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Planned:
    """The dependencies that are known before any work, under the name that chunks know them by."""

    name: str
    dependencies: Dependencies


@dataclass(frozen=True)
class Used:
    """Further dependencies that the workers have seen, for all the work of a method in a run."""

    run: str
    method: str
    dependencies: Dependencies


@dataclass(frozen=True)
class Accepted:
    """`--reuse` found that work with the record `name` holds for these dependencies too."""

    name: str
    dependencies: Dependencies
    changes: list[str]


@dataclass(frozen=True)
class Stale:
    """Whether a run's work of a method, or of every method, has ceased to come out as stored."""

    run: str
    method: str | None
    is_stale: bool = True


@dataclass(frozen=True)
class Caveat:
    """A warning that goes with the work which `run` did in these cells."""

    run: str
    cells: list[str]
    message: str
    is_repeatable: bool


@dataclass(frozen=True)
class Renamed:
    """A model has another name, so the work that was planned as `before` also serves other cells.

    It serves them as planned under the name `now`. `cells` maps each old key to its new one.
    """

    before: str
    now: str
    cells: dict[str, str]


Entry: TypeAlias = Began | Planned | Used | Accepted | Stale | Caveat | Renamed

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in get_args(Entry)}


def name_of(value: object) -> str:
    """A short name for some dependencies."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def to_json(note: Entry) -> list[Any]:
    return [type(note).__name__, dataclasses.asdict(note)]


def from_json(entries: list[list[Any]]) -> Iterator[Entry]:
    """The notes of the kinds that this release knows, with those of release 0.3.0 converted."""
    for kind, fields in entries:
        if kind == "Tested":
            yield from (Stale(run, method, fields["is_stale"]) for run, method in fields["affects"])
        elif kind == "RestsOn":
            yield Planned(fields["name"], fields["basis"])
        elif kind == "Accepted" and "basis" in fields:
            yield Accepted(fields["name"], fields["basis"], fields["changes"])
        elif kind in _KINDS:
            yield _KINDS[kind](**fields)

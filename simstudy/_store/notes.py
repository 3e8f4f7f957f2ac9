"""What a run writes down beside its work. Like work, a note is only ever added."""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeAlias

from simstudy._store.basis import Basis


@dataclass(frozen=True)
class Began:
    """A run, with what a later one needs in order to say why this one's work no longer serves.

    `parts` has for each function a digest of each name that it uses, and `settings` has for each
    method, in words, what decides the keys of its cells.
    """

    run: str
    study_folder: str
    parts: dict[str, dict[str, str]]
    settings: dict[str, dict[str, str]]


@dataclass(frozen=True)
class RestsOn:
    """A basis, under the name by which pieces refer to it."""

    name: str
    basis: Basis


@dataclass(frozen=True)
class Accepted:
    """`--reuse` found that work of the basis `name` holds for `basis` too, despite `changes`."""

    name: str
    basis: Basis
    changes: list[str]


@dataclass(frozen=True)
class Wrote:
    """Files that the study's code wrote itself, and which are therefore no inputs."""

    files: list[str]


@dataclass(frozen=True)
class Drew:
    """For some scenarios, a few numbers that stand for the first data set that `run` drew.

    `seconds` is the longest that a draw took, with its set-up.
    """

    run: str
    numbers: dict[str, list[float]]
    seconds: float


@dataclass(frozen=True)
class Unrepeatable:
    """A warning about the work of these cells, which holds for as long as the basis fits."""

    cells: list[str]
    basis: str
    message: str


@dataclass(frozen=True)
class Tested:
    """Whether some replicates of `run` still came out as stored, when they were last run again.

    While they do not, the work that they stand for is *stale*, and is passed over. `affects` has a
    run and a method for each part of that work, where no method means all of them. `scenario` is
    the key of its data. If the test was of the model's draws, it has no `method`.
    """

    run: str
    method: str | None
    scenario: str
    start: int
    stop: int
    is_stale: bool
    affects: list[tuple[str, str | None]]


Note: TypeAlias = Began | RestsOn | Accepted | Wrote | Drew | Unrepeatable | Tested

_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Began, RestsOn, Accepted, Wrote, Drew, Unrepeatable, Tested)
}


def to_json(note: Note) -> list[Any]:
    return [type(note).__name__, dataclasses.asdict(note)]


def from_json(entries: list[list[Any]]) -> list[Note]:
    """The notes of the kinds that this release knows."""
    return [_KINDS[kind](**fields) for kind, fields in entries if kind in _KINDS]

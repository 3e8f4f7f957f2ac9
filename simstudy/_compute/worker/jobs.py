"""What is sent to a worker."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simstudy._code.references import UserFiles
from simstudy._values import spelt


@dataclass(frozen=True)
class Call:
    """What a worker needs to call a function."""

    what: str  # as a message names it, such as "method 't'"
    target: Callable[..., Any] | str
    block: int | None  # None for a plain function
    generator: str | None  # the name under which it takes its generator
    parameters: frozenset[str] | None  # None if it takes every value
    required: frozenset[str]
    steps: tuple[str, ...]  # the shared steps that it names


@dataclass(frozen=True)
class Program:
    """The part of a study that is the same for every job. It reaches each worker once."""

    files: UserFiles
    model: Call
    setup: Call | None
    methods: dict[str, Call]
    shared: dict[str, Call]
    scores: dict[str, Call]
    values: list[Any]  # the arguments that are more than a number or a text
    offered: frozenset[str]  # the names of the grid's values, the options and the shared steps
    leaf: int | None  # the replicates that make one mergeable sum, where rows are not kept
    reference: str | None
    further: tuple[str, ...]
    timeout: float | None
    folder: str = field(default_factory=os.getcwd)

    @property
    def calls(self) -> list[Call]:
        named = (*self.methods.values(), *self.shared.values(), *self.scores.values())
        return [self.model, *filter(None, [self.setup]), *named]


class Held(NamedTuple):
    """Stands for an argument, by its place among the program's values."""

    place: int


@dataclass(frozen=True)
class Scenario:
    number: int
    labels: dict[str, Any]
    stream: str  # a digest of the seed and the model's parameters
    setup_stream: str
    setup_key: str  # a digest of all that the set-up's result rests on
    alpha: float
    methods: tuple[str, ...]
    arguments: dict[str, dict[str, Any]]  # for each call, by its `what`

    @property
    def name(self) -> str:
        return spelt(self.labels)


@dataclass(frozen=True)
class Faults:
    """Where a method has cost a scenario its workers."""

    fatal: Mapping[int, str] = field(default_factory=dict)  # replicates not to run, and why
    suspects: tuple[range, ...] = ()  # blocks to run a replicate at a time
    given_up: bool = False


@dataclass(frozen=True)
class Job:
    """Some methods on a run of one scenario's replicates."""

    scenario: Scenario
    cells: Mapping[str, str]  # each method to store, with the key of its cell
    start: int
    stop: int
    faults: Mapping[str, Faults] = field(default_factory=dict)
    witnesses: int = 0  # how many of its first rows are kept beside sums, for the spot check

"""What a worker is told of a plan: the program once, and a scenario with each job."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy._code.references import UserFiles
from simstudy._freshness.record.files import Folders
from simstudy._measures.sums import Rules
from simstudy._values import WholeFloat, describe_scenario

PLAIN = {type(None), bool, int, float, str, WholeFloat, np.float64, np.int64}


@dataclass(frozen=True)
class Call:
    """What a worker needs to call one of the study's functions."""

    what: str  # as a message names it, such as "method 't'"
    role: str
    target: Callable[..., Any] | str
    block: int | None  # None for a plain function
    generator: str | None  # the name under which it takes its generator
    parameters: frozenset[str] | None  # None if it takes every value
    required: frozenset[str]
    steps: tuple[str, ...]  # the shared steps that it names
    is_numbered: bool  # whether it is told its replicate's number, as a SimDesign script may be
    is_traced: bool  # whether to look for the paths that it hands to libraries


@dataclass(frozen=True)
class Program:
    """The part of a study that is the same for every job. It reaches each worker once."""

    files: UserFiles
    folders: Folders
    models: dict[str, Call]
    setup: Call | None
    methods: dict[str, Call]
    shared: dict[str, Call]
    scores: dict[str, Call]
    values: list[Any]  # the arguments that are more than a number or a text
    offered: frozenset[str]  # the names of the grid's values, the options and the shared steps
    keeps_rows: bool
    reference: str | None  # the method with which sums are paired
    paired_until: int | None  # the replicates of that method, if it has fewer than the others
    settings: dict[str, Any]  # the keys of the study that affect "results" or "running"
    began: int  # when the run began, in nanoseconds
    cell_sources: dict[str, str]  # the text of a notebook's cells, which are in no file

    @property
    def calls(self) -> list[Call]:
        named = (*self.methods.values(), *self.shared.values(), *self.scores.values())
        return [*self.models.values(), *filter(None, [self.setup]), *named]


class Held(NamedTuple):
    """Stands for an argument, by its place among the program's values."""

    place: int


class HeldValues:
    """Gathers the arguments that are more than a number or a text, so that each is sent once."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self._held: dict[int, Held] = {}

    def hold(self, *arguments: Mapping[str, Any]) -> None:
        for value in (value for each in arguments for value in each.values()):
            if type(value) not in PLAIN and id(value) not in self._held:
                self._held[id(value)] = Held(len(self.values))
                self.values.append(value)

    def sent(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments as a job carries them."""
        return {k: v if type(v) in PLAIN else self._held[id(v)] for k, v in arguments.items()}


@dataclass(frozen=True)
class Scenario:
    """One point of the grid, with the keys of its generators and each function's arguments."""

    number: int
    labels: dict[str, Any]
    model: str  # its name among the program's models
    unit: int | None  # the replicates in the smallest sum, where rows are not kept
    stream: str  # a digest of the seed and the model's parameters
    setup_stream: str
    setup_key: str  # the same for scenarios that can share a set-up
    rules: Rules
    given_alphas: dict[str, list[float]]  # see `Plan.given_alphas`
    methods: tuple[str, ...]
    arguments: dict[str, dict[str, Any]]  # for each call, by its `what`

    @property
    def name(self) -> str:
        return describe_scenario(self.labels)

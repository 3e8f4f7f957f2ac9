"""What is sent to a worker."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from simstudy._code.references import Sources
from simstudy._engine.calls import Call


@dataclass(frozen=True)
class Program:
    """The part of a study that is the same for every job."""

    sources: Sources
    model: Call
    methods: dict[str, Call]
    alpha: float
    leaf: int | None  # the replicates that make one mergeable sum, where rows are not kept
    reference: str | None
    folder: str = field(default_factory=os.getcwd)

    @cached_property
    def functions(self) -> dict[str | None, Callable[..., Any]]:
        """Each method's function by its name, and the model's under None."""
        calls = [(None, self.model), *self.methods.items()]
        return {name: call.function() for name, call in calls}


@dataclass(frozen=True)
class Scenario:
    number: int
    name: str
    stream: str  # a digest of the seed and the model's parameters
    model: dict[str, Any]
    methods: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Job:
    """Some methods, all plain or all block-wise, on a run of one scenario's replicates."""

    scenario: Scenario
    cells: Mapping[str, str]  # each method to store, with the key of its cell
    start: int
    stop: int
    # The replicates that kill a method's worker, which are not run. None stands for all of them.
    fatal: Mapping[str, frozenset[int] | None] = field(default_factory=dict)

"""A worker's task: some jobs, done until its time is up."""

import math
import time
from typing import NamedTuple

from simstudy._engine import blocks
from simstudy._engine.jobs import Job, Program
from simstudy._engine.simulate import Method, Simulation, Source
from simstudy._measures.outcomes import Outcomes
from simstudy._measures.sums import Sums, merged_in_tree, summed
from simstudy._store import pieces
from simstudy._store.pieces import Piece


class Done(NamedTuple):
    """How far a job got, and in what time."""

    reached: int
    seconds: float
    pieces: list[Piece]


def perform(program: Program, jobs: list[Job], seconds: float) -> list[Done]:
    """Do at least one replicate or block. Jobs that were not begun have no entry."""
    _ = program.functions  # loading is no part of a job's cost
    deadline = time.perf_counter() + seconds
    done = []
    for job in jobs:
        began = time.perf_counter()
        reached, found = (_sums if program.leaf else _rows)(program, job, deadline)
        done.append(Done(reached, time.perf_counter() - began, found))
        if time.perf_counter() > deadline:
            break
    return done


def _rows(program: Program, job: Job, deadline: float) -> tuple[int, list[Piece]]:
    methods = [Method.of(program, job.scenario, name) for name in job.cells]
    simulation = Simulation(program, Source(program, job.scenario), methods, job.fatal)
    reached, outcomes = simulation.run(job.start, job.stop, deadline)
    return reached, [pieces.from_outcomes(job.cells[name], outcomes[name]) for name in job.cells]


def _sums(program: Program, job: Job, deadline: float) -> tuple[int, list[Piece]]:
    """Pairing needs the reference method's rows, so it is run again beside the others."""
    assert program.leaf
    names = [name for name in job.scenario.methods if name in (*job.cells, program.reference)]
    methods = [Method.of(program, job.scenario, name) for name in names]
    source = Source(program, job.scenario)
    kinds = [[m for m in methods if not m.block], [m for m in methods if m.block]]
    simulations = [Simulation(program, source, kind, job.fatal) for kind in kinds if kind]
    sums: dict[str, list[Sums]] = {name: [] for name in job.cells}
    reached = job.start
    for start, reached in blocks.aligned(job.start, job.stop, program.leaf):
        outcomes: dict[str, Outcomes] = {}
        for simulation in simulations or [Simulation(program, source, [], {})]:
            outcomes |= simulation.run(start, reached, math.inf)[1]
        reference = outcomes.get(program.reference or "")
        for name, earlier in sums.items():
            leaf = summed(outcomes[name], program.alpha, reference)
            sums[name] = merged_in_tree([*earlier, leaf], program.leaf)
        if time.perf_counter() > deadline:
            break
    return reached, [pieces.from_sums(job.cells[k], part) for k in sums for part in sums[k]]

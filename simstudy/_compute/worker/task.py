"""A worker's tasks. Each has some jobs, which are done until its time is up."""

import time
from dataclasses import dataclass
from typing import NamedTuple

from simstudy._compute.worker.jobs import Done, Job, TaskReport
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.packers import Packer, RowsPacker, SumsPacker, run_until
from simstudy._compute.worker.simulate import Simulation
from simstudy._compute.worker.worker import Worker
from simstudy._errors import ModelError, StudyError
from simstudy._freshness.record import libraries
from simstudy._freshness.record.watcher import Reads
from simstudy._measures.outcomes import Outcomes
from simstudy._r import end_sessions


@dataclass(frozen=True)
class Compute:
    """Makes chunks of work. It does at least one replicate or block, and goes on for `seconds`."""

    jobs: list[Job]
    seconds: float

    def __call__(self, worker: Worker) -> TaskReport:
        done = worker.perform(worker.main(), self._perform)
        return TaskReport(done, worker.reads, libraries.processor())

    def _perform(self, loaded: LoadedStudy) -> list[Done]:
        deadline = time.perf_counter() + self.seconds
        packer: Packer = RowsPacker() if loaded.program.keeps_rows else SumsPacker(loaded.program)
        done: list[Done] = []
        for job in self.jobs:
            was_prepared, warm = loaded.is_prepared(job.scenario), len(loaded.warm)
            setup_seconds = 0.0 if was_prepared else loaded.prepared(job.scenario).seconds
            if not done:
                deadline += setup_seconds
            began = time.perf_counter()
            simulation = Simulation(loaded, job.scenario, packer.methods(job), job.faults)
            reached, chunks = packer.run(simulation, job, deadline)
            now = time.perf_counter()
            done.append(
                Done(
                    reached=reached,
                    chunks=chunks,
                    seconds=now - began,
                    setup_seconds=setup_seconds,
                    block_seconds=simulation.sampler.block_seconds,
                    was_cold=len(loaded.warm) > warm,
                )
            )
            if now > deadline or reached < job.stop:
                break
        packer.finish()
        return done


class RerunReport(NamedTuple):
    """Each method's rows from the jobs that were begun, or else the error that stopped them."""

    outcomes: list[dict[str, Outcomes]]
    reads: Reads
    processor: str
    error: str = ""


@dataclass(frozen=True)
class Rerun:
    """Gives rows to compare with stored ones. A worker loads the study afresh for each `check`."""

    jobs: list[Job]
    seconds: float
    check: str
    restarts_r: bool = False

    def __call__(self, worker: Worker) -> RerunReport:
        if self.restarts_r:
            end_sessions()
        try:
            outcomes = worker.perform(worker.load_afresh(self.check), self._perform)
        except (StudyError, ModelError) as error:
            return RerunReport([], {}, "", str(error))
        return RerunReport(outcomes, worker.reads, libraries.processor())

    def _perform(self, loaded: LoadedStudy) -> list[dict[str, Outcomes]]:
        deadline, done = time.perf_counter() + self.seconds, []
        for job in self.jobs:
            simulation = Simulation(loaded, job.scenario, job.cells, job.faults)
            done.append(run_until(simulation, job.start, job.stop, deadline)[1])
            if time.perf_counter() > deadline:
                break
        return done

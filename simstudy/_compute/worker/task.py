"""A worker's main task: some jobs, done until its time is up, and packed as pieces of work."""

import functools
import time
from dataclasses import dataclass

from simstudy._compute.worker.jobs import Done, Job, Report
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.packers import Packer, RowsPacker, SumsPacker
from simstudy._compute.worker.recording import Recording
from simstudy._compute.worker.simulate import Simulation
from simstudy._compute.worker.worker import Worker


@dataclass(frozen=True)
class Compute:
    """Does at least one replicate or block, and goes on for about `seconds`."""

    jobs: list[Job]
    seconds: float

    def __call__(self, worker: Worker) -> Report:
        loaded = worker.main()
        done = worker.perform(loaded, functools.partial(self._perform, worker.recording))
        return Report(done, worker.recording.newly_written(), worker.read_on_loading)

    def _perform(self, recording: Recording, loaded: LoadedStudy) -> list[Done]:
        deadline = time.perf_counter() + self.seconds
        packer: Packer = SumsPacker(loaded.program) if loaded.program.unit else RowsPacker()
        done: list[Done] = []
        for job in self.jobs:
            with recording.watching(job.scenario, job.cells) as reads:
                was_prepared, warm = loaded.is_prepared(job.scenario), len(loaded.warm)
                setup_seconds = 0.0 if was_prepared else loaded.prepared(job.scenario).seconds
                if not done:
                    deadline += setup_seconds
                began = time.perf_counter()
                simulation = Simulation(loaded, job.scenario, packer.methods(job), job.faults)
                reached, pieces = packer.run(simulation, job, deadline)
            now = time.perf_counter()
            done.append(
                Done(
                    reached=reached,
                    pieces=pieces,
                    reads=reads,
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

"""Whatever a study has been through, a run gives what it would in an empty folder."""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from simstudy import RunError
from simstudy._compute.computer import Computer
from simstudy._store.store import Journal
from tests.simstudy.stored_work.sites import install
from tests.support import cli, run, write

# The spot check is off, so that the records alone have to notice every change.
CODE = """
    import numpy as np, polars as pl, history_package
    from simstudy import Estimate, Sample

    def model(rng, *, site):
        shift = {model} + np.loadtxt(f"site{{site}}.txt")
        return Sample(rng.normal(shift, 1, 4), truth={{"mu": 0}})

    def mean(x): return {{"mu": Estimate(x.mean() + {mean} + history_package.shift())}}
    def jitter(x, rng):
        return {{"mu": Estimate(x[0] + rng.normal() + {jitter} + pl.read_csv("table.csv").item())}}
"""
FILES = ["site0", "site1", "site2", "table"]
START = dict.fromkeys(["model", "mean", "jitter", "package", "seed", *FILES], 0)
EVENTS = st.one_of(
    st.tuples(st.sampled_from([*START]), st.integers(0, 2)),
    st.tuples(st.just("sites"), st.sampled_from([(0,), (1, 2), (0, 1, 2)])),
    st.tuples(st.just("replicates"), st.sampled_from([2, 6, 9])),
    st.tuples(st.just("undo"), st.integers(1, 3)),
    st.tuples(st.just("kill"), st.integers(1, 4)),
    st.tuples(st.just("save"), st.tuples(st.sampled_from(FILES), st.integers(1, 2))),
    st.tuples(st.just("prune"), st.sampled_from([(), ("--all",)])),
)
EVERY_KIND = [
    *(("save", ("table", 1)), ("undo", 1), ("package", 1), ("prune", ()), ("table", 2)),
    *(("save", ("site0", 2)), ("replicates", 2), ("prune", ("--all",)), ("package", 0)),
]


class Killed(BaseException):
    pass


def write_files(state):
    for site in range(3):
        write(f"site{site}.txt", str(state[f"site{site}"]))
    write("table.csv", f"shift\n{state['table']}\n")


def overrides_of(state, keep):
    write("study.py", CODE.format(**state))
    write_files(state)
    install("history_package", f"def shift(): return {state['package']}", source="folder")
    sys.modules.pop("history_package", None)
    sites, count = ",".join(map(str, state["sites"])), state["replicates"]
    return [f"seed={state['seed']}", f"grid.site={sites}", f"replicates={count}", keep]


def run_watched(state, overrides, stored, tasks, saved):
    """Count each result that is stored, by the whole state of its method and of the files.

    After `tasks`, the files are `saved` in another state, or else the run is killed.
    """
    store = Computer._store

    def watched(computer, plan, task, report):
        nonlocal tasks
        store(computer, plan, task, report)
        for job in report.done:
            for method, chunks in job.chunks.items():
                names = ("model", method, "package", *FILES)
                key = chunks[0].cell, *(state[name] for name in names)
                work = [chunk for chunk in chunks if chunk.timing.replicates and not saved]
                stored.update((*key, i) for chunk in work for i in range(chunk.start, chunk.stop))
        tasks -= 1
        if not tasks and saved:
            write_files(saved)
        elif not tasks:
            computer.journal._save()
            with Path(f"out/.simstudy/work/{computer.journal.began.run}.recent").open("ab") as file:
                file.write(b"SSW1 half a record")
            raise Killed

    close = Journal.close
    with (
        mock.patch.object(Computer, "_store", watched),
        mock.patch.object(Journal, "close", lambda journal: (tasks or saved) and close(journal)),
    ):
        return run("study.yaml", *overrides, out="out")


@pytest.mark.parametrize("keep", ["keep_replicates=true", "keep_replicates=false"])
@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(events=st.lists(EVENTS, min_size=4, max_size=8))
@example(events=EVERY_KIND)
@pytest.mark.slow
def test_any_history_gives_the_same_results_and_computes_nothing_twice(
    here, monkeypatch, keep, events
):
    os.chdir(tempfile.mkdtemp(dir=here))
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    for check in ("of_stored_work", "of_new_work"):
        monkeypatch.setattr(f"simstudy._run.SpotCheck.{check}", lambda *_: None)
    write(
        "study.yaml",
        "model: study.py:model\nmethods: [study.py:mean, study.py:jitter]\ngrid: {site: [0]}",
    )
    states, stored = [START | {"sites": (0, 1, 2), "replicates": 6}], Counter()
    for name, value in [("kill", 2), ("seed", 0), *events, ("undo", 99)]:
        state, tasks, saved = states[-1], -1, None
        if name == "undo":
            state = states[max(len(states) - 1 - value, 0)]
        elif name == "prune":
            cli("prune", "out", *value)
            assert max(stored.values(), default=1) == 1
            stored.clear()
        elif name in ("kill", "save"):  # in a run that has new work to do
            state = state | {"replicates": max(each["replicates"] for each in states) + 3}
            tasks = value if name == "kill" else value[1]
            saved = state | {value[0]: state[value[0]] + 10} if name == "save" else None
        else:
            state = state | {name: value}
        overrides = overrides_of(state, keep)
        states.append(saved or state)
        try:
            found = run_watched(state, overrides, stored, tasks, saved)
        except Killed:
            continue
        except RunError as error:
            assert saved and "changed during the run" in str(error)  # noqa: PT017, PT018
            continue
        expected = run("study.yaml", *overrides)
        pd.testing.assert_frame_equal(found.summary, expected.summary, check_exact=True)
    assert max(stored.values(), default=1) == 1

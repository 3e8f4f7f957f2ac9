"""Whatever a study has been through, a run gives what it would in an empty folder."""

import os
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from simstudy._compute.computer import Computer
from simstudy._store.store import Journal
from tests.support import run, write

CODE = """
    import numpy as np
    from simstudy import Estimate, Sample

    def model(rng, *, site):
        shift = {model} + np.loadtxt(f"site{{site}}.txt")
        return Sample(rng.normal(shift, 1, 4), truth={{"mu": 0}})

    def mean(x): return {{"mu": Estimate(x.mean() + {mean})}}
    def jitter(x, rng): return {{"mu": Estimate(x[0] + rng.normal() + {jitter})}}
"""
START = {"model": 0, "mean": 0, "jitter": 0, "site0": 0, "site1": 0, "site2": 0, "seed": 0}
START |= {"sites": (0, 1, 2), "replicates": 6}
EVENTS = st.one_of(
    st.tuples(st.sampled_from([*START][:7]), st.integers(0, 2)),
    st.tuples(st.just("sites"), st.sampled_from([(0,), (1, 2), (0, 1, 2)])),
    st.tuples(st.just("replicates"), st.sampled_from([2, 6, 9])),
    st.tuples(st.just("undo"), st.integers(1, 3)),
    st.tuples(st.just("kill"), st.integers(1, 4)),
)


class Killed(BaseException):
    pass


def overrides_of(state, keep):
    write("study.py", CODE.format(**state))
    for site in range(3):
        write(f"site{site}.txt", str(state[f"site{site}"]))
    sites = ",".join(map(str, state["sites"]))
    return [
        f"seed={state['seed']}",
        f"grid.site={sites}",
        f"replicates={state['replicates']}",
        keep,
    ]


def run_watched(state, overrides, stored, tasks):
    """Count each result that is stored, by all that it should rest on. After `tasks`, be killed."""
    store = Computer._store

    def watched(computer, plan, report):
        nonlocal tasks
        store(computer, plan, report)
        for job in report.done:
            for method, pieces in job.pieces.items():
                site = next(
                    s
                    for s, c in zip(state["sites"], plan.cells, strict=True)
                    if pieces[0].cell == c[method]
                )
                key = method, site, *(state[k] for k in ("seed", "model", method, f"site{site}"))
                work = [piece for piece in pieces if piece.timing.replicates]
                stored.update((*key, i) for piece in work for i in range(piece.start, piece.stop))
        tasks -= 1
        if not tasks:
            computer.journal._save()
            with Path(f"out/.simstudy/work/{computer.journal.began.run}.recent").open("ab") as file:
                file.write(b"SSW1 half a record")
            raise Killed

    close = Journal.close
    with (
        mock.patch.object(Computer, "_store", watched),
        mock.patch.object(Journal, "close", lambda journal: tasks and close(journal)),
    ):
        return run("study.yaml", *overrides, out="out")


@pytest.mark.parametrize("keep", ["keep_replicates=true", "keep_replicates=false"])
@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(events=st.lists(EVENTS, min_size=4, max_size=8))
@pytest.mark.slow
def test_any_history_gives_the_same_results_and_computes_nothing_twice(here, keep, events):
    os.chdir(tempfile.mkdtemp(dir=here))
    write(
        "study.yaml",
        "model: study.py:model\nmethods: [study.py:mean, study.py:jitter]\ngrid: {site: [0]}",
    )
    states, stored = [START], Counter()
    for name, value in [("kill", 2), *events, ("undo", 99)]:
        if name == "undo":
            states.append(states[max(len(states) - 1 - value, 0)])
        elif name == "kill":  # of a run that has new work to do
            states.append(states[-1] | {"replicates": states[-1]["replicates"] + 3})
        else:
            states.append(states[-1] | {name: value})
        overrides = overrides_of(states[-1], keep)
        try:
            found = run_watched(states[-1], overrides, stored, value if name == "kill" else -1)
        except Killed:
            continue
        expected = run("study.yaml", *overrides)
        pd.testing.assert_frame_equal(found.summary, expected.summary, check_exact=True)
    assert max(stored.values()) == 1

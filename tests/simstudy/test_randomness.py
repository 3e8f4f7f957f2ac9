"""Each change that must leave every existing number as it was."""

import dataclasses
import random

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Estimate, Sample, blockwise
from simstudy._compute.worker import streams
from tests.simstudy import toys
from tests.support import run

METHODS = {"t": toys.t_interval, "plain": toys.jittered, "block": toys.jittered_blocks}
KEYS = ["n", "shift", "method", "replicate"]
CHANGES = {
    "order": {
        "grid": {"shift": [0.5, 0], "n": [10, 5]},
        "methods": dict(reversed(METHODS.items())),
    },
    "another method": {"methods": {"new": toys.jittered, **METHODS}},
    "another value": {"grid": {"n": [3, 5, 10], "shift": [0, 0.25, 0.5]}},
    "more replicates": {"replicates": 111},
    "10.0 for 10": {"grid": {"n": [5.0, 10.0], "shift": [0.0, 0.5]}},
    "a default spelt out": {"options": {"level": 0.95}},
}


@pytest.fixture(params=[toys.normal, toys.normal_blocks])
def study(request):
    return toys.study(request.param, methods=METHODS, grid={"n": [5, 10], "shift": [0, 0.5]})


def rows(results):
    return results.replicates.set_index(KEYS).sort_index().sort_index(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_moves_no_existing_number(study, change):
    before, after = rows(run(study)), rows(run(dataclasses.replace(study, **CHANGES[change])))
    pd.testing.assert_frame_equal(after.loc[before.index], before, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["true", "false"])
def test_workers_and_interruptions_move_no_number(study, keep, tmp_path):
    overrides = [f"keep_replicates={keep}", "reference=t"]
    alone = run(study, *overrides, "replicates=730")
    run(study, *overrides, "replicates=333", out=tmp_path)
    shared = run(study, *overrides, "replicates=730", out=tmp_path, jobs=2)
    pd.testing.assert_frame_equal(shared.summary, alone.summary, check_exact=True)
    pd.testing.assert_frame_equal(shared.comparisons, alone.comparisons, check_exact=True)


def test_no_two_data_sets_or_methods_share_draws(study):
    found = run(study).replicates.pivot(
        index=KEYS[:2] + KEYS[3:], columns="method", values="estimate"
    )
    inner = np.r_[found["plain"] - found["t"], found["block"] - found["t"]]
    assert len(np.unique(inner.round(9))) == len(inner)
    assert found["t"].is_unique
    assert not np.isin(run(study, "seed=2").replicates["estimate"], found["t"]).any()


def test_plain_and_blockwise_methods_see_the_same_data_and_generators(study):
    plain, block = (
        run(dataclasses.replace(study, methods={"m": method})).replicates["estimate"]
        for method in (toys.jittered, toys.jittered_blocks)
    )
    np.testing.assert_allclose(plain, block, atol=1e-14)


def test_a_method_that_overwrites_its_data_harms_no_other(study):
    def vandal(data):
        data[:] = 0
        return {"mean": Estimate(0.0)}

    with_vandal = rows(run(dataclasses.replace(study, methods={"vandal": vandal, **METHODS})))
    before = rows(run(study))
    pd.testing.assert_frame_equal(with_vandal.loc[before.index], before, check_exact=True)


def test_a_whole_float_serves_an_unannotated_function_as_count_and_as_number():
    def model(rng, n, level):
        data = np.full(n, level)
        data[0] = 0.5
        return Sample(data, truth={"mean": 0})

    found = run(toys.study(model, grid={"n": [2.0], "level": [1.0]}, replicates=1))
    assert found.replicates["estimate"].tolist() == [0.75]


def test_generators_spawn_and_are_uniform():
    def spawning(data, rng):
        return {"mean": Estimate(rng.spawn(2)[1].uniform())}

    found = run(toys.study(methods=[spawning], replicates=4000)).replicates["estimate"]
    assert found.mean() == pytest.approx(0.5, abs=4 / np.sqrt(12 * 4000))
    assert abs(found.autocorr()) < 4 / np.sqrt(4000)


def from_numpy(size=None):
    return np.random.normal(size=size)  # noqa: NPY002


def drawing_globally():
    """A study whose every function draws from a global generator."""

    @blockwise(size=7)
    def block(data):
        return {"mean": from_numpy(len(data))}

    return toys.study(
        lambda rng, n: Sample(from_numpy(n), truth={"mean": 0}),
        setup=lambda: {"design": from_numpy()},
        shared={"step": lambda data: random.random()},
        methods={
            "data": lambda data: {"mean": data[0]},
            "numpy": lambda data: {"mean": from_numpy()},
            "python": lambda data, design: {"mean": random.random() + design},
            "shared": lambda data, step: {"mean": step},
            "block": block,
        },
        grid={"n": [2, 3]},
        replicates=30,
    )


def test_draws_from_the_global_generators_all_differ_and_are_the_same_on_any_split(tmp_path):
    study = drawing_globally()
    whole = run(study)
    assert whole.replicates["estimate"].is_unique
    for shard in (3, 1):
        run(study, out=tmp_path, shard=(shard, 4))
    pd.testing.assert_frame_equal(run(study, out=tmp_path, jobs=2).replicates, whole.replicates)
    assert not np.isin(
        run(study, "seed=1").replicates["estimate"], whole.replicates["estimate"]
    ).any()


def test_a_rare_global_draw_is_what_it_would_be_if_every_call_were_seeded(monkeypatch):
    def method(data):
        return {"mean": 9 + from_numpy() if data[0] > 2.5 else 0.0}

    study = toys.study(methods=[method], replicates=600)
    estimates = run(study).replicates["estimate"]
    assert estimates.ne(0).idxmax() > streams._TRIAL_CALLS
    monkeypatch.setattr(streams, "_TRIAL_CALLS", 10**9)
    assert estimates.equals(run(study).replicates["estimate"])


def test_a_function_that_seeds_a_global_generator_gets_what_it_would_by_itself():
    def method(data):
        np.random.seed(1)  # noqa: NPY002
        return {"mean": from_numpy()}

    expected = np.random.RandomState(1).normal()
    assert set(run(toys.study(methods=[method])).replicates["estimate"]) == {expected}


def test_a_run_leaves_the_users_global_generators_as_they_were():
    before = streams.global_state()
    run(drawing_globally())
    assert streams.global_state() == before


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_frozen_distribution_and_a_bound_method_draw_from_the_seeded_generators(jobs):
    from random import gauss

    from scipy import stats

    def model(rng, law):
        return simstudy.Sample(law.rvs() + gauss(0, 1), truth={"mu": 0})

    study = simstudy.Study(model, {"m": lambda x: {"mu": x}}, {"law": {"t": stats.t(5)}})
    whole, first = (run(study, f"replicates={n}", jobs=jobs).replicates for n in (40, 20))
    assert whole["estimate"].nunique() == 40
    assert whole["estimate"][:20].tolist() == first["estimate"].tolist()

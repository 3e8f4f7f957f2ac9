"""Random small studies with ordinary slips give the numbers of a bare loop, or a message."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from simstudy import Estimate, Sample, Study, StudyError, StudyWarning
from simstudy._compute.worker.streams import Stream
from simstudy._config.resolve import resolve
from simstudy._plan.plan import Plan
from tests.support import run

HARMLESS = ("none", "changes_its_argument", "sorts_the_data", "reorders_labels", "sound_cache")
OF_MODEL = (
    "none",
    "changes_its_argument",
    "module_generator",
    "frozen",
    "cached_design",
    "constant_seed",
)
OF_METHOD = (*HARMLESS, "memory", "global_generator", "calibrated_once")


def make_model(slip):
    generator, frozen, designs = np.random.default_rng(3), stats.norm(), {}

    def model(rng, *, n, weights):
        noise = rng.normal(size=n)
        if slip == "changes_its_argument":
            weights[0] *= 2
        elif slip == "module_generator":
            noise = generator.normal(size=n)
        elif slip == "frozen":
            noise = frozen.rvs(n)
        elif slip == "cached_design":
            noise = noise + designs.setdefault(n, rng.normal(size=n))
        elif slip == "constant_seed":
            noise = np.random.default_rng(0).normal(size=n)
        return Sample(noise * weights[0], truth={"curve": pd.Series({"a": 0.0, "b": 1.0})})

    return model


def make_method(slip):
    kept = {}

    def method(data, *, weights):
        value = data[0] + weights[-1]
        if slip == "changes_its_argument":
            weights[-1] += value
        elif slip == "sorts_the_data":
            data.sort()
        elif slip == "sound_cache":
            value *= kept.setdefault(len(data), len(data))
        elif slip == "memory":
            value = kept["last"] = value + kept.get("last", 0) / 2
        elif slip == "global_generator":
            value += np.random.normal()  # noqa: NPY002
        elif slip == "calibrated_once":
            value -= kept.setdefault("first", value)
        found = pd.Series({"a": value, "b": 2 * value})
        return {"curve": Estimate(found[::-1] if slip == "reorders_labels" else found)}

    return method


def bare_loop(study, model_slip, method_slips):
    """Each replicate by functions that were never called before, on copies of everything."""
    plan, squares = Plan(resolve(study).study), []
    for scenario, n in enumerate(study.grid["n"]):
        for slip in method_slips:
            for replicate in range(study.replicates):
                rng = Stream(plan.streams[scenario]).generator(replicate)
                sample = make_model(model_slip)(rng, n=n, **copy.deepcopy(study.options))
                found = make_method(slip)(sample.data, **copy.deepcopy(study.options))["curve"]
                squares.append(((found.estimate - sample.truth["curve"]) ** 2).mean())
    return squares


STUDIES = st.tuples(
    st.sampled_from(("none", "none", "none", *OF_MODEL)),
    st.lists(st.sampled_from(OF_METHOD), min_size=1, max_size=3, unique=True),
    st.lists(st.integers(2, 9), min_size=1, max_size=2, unique=True),
    st.sampled_from([[1.0, 0.5], {0: 1.0, -1: 0.5}, np.ones(3), np.ones(50_000), [1.0] * 500]),
    st.integers(3, 25),
    st.integers(0, 99),
)


def check(drawn, jobs):
    model_slip, method_slips, sizes, weights, replicates, seed = drawn
    methods = {slip: make_method(slip) for slip in method_slips}
    study = Study(
        make_model(model_slip),
        methods,
        {"n": sizes},
        options={"weights": weights},
        replicates=replicates,
        seed=seed,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StudyWarning)
        try:
            results = run(study, jobs=jobs)
        except StudyError as error:
            results, message = None, str(error)
        else:
            message = " ".join(str(each.message) for each in caught)
    if model_slip == "frozen":  # It draws from the global generator, which is seeded.
        assert "the model" not in message
        return
    if model_slip not in HARMLESS:
        assert "the model (model)" in message
        return
    rows = results.replicates.assign(expected=bare_loop(study, model_slip, method_slips))
    for slip, own in rows.groupby("method"):
        assert (f"method '{slip}'" in message) == (slip not in (*HARMLESS, "global_generator"))
        if slip in HARMLESS:
            np.testing.assert_allclose(own["squared_error"], own["expected"], rtol=1e-12)


@settings(max_examples=50)
@given(STUDIES)
@pytest.mark.slow
def test_in_one_process(drawn):
    check(drawn, jobs=1)


@pytest.mark.slow
@settings(max_examples=20)
@given(STUDIES)
def test_on_two_workers(drawn):
    check(drawn, jobs=2)

"""Code that is not repeatable, and stored work that is stale."""

import functools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Lasso

import simstudy
from simstudy import Estimate, RunError, Sample, StudyError, StudyWarning, blockwise
from simstudy._compute.computer import Computer
from tests.simstudy import toys
from tests.support import cli, computed, measure, run, write

SLIPS = """
    import functools
    import numpy as np
    from simstudy import Estimate, Sample

    GENERATOR, DESIGNS = np.random.default_rng(1), {}

    def sample(data): return Sample(data, truth={"mean": 0})
    def module_generator(rng): return sample(GENERATOR.normal(size=5))
    def half_from_rng(rng): return sample(rng.normal(size=5) + GENERATOR.normal(size=5))
    def cached_design(rng):
        if "x" not in DESIGNS:
            DESIGNS["x"] = rng.lognormal(size=5)
        return sample(DESIGNS["x"] * rng.normal(size=5))
    def rare_events(rng): return sample(np.array([GENERATOR.binomial(20, 0.005)]))
    def unseeded(rng): return sample(np.random.default_rng().normal(size=5))
    def mean(data): return {"mean": Estimate(data.mean())}
"""
REPEATING = ["module_generator", "half_from_rng", "cached_design", "rare_events"]


@pytest.fixture
def slips(here):
    write("slips.py", SLIPS)
    write("study.yaml", "model: slips.py:unseeded\nmethods: [slips.py:mean]\nreplicates: 100")


@pytest.mark.parametrize("model", [*REPEATING, "unseeded"])
def test_in_one_process_a_model_that_is_not_repeatable_is_named(slips, model):
    with pytest.warns(StudyWarning, match=rf"the model \({model}\) is not repeatable.*generator"):
        results = run("study.yaml", f"model=slips.py:{model}")
    assert results.failures["severity"].tolist() == ["warning"]


@pytest.mark.parametrize("model", REPEATING[1:])
@pytest.mark.slow
def test_a_model_that_would_repeat_data_across_workers_stops_the_run(slips, model):
    with pytest.raises(StudyError, match=r"not repeatable.*nothing was run"):
        run("study.yaml", f"model=slips.py:{model}", jobs=2)


def test_fresh_entropy_repeats_no_data_and_only_gets_a_warning(slips):
    with pytest.warns(StudyWarning, match="not repeatable"):
        assert run("study.yaml", jobs=2).replicates["estimate"].is_unique


def test_a_distribution_drawn_without_the_generator_in_one_scenario():
    own = np.random.default_rng(1)

    def model(rng, *, dist, n):
        careless = dist.dist.name == "t"
        return Sample(dist.rvs(n, random_state=own if careless else rng), truth={"mean": 0})

    grid = {"n": [5, 6, 7], "dist": {"normal": stats.norm(), "t": stats.t(3)}}
    with pytest.raises(StudyError, match=r"not repeatable.*dist=t"):
        run(toys.study(model, grid=grid), jobs=2)


@pytest.mark.parametrize("is_block", [False, True])
def test_a_constant_seed_gets_a_warning(is_block):
    def model(rng, *size):
        return Sample(np.random.default_rng(1).normal(size=(*size, 5)), truth={"mean": 0})

    with pytest.warns(StudyWarning, match="the same data in every replicate"):
        run(toys.study(blockwise(size=10)(model) if is_block else model))


def test_equal_discrete_data_by_chance_get_none():
    study = toys.study(
        lambda rng: Sample(rng.random() < 0.05, truth={"p": 0.05}),
        methods={"m": lambda event: {"p": Estimate(float(event))}},
        replicates=300,
    )
    assert run(study).failures.empty


def with_a_memory():
    last = [0.0]

    def method(data):
        last[0] += (data.mean() - last[0]) / 2
        return {"mean": Estimate(last[0])}

    return method


def calibrated_once():
    known = {}
    return lambda data: {"mean": Estimate(data.mean() / known.setdefault("sd", data.std()))}


def careless():
    return lambda data: {"mean": Estimate(np.random.default_rng().normal())}


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("make", [with_a_memory, calibrated_once, careless])
def test_a_method_that_is_not_repeatable_warns_each_time_and_is_not_recomputed(make, keep, here):
    for attempt in range(2):
        Path("out/manifest.json").unlink(missing_ok=True)
        study = toys.study(methods={"t": toys.t_interval, "m": make()}, keep_replicates=keep)
        with pytest.warns(StudyWarning, match="method 'm'.* is not repeatable"):
            results = run(study, out="out")
        assert set(results.failures["method"]) == {"m"}
        assert computed(results) == (0 if attempt else 100)


def test_the_warning_is_in_the_terminal_and_the_report(slips):
    assert "is not repeatable" in cli("run", "study.yaml", "-j", "1", "--out", "out")
    cli("report", "out", "--measure", "bias")
    assert "is not repeatable" in Path("out/report.html").read_text()


def test_code_that_only_touches_global_state_or_keeps_a_sound_cache_gets_no_warning():
    critical = functools.cache(lambda df: stats.t.ppf(0.975, df))

    def lasso(data):
        slope = Lasso(0.01).fit(np.arange(10.0)[:, None], data).coef_[0]
        np.random.seed(0)  # noqa: NPY002
        return {"mean": Estimate(slope, upper=slope + critical(9))}

    assert run(toys.study(methods=[lasso], replicates=10)).failures.empty


def from_a_file(data):
    return {"mean": Estimate(data.mean() + float(Path("shift.txt").read_text()))}


def from_the_environment(data):
    return {"mean": Estimate(reject=data.mean() > float(os.environ["CUT"]))}


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
def test_a_changed_file_or_environment_recomputes_that_method_alone(
    here, keep, monkeypatch, capsys
):
    methods = [toys.t_interval, from_a_file, from_the_environment]
    study = toys.study(methods=methods, grid={"n": [5, 9]}, keep_replicates=keep, replicates=200)
    write("shift.txt", "0")
    monkeypatch.setenv("CUT", "0")
    run(study, out="out")
    write("shift.txt", "1e-4")
    assert computed(run(study, out="out", progress=True)) == 400
    monkeypatch.setenv("CUT", "-9")
    results = run(study, out="out", progress=True)
    assert "'from_the_environment' no longer gives its stored results" in capsys.readouterr().err
    assert computed(results) == 400
    assert results.summary.equals(run(study).summary)


def test_a_stale_method_is_also_recomputed_in_scenarios_that_this_run_left_out(here):
    write("shift.txt", "0")
    run(toys.study(methods=[from_a_file], grid={"n": [5, 9]}), out="out")
    write("shift.txt", "7")
    run(toys.study(methods=[from_a_file], grid={"n": [5]}), out="out")
    results = run(toys.study(methods=[from_a_file], grid={"n": [5, 9]}), out="out")
    assert computed(results) == 50
    assert measure(results, "bias", n=9)["value"] > 6


def test_a_stale_reference_recomputes_the_sums_that_were_paired_with_it(here):
    study = toys.study(
        methods=[toys.t_interval, from_a_file], reference="from_a_file", keep_replicates=False
    )
    for shift in (0, 3):
        write("shift.txt", str(shift))
        assert measure(run(study, out="out").comparisons, "bias")["value"] == pytest.approx(-shift)


def test_a_model_that_reads_a_changed_file_recomputes_even_a_method_that_seldom_shows_it(here):
    def model(rng):
        return Sample(rng.normal(size=5) * float(Path("sd.txt").read_text()), null={"mean": True})

    study = toys.study(
        model, methods={"m": lambda data: {"mean": Estimate(reject=data.max() > 3.5)}}
    )
    write("sd.txt", "1")
    run(study, out="out")
    write("sd.txt", "1.01")
    assert computed(run(study, out="out")) == 50


def test_a_difference_far_below_the_monte_carlo_error_recomputes_nothing(here, monkeypatch):
    study = toys.study(methods={"m": lambda x: {"mean": x.mean() + float(os.environ["SHIFT"])}})
    for shift, expected in (("0", 50), ("3e-13", 0), ("1e-6", 0), ("0.01", 50)):
        monkeypatch.setenv("SHIFT", shift)
        Path("out/manifest.json").unlink(missing_ok=True)
        assert computed(run(study, out="out")) == expected


def test_stored_work_is_kept_with_a_warning_when_its_method_can_no_longer_run(here):
    write("shift.txt", "0")
    before = run(study := toys.study(methods=[from_a_file]), out="out").summary
    Path("shift.txt").unlink()
    with pytest.warns(StudyWarning, match="could not be spot-checked.*FileNotFoundError"):
        assert run(study, out="out").summary.equals(before)


def test_a_slow_method_is_checked_once_after_the_work_and_in_every_cell_later(here):
    def slow(data):
        with Path("calls").open("a") as file:
            file.write("x")
        time.sleep(0.15)
        return toys.t_interval(data)

    study = toys.study(methods=[slow], replicates=2, grid={"n": [5, 6, 7]})
    for calls in (6 + 1, 6 + 1 + 3):
        run(study, out="out")
        assert len(Path("calls").read_text()) == calls


def test_a_change_that_no_record_shows_stops_the_run_in_which_it_happens(here, monkeypatch):
    def method(data):
        return {"mean": data.mean() + float(os.environ["SHIFT"])}

    def compute_then_change(computer, *arguments):
        compute(computer, *arguments)
        monkeypatch.setenv("SHIFT", "1")

    compute, study = Computer.compute, toys.study(methods=[method])
    monkeypatch.setenv("SHIFT", "0")
    monkeypatch.setattr(Computer, "compute", compute_then_change)
    with pytest.raises(RunError, match="something changed during the run"):
        run(study, out="out")
    assert run(study, out="out").summary.equals(run(study).summary)


def careless(data):
    return {"mean": np.random.default_rng().normal()}


def test_a_few_replicates_of_a_large_block_are_checked():
    @blockwise(size=10_000)
    def large(rng, size):
        time.sleep(0.01)
        return toys.normal_blocks(rng, size)

    with pytest.warns(StudyWarning, match="'careless'.* is not repeatable"):
        run(toys.study(large, methods=[careless], replicates=10))


def test_a_slow_first_call_does_not_make_a_method_dear(here):
    @blockwise
    def compiles(data):
        if not Path("compiled").exists():
            time.sleep(1.2)
            Path("compiled").touch()
        return {"mean": np.random.default_rng().normal(size=len(data))}

    with pytest.warns(StudyWarning, match="'compiles'.* is not repeatable"):
        run(toys.study(methods=[compiles], replicates=2, grid={"n": [5, 6]}))


def test_a_check_leaves_the_state_of_a_notebooks_functions_alone(here):
    seen = {}

    def method(data):
        return {"mean": Estimate(data.mean() * seen.setdefault(len(data), 1))}

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for jobs in (2, 1):
            simstudy.run(toys.study(methods=[method]), out="out", jobs=jobs, progress=False)
    assert not seen


def test_a_test_that_returns_only_its_decision_is_checked_on_more_replicates():
    generator = np.random.default_rng(1)

    def bootstrap(data):
        means = generator.choice(data, (99, len(data))).mean(axis=1)
        return {"mean": Estimate(reject=(means > 0).mean() > 0.95)}

    with pytest.warns(StudyWarning, match="'bootstrap' is not repeatable"):
        run(toys.study(methods=[bootstrap], grid={"shift": [0.5]}, replicates=300))

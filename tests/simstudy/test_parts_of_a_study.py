"""Outputs, scores, set-ups, shared steps, tables of scenarios, and Wald intervals."""

import dataclasses
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.quiroz2009.study import model as built_in
from simstudy import (
    Each,
    Estimate,
    RunError,
    Sample,
    Study,
    StudyError,
    StudyWarning,
    blockwise,
    plots,
)
from simstudy._config.resolve import resolve
from tests.simstudy import toys
from tests.support import computed, edit, has_twins, measure, needs_r, run, write

CODE = """
    import numpy as np
    from simstudy import Each, Estimate, Sample, blockwise

    def design(rng, *, n): return {"x": rng.normal(size=n) + 0, "weight": 0.5}
    def model(rng, *, x):
        y = 2 * x + rng.normal(size=(2, len(x)))
        return Sample(y[0], truth={"slope": 2, "fitted": Each(2 * x[:3])}, hidden=y[1])
    def fit(y, *, x): return x @ y / (x @ x) + 0
    def noise(y, *, rng, fit): return fit + rng.normal()
    def plain(y, *, fit, x):
        return {"slope": Estimate.wald(fit, 0.3), "fitted": fit * x[:3], "k": y[0] > 0}
    def noisy(y, *, noise, rng): return {"slope": noise + rng.normal()}
    @blockwise(size=7)
    def block(y, *, fit, weight): return {"slope": weight * fit, "k": y[:, 1] > 0}
    def alone(y): return {"slope": y[0]}
    def loss(result, sample, *, x):
        slope = getattr(result["slope"], "estimate", result["slope"])
        return np.mean((sample.hidden - slope * x) ** 2) + 0
    def spread(rows): return rows.estimate.std() + 0
"""
CONFIG = """
    setup: code.py:design
    model: code.py:model
    shared: [code.py:fit, code.py:noise]
    methods: [code.py:plain, code.py:noisy, code.py:block, code.py:alone]
    scores: [code.py:loss]
    measures: [mae]
    scenarios: [{n: 5}, {n: 8}]
    reference: plain
    replicates: 20
"""


@pytest.fixture
def everything(here):
    write("code.py", CODE)
    write("study.yaml", CONFIG)
    write("m.R", "m <- function(y, fit) list(slope = fit + rnorm(1), k = length(y))")


@pytest.mark.parametrize("keep", ["true", "false"])
@pytest.mark.parametrize("added", ["code.py:noisy", pytest.param("m.R:m", marks=needs_r)])
@pytest.mark.slow
def test_workers_order_interruptions_and_an_added_method_move_no_number(everything, keep, added):
    keys = [f"keep_replicates={keep}", "replicates=230"]
    alone = run("study.yaml", *keys, f"+methods.new={added}")
    run("study.yaml", keys[0], "replicates=130", "~methods.noisy", out="out")
    write(
        "other.yaml",
        CONFIG.replace("[{n: 5}, {n: 8}]", "[{n: 8}, {n: 5}]").replace(
            "code.py:plain, code.py:noisy", "code.py:noisy, code.py:plain"
        ),
    )
    shared = run("other.yaml", *keys, f"+methods.new={added}", out="out", jobs=2)
    for table in ("summary", "comparisons"):
        first, second = (
            getattr(r, table).sort_values(["n", "method", "target", "measure"], ignore_index=True)
            for r in (alone, shared)
        )
        pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "methods"),
    [
        ("size=n) + 0", 4),
        ("(x @ x) + 0", 3),
        ("return fit + rng.normal()", 1),
        ("** 2) + 0", 4),
        ("std() + 0", 0),
    ],
)
def test_an_edit_recomputes_what_it_touches_and_no_more(everything, old, methods):
    overrides = ["measures=[code.py:spread]"] * ("std" in old)
    before = run("study.yaml", *overrides, out="out").summary
    edit("code.py", old, old + " + 1")
    after = run("study.yaml", *overrides, out="out")
    assert computed(after) == 40 * methods
    assert not after.summary.equals(before)


def test_a_set_up_that_only_one_method_uses_recomputes_that_one(here):
    def study(value):
        methods = {"t": toys.first_half, "m": lambda data, offset: {"mean": offset}}
        return toys.study(
            lambda rng: toys.normal(rng), methods=methods, setup=lambda: {"offset": value}
        )

    run(study(1), out="out")
    assert computed(run(study(2), out="out")) == 50


def test_the_streams_follow_a_set_ups_arguments_and_not_its_result():
    def draws(setup, n):
        study = toys.study(
            lambda rng, x: Sample(rng.normal()),
            methods={"m": lambda data: {"y": data}},
            setup=setup,
            options={"n": n},
        )
        return run(study).replicates["estimate"].tolist()

    assert draws(lambda n: {"x": 1}, 5) == draws(lambda rng, n: {"x": rng.normal()}, 5)
    assert draws(lambda n: {"x": 1}, 5) != draws(lambda n: {"x": 1}, 6)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"setup": lambda: [1]}, StudyError, "must return a mapping"),
        ({"setup": lambda: {"z": 1}}, StudyError, "needs 'x'.*which returns z"),
        ({"setup": lambda: {"x": 1, "n": 3}, "grid": {"n": [4]}}, StudyError, "also a grid key"),
        ({"setup": lambda: 1 / 0}, RunError, "setup failed at .*ZeroDivisionError"),
        (
            {"shared": {"x": lambda data, y: 1, "y": lambda data, x: 1}},
            StudyError,
            "its own result",
        ),
        ({"options": {"x": 1}, "scores": {"mean": lambda r, s: 1}}, StudyError, "name of a target"),
        (
            {"options": {"x": 1}, "scores": {"s": lambda r, s: "a"}},
            StudyError,
            "a number, None, or a mapping",
        ),
    ],
)
def test_a_faulty_addition_is_named(keys, error, message):
    with pytest.raises(error, match=message):
        run(toys.study(methods={"m": lambda data, x: {"mean": data[0]}}, **keys))


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("model", [toys.normal, toys.normal_blocks])
def test_a_shared_step_runs_once_a_replicate_and_only_if_it_is_asked_for(here, model, in_blocks):
    def fit(data):
        with Path("fits").open("a") as file:
            file.write("x" * (len(data) if in_blocks else 1))
        return data.mean(axis=-1, keepdims=True)

    def spoiler(data, fit):
        fit += 1
        return {"mean": fit[0] - 1}

    methods = {"a": spoiler, "b": lambda data, fit: {"mean": fit[0]}, "t": toys.t_interval}
    methods["c"] = blockwise(lambda data, fit: {"mean": fit[:, 0]})
    shared = {"fit": blockwise(fit) if in_blocks else fit, "unused": lambda data: 1 / 0}
    results = run(toys.study(model, methods=methods, shared=shared, replicates=100))
    assert 100 <= len(Path("fits").read_text()) <= 108  # the rest are the spot check's
    found = results.replicates.pivot(index="replicate", columns="method", values="estimate")
    np.testing.assert_allclose(found[["a", "b", "c"]], found[["t"] * 3], atol=1e-15)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_step_that_fails_fails_the_methods_that_use_it(in_blocks):
    def fit(data):
        if (data[..., 0] > 1).any():
            raise ValueError("no fit")
        return data[..., 0]

    methods = {
        "a": lambda data, fit: {"mean": fit},
        "b": blockwise(lambda data, fit: {"mean": fit}),
    }
    methods["free"] = lambda data: {"mean": data[0]}
    with pytest.warns(StudyWarning, match="no fit"):
        rows = run(
            toys.study(methods=methods, shared={"fit": blockwise(fit) if in_blocks else fit})
        ).replicates
    large = (rows.query("method == 'free'")["estimate"] > 1).tolist()
    assert rows["error"].notna().tolist() == large * 2 + [False] * 50


def counting(data):
    return {
        "mean": Estimate(data.mean(), converged=data[0] < 1),
        "steps": 3 + (data[1] > 0),
        "fit": object(),
    }


def test_an_output_has_a_mean_and_nothing_else_and_is_kept_where_only_the_target_failed():
    with pytest.warns(StudyWarning, match="did not converge"):
        results = run(toys.study(methods=[counting], replicates=2000))
    (found,) = results.summary.query("target == 'steps'").to_dict("records")
    assert (found["measure"], found["n_used"], found["n_failed"]) == ("mean", 2000, 0)
    assert found["value"] == pytest.approx(3.5, abs=4 * found["mcse"])
    assert found["mcse"] == pytest.approx(0.5 / np.sqrt(found["n_used"]), rel=0.01)
    assert "steps" in results.table().to_text()
    assert (
        plots.lollipop(results, "mean", where={"target": "steps"}).get_xlabel() == "Mean of steps"
    )


def test_precision_stops_on_an_output():
    methods = {"m": lambda data: {"mean": 100 * data[0], "sign": data[1] > 0}}
    rule = {"measure": "mean", "target": "sign", "mcse": 0.02}
    assert (
        625
        <= measure(run(toys.study(methods=methods, precision=rule)), "mean", target="sign")[
            "n_used"
        ]
        <= 800
    )


@pytest.mark.parametrize("kinds", range(8))
def test_plain_and_blockwise_models_methods_and_scores_mix(kinds):
    def model(rng, *size):
        data = rng.normal(size=(*size, 4))
        return Sample(data[..., :3], truth={"m": Each([1.0, 2, 3])}, hidden={"new": data[..., 3]})

    def method(data):
        return {"m": Estimate(data), "kept": {"first": data[..., 0]}}

    def score(result, sample):
        assert np.all(result["kept"]["first"] == sample.data[..., 0])
        return ((result["m"].estimate - sample.truth["m"]) ** 2).mean(axis=-1) + 0 * sample.hidden[
            "new"
        ]

    model, method, score = (
        blockwise(f) if kinds >> i & 1 else f for i, f in enumerate((model, method, score))
    )
    results = run(Study(model, [method], scores=[score], replicates=30))
    assert measure(results, "mean", target="score")["value"] == pytest.approx(
        measure(results, "mse", target="m")["value"]
    )


def test_a_score_that_does_not_apply_or_raises_loses_only_itself():
    scores = {"some": lambda r, s: 1 if s.data[0] > 0 else None, "broken": lambda r, s: r["beta"]}
    with pytest.warns(StudyWarning, match="the score 'broken' failed.*KeyError"):
        results = run(toys.study(scores=scores))
    assert 10 < measure(results, "mean", target="some")["n_used"] < 40
    assert not results.summary["n_failed"].any()


@has_twins
def test_timings_charge_each_method_with_the_steps_that_it_uses():
    methods = {name: lambda data, fit: {"mean": data[0]} for name in "ab"} | {"t": toys.t_interval}
    results = run(
        toys.study(
            methods=methods,
            shared={"fit": lambda data: time.sleep(0.01)},
            replicates=6,
            grid={"n": [4]},
        )
    )
    assert results.timings.columns.tolist() == ["n", "method", "seconds"]
    assert (results.timings.set_index("method")["seconds"][["a", "b"]] >= 0.01).all()
    assert "seconds" not in set(results.summary["measure"])


ROWS = pd.DataFrame({"case": ["small", "large"], "n": [5, 20], "shift": [0.5, np.nan]})


@pytest.mark.parametrize("form", ["frame", "rows", "csv", "semicolons", "xlsx"])
def test_a_table_of_scenarios_is_crossed_with_the_grid(here, form):
    ROWS.to_csv("csv", index=False)
    ROWS.to_csv("semicolons", index=False, sep=";", decimal=",")
    ROWS.to_excel("xlsx", index=False, engine="openpyxl")
    table = {"frame": ROWS, "rows": [row.dropna().to_dict() for _, row in ROWS.iterrows()]}.get(
        form, form
    )
    results = run(toys.study(scenarios=table, grid={"level": [0.8, 0.9]}, replicates=5))
    assert results.grid_keys == ["case", "n", "shift", "level"]
    assert results.manifest["scenarios"] == 4
    for n, shift in ((5, 0.5), (20, 0)):
        alone = run(toys.study(grid={"n": [n], "shift": [shift], "level": [0.9]}, replicates=5))
        assert (
            measure(results, "width", n=n, level=0.9)["value"] == measure(alone, "width")["value"]
        )
    assert results.table("width", rows=["n"]).header[-1] == ["n", "case", "shift", "0.8", "0.9"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": ROWS}, "goes in scenarios"),
        ({"scenarios": [{"n": 5}, {"n": 5.0}]}, "this row twice"),
        ({"scenarios": [{"n": 5}], "grid": {"n": [4]}}, "both a column"),
        ({"scenarios": [{"shfit": "a"}, {"shfit": "b"}]}, "did you mean 'shift'"),
        ({"scenarios": "nothing.csv"}, "there is no file"),
        ({"scenarios": []}, "has no rows"),
    ],
)
def test_a_faulty_table_of_scenarios_is_named(keys, message):
    with pytest.raises(StudyError, match=message):
        run(toys.study(**keys))


def test_a_file_of_scenarios_tells_what_was_skipped_and_refuses_a_failed_formula(here):
    Path("a.csv").write_text("My designs,\nn,shift\n5,0.5\n8,1\n")
    with pytest.warns(StudyWarning, match="a.csv: Skipped 1 row above the header"):
        assert run(toys.study(scenarios="a.csv", replicates=2)).manifest["scenarios"] == 2
    Path("a.csv").write_text("n,shift\n5,0.5\n8,#DIV/0!\n")
    with pytest.raises(StudyError, match="#DIV/0!, from a formula that failed, in 'shift'"):
        run(toys.study(scenarios="a.csv"))


def test_the_parameters_of_named_settings_can_be_tabled_and_plotted_by():
    settings = {f"s{n}{shift}": {"n": n, "shift": shift} for n in (5, 9) for shift in (0, 1)}
    results = run(toys.study(grid={"design": settings}))
    table = results.table("mean", rows=["n"], columns=["shift"], digits=6)
    assert table.header == [["", "shift", "shift"], ["n", "0", "1"]]
    assert table.rows[1][2].startswith(f"{measure(results, 'mean', design='s91')['value']:.6f}")
    ax = plots.line(results, "width", x="n", where={"shift": 1})
    assert ax.lines[0].get_ydata().tolist() == [
        measure(results, "width", design=k)["value"] for k in ("s51", "s91")
    ]
    assert results.grid_keys == ["design"]


def test_a_wrapper_passes_its_keywords_straight_on_to_a_built_in_model():
    @blockwise
    def contaminated(rng, size, *, extra=0, **given):
        return built_in(rng, size, **given)

    study = resolve(
        "quiroz2009/size", ["grid.design=1", "grid.subjects=10", "grid.readings=2"]
    ).study
    methods = {"m": lambda data, confidence_level: {"tdi": data.differences.std()}}
    assert run(
        dataclasses.replace(study, model=contaminated, methods=methods, replicates=3)
    ).failures.empty


def test_keywords_that_are_used_otherwise_still_get_every_value():
    def model(rng, **given):
        return Sample(rng.normal() + 100 * len(given), truth={"mean": 0})

    study = toys.study(
        model, methods={"m": lambda data, b: {"mean": data}}, options={"a": 1, "b": 2}
    )
    assert measure(run(study), "mean")["value"] == pytest.approx(200, abs=1)


def test_a_wald_estimate_is_scipys_t_test_and_keeps_its_labels():
    data = np.random.default_rng(1).normal(size=(8, 2))
    test = stats.ttest_1samp(data, 0.2)
    expected = np.array([*test.confidence_interval(0.9), test.pvalue])
    mean, se = pd.Series(data.mean(axis=0), ["b", "a"]), pd.Series(stats.sem(data), ["b", "a"])
    found = Estimate.wald(mean, se.sort_index(), df=7, level=0.9, null=0.2)
    np.testing.assert_allclose([found.lower, found.upper, found.p_value], expected)
    assert found.upper.index.tolist() == ["b", "a"]
    one = Estimate.wald(mean["b"], se["b"], df=7, level=0.9, null=0.2)
    np.testing.assert_allclose([one.lower, one.upper, one.p_value], expected[:, 0])
    with pytest.raises(StudyError, match="between 0 and 1"):
        Estimate.wald(1, 1, level=95)


@has_twins
def test_a_score_that_changes_the_sample_in_place_harms_no_other():
    def score(result, sample):
        residuals = sample.hidden
        residuals -= result["mean"].estimate
        return (residuals**2).mean()

    def model(rng):
        return Sample(rng.normal(size=5), truth={"mean": 0}, hidden=rng.normal(size=5))

    results = run(
        toys.study(
            model, methods=dict.fromkeys("ab", toys.t_interval), scores=[score], reference="a"
        )
    )
    assert measure(results.comparisons, "mean", target="score")["value"] == 0

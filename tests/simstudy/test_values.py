"""A value means one thing, wherever it is written and whatever is done to it."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Estimate, Sample, StudyError, StudyWarning, blockwise
from simstudy._config.resolve import resolve
from simstudy._values import matching_levels, shown
from tests.simstudy import toys
from tests.support import cli, measure, run, write

SPELLINGS = {
    "1:1": "1:1",
    "1:30.5": "1:30.5",
    "-.5": -0.5,
    "010": 10,
    "1e-3": 0.001,
    "1_000": 1000,
    "inf": np.inf,
    ".inf": np.inf,
    "no": False,
    "Off": False,
    "true": True,
    "null": None,
    "'no'": "no",
    "2020-01-02": "2020-01-02",
}


@pytest.fixture
def echo(here):
    write(
        "echo.py",
        """
        from simstudy import Estimate, Sample
        def model(rng, *, x): return Sample((rng.normal(), x), truth={"t": 0})
        def typed(rng, *, x: bool): return model(rng, x=x)
        def worded(rng, *, x: str): return model(rng, x=x)
        def m(data):
            with open("seen.txt", "w") as file:
                file.write(repr(data[1]))
            return {"t": Estimate(data[0])}
        """,
    )
    write("base.yaml", "model: echo.py:model\nmethods: [echo.py:m]\nreplicates: 2\ngrid: {x: [1]}")


@pytest.mark.slow
@pytest.mark.parametrize(("spelling", "value"), SPELLINGS.items())
def test_a_file_an_included_file_an_override_and_a_filter_read_a_value_alike(echo, spelling, value):
    write(
        "own.yaml",
        Path("base.yaml").read_text().replace("grid: {x: [1]}", f"grid:\n  x:\n  - {spelling}"),
    )
    write("child.yaml", "defaults: [own, _self_]\ndescription: seed ${seed}")
    summaries = []
    for words in (["own.yaml"], ["child.yaml"], ["base.yaml", f"grid.x={spelling}"]):
        summaries.append(run(*words, out="out", fresh=True).summary)
        assert Path("seen.txt").read_text() == repr(value)
    assert all(summary.equals(summaries[0]) for summary in summaries)
    assert "m" in cli("report", "out", f"x={spelling.strip(chr(39))}", "--print", "csv")


def test_an_included_file_may_have_tabs_a_code_page_and_settings_called_no(echo):
    text = "description: résumé\nmodel: echo.py:model\nmethods:\n\tm: echo.py:m\nseed: 010\n"
    Path("odd.yaml").write_bytes(
        (text + "grid:\n\tcase: {no: {x: 0}, yes: {x: 1}}").encode("cp1252")
    )
    write("child.yaml", "defaults: [odd, _self_]")
    study = resolve("child.yaml", ["grid.case=no"]).study
    assert (study.description, study.seed, study.grid) == ("résumé", 10, {"case": {"no": {"x": 0}}})


@pytest.mark.parametrize(
    ("model", "given", "value"),
    [
        ("typed", "'no'", False),
        ("typed", "'TRUE'", True),
        ("worded", "no", "no"),
        ("model", "no,off", "off"),
    ],
)
def test_the_function_decides_whether_a_word_is_text(echo, model, given, value):
    results = run("base.yaml", f"model=echo.py:{model}", f"grid.x={given}")
    assert results.summary["x"].iloc[-1] in (value, given.strip("'"))
    assert Path("seen.txt").read_text() in (repr(value), "'no'" if "," in given else None)


def test_other_text_is_refused_for_a_bool_and_so_is_a_word_among_words(echo):
    with pytest.raises(StudyError, match="wants true or false for x, not 'nope'"):
        run("base.yaml", "model=echo.py:typed", "grid.x=nope")
    with pytest.raises(StudyError, match=r'has no among other words.*write "no" in quotes'):
        run("base.yaml", "grid.x=no,mild")


def test_a_literal_annotation_asks_for_text():
    def model(rng, *, censoring: Literal["no", "heavy"]):
        return toys.normal(rng, shift={"no": 0, "heavy": 1}[censoring])

    results = run(toys.study(model, grid={"censoring": ["heavy"]}), "grid.censoring=no,heavy")
    assert results.summary["censoring"].unique().tolist() == ["no", "heavy"]


@pytest.mark.parametrize(
    "start",
    [[0.0], {0: 0.0}, np.zeros(1), np.zeros(100_000), [0.0] * 1000, pd.Series(np.zeros(3))],
    ids=lambda start: f"{type(start).__name__}-{len(start)}",
)
@pytest.mark.parametrize("sometimes", [False, True])
def test_a_value_that_is_changed_in_place_is_fresh_for_the_next_call(start, sometimes):
    def half_step(data, *, start):
        before = start[0]
        if data[0] > 1 or not sometimes:
            start[0] += 1
        return {"mean": Estimate(before + data.mean() / 2)}

    study = toys.study(methods=[half_step, toys.t_interval], options={"start": start})
    found = run(study).replicates.pivot(index="replicate", columns="method", values="estimate")
    assert found["half_step"].equals(found["t_interval"] / 2)
    assert start[0] == 0


def test_a_large_value_that_nothing_changes_is_not_copied_for_each_call():
    def method(data, *, population):
        seen.append(population)
        return toys.t_interval(data)

    seen = []
    run(toys.study(methods=[method], options={"population": np.zeros(100_000)}))
    assert len(seen) == 50
    assert len({id(each) for each in seen}) == 1


TRUTH = {"intercept": 1.0, "dose": 0.5, "age": -2.0}


@pytest.mark.parametrize("form", [pd.Series, dict])
@pytest.mark.parametrize("is_block", [False, True])
def test_labelled_estimates_are_matched_by_label(form, is_block):
    def method(data):
        found = {name: value + data.mean(axis=-1) for name, value in reversed(TRUTH.items())}
        wrap = pd.DataFrame if is_block and form is not dict else form
        lower = {name: found[name] - 9 for name in sorted(found)}
        return {"beta": Estimate(wrap(found), lower=wrap(lower))}

    study = toys.study(
        lambda rng: Sample(rng.normal(0, 0.01, 5), truth={"beta": form(TRUTH)}),
        methods={"m": blockwise(method) if is_block else method},
    )
    results = run(study)
    assert measure(results, "mse")["value"] < 1e-4
    assert measure(results, "coverage")["value"] == 1
    assert "coverage is simultaneous" in results.table().to_text()


def test_labels_that_differ_are_refused_and_an_index_that_just_counts_goes_by_position():
    def study(estimate):
        return toys.study(
            lambda rng: Sample(rng.normal(), truth={"beta": pd.Series(TRUTH)}),
            methods={"m": lambda data: {"beta": Estimate(estimate)}},
        )

    with pytest.raises(StudyError, match="has the labels const, dose, age, where intercept"):
        run(study(pd.Series(TRUTH).rename({"intercept": "const"})))
    assert measure(run(study(pd.Series([*TRUTH.values()]))), "mse")["value"] == 0


def takes_alpha(data, *, alpha):
    return toys.t_interval(data, level=1 - alpha)


@pytest.mark.parametrize("keep", [True, False])
def test_alpha_may_name_a_grid_key(keep):
    study = toys.study(
        methods=[takes_alpha], grid={"alpha": [0.01, 0.2]}, alpha="alpha", replicates=300
    )
    results = run(study, f"keep_replicates={keep}")
    for alpha in (0.01, 0.2):
        size, coverage = (
            measure(results, name, alpha=alpha)["value"] for name in ("type_i_error", "coverage")
        )
        assert size == pytest.approx(1 - coverage)
    assert size > 0.1
    assert (
        len(run(toys.study(grid={"size": [0.01, 0.1]}, alpha="size")).table("type_i_error").rows)
        == 2
    )


@pytest.mark.parametrize("where", [{"grid": {"alpha": [0.01]}}, {"options": {"alpha": 0.01}}])
def test_an_alpha_that_reaches_a_test_is_never_assumed_to_be_its_size(where):
    with pytest.raises(StudyError, match=r"given alpha=0.01, but the study does not say"):
        run(toys.study(methods=[takes_alpha], **where))
    assert run(toys.study(methods=[takes_alpha], alpha=0.05, **where)).failures.empty
    penalised = {"m": lambda data, alpha: {"mean": Estimate(data.mean() / (1 + alpha))}}
    assert run(toys.study(methods=penalised, **where)).failures.empty


def test_a_rounded_value_matches_that_of_arange_and_is_printed():
    shifts = np.arange(-0.3, 0.45, 0.1)
    results = run(toys.study(grid={"shift": shifts}, exclude=[{"shift": [0, 0.1]}], replicates=2))
    assert [row[0] for row in results.table("bias").rows] == [
        "-0.3",
        "-0.2",
        "-0.1",
        "0.2",
        "0.3",
        "0.4",
    ]
    assert "shift 0.3," in results.table("bias", where={"shift": 0.3}).title
    assert set(results.summary["shift"]) < set(shifts)


@given(st.integers(-50, 50), st.integers(1, 40), st.sampled_from([10, 100, 1000]))
def test_each_step_of_a_range_is_meant_by_its_decimal(start, step, scale):
    levels = (start / scale + np.arange(12) * (step / scale)).tolist()
    for place, level in enumerate(levels):
        decimal = (start + place * step) / scale
        assert matching_levels(decimal, levels) == matching_levels(str(decimal), levels) == [level]
        assert float(shown(levels)[level]) == decimal


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"n": 11}, "unknown n 11"),
        ({"n": [10, 3]}, "unknown n 3"),
        ({"n": 10, "method": "tt"}, "did you mean 't'"),
    ],
)
def test_a_misspelt_entry_of_exclude_is_refused(entry, message):
    with pytest.raises(StudyError, match=rf"leaves nothing out.*{message}"):
        run(toys.study(grid={"n": [10, 20]}, exclude=[entry], replicates=2))


def test_an_override_that_narrows_the_study_leaves_exclude_without_a_warning():
    methods, exclude = [toys.t_interval, toys.first_half], [{"n": 10, "method": "first_half"}]
    study = toys.study(methods=methods, grid={"n": [10, 20]}, exclude=exclude, replicates=2)
    assert not run(study, "grid.n=20", "~methods.first_half").manifest["warnings"]


def test_an_infinite_estimate_loses_only_the_estimate():
    def ratio(data):
        estimate = np.inf if data[0] > 0 else data[0]
        return {"mean": Estimate(estimate, lower=data[0], upper=np.inf, reject=data[0] > 0)}

    with pytest.warns(StudyWarning, match="estimate is infinite"):
        results = run(toys.study(methods=[ratio]))
    infinite = (results.replicates["lower"] > 0).sum()
    assert measure(results, "rejection_rate")[["value", "n_used", "n_failed"]].tolist() == [
        infinite / 50,
        50,
        0,
    ]
    assert measure(results, "coverage")["value"] == 1 - infinite / 50
    assert measure(results, "bias")["n_used"] == 50 - infinite
    with pytest.warns(StudyWarning, match="failed on 50"):
        run(toys.study(methods={"m": lambda data: {"mean": Estimate(np.inf, se=1)}}))


def test_a_step_that_should_be_zero_reaches_the_model_as_zero():
    results = run(toys.study(grid={"shift": np.arange(-0.3, 0.2, 0.1)}, replicates=2))
    assert results.table("type_i_error").title.count("shift 0,") == 1
    assert shown([2.0**-52, 1e-8, 1.0])[2.0**-52] == str(2.0**-52)


@pytest.mark.parametrize("no", ["F", "n", "False", "no"])
def test_a_default_that_is_a_truth_value_asks_for_one(no):
    def model(rng, *, contaminated=False):
        return toys.normal(rng, shift=100 if contaminated else 0)

    assert measure(run(toys.study(model, grid={"contaminated": [no]})), "mean")["value"] < 1


@pytest.mark.parametrize("wrap", [lambda method: method, blockwise])
def test_a_decision_is_no_p_value(wrap):
    with pytest.raises(StudyError, match="a decision is `reject`"):
        run(
            toys.study(
                methods={"m": wrap(lambda data: {"mean": Estimate(p_value=data[..., 0] > 0)})}
            )
        )


def test_a_bare_number_under_a_misspelt_target_is_refused():
    with pytest.raises(
        StudyError, match="'Mean' is taken as an output; is the target 'mean' meant"
    ):
        run(toys.study(methods={"m": lambda data: {"Mean": data[0], "mean_steps": 1}}))


@pytest.mark.parametrize(
    ("p_value", "rate"),
    [(1 / 20, 1), (1 - 0.95, 1), (np.float32(0.05), 1), (1 - np.float32(0.95), 1), (0.050001, 0)],
)
def test_a_p_value_that_is_alpha_but_for_rounding_rejects(p_value, rate):
    methods = {"test": lambda data: {"mean": Estimate(p_value=p_value)}}
    summary = run(toys.study(methods=methods, replicates=3)).summary
    assert set(summary.query("measure == 'rejection_rate'")["value"]) == {rate}


def test_stored_work_is_not_judged_at_an_alpha_that_was_left_unsaid(here, monkeypatch):
    study = toys.study(methods=[takes_alpha], grid={"alpha": [0.01]})
    run(study, "alpha=alpha", out="out")
    monkeypatch.setattr("simstudy._run.SpotCheck.of_stored_work", lambda *_: None)
    with pytest.raises(StudyError, match="set alpha=alpha if that is the size"):
        run(study, out="out")


def test_an_override_picks_rows_of_the_scenarios():
    study = toys.study(
        grid={}, scenarios=[{"n": 5, "shift": 0}, {"n": 5, "shift": 1}, {"n": 9, "shift": 2}]
    )
    assert run(study, "grid.n=5").summary["shift"].unique().tolist() == [0, 1]
    assert run(study, "~grid.shift=1").summary["shift"].unique().tolist() == [0, 2]
    with pytest.raises(StudyError, match="unknown n 6"):
        run(study, "grid.n=6")

"""Words, references and Hydra's habits: a study's values arrive as they were meant."""

import pytest

from simstudy import StudyError
from simstudy._config.resolve import resolve
from simstudy._plan.plan import Plan
from tests.support import cli, run, write

CODE = """
    from typing import Literal
    from simstudy import Sample
    def model(rng, n: int = 4, n2: int = 4, sd=1, sizes: list = (), word: str = "a", loose="a",
              maybe: str | None = "a", side: Literal["left", "right"] = "left"):
        return Sample(rng.normal(0, sd, n), truth={"mu": 0})
    def mean(data, level=0.95):
        return {"mu": data.mean()}
"""
START = "model: study.py:model\nmethods: {mean: study.py:mean}\nreplicates: 5\n"


@pytest.fixture(autouse=True)
def code(here):
    write("study.py", CODE)
    write("base.yaml", START + "grid: {n: [4], sd: [2, 5, 10]}")


def planned(text, *overrides):
    write("study.yaml", START + text)
    return Plan(resolve("study.yaml", overrides).study)


def given(plan, key):
    return [plan.arguments(k)["the model"].get(key, "unset") for k in range(len(plan.grid))]


@pytest.mark.parametrize("null", ["null", "Null"])
def test_null_is_text_for_a_parameter_that_wants_only_text(null):
    write("designs.csv", f'"n","word"\n4,"{null}"\n4,"b"\n')
    for text, overrides in (
        (f"grid: {{word: [{null}, b]}}", []),
        ("", [f"+grid.word={null},b"]),
        (f"grid:\n  word:\n    {null}: {{sd: 1}}\n    b: {{sd: 2}}", []),
        ("scenarios: designs.csv", []),
    ):
        assert given(planned(text, *overrides), "word") == [null, "b"]


def test_null_is_otherwise_none_unless_the_default_is_text():
    plan = planned("grid: {maybe: [null, b]}\nreference: null", "timeout=null")
    assert (given(plan, "maybe"), plan.warnings) == ([None, "b"], [])
    assert given(planned("grid: {loose: [null, b]}"), "loose") == ["null", "b"]
    assert given(planned("grid: {loose: [~, b]}"), "loose") == [None, "b"]


@pytest.mark.parametrize("option", ["n: [1, 2]", "n: 2.5", "n: ten", "word: 3", "side: lft"])
def test_a_value_that_its_annotation_rules_out_is_refused(option):
    with pytest.raises(StudyError, match=f"the model takes {option.partition(':')[0]} as"):
        planned(f"options: {{{option}}}")


def test_a_reference_to_an_axis_is_refused_where_one_value_is_wanted():
    axis = "grid: {n: [3, 4]}\noptions:\n  "
    with pytest.raises(StudyError, match="set n and n2 together"):
        planned(axis + "n2: ${grid.n}")
    with pytest.raises(StudyError, match="annotate it as a list if that is meant"):
        planned(axis + "sd: ${grid.n}")
    plan = planned(axis + "sizes: ${grid.n}")
    assert (given(plan, "sizes"), plan.warnings) == ([[3, 4]] * 2, [])


def test_a_reference_to_an_option_follows_the_grid_or_is_refused():
    text = "options:\n  level: 0.9\nnominal_coverage: ${options.level}\n"
    assert planned(text).study.nominal_coverage == 0.9
    assert planned(text, "+grid.level=0.8").study.nominal_coverage == "level"
    with pytest.raises(StudyError, match="level varies between the scenarios"):
        planned(text, "+grid.level=0.8", "options.sd=${options.level}")
    with pytest.raises(StudyError, match="write `nominal_coverage: level`"):
        planned(text + "grid: {kind: {a: {level: 0.8}}}")


def test_deleting_a_value_removes_only_that():
    assert resolve("base.yaml", ["~grid.sd=10"]).study.grid["sd"] == [2, 5]
    with pytest.raises(StudyError, match="unknown sd"):
        resolve("base.yaml", ["~grid.sd=11"])
    with pytest.raises(StudyError, match="its value is 5"):
        resolve("base.yaml", ["~replicates=6"])


def test_hydras_habits_do_what_its_documentation_says(monkeypatch):
    write("experiment/fast.yaml", "# @package _global_\nreplicates: 7\ngrid: {n: [9]}")
    write("main.yaml", "defaults: [base, _self_]\ngrid: {n: [6]}\nseed: ${oc.env:TASK}")
    monkeypatch.setenv("TASK", "3")
    for file in ("main.yaml", "base.yaml"):
        study = resolve(file, ["+experiment=fast", "grid.sd=1"]).study
        assert (study.replicates, study.grid) == (7, {"n": [9], "sd": [1]})
    assert resolve("main.yaml").study.seed == 3
    write("other/study.yaml", "defaults: [../base, _self_]\nmodel: {n2: 3}")
    assert run("other").manifest["study"]["model"]["n2"] == 3
    assert planned("grid:\n  n: range(10, 40, 10)").grid.axes[0].labels == [10, 20, 30]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["sweep.yaml", "-m"], "sweep with -m seed=1,2,3"),
        (["base.yaml", "-m", "hydra/launcher=submitit_slurm"], "--scheduler"),
        (["base.yaml", "n=10,20"], "grid.n=10,20"),
        (["base.yaml", "n=10"], "write grid.n="),
        (["base.yaml", "--cfg", "job"], "--dry-run"),
        (["base.yaml", "grid.n=range(5,9,0)"], "cannot be zero"),
        (["listed.yaml"], "alone on its line"),
    ],
)
def test_the_other_habits_name_our_way(words, message):
    write("sweep.yaml", "defaults: [base, _self_]\nhydra: {mode: MULTIRUN}")
    write("listed.yaml", START + "grid: {n: [range(10, 40, 10)]}")
    assert message in cli("run", *words, status=2)

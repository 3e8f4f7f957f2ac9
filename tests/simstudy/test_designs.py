"""Several models, variants of a method, fewer replicates, and sampled scenarios."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import Sample, Study, StudyError, blockwise
from simstudy._config.grid import Grid
from simstudy._config.resolve import resolve
from tests.simstudy import toys
from tests.support import cli, computed, edit, measure, needs_r, run, write

CODE = """
    import numpy as np
    from scipy import stats
    from simstudy import Estimate, Sample

    def normal(rng, *, n: int, shift: float = 0):
        return Sample(rng.normal(shift, 1, n), truth={"mean": shift}, null={"mean": shift == 0})

    def uniform(rng, *, n: int, shift: float = 0):
        return Sample(shift + rng.uniform(-1, 1, n), {"mean": shift}, {"mean": shift == 0})

    def heavy(rng, *, n: int, df: int, shift: float = 0):
        return Sample(shift + rng.standard_t(df, n), {"mean": shift}, {"mean": shift == 0})

    def t(data):
        return {"mean": Estimate.wald(data.mean(), stats.sem(data), df=len(data) - 1)}

    def trimmed(data, *, trim: float, scale: float = 1):
        cut = int(trim * len(data))
        return {"mean": scale * np.sort(data)[cut : len(data) - cut].mean()}

    def slow(data, *, draws: int = 1):
        return {"mean": Estimate.wald(np.median(data), data.std() / len(data) ** 0.5)}
    """
STUDY = """
    models:
      normal: study.py:normal
      heavy: {_target_: study.py:heavy, _grid_: {df: [3, 5]}}
    methods:
      t: study.py:t
      trimmed: {_target_: study.py:trimmed, _grid_: {trim: [0.1, 0.2]}}
      slow: {_target_: study.py:slow, _replicates_: 7}
    grid: {n: [10, 20]}
    replicates: 20
    reference: t
    """
CELLS = 20 + 20 + 20 + 7  # results in a scenario
SUMS = pytest.mark.parametrize("kept", ["keep_replicates=true", "keep_replicates=false"])


@pytest.fixture
def designs(here):
    write("study.py", CODE)
    write("study.yaml", STUDY)


def contains(larger, smaller):
    return len(larger[[*smaller]].drop_duplicates().merge(smaller)) == len(smaller) > 0


def test_a_key_of_one_model_is_missing_in_the_others(designs):
    results = run("study.yaml")
    assert results.scenarios.fillna(0).to_numpy().tolist() == [
        [model, df, n, 0]
        for model, df in [("normal", 0), ("heavy", 3), ("heavy", 5)]
        for n in (10, 20)
    ]
    assert results.summary["method"].unique().tolist() == [
        "t",
        "trimmed(trim=0.1)",
        "trimmed(trim=0.2)",
        "slow",
    ]
    assert computed(results) == 6 * CELLS
    for table in (
        results.table(),
        results.table("bias", rows=["n"], columns=["model", "df"]),
        results.table("bias", rows=["df", "n"], where={"model": "normal"}),
        results.table("bias", reference="slow"),
        results.table("bias", reference={"n": 10}),
        results.table("bias", reference={"model": "normal"}),
        results.given("estimate > 0").listwise().table("bias"),
    ):
        for text in (table.to_text(300), table.to_csv(), table.to_latex(), table.to_html()):
            assert not re.search(r"(?i)\b(null|nan|none)\b|df= ", text)
    assert len(results.table("bias", rows=["model", "df", "n"]).rows) == 6
    assert "df" not in results.table("bias", where={"model": "normal"}).to_text()
    assert len(results.table("bias", where={"df": None, "method": "trimmed"}).rows[0]) == 3


@pytest.mark.slow
@SUMS
def test_a_model_draws_what_it_would_alone_and_keeps_its_work(designs, kept):
    alone = ["models=null", "model=study.py:normal", kept]
    before = run("study.yaml", *alone, out="out").summary
    results = run("study.yaml", kept, out="out")
    assert computed(results) == 4 * CELLS
    assert contains(results.summary[results.summary["model"] == "normal"], before)

    edit("study.yaml", "  heavy: {", "  student: {")
    assert computed(run("study.yaml", kept, out="out")) == 0
    cli("prune", "out", "--all")
    assert "ran" in cli("verify", "out", "--time", "1", "--jobs", "1")
    assert computed(run("study.yaml", *alone, out="out")) == 0


def test_models_with_the_same_arguments_never_get_each_others_work(designs):
    def spreads(first, second):
        models = f"models={{a:{first},b:{second}}}".replace("@", "study.py:")
        results = run("study.yaml", "~models.normal", "~models.heavy", models, out="out")
        rows = results.replicates
        return [rows.loc[rows["model"] == name, "estimate"].tolist() for name in "ab"], results

    (normal, uniform), _ = spreads("@normal", "@uniform")
    assert normal != uniform
    swapped, results = spreads("@uniform", "@normal")
    assert swapped == [uniform, normal]
    assert computed(results) == 0
    assert spreads("@normal", "@normal")[0] == [normal, normal]


def test_an_edit_to_one_model_leaves_the_work_of_the_others(designs):
    run("study.yaml", out="out")
    edit("study.py", "rng.normal(shift, 1, n)", "rng.normal(shift, 2, n)")
    assert computed(run("study.yaml", out="out")) == 2 * CELLS
    edit("study.py", "shift + rng.standard_t(df, n)", "rng.standard_t(df, n) + shift")
    assert computed(run("study.yaml", out="out", reuse=True)) == 0


@pytest.mark.slow
@SUMS
@pytest.mark.parametrize(
    ("more", "results"),
    [
        ("+models.uniform=study.py:uniform", 2 * CELLS),
        ("models.heavy._grid_.df=3,5,8", 2 * CELLS),
        ("methods.trimmed._grid_.trim=0.1,0.2,0.25", 6 * 20),
        ("methods.slow._replicates_=12", 6 * 5),
    ],
)
def test_adding_to_a_study_computes_only_the_new_part(designs, kept, more, results):
    before = run("study.yaml", kept, out="out").summary
    printed = cli("run", "study.yaml", kept, more, "--out", "out", "--jobs", 1)
    after = simstudy.load("out")
    assert "computed again" not in printed
    assert computed(after) == results
    assert contains(after.summary, before[(before["method"] != "slow") | ("slow" not in more)])


def test_keeping_some_methods_or_models(designs):
    with Path("study.yaml").open("a") as file:
        file.write("options: {draws: 5}\nexclude: [{df: 3, n: 10}, {method: slow, n: 20}]\n")
        file.write("tables: {one: {where: {method: slow}}, two: {measures: [bias]}}\n")
    whole = run("study.yaml", out="out").summary
    with pytest.warns(simstudy.StudyWarning, match="reference t is left out") as caught:
        part = run("study.yaml", "methods=trimmed", "models=normal", out="out")
    assert "not made: one" in str(caught[0].message)
    assert computed(part) == 0
    assert part.grid_keys == ["model", "n"]
    assert contains(whole, part.summary)
    assert part.summary["method"].nunique() == 2
    cli("archive", "out")
    assert len(resolve("study.yaml", ["methods=t,slow"]).study.methods) == 2
    with pytest.raises(StudyError, match="unknown option 'drows'"):
        run("study.yaml", "methods=t,trimmed", "options.drows=3")


@pytest.mark.slow
@SUMS
@pytest.mark.parametrize("reference", ["t", "slow"])
def test_paired_differences_use_the_replicates_in_common(designs, kept, reference):
    sizes = ["models=normal", "grid.n=10", "replicates=250", "methods.slow._replicates_=130"]
    rows = run("study.yaml", *sizes).replicates.pivot(
        index="replicate", columns="method", values="estimate"
    )
    other = {"t": "slow", "slow": "t"}[reference]
    differences = (rows[other] - rows[reference]).dropna()
    for shard in (1, 2, 3):
        run("study.yaml", *sizes, kept, f"reference={reference}", out="out", shard=(shard, 3))
    results = run("study.yaml", *sizes, kept, f"reference={reference}", out="out")
    assert computed(results) == 0
    paired = measure(results.comparisons, "bias", method=other)
    assert paired["n_used"] == 130
    assert [paired["value"], paired["mcse"]] == pytest.approx(
        [differences.mean(), differences.sem()]
    )
    assert measure(results, "failure_rate", method="slow")[["value", "n_used"]].tolist() == [0, 130]
    assert measure(results, "bias", method="t")["n_used"] == 250


def test_every_shard_gets_its_share_of_a_slow_method(designs):
    sizes = ["models=normal", "grid.n=10", "replicates=400", "methods=t,slow"]
    for shard in (1, 4):
        printed = cli(
            "run",
            "study.yaml",
            *sizes,
            "methods.slow._replicates_=8",
            "--dry-run",
            "--shard",
            f"{shard}/4",
        )
        assert "would compute 102 results" in printed


def test_precision_is_not_held_up_by_a_method_with_fewer_replicates(designs):
    rule = "precision={measure:bias,mcse:0.03,minimum:100,maximum:5000}"
    results = run("study.yaml", "models=normal", "grid.n=20", rule)
    assert measure(results, "bias", method="slow")["n_used"] == 7
    assert measure(results, "bias", method="t")["n_used"] == 100


def test_a_table_of_scenarios_may_name_the_model_and_the_replicates(designs):
    write("rows.csv", "Model,shift,Replicates\nnormal,0,12\nheavy,1,\n,2,5\n")
    results = run("study.yaml", "scenarios=rows.csv", "grid.n=10", "models.heavy._grid_.df=3")
    used = results.summary.query("method == 't' and measure == 'bias'")
    assert used[["model", "shift", "n_used", "n_failed"]].to_numpy().tolist() == [
        ["normal", 0, 12, 0],
        ["normal", 2, 5, 0],
        ["heavy", 1, 20, 0],
        ["heavy", 2, 5, 0],
    ]
    assert "[" not in results.table("bias", where={"method": "t"}).to_text()


def test_the_keys_of_a_model_go_to_its_side_of_a_table(designs):
    table = run("study.yaml").table("bias", columns=["model"], where={"method": "t"})
    assert [row[0] for row in table.rows] == ["10", "20"]
    assert table.to_csv().splitlines()[0].endswith("model=normal,model=heavy df=3,model=heavy df=5")


def test_a_published_table_needs_no_column_for_a_key_that_follows_from_the_others(designs):
    run("study.yaml", "models.heavy._grid_.df=3", "reference=trimmed(trim=0.1)", out="out")
    write("paper.csv", "model,n,method,Bias,replicates\nnormal,10,t,0.0,20\nheavy,10,t,0.0,20")
    cli("report", "out", "--published", "paper.csv")
    assert pd.read_parquet("out/reproduction.parquet")["verdict"].tolist() == ["agrees"] * 2


@pytest.mark.slow
def test_a_sampled_key_that_a_model_ignores_is_remarked_on(designs):
    edit("study.yaml", ", _grid_: {df: [3, 5]}}", "}")
    sample = "sample={scenarios: 2, keys: {df: {integers: [3, 9]}}}"
    assert "df is not taken by model 'normal'" in cli("run", ".", sample, "--jobs", "1")
    assert "df is sampled" in cli("run", ".", sample, "grid.df=3", status=2)


def test_a_column_replicates_stays_a_value_for_a_function_that_names_it():
    def model(rng, *, replicates):
        return toys.normal(rng, n=replicates)

    results = run(toys.study(model, scenarios=[{"replicates": 3}]))
    assert measure(results, "bias", replicates=3)["n_used"] == 50
    with pytest.raises(StudyError, match="call it _replicates_"):
        run(toys.study(lambda rng, **keys: keys, scenarios=[{"replicates": 3}]))


def test_a_function_is_told_the_model_only_if_it_has_no_other_value():
    def setup(*, model):
        return {"shift": {"low": -1, "high": 1}[model]}

    def method(data, *, model="linear"):
        return {"mean": data.mean(), "is_linear": model == "linear"}

    models = {"low": toys.normal, "high": toys.normal}
    results = run(Study(models=models, methods=[method], setup=setup, replicates=5))
    assert results.scenarios[["shift", "true_mean"]].to_numpy().tolist() == [[-1, -1], [1, 1]]
    assert measure(results, "mean", model="high", target="is_linear")["value"] == 1


def test_models_with_blocks_of_different_sizes_keep_their_sums(here):
    @blockwise(size=30)
    def wide(rng, size):
        return Sample(rng.normal(size=(size, 4)), truth={"mean": 0})

    models = {"plain": toys.normal, "blocks": toys.normal_blocks, "wide": wide}
    study = Study(models=models, methods=[toys.t_blocks], replicates=130, keep_replicates=False)
    whole = run(study, out="out").summary
    assert computed(run(study, "models=wide", out="out")) == 0
    alone = run(Study(wide, [toys.t_blocks], replicates=130, keep_replicates=False)).summary
    assert contains(whole, alone)


def test_variants_are_named_alike_however_the_keys_are_written():
    def names(grid):
        methods = {"m": {"_target_": toys.t_interval, "_grid_": grid}}
        return sorted(resolve(Study(toys.normal, methods)).study.methods)

    expected = ["m(a=0.3,b=1)", "m(a=0.3,b=2)"]
    assert names({"b": [1, 2], "a": [0.1 + 0.2]}) == names({"a": 0.3, "b": range(1, 3)}) == expected
    assert names({"prior": {"flat": {"a": 1}, "tight": {"a": 9}}}) == [
        "m(prior=flat)",
        "m(prior=tight)",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("grid: {n", "_grid_: {n", "_grid_ is misplaced; it goes directly under"),
        ("  t: study.py:t", "  _grid_: {trim: [1]}", "methods._grid_ is misplaced"),
        ("_grid_: {trim: [0.1, 0.2]}", "trim: {_grid_: [0.1]}", "trim._grid_ is misplaced"),
        ("_grid_: {trim: [0.1, 0.2]}", "_grid_: [0.1]", "must map keys to values"),
        ("_grid_: {trim", "grid: {trim", "write _grid_"),
        ("_grid_: {trim", "trim: 0.3, _grid_: {trim", "has trim twice"),
        ("{df: [3, 5]}", "{df: [3]}, _replicates_: 5", "directly under a method"),
        ("{df: [3, 5]}", "{df: [3], n: [5]}", "'n' is both in a model's _grid_ and a key"),
        (
            "normal: study.py:normal",
            "normal: {_target_: study.py:normal, _grid_: {df: [1]}}",
            "neither model 'normal'",
        ),
        ("_replicates_: 7", "_replicates_: 0.5", "whole number"),
        ("reference: t", "reference: trimmed", r"one variant of trimmed, such as 'trimmed\("),
        ("models:", "model:", "misplaced"),
        ("replicates: 20", "model: study.py:normal", "both model and models"),
        ("[0.1, 0.2]}", "range(0, 1000), scale: range(0, 1000)}", "the limit is 1,000"),
    ],
)
def test_a_slip_gets_a_message_that_says_what_to_write(designs, old, new, message):
    new = re.sub(r"(range\(.*?\))", r"'\1'", new)
    edit("study.yaml", old, new)
    with pytest.raises(StudyError, match=message):
        run("study.yaml")


@pytest.mark.slow
def test_the_commands_take_such_a_design(designs):
    edit("study.py", "    cut = int", "    assert data[0] < 1\n    cut = int")
    printed = cli("run", "study.yaml", "--out", "out", "--jobs", 1)
    assert "model=normal n=10" in printed
    cli("replay", "out", "model=normal", "n=10", "--method", "t")
    assert "add df=…, one of 3, 5" in cli("replay", "out", "model=heavy", "n=10", status=2)
    words = ["method=trimmed(trim=0.1),slow", "--reference", "trimmed(trim=0.2)"]
    assert "slow" in cli("report", "out", *words, "--print", "text")
    cli("report", "out", "--fallback", "trimmed(trim=0.1)=t", "--print", "text")

    results = simstudy.load("out")
    rows = results.summary.query("measure == 'bias' and n == 10")
    table = rows[["model", "df", "n", "method", "measure"]]
    table.assign(printed=rows["value"].round(3), replicates=20).to_csv("paper.csv", index=False)
    cli("report", "out", "--published", "paper.csv")
    assert "not computed" not in set(pd.read_parquet("out/reproduction.parquet")["verdict"])

    cli("summarize", "out/replicates", "--out", "again")
    again = simstudy.load("again").summary.rename(columns={"df_": "df"})
    assert contains(again.round(9), results.summary.round(9))

    cli("archive", "out", "--out", "paper.zip", "--include-messages")
    zipfile.ZipFile("paper.zip").extractall()
    cli("run", "paper/study.yaml", "--out", "paper/results", "--jobs", 1)
    assert computed(simstudy.load("paper/results")) == 0


@pytest.mark.slow
def test_solve_searches_each_model_and_variant(designs):
    answers = simstudy.solve(
        "study.yaml",
        "n",
        ["options.shift=0.8", "replicates=40", "models.heavy._grid_.df=5", "methods=t,slow"],
        goal=0.8,
        between=(5, 60),
        out="out",
        jobs=1,
        progress=False,
    )
    assert answers[["model", "method"]].to_numpy().tolist() == [
        [model, method] for model in ("normal", "heavy") for method in ("t", "slow")
    ]
    assert answers["lower"][0] <= 15 <= answers["upper"][0]  # as the noncentral t gives
    used = simstudy.load("out").summary.groupby("method")["n_used"].sum()
    assert used["slow"] < used["t"]


SAMPLE = {
    "rho": {"uniform": [0, 0.8]},
    "ratio": {"log_uniform": [0.3, 3]},
    "groups": {"integers": [2, 9]},
}


def sampled(count, keys=SAMPLE, **study):
    sample = {"scenarios": count, "keys": keys}
    return pd.DataFrame(Grid(resolve(toys.study(sample=sample, **study)).study).columns())


def test_sampled_scenarios_fill_their_ranges_evenly():
    rows = sampled(256)
    units = np.c_[rows["rho"] / 0.8, np.log(rows["ratio"] / 0.3) / np.log(10)]
    # In a Sobol sequence each of 16 equal parts of a range has just its share of the points.
    for column in units.T:
        assert np.histogram(column, 16, (0, 1))[0].tolist() == [16] * 16
    assert rows["groups"].value_counts().to_dict() == dict.fromkeys(range(2, 10), 32)
    random = np.random.default_rng(0).random((20, 256, 2))
    assert stats.qmc.discrepancy(units) < min(map(stats.qmc.discrepancy, random)) / 5


def test_a_sample_follows_from_the_seed_and_grows_at_its_end():
    rows = sampled(50)
    assert sampled(5000).head(50).equals(rows)
    assert sampled(50, dict(reversed(SAMPLE.items())))[[*SAMPLE]].equals(rows)
    assert not sampled(50, seed=1).equals(rows)
    assert len(sampled(50, grid={"n": [5, 6]})) == 100
    assert sorted(sampled(8, {"groups": SAMPLE["groups"]})["groups"]) == [*range(2, 10)]


def test_more_sampled_scenarios_leave_the_earlier_figures(designs):
    sample = "sample={scenarios:3,keys:{shift:{uniform:[0,1]}}}"
    before = run("study.yaml", sample, "grid.n=10", out="out").summary
    after = run("study.yaml", sample, "grid.n=10", "sample.scenarios=5", out="out")
    assert computed(after) == 2 * 3 * CELLS
    assert contains(after.summary, before)


@pytest.mark.parametrize(
    ("count", "keys", "message"),
    [
        (9, {"n": {"integers": [2, 9]}}, "only 8 different"),
        (5, {"n": [2, 9]}, "one kind of range"),
        (5, {"n": {"normal": [0, 1]}}, "unknown kind of range"),
        (5, {"n": {"uniform": [1, 0]}}, "a lower and a higher"),
        (5, {"n": {"log_uniform": [0, 1]}}, "above 0"),
        (5, {"n": {"integers": [0.5, 9]}}, "whole numbers"),
        (10**7, SAMPLE, "to 1,000,000"),
    ],
)
def test_a_bad_sample_is_refused(count, keys, message):
    with pytest.raises(StudyError, match=message):
        sampled(count, keys)


@needs_r
def test_models_and_variants_in_r(here):
    write(
        "study.R",
        """
        normal <- function(n) list(data = rnorm(n), truth = list(mean = 0))
        heavy <- function(n, df) list(data = rt(n, df), truth = list(mean = 0))
        trimmed <- function(data, trim) list(mean = mean(data, trim = trim))
        """,
    )
    common = "methods: {m: {_target_: study.R:trimmed, _grid_: {trim: [0, 0.2]}, _replicates_: 8}}"
    write("study.yaml", f"model: study.R:normal\n{common}\ngrid: {{n: 10}}")
    alone = run("study.yaml", out="out").summary
    models = "models: {normal: study.R:normal, heavy: {_target_: study.R:heavy, _grid_: {df: 3}}}"
    edit("study.yaml", "model: study.R:normal", models)
    results = run("study.yaml", out="out")
    assert computed(results) == 16
    assert contains(results.summary, alone)

"""Averages over scenarios, derived keys, ratios, and the layout of a paper's table."""

import dataclasses
import functools
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import Estimate, Sample, Study, StudyError, Truth, blockwise
from tests.simstudy import toys
from tests.support import cli, measure, run, write


@blockwise(size=100)
def model(rng, size, *, n: int, sd: float = 1, study: int = 0):
    return Sample(rng.normal(0, sd, (size, n)), truth={"mean": 0}, null={"mean": True})


@blockwise
def z(data, *, shrink: float = 1):
    se = np.full(len(data), data.shape[1] ** -0.5)
    return {"mean": Estimate.wald(shrink * data.mean(axis=1), se), "spread": data.std(axis=1)}


@blockwise
def median(data):
    return {"mean": Estimate.wald(np.median(data, axis=1), np.full(len(data), 0.4))}


GRID = {"n": [5, 9], "sd": [1, 1.1, 1.4]}
STUDY = Study(model, [z, median], GRID, replicates=100)


@functools.cache
def small():
    return run(STUDY)


@functools.cache
def repeated(kind):
    """The key `study` makes 200 studies, each with data of its own."""
    grid = {"study": range(200), "sd": [1, 1.1, 1.2, 1.3]}
    keys = {"same_draws": ["sd"]} if kind == "same draws" else {}
    if kind == "same data":
        grid = {"study": range(200), "shrink": [1, 1.1, 1.2, 1.3]}
    return run(Study(model, [z, median], grid, options={"n": 7}, replicates=100, **keys)), [*grid][
        1
    ]


def assert_errors_match_the_spread(rows, names, within=0.17):
    """A standard deviation of 200 values has an error of 5%."""
    for name in names:
        own = rows[(rows["method"] == "z") & (rows["measure"] == name) & (rows["target"] == "mean")]
        assert len(own) == 200
        stated = (own["mcse"] ** 2).mean() ** 0.5
        assert stated == pytest.approx(own["value"].std(), rel=within), name


KINDS = pytest.mark.parametrize("kind", ["independent", "same data", "same draws"])


@pytest.mark.slow
@KINDS
def test_the_error_of_an_average_is_its_spread_over_repeated_studies(kind):
    results, key = repeated(kind)
    view = results.over(key)
    assert_errors_match_the_spread(view.summary, ["bias", "empirical_se", "rmse", "coverage"])
    assert_errors_match_the_spread(view.compare("median"), ["bias", "mse", "rejection_rate"])
    assert_errors_match_the_spread(results.over(key, "median").summary, ["bias", "mse"], 0.25)
    alone = results.summary.query("measure == 'bias' and method == 'z'")["mcse"].mean()
    together = view.summary.query("measure == 'bias' and method == 'z'")["mcse"].mean()
    assert together / alone == pytest.approx(0.5 if kind == "independent" else 1, abs=0.01)


@pytest.mark.slow
@KINDS
def test_the_error_of_a_ratio_is_its_spread_over_repeated_studies(kind):
    results, key = repeated(kind)
    names = ["mse", "rmse", "empirical_se", "coverage"]
    assert_errors_match_the_spread(results.over(key).compare("median", ratio=True), names)
    single = results.compare("median", ratio=True)
    assert_errors_match_the_spread(single[single[key] == 1.2], names)
    between = results.compare({key: 1}, ratio=True)
    if kind == "independent":
        assert_errors_match_the_spread(between[between[key] == 1.2], names)
    else:  # the estimates are then just 1.2 times as large
        row = measure(between, "mse", study=0, method="z", **{key: 1.2})
        assert [row["value"], row["mcse"]] == pytest.approx([1.44, 0])


def test_each_summary_is_that_of_pandas():
    rows = small().summary.query("measure == 'type_i_error'")
    by_group = rows.groupby(["n", "method"], sort=False)["value"]
    in_band = by_group.agg(lambda values: values.between(0.025, 0.075).mean())
    for summary in ("mean", "median", "min", "max", "in_band"):
        view = small().over(["sd"], summary)
        assert view.grid_keys == ["n"]
        expected = in_band if summary == "in_band" else by_group.agg(summary)
        own = view.summary.query("measure == 'type_i_error'")
        assert own["value"].tolist() == pytest.approx(expected.tolist())
    mean = measure(small().over(["n", "sd"]), "type_i_error", method="z")
    assert mean["mcse"] == pytest.approx(np.linalg.norm(rows.query("method == 'z'")["mcse"]) / 6)


def test_an_extreme_names_its_scenario():
    table = small().over(["sd", "n"], "max").table("mse", where={"method": "z"})
    assert table.rows[0][-1].endswith("at n=5, sd=1.4")
    assert "exaggerates" in table.to_text()
    assert pd.read_csv(io.StringIO(table.to_csv()))["z scenario"].tolist() == ["n=5, sd=1.4"]


def test_a_ratio_uses_the_replicates_in_common():
    methods = {"z": z, "median": {"_target_": median, "_replicates_": 40}}
    results = run(dataclasses.replace(STUDY, methods=methods), "grid.sd=1", "grid.n=5")
    rows = results.replicates.query("target == 'mean' and replicate < 40")
    ours, theirs = (rows.loc[rows["method"] == name, "estimate"] for name in ("median", "z"))
    table = results.table(["mse", "variance"], reference="z", ratio=True, digits=6)
    expected = (ours**2).mean() / (theirs**2).mean(), ours.var() / theirs.var()
    assert [float(cell.split()[0]) for cell in table.rows[0][1:]] == pytest.approx(expected, 1e-5)
    assert table.rows[0][1].endswith("[40]")
    assert "paired ratio to that of z" in table.to_text()


def test_scenarios_with_one_simulated_truth_have_its_error_in_common():
    def setup(rng, *, sd):
        return {"centre": Truth(rng.normal(0, 0.5), mcse=0.5)}

    def shifted(rng, *, n, centre):
        return Sample(rng.normal(0, 0.001, n), truth={"mean": centre})

    results = run(toys.study(shifted, grid=GRID, setup=setup, replicates=5))
    assert measure(results.over("n"), "bias", sd=1)["mcse"] == pytest.approx(0.5, rel=1e-3)
    assert measure(results.over(["n", "sd"]), "bias")["mcse"] == pytest.approx(
        0.5 / 3**0.5, rel=1e-3
    )


def test_without_replicates_shared_draws_give_a_bound():
    sums = dataclasses.replace(STUDY, keep_replicates=False)
    apart = run(sums).over("sd")
    assert apart.summary["mcse"][:2].tolist() == pytest.approx(
        small().over("sd").summary["mcse"][:2]
    )
    assert "upper bounds" not in apart.table().to_text()
    shared = run(sums, "same_draws=sd")
    errors = shared.summary.query("measure == 'bias' and method == 'z' and n == 5")["mcse"]
    assert measure(shared.over("sd"), "bias", n=5, method="z")["mcse"] == pytest.approx(
        errors.mean()
    )
    assert "upper bounds" in shared.over("sd").table().to_text()


def test_an_average_without_an_error_says_why():
    scenarios = [{"n": 5, "replicates": 1}, {"n": 9, "replicates": 20}]
    averages = run(Study(model, [z], scenarios=scenarios)).over("n")
    assert np.isnan(measure(averages, "bias")["mcse"])
    assert "single replicate" in averages.table("bias").to_text()
    assert "single replicate" not in small().over("n").table(["bias", "n_used"]).to_text()


def test_no_summary_takes_a_scenario_of_one_replicate_to_be_exact():
    scenarios = [{"n": n, "replicates": count} for n, count in [(5, 1), (7, 20), (9, 20)]]
    results = run(Study(model, [z, median], scenarios=scenarios))
    assert np.isnan(measure(results.over("n", summary="median"), "mse", method="z")["mcse"])
    ratios = results.over("n").compare("z", ratio=True).query("measure == 'mse'")
    assert ratios["mcse"].isna().tolist() == [True]
    assert "single replicate" in results.over("n").table("mse", reference="z", ratio=True).to_text()
    assert "single replicate" not in results.over("n").table("mse", mcse="none").to_text()


def test_an_average_over_fewer_scenarios_says_so():
    results = run(STUDY, "exclude=[{method:median,sd:1.4}]")
    table = results.over("sd").table("bias", rows=["n"], columns=["method"])
    assert ["[" in cell for cell in table.rows[0][1:]] == [False, True]
    assert table.rows[0][2].endswith("[200]")
    for ratio in (False, True):
        paired = results.over("sd").table("mse", rows=["n"], reference="median", ratio=ratio)
        assert paired.rows[0][1].endswith("[200]")


def test_an_average_of_shares_of_0_has_the_error_of_one_share_from_all_their_replicates():
    row = measure(small().over(["n", "sd"]), "failure_rate", method="z", target="mean")
    assert (row["value"], row["mcse"]) == (0, pytest.approx(1 / 601))


def test_methods_that_never_disagreed_may_yet_differ():
    results = run(
        dataclasses.replace(STUDY, methods={"z": z, "near": {"_target_": z, "shrink": 1 + 1e-9}})
    )
    row = measure(results.compare("z"), "coverage", n=5, sd=1)
    assert (row["value"], row["mcse"]) == (0, 1 / 101)
    assert measure(results.over("sd").compare("z"), "coverage", n=5)["mcse"] == pytest.approx(
        1 / 301
    )


def test_the_note_of_an_average_has_the_labels_of_its_keys():
    table = small().over(["n", "sd"]).table("bias", labels={"sd": r"$\sigma$"})
    assert r"the mean over n and $\sigma$." in table.to_latex()
    assert "the mean over n and sd" in table.to_csv()


def test_shares_in_the_band_are_not_headed_as_the_measure_itself():
    view = small().over("sd", summary="in_band")
    assert view.table(["coverage", "type_i_error"]).header[-1][-2] == "Coverage: share in band"
    with pytest.raises(StudyError, match="bias has no nominal level"):
        view.table("bias")


def test_a_named_table_that_cannot_be_made_holds_up_only_the_archive(here):
    write("study.py", Path(toys.__file__).read_text())
    write(
        "study.yaml",
        """
        model: study.py:normal
        methods: [study.py:t_interval]
        grid: {n: [5]}
        replicates: 10
        tables: {good: {measures: [bias]}, bad: {where: {target: other}}}
        """,
    )
    assert "The table bad cannot be made" in cli("run", ".", "--out", "out", "--jobs", "1")
    assert "The table bad cannot be made" in cli("report", "out")
    assert Path("out/tables/good.tex").exists()
    assert "~tables.NAME" in cli("archive", "out", status=2)


def test_averaging_over_the_models_takes_their_own_keys_along():
    models = {"one": model, "more": {"_target_": model, "_grid_": {"sd": [2, 3]}}}
    results = run(Study(models=models, methods=[z], grid={"n": [5, 9]}, replicates=100))
    rows = results.summary.query("measure == 'mse' and n == 5")
    assert measure(results.over("model"), "mse", n=5)["value"] == pytest.approx(
        rows["value"].mean()
    )
    assert "the mean over model and sd." in results.over("model").table("mse").notes[0]
    assert measure(results.over("sd"), "mse", n=5, model="one")["value"] == rows["value"].iloc[0]


def test_derived_keys_group_the_scenarios():
    view = small().derive(wide="sd > 1.2", information="n / sd ** 2", twice="2 * n + true_mean")
    assert view.scenarios["wide"].tolist() == [False, False, True] * 2
    assert view.scenarios["twice"].tolist() == [10] * 3 + [18] * 3
    assert view.summary["information"].max() == 9
    assert len(view.given("wide").summary) == len(view.summary) / 3
    averaged = small().derive(wide="sd > 1.2").over(["sd", "n"])
    rows = small().summary.query("measure == 'mse' and method == 'z' and sd < 1.2")
    assert measure(averaged, "mse", method="z", wide=False)["value"] == pytest.approx(
        rows["value"].mean()
    )
    table = averaged.table(["median", "mae"], where={"wide": False, "target": "mean"})
    assert len(table.rows) == 2
    assert len(averaged.table("mae", reference="z").rows) == 2
    assert small().table("bias", rows=["n", "sd", "true_mean"]).header[-1][2] == "true_mean"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda r: r.over("m"), "unknown grid key 'm'"),
        (lambda r: r.over("n", "average"), "unknown summary"),
        (lambda r: r.over("n").given("estimate > 0"), "put `over` last"),
        (lambda r: r.over("n").over("sd"), "put `over` last"),
        (lambda r: r.over("n", "max").table(reference="z"), "only means are compared"),
        (lambda r: r.over("n").table(reference={"n": 5}), "among those that are left"),
        (lambda r: r.derive(m="2 * n").over("n"), "also name the keys that vary with them"),
        (lambda r: r.derive(n="sd"), "a name of its own"),
        (lambda r: r.derive(m="__import__('os')"), "may have only"),
        (lambda r: r.table("mse", ratio=True), "needs a reference"),
        (lambda r: r.table("median", reference="z", ratio=True), "no paired ratio"),
        (lambda r: r.table("spread.bias"), "spread has no bias"),
        (lambda r: r.table("bias", scale={"bais": 10}), "did you mean 'bias'"),
        (lambda r: r.table("bias", scale={"bias": 0}), "a positive number"),
    ],
)
def test_what_cannot_be_done_is_refused(action, message):
    with pytest.raises(StudyError, match=message):
        action(small())


def test_measures_of_several_targets_make_one_block():
    figures = ["mean.mse", "spread.mean", "mean.variance", "mean.bias"]
    where = {"method": "z", "n": 5}
    table = small().table(figures, columns=["sd"], where=where, scale={"bias": 10}, digits=4)
    assert table.header == [["", "", "sd", "sd", "sd"], ["Target", "Measure", "1", "1.1", "1.4"]]
    assert [row[:2] for row in table.rows] == [
        ["mean", "MSE"],
        ["mean", "Variance"],
        ["mean", "Bias (×10)"],
        ["spread", "Mean"],
    ]
    bias = measure(small(), "bias", sd=1, **where)
    assert table.rows[2][2] == f"{10 * bias['value']:.4f} ({10 * bias['mcse']:.4f})"
    assert table.to_text().count("sd") == table.to_markdown().count("sd") == 1
    assert table.to_html().count('colspan="3">sd<') == 1
    assert table.to_latex().count(r"\multicolumn{3}{c}{sd}") == 1
    assert table.to_csv().startswith("target,measure,sd=1.0,sd=1.1,sd=1.4\n")

    across = small().table(figures, where=where)
    assert [len(row) for row in across.rows] == [5] * 3
    assert all(all(row) for row in across.rows)


def test_a_note_names_the_measure_and_an_empty_label_leaves_the_values():
    table = small().table(["mean", "bias"], columns=["n"], mcse="note", labels={"n": ""})
    assert "for the mean of spread" in table.notes[0]
    assert [row[-2:] for row in table.header] == [["5", "9"]]


def test_a_published_average_is_judged_with_the_error_of_an_average(here):
    run(STUDY, "replicates=2000", out="out")
    size = np.mean([2 * stats.norm.sf(1.96 / sd) for sd in GRID["sd"]])
    variance = 100 * np.mean(np.square(GRID["sd"])) / 5
    write(
        "paper.csv",
        f"""
        n,method,Size,mean.variance (×100),mean.mse,replicates
        5,z,,{variance:.1f},{variance / 10:.2f},2000
        9,z,,{variance:.1f},,2000
        """,
    )
    write("sizes.csv", f"n,method,target,Size,replicates\n5,z,mean,{size:.4f},2000")
    printed = cli("report", "out", "--published", "paper.csv", "--over", "sd", "--scale", "mse=10")
    rows = pd.read_parquet("out/reproduction.parquet")
    assert rows["verdict"].tolist() == ["agrees", "agrees", "differs"]
    page = Path("out/reproduction.html").read_text()
    assert "(×100)" in printed
    assert "cause" not in (printed + page[page.index("<body") :]).lower()

    cli("report", "out", "--published", "sizes.csv", "--over", "sd")
    (row,) = pd.read_parquet("out/reproduction.parquet").to_dict("records")
    assert row["z"] == pytest.approx((row["value"] - size) / row["mcse"] / 2**0.5, abs=0.02)
    assert "lacks a column for sd" in cli("report", "out", "--published", "sizes.csv", status=2)


def test_the_flags_and_a_named_table_do_the_same(here):
    arguments = {"derive": {"wide": "sd > 1.2"}, "over": ["sd"], "measures": ["mean.mse"]}
    arguments |= {"reference": "z", "ratio": True, "scale": {"mse": 100}}
    run(dataclasses.replace(STUDY, tables={"main": arguments}), out="out")
    flags = ["--derive", "wide=sd > 1.2", "--over", "sd", "--measure", "mean.mse"]
    flags += ["--reference", "z", "--ratio", "--scale", "mse=100"]
    printed = cli("report", "out", *flags, "--print", "csv")
    cli("report", "out", *flags)
    assert Path("out/tables/main.csv").read_text() == printed
    assert cli("report", "out", "--table", "main", "--print", "csv") == printed
    assert "only --print" in cli("report", "out", "--table", "main", "n=5", status=2)
    assert "did you mean 'main'" in cli("report", "out", "--table", "mian", status=2)
    assert "divided by" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": ["m"]}, "unknown key 'm'"),
        ({"over": ["n"], "rows": ["n"]}, "cannot also be placed"),
        ({"over": ["n"], "summary": "most"}, "unknown summary"),
        ({"derive": {"a": "n +"}}, "cannot be read"),
        ({"measures": ["mean.bais"]}, "did you mean 'bias'"),
        ({"measures": ["power"]}, "is called rejection_rate"),
        ({"ratio": True}, "needs a reference"),
    ],
)
def test_a_slip_in_a_named_table_is_refused_before_the_run(arguments, message):
    with pytest.raises(StudyError, match=message):
        run(dataclasses.replace(STUDY, tables={"main": arguments}))

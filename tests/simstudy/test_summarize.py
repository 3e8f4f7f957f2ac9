import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats

import simstudy
from simstudy import Each, Estimate, Sample, StudyWarning
from tests.simstudy import toys
from tests.support import cli, measure, needs_r, run, third_party, write

RSIMSUM = {
    "thetamean": "mean",
    "bias": "bias",
    "rbias": "relative_bias",
    "empse": "empirical_se",
    "mse": "mse",
    "relprec": "relative_precision",
    "modelse": "model_se",
    "relerror": "relative_se_error",
    "cover": "coverage",
    "becover": "bias_eliminated_coverage",
    "power": "rejection_rate",
}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("simstudy._report.pages.report.write_report", lambda *_: [])


@pytest.mark.slow
def test_the_measures_match_rsimsum(here):
    flags = "--estimate b --se se --replicate dataset --truth 0.5 --reference CC"
    cli("summarize", third_party("misim.csv"), *flags.split(), "--empirical-se-mcse=normal")
    results = simstudy.load("results/misim")
    expected = pd.read_csv(third_party("misim_expected.csv")).query("stat in @RSIMSUM")
    assert len(expected) == 33
    for row in expected.itertuples():
        found = measure(results, RSIMSUM[row.stat], method=row.method)
        scale = 100 if row.stat in ("relprec", "relerror") else 1
        assert found["value"] * scale == pytest.approx(row.est, abs=1e-10)
        assert np.isnan(row.mcse) or found["mcse"] * scale == pytest.approx(row.mcse, abs=1e-10)


def test_our_own_replicates_give_our_own_summary_in_any_order(here):
    methods = {"t": toys.t_interval, "half": toys.first_half}
    ours = run(toys.study(methods=methods, grid={"shift": [0.5, 1]}, reference="t"))
    ours.replicates.sample(frac=1, random_state=1).to_csv("rows.csv", index=False)
    cli("summarize", "rows.csv", "--by", "shift", "--reference", "t")
    for name in ("summary", "comparisons"):
        found, expected = (
            getattr(r, name).set_index(["shift", "method", "measure"]).sort_index()
            for r in (simstudy.load("results/rows"), ours)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)
    assert (here / "results/rows/report.html").is_file()


@pytest.mark.usefixtures("no_report")
def test_an_absent_row_fails_as_an_empty_one_does(here):
    rows = "replicate,method,estimate,truth\n1,a,1,1\n2,a,2,1\n3,a,4,1\n1,b,1,1\n3,b,2,1\n"
    write("absent.csv", rows)
    write("empty.csv", rows + "2,b,NA,1\n")
    for name in ("absent", "empty"):
        cli("summarize", f"{name}.csv", "--by", "truth")
        found = measure(simstudy.load(f"results/{name}"), "bias", method="b", truth_=1)
        assert found[["value", "n_used", "n_failed"]].tolist() == [0.5, 2, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "name the estimates with --estimate"),
        ("--estimate betta", "did you mean 'beta'"),
        ("--estimate beta", "row 3: this replicate came before; if one of n tells them apart"),
        ("--estimate beta --by n --truth tru", "unknown column 'tru'"),
        ("--estimate beta --by n --reference x", "unknown reference method"),
    ],
)
def test_bad_input_is_named(here, flags, message):
    write("rows.csv", "replicate,n,beta\n1,10,0.5\n1,20,0.6\n")
    assert message in cli("summarize", "rows.csv", *flags.split(), status=2)


@pytest.fixture
def rows(here, no_report):
    """t tests on four values, whose normal intervals would cover about 86%."""
    data = np.random.default_rng(1).normal(size=(400, 4))
    test = stats.ttest_1samp(data, 0, axis=1)
    found = {"rep": range(400), "b": data.mean(axis=1), "se": stats.sem(data, axis=1), "df": 3}
    return pd.DataFrame(found | dict(zip(("lo", "hi"), test.confidence_interval(), strict=True)))


def summary(frame, flags):
    """The results and the output for this table, or for the file of this name."""
    if not isinstance(frame, str):
        frame.to_csv("rows.csv", index=False)
    output = cli(
        "summarize", frame if isinstance(frame, str) else "rows.csv", "--out", "out", *flags.split()
    )
    return simstudy.load("out"), output


@pytest.mark.parametrize(
    ("columns", "flags"),
    [("b se lo hi", "--lower lo --upper hi"), ("b se df", ""), ("b se", "--df 3")],
)
def test_t_intervals_and_their_tests_agree(rows, columns, flags):
    results, _ = summary(rows[columns.split()], f"--estimate b --truth 0 {flags}")
    covered = ((rows["lo"] < 0) & (rows["hi"] > 0)).mean()
    assert measure(results, "coverage")["value"] == covered
    assert measure(results, "type_i_error")["value"] == pytest.approx(1 - covered)


def test_unused_columns_and_an_assumed_code_page_are_told(rows):
    Path("old.csv").write_bytes(rows.assign(group="группа").to_csv(index=False).encode("cp1251"))
    _, output = summary("old.csv", "--estimate b --replicate rep --by group")
    assert "not used: lo, hi." in output
    assert "Western Windows code page" in output


def test_a_wide_file_has_a_method_in_each_column_or_else_a_target(rows):
    wide = pd.DataFrame({"b_1": rows["b"], "se_1": rows["se"], "b_2": rows["b"] + 1, "se_2": 9})
    results, _ = summary(wide, "--estimate b_1,b_2 --se se_2,se_1 --truth 0 --reference b_1")
    assert measure(results.comparisons, "bias", method="2")["value"] == pytest.approx(1)
    assert measure(results, "mean_se", method="2")["value"] == 9
    for truth in ("0,1", "b_1=0,b_2=1"):
        results, _ = summary(
            wide.assign(method="m"), f"--estimate b_1 --estimate b_2 --truth {truth}"
        )
        assert measure(results, "bias", target="b_2")["value"] == pytest.approx(rows["b"].mean())


def test_several_columns_name_a_method(rows):
    both = pd.concat(
        [rows.assign(base="cox", frailty=None), rows.assign(base="cox", frailty="gamma", b=1)]
    )
    results, _ = summary(both, "--estimate b --replicate rep --method base,frailty")
    assert measure(results, "mean", method="cox/gamma")["value"] == 1
    assert set(results.summary["method"]) == {"cox/NA", "cox/gamma"}


def test_null_na_and_an_empty_cell_are_labels_and_a_missing_comparison_is_explained(rows):
    parts = [
        rows.assign(method=m, h=h, k=k)
        for m, h, k in (("a", "null", ""), ("b", "null", 5), ("b", "NA", 5))
    ]
    results, output = summary(
        pd.concat(parts), "--estimate b --replicate rep --by h,k --reference a"
    )
    assert sorted(results.summary.groupby(["h", "k"]).groups) == [
        ("NA", "5"),
        ("null", "5"),
        ("null", "NA"),
    ]
    assert "no comparison for b, as a never has the same k" in output


def test_our_own_folder_of_replicates_reads_back_to_the_same_summary(here, no_report):
    def model(rng, cap, alpha):
        truth = {"mean": 0, "curve": [0, 1], "family": Each([0, 1], "xy")}
        return Sample(rng.normal(size=2), truth, {"mean": True, "family": [True, False]})

    def method(data):
        if data[0] > 1.5:
            raise ValueError("large")
        both = Estimate.wald(data, 1.0)
        curve = Estimate(data, lower=both.lower)
        return {
            "mean": Estimate(data[0], se=1, reject=data[0] > 1),
            "curve": curve,
            "family": both,
            "k": 1,
        }

    methods = {"null": method, "Null": lambda data: {"mean": Estimate.wald(data[1], 1.0)}}
    grid = {"cap": [None, "NA", 2], "alpha": [0.01, 0.1 + 0.2]}
    with pytest.warns(StudyWarning):
        ours = run(
            toys.study(model, methods=methods, grid=grid, alpha="alpha", reference="null"),
            out="own",
        )
    results, _ = summary("own/replicates", "")
    keys = ["cap", "alpha", "method", "target", "measure"]
    for name in ("summary", "comparisons"):
        found, expected = (getattr(r, name).set_index(keys).sort_index() for r in (results, ours))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file(rows, version):
    labelled = rows.assign(method=pd.Categorical(["a", "b"] * 200), size=np.float32(0.1))
    labelled.to_stata("rows.dta", write_index=False, version=version)
    results, _ = summary("rows.dta", "--estimate b --by size")
    assert measure(results, "mean", method="b", size=0.1)["value"] == pytest.approx(
        rows["b"][1::2].mean()
    )


@needs_r
def test_rs_files(rows):
    rows.assign(method="é").to_csv("rows.csv", index=False)
    code = """
        d <- read.csv('rows.csv', stringsAsFactors = TRUE, encoding = 'UTF-8')
        d$b[1] <- NA; e <- d; k <- 1; saveRDS(k, 'number.rds'); saveRDS(d, 'a.rds')
        saveRDS(d, 'b.rds', compress = 'xz'); saveRDS(d, 'c.rds', compress = FALSE)
        save(d, k, file = 'd.rda'); save(d, e, file = 'two.rda')
    """
    subprocess.run(["Rscript", "-e", code], check=True)
    for file, flags in (
        ("a.rds", ""),
        ("b.rds", ""),
        ("c.rds", ""),
        ("d.rda", ""),
        ("two.rda", "--sheet e"),
    ):
        found = measure(summary(file, f"--estimate b {flags}")[0], "mean", method="é")
        assert found[["value", "n_failed"]].tolist() == [pytest.approx(rows["b"][1:].mean()), 1]
    assert "pick one with --sheet" in cli("summarize", "two.rda", status=2)
    assert "holds no data frame" in cli("summarize", "number.rds", status=2)
    Path("cut.rds").write_bytes(Path("c.rds").read_bytes()[:500])
    assert "cannot be read" in cli("summarize", "cut.rds", status=2)


def test_another_binary_format_is_named(rows):
    rows.to_feather("Feather")
    rows.to_pickle("pickle")
    rows.to_csv("compressed", compression="gzip")
    Path("SPSS").write_bytes(b"$FL2@(#) SPSS DATA FILE")
    with zipfile.ZipFile("OpenDocument", "w") as archive:
        archive.writestr("content.xml", "")
    for name in ("Feather", "pickle", "compressed", "SPSS", "OpenDocument"):
        assert name in cli("summarize", name, status=2).split(" is ")[1]


def test_an_unused_column_on_which_the_results_depend_gets_a_warning(rows):
    rows = rows.assign(n=[10, 90] * 200, batch=["a"] * 200 + ["b"] * 200)
    _, output = summary(rows.assign(b=rows["b"] / rows["n"] ** 0.5), "--estimate b")
    assert "the results depend on n," in output
    assert "depend on batch" not in output


@pytest.mark.parametrize(
    ("estimates", "errors", "methods"),
    [
        ("ols_est,iv_est", "ols_se,iv_se", "ols,iv"),
        ("ols,iv", "SE.ols,SE.iv", "ols,iv"),
        ("b10,b11", "se10,se11", "10,11"),
        ("est,est_adj", "se,se_adj", "est,est_adj"),
        ("betaA,betaB", "seA,seB", "betaA,betaB"),
        ("b_x_1,b_y_2", "1_x_se,2_y_se", "x_1,y_2"),
    ],
)
def test_columns_are_paired_by_the_parts_that_differ(rows, estimates, errors, methods):
    (b1, b2), (se1, se2), (first, second) = (x.split(",") for x in (estimates, errors, methods))
    wide = pd.DataFrame({b1: rows["b"], b2: rows["b"], se1: 1, se2: 4})
    results, output = summary(wide, f"--estimate {estimates} --se {se2},{se1}")
    assert [measure(results, "mean_se", method=m)["value"] for m in (first, second)] == [1, 4]
    assert f"estimate {b1}, se {se1}." in output


def test_a_negative_variance_fails_its_replicate_and_is_named(here):
    write("rows.csv", "rep,estimate,v\n1,0.5,4\n2,0.7,-1\n3,0.1,4\n")
    said = cli("summarize", "rows.csv", "--variance", "v", "--truth", "0", "--out", "out")
    assert "1 negative variance" in said
    assert measure(simstudy.load("out"), "mean_se")[["value", "n_failed"]].tolist() == [2, 1]


def test_patterns_and_a_file_that_is_wide_in_methods_and_targets(rows):
    means = {"beta_1": 1, "beta_2": 2, "gamma_1": 13, "gamma_2": 14}
    variances = {f"{name}_var": mean**2 for name, mean in reversed(means.items())}
    wide = rows[["rep"]].assign(**means, **variances, beta_true=0)
    flags = "--estimate beta_*,gamma_* --variance *_?_var --truth beta=beta_true,gamma=10"
    results, _ = summary(wide, flags)
    for name, mean in means.items():
        labels = dict(zip(("target", "method"), name.split("_"), strict=True))
        assert measure(results, "bias", **labels)["value"] == mean % 10
        assert measure(results, "mean_se", **labels)["value"] == mean
    assert "no further column matches" in cli("summarize", "rows.csv", "--se", "x*", status=2)


def test_decisions_flags_and_limits_for_p_values(here, no_report):
    write("a.csv", "b,p,sig,converged\n1,<.0001,yes,T\n2,>0.05,no,T\n3,0.5,1,T\n90,0.01,1,F\n")
    for flags, rate in (("--p-value p", 1 / 3), ("--reject sig", 2 / 3)):
        results, _ = summary("a.csv", f"--estimate b {flags}")
        assert measure(results, "rejection_rate")["value"] == pytest.approx(rate)
        assert measure(results, "mean")[["value", "n_failed"]].tolist() == [2, 1]
    said = cli("summarize", "a.csv", "--p-value", "p", "--level", "0.9", status=2)
    assert "row 3: p is '>0.05', which decides no test of size 0.1" in said
    assert "row 3: b is '2'; write true" in cli("summarize", "a.csv", "--reject", "b", status=2)


def test_the_files_of_a_job_array_are_one_table(here, no_report):
    write("job_1.csv", "replicate,method,estimate\n1,a,1\n1,b,2\n2,a,3\n2,b,4\nMean,,2.5\n")
    write("job_2.csv", "Method;Replicate;Estimate\nb;1;9\na;1;5\n")
    cli("summarize", "job_1.csv", "job_2.csv", "--truth", "0", "--reference", "a")
    results = simstudy.load("results/job")
    assert measure(results, "mean", method="a")[["value", "n_used"]].tolist() == [3, 3]
    assert measure(results.comparisons, "bias", method="b")["value"] == 2
    write("job_3.csv", "replicate,method,estimate\n1,a,oops\n")
    assert "row 2 of job_3.csv: estimate is 'oops'" in cli("summarize", "job_*.csv", status=2)
    write("job_3.csv", "replicate,estimate\n1,1\n")
    assert "job_3.csv lacks method" in cli("summarize", "job_*.csv", status=2)


def test_whole_labels_stay_whole_and_no_file_has_an_empty_row_group(rows):
    rows.assign(method=[1.0, 2.0] * 200, n=50.0).to_parquet("rows.parquet")
    results, _ = summary("rows.parquet", "--estimate b --by n")
    assert set(results.summary["method"]) == {"1", "2"}
    assert results.summary["n"].dtype.kind == "i"
    assert pq.read_metadata("out/failures.parquet").num_row_groups == 0

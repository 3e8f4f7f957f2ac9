"""Verdicts on printed figures, and `report --published`."""

import math

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Estimate, Sample, Study, blockwise
from simstudy._reproduction.blocks import blocks
from simstudy.extend import Printed
from tests.support import cli, has_twins, write

pytestmark = has_twins

HEADER = "n,method,measure,printed,replicates\n"
# The mean of n standard normals has no bias and the MSE 1/n, and ±1.96/√n covers 95%.
RIGHT = (
    "4,mean,bias,0.000,1000\n4,mean,mse,0.250,1000\n4,mean,coverage,95.0%,1000\n"
    "16,mean,bias,0.000,1000\n16,mean,mse,0.0625,1000\n16,mean,coverage,0.950,1000\n"
)


@blockwise(size=1000)
def normal(rng, size, *, n):
    return Sample(rng.normal(size=(size, n)), truth={"mu": 0}, null={"mu": True})


@blockwise
def mean(data):
    from scipy.special import ndtr

    centre, se = data.mean(axis=1), 1 / math.sqrt(data.shape[1])
    limits = {"lower": centre - 1.96 * se, "upper": centre + 1.96 * se}
    return {"mu": Estimate(centre, p_value=2 * ndtr(-np.abs(centre) / se), **limits)}


@blockwise
def first(data):
    return {"mu": Estimate(data[:, 0])}


def simulated(out=None, **keys):
    study = Study(normal, {"mean": mean, "twin": mean, "first": first}, {"n": [4, 16]}, **keys)
    return simstudy.run(study, out=out, jobs=1, progress=False)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("published") / "results", replicates=2000)


def figure(text, **fields):
    return Printed("Table 1", "", "mean", "mu", "bias", text, **fields)


def report(results, text, status=0):
    write("paper.csv", text)
    said = cli("report", results.path, "--published", "paper.csv", status=status)
    return said, None if status else pd.read_parquet(results.path / "reproduction.parquet")


@pytest.mark.parametrize(
    ("printed", "value", "verdict"),
    [
        (figure("19.5"), 19.54, "agrees"),
        (figure("19.5"), 19.58, "differs"),
        (figure("~19.5", step=0.5), 19.7, "agrees"),
        (figure("~17", step=0.5), 16.7, "differs"),
        (figure("1", step=0.0001), 0.766, "differs"),
        (figure("<0.001"), 0.0012, "differs"),
        (figure(">0.99"), 0.999, "agrees"),
        (figure("0.5"), math.nan, "differs"),
    ],
)
def test_a_figure_is_judged_as_loosely_as_it_is_stated(printed, value, verdict):
    assert printed.exact(value, "data").verdict == verdict


KNOWN = {"cause": "a slip", "explains": "0.7985", "accurate": 0.7981, "tolerance": 1e-4}


def test_a_cause_explains_only_the_value_of_an_accurate_program():
    inferred = figure("0.7985", evidence="inferred", **KNOWN)
    near, far = (inferred.exact(value, "data") for value in (0.79812, 0.2))
    assert (near.verdict, near.cause, near.note) == ("differs", "inferred", "a slip")
    assert (far.verdict, far.cause) == ("differs", "unknown")
    assert far.note == "an accurate program gives 0.7981, so this is unexplained"
    assert figure("0.7985", cause="a slip").exact(0.2, "data").cause == "unknown"
    rough = figure("0.9", evidence="inferred", **KNOWN | {"explains": "0.9"})
    assert [rough.simulated(x, 0.001, 0.001).cause for x in (0.8, 0.802)] == ["inferred", "unknown"]


@pytest.mark.parametrize(
    ("evidence", "cause"),
    [
        ({}, "unknown"),
        ({"mistaken": 0.79854}, "shown"),
        ({"mistaken": 0.79856}, "unknown"),
        ({"mistaken": math.nan}, "unknown"),
        ({"possible": (0.798, 0.7984)}, "shown"),
        ({"possible": (0.7986, math.inf)}, "shown"),
        ({"possible": (0.798, 0.79846)}, "unknown"),
        ({"possible": (0.7, 0.9)}, "unknown"),
        ({"possible": (math.nan, math.nan)}, "unknown"),
    ],
)
def test_a_cause_is_shown_only_by_a_repeated_mistake_or_a_contradiction(evidence, cause):
    printed = figure("0.7985", evidence="shown", **KNOWN)
    assert printed.exact(0.7981, "data", **evidence).cause == cause


def test_an_input_and_a_rough_value_never_agree():
    assert [figure("1.20").given(x, "formula").verdict for x in (1.2, 1.3)] == ["given", "differs"]
    verdicts = [figure("1.20").exact(x, "data", leeway=0.05).verdict for x in (1.2, 1.25, 1.26)]
    assert verdicts == ["agrees", "inconclusive", "differs"]
    verdicts = [figure("1.000").simulated(x, 0.2, 0.1).verdict for x in (1.0, 1.7)]
    assert verdicts == ["inconclusive", "differs"]


def shifted(results, cells, measure="bias", replicates=2000):
    """Each cell's comparison with a figure that is printed two standard errors below it."""
    found = []
    for n, method in cells:
        row = results.summary.query("n == @n and method == @method and measure == @measure")
        text = f"{(row['value'] - 2 * math.sqrt(2) * row['mcse']).item():.8f}"
        printed = Printed("Table 1", f"n={n}", method, "mu", measure, text, replicates)
        found.append(printed.from_results(results))
    return found


@pytest.mark.parametrize(
    ("cells", "correlation"),
    [
        ([(4, "mean"), (4, "twin")], 1),
        ([(4, "mean"), (4, "first")], 1 / 2),
        ([(4, "mean"), (16, "mean")], 0),
    ],
)
def test_a_pooled_error_allows_for_the_correlation_of_the_cells(results, cells, correlation):
    (block,) = blocks("Table 1", shifted(results, cells), ["measure"])
    assert block.z == pytest.approx(4 / math.sqrt(2 + 2 * correlation), rel=0.035)


def test_tests_pool_by_their_p_values_and_sums_by_the_worst_case(results):
    cells = [(4, "mean"), (16, "mean")]
    found = shifted(results, cells, "type_i_error")
    (block,) = blocks("Table 1", found, [])
    assert block.z == pytest.approx(sum(each.z for each in found) / math.sqrt(2), rel=0.035)
    sums = simulated(replicates=2000, keep_replicates=False)
    assert blocks("Table 1", shifted(sums, cells), [])[0].z == pytest.approx(2, rel=1e-3)


def test_right_figures_agree_and_wrong_ones_differ(results, here):
    said, rows = report(results, HEADER + RIGHT)
    assert rows["verdict"].tolist() == ["agrees"] * 6
    assert rows["published"].tolist() == [0, 0.25, 0.95, 0, 0.0625, 0.95]
    assert "95.0%" in said
    wrong = RIGHT.replace("0.250", "0.330").replace("0.950", "0.900")
    _, rows = report(results, HEADER + wrong)
    assert rows.loc[rows["verdict"] == "differs", "printed"].tolist() == ["0.330", "0.900"]
    mse = results.summary.query("n == 4 and method == 'mean' and measure == 'mse'").iloc[0]
    error = math.sqrt(mse["mcse"] ** 2 * (1 + 2000 / 1000) + 0.001**2 / 12)
    assert rows["z"][1] == pytest.approx((mse["value"] - 0.33) / error)
    assert simstudy.load(results.path).summary.equals(results.summary)


def test_too_few_replicates_of_ours_are_inconclusive(results, here):
    _, rows = report(results, HEADER + RIGHT.replace("1000", "100000").replace("0.250", "0.2500"))
    assert set(rows["verdict"]) == {"inconclusive"}


def test_a_row_with_no_result_is_named_with_the_nearest(results, here):
    said, rows = report(results, HEADER + RIGHT + "15,meen,bias,0.1,1000\n4,<b>,bias,0.1,1000\n")
    assert "row 8: no result has n=15, method=meen, target=mu, measure=bias" in said
    assert "the nearest has n=16, method=mean" in said
    assert rows["verdict"].tolist()[-2:] == ["not computed"] * 2
    assert "<b>" not in (results.path / "reproduction.html").read_text("utf-8")


def test_a_table_typed_by_hand_reads_the_same(results, here):
    typed = "N;Method;Measure;Printed;Replicates\n4,0;Mean;Empirical SE;0,50;1000\n"
    typed += "4;mean;bias;−0,010;1000\n4;mean;coverage;about 95 %;1000\n4;mean;mse;–;1000\n"
    said, rows = report(results, typed)
    assert rows["printed"].tolist() == ["0.50", "-0.010", "~95%"]
    assert set(rows["verdict"]) == {"agrees"}
    assert "Skipped 1 row with no printed figure" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method,measure,printed,replicates\nmean,bias,0.1,100", "lacks a column for n"),
        (HEADER + "4,mean,coverage,95.1,100", "row 2: coverage cannot be 95.1"),
        (HEADER + "4,mean,bias,0.1 to 0.2,100", "row 2: printed is '0.1 to 0.2'"),
        (HEADER + '4,mean,mse,"1,234",100', "decimals or thousands"),
        (HEADER + "4,mean,bias,0.1,", "row 2: replicates must be"),
        (HEADER + "4,mean,mse,0.1,9\n4,,bias,0.1,100", "row 3: method is empty"),
        (
            HEADER + "4,mean,bias,0.1,9\n4.0,mean,bias,0.2,9",
            "row 3: it has the same labels as row 2",
        ),
        (HEADER + "4,mean,bias,0.1,1.000", "in digits, not '1.000'"),
        (HEADER + "nan,mean,bias,0.1,100", "no row matches a result"),
        (HEADER + "5,mean,bias,0.1,100", "no row matches a result"),
    ],
)
def test_a_faulty_table_is_refused(results, here, text, message):
    assert message in report(results, text + "\n", status=2)[0]


@pytest.mark.slow
def test_another_programs_results_get_verdicts_too(here):
    estimates = np.random.default_rng(1).normal([[0], [1]], 1, (2, 400))
    theirs = pd.DataFrame({"estimate": estimates.ravel(), "site": np.repeat(["a=b", "café"], 400)})
    theirs.assign(method="ols", se=1).to_csv("theirs.csv", index=False)
    cli("summarize", "theirs.csv", "--by", "site", "--truth", "0", "--out", "out")
    typed = "site,measure,printed,replicates\na=b,coverage,95%,400\nCafe\u0301,coverage,95%,400\n"
    _, rows = report(simstudy.load("out"), typed)
    assert rows["verdict"].tolist() == ["agrees", "differs"]


def test_the_tables_use_the_studys_labels_and_the_file_of_verdicts_its_keys(here):
    labels = {"n": r"$\nu$", "n=4": "Few", "mean": "Sample mean"}
    labelled = simulated(here / "results", replicates=200, labels=labels)
    said, rows = report(labelled, HEADER + RIGHT.replace("4,mean,bias", "few,Sample mean,bias"))
    assert said.startswith("paper.csv beside")
    for words in ("\nν ", "\nFew ", "Sample mean, MSE"):
        assert words in said
    assert "Table" not in said
    assert "not computed" not in set(rows["verdict"])
    assert set(rows["block"]) == {"mean, bias", "mean, mse", "mean, coverage"}


def test_a_table_that_is_split_has_no_empty_rows(here, results):
    lines = [
        f"{n},{method},{measure},0.1000,1000\n"
        for n, method in ((4, "mean"), (16, "twin"))
        for measure in ("bias", "mse", "rmse", "empirical_se", "width")
    ]
    said, _ = report(results, HEADER + "".join(lines))
    rows = [line for line in said.splitlines() if line.startswith(("4 ", "16 "))]
    assert len(rows) > 2
    assert all("0.1000" in row for row in rows)
    assert sum(row.count("0.1000") for row in rows) == len(lines)


def test_a_table_as_a_paper_prints_it(results, here):
    paper = "n,Method,Bias,Coverage (%),Power,Bias (%),Replicates\n"
    paper += '4,mean,−.002 (.016),94.8*,.052† (.007),1,"1,000"\n16,mean,–,90.1 (0.9),5.0%,2,1000\n'
    said, rows = report(results, paper)
    assert rows["printed"].tolist() == ["-.002", "94.8%", ".052", "90.1%", "5.0%"]
    assert rows["measure"].tolist()[:3] == ["bias", "coverage", "rejection_rate"]
    assert rows["verdict"].tolist() == ["agrees"] * 3 + ["differs", "agrees"]
    assert "the results lack: Bias (%)" in said

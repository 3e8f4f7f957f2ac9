"""Several methods or outcomes in one run, and the flags of the regression lines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import Readings, deming, intraclass
from experiments.analyze import analyze
from simstudy import StudyError
from tests.support import FIXTURES, cli

RATERS = pd.read_csv(FIXTURES / "competitors.csv").set_axis(list("ABCDEF"), axis=1)
LONG = RATERS.assign(id=range(40), site=["p", "q"] * 20).melt(["id", "site"], var_name="rater")
LONG = LONG.rename(columns={"value": "x"}).assign(y=lambda rows: 3 * rows["x"])


def rows_of(found, quantity):
    return found.estimates.query("quantity == @quantity")


def test_each_test_method_has_the_figures_of_its_own_run(here):
    RATERS.rename(columns={"C": "<i>C"}).to_csv("raters.csv", index=False)
    flags = "--reference=A", "--test=B", "--test=<i>C", "--only=limits,intraclass", "--jobs=1"
    assert "All the methods together" in cli("analyze", "raters.csv", *flags, "--out=out")
    stored = pd.read_csv("out/estimates.csv")
    assert list(stored)[:2] == ["test", "analysis"]
    alone = analyze(RATERS, reference="A", test="C", only="limits,intraclass").estimates
    own = stored[stored["test"] == "<i>C"].drop(columns="test").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alone)
    page = Path("out/report.html").read_text()
    assert ("<i>C" in page, page.count("data:image/png")) == (False, 2)
    assert Path("out/1-B/report.html").is_file()


@pytest.mark.parametrize(("table", "options"), [(RATERS, {}), (LONG[::-1], {"value": "x"})])
def test_the_intraclass_correlation_of_all_the_methods_is_rs(table, options):
    found = analyze(table, reference="A", test=list("BCDEF"), only="intraclass", **options)
    together = rows_of(found, "icc_agreement").query("test.isna()")
    in_psych = [0.87925171641, 0.81175930765, 0.92832892142]
    assert together[["estimate", "lower", "upper"]].squeeze().tolist() == pytest.approx(in_psych)


def test_tests_values_and_groups_combine():
    options = {"reference": "A", "test": ["B", "C"], "value": ["x", "y"], "by": "site"}
    found = analyze(LONG, only="limits,intraclass", **options)
    assert list(found.estimates)[:4] == ["test", "value", "group", "analysis"]
    bias = rows_of(found, "bias").set_index(["test", "value", "group"])["estimate"]
    assert bias["C", "y", "q"] == pytest.approx(3 * (RATERS["C"] - RATERS["A"])[1::2].mean())
    assert len(found.groups) == 8
    assert rows_of(found, "icc_consistency")["test"].isna().sum() == 4


def test_a_list_with_commas_is_still_one_methods_repeats():
    found = analyze(RATERS, reference="A,B", test=["C,D", "E,F"], only="limits")
    assert [each.readings.test.shape for each in found.groups.values()] == [(40, 2)] * 2


def test_a_method_that_cannot_be_compared_is_left_out_with_the_reason():
    found = analyze(RATERS.assign(C=5), reference="A", test=["B", "C"], only="limits")
    assert (list(found.groups), found.skipped) == (
        ["B"],
        {"C": "C is constant: every reading is 5"},
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": None, "test": ["B", "C"]}, "name the one to compare with in --reference"),
        ({"test": ["B", "b"]}, "--test names B twice"),
        ({"test": ["B", "G"]}, "there is no method 'G'"),
        ({"at": "7;11"}, "numbers with commas between them"),
        ({"at": 7, "only": "limits"}, "add regression to --only"),
        ({"at": 0, "scale": "log"}, "above zero"),
        ({"variance_ratio": 0}, "variance_ratio must be a positive number"),
        ({"variance_ratio": 2, "gold_standard": True}, "leave out --variance-ratio"),
    ],
)
def test_bad_flags_are_refused_with_their_cause(options, message):
    with pytest.raises(StudyError, match=message):
        analyze(RATERS, **{"reference": "A", "test": "B", **options})


def test_a_gold_standard_gives_least_squares_and_no_rank_interval():
    rng = np.random.default_rng(2)
    true = rng.normal(100, 15, 300)
    test = rng.normal(true, 6)
    found = analyze(Readings(true, test), gold_standard=True, only="regression")
    assert rows_of(found, "deming_slope")["estimate"].item() == pytest.approx(
        stats.linregress(true, test).slope
    )
    assert rows_of(found, "passing_bablok_slope")["lower"].isna().all()


def test_a_variance_ratio_is_that_of_single_readings():
    found = analyze(RATERS, reference="A", test="D", variance_ratio=2.5, only="regression")
    assert rows_of(found, "deming_slope")["estimate"].item() == pytest.approx(0.9193071918)  # mcr's
    means = Readings(RATERS["A"], RATERS[["D", "E"]].mean(axis=1))
    found = analyze(RATERS, reference="A", test="D,E", variance_ratio=2.5, only="regression")
    expected = deming.fit(means, variance_ratio=1.25).slope.estimate
    assert rows_of(found, "deming_slope")["estimate"].item() == pytest.approx(expected)


def test_errors_that_grow_get_the_weighted_line():
    table = pd.read_csv(FIXTURES / "cases/percent-differences.csv")
    found = analyze(table, only="regression")
    expected = deming.fit(found.readings, weighted=True).slope.estimate
    assert rows_of(found, "deming_slope")["estimate"].item() == pytest.approx(expected)
    assert "is weighted" in " ".join(found.summary.split())


@pytest.mark.parametrize(
    ("scale", "there", "back"), [("linear", float, float), ("log", np.log, np.exp)]
)
def test_the_bias_at_decision_levels_lies_on_the_line(scale, there, back):
    options = {"reference": "A", "test": "D", "scale": scale, "draws": 99}
    found = analyze(RATERS, at="17,21.1,99", **options)
    a, b = (rows_of(found, f"deming_{x}")["estimate"].item() for x in ("intercept", "slope"))
    rows = rows_of(found, "deming_bias")
    assert rows["at"].tolist() == [17, 21.1, 99]
    assert rows["estimate"].tolist() == pytest.approx(
        [back(a + (b - 1) * there(x)) for x in rows["at"]]
    )
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()
    words = " ".join(found.summary.split())
    assert (words.count("Where A is"), words.count("beyond the readings")) == (3, 1)


def test_a_changing_true_value_is_matched_by_visit_across_all_the_methods():
    rng = np.random.default_rng(1)
    table = rng.normal(100, 20, (60, 1)) + rng.normal(0, 2, (60, 3))
    table[rng.random(table.shape) < 0.15] = np.nan
    wide = pd.DataFrame(table, columns=list("ABC")).assign(
        id=np.arange(60) // 4, visit=np.arange(60) % 4
    )
    long = wide.melt(["id", "visit"], var_name="method").dropna().sample(frac=1, random_state=1)
    found = analyze(long, reference="A", test=["B", "C"], only="intraclass")
    together = rows_of(found, "icc_agreement").query("test.isna()")["estimate"].item()
    by_subject = table.reshape(15, 4, 3).transpose(0, 2, 1)
    assert together == pytest.approx(intraclass.fit(by_subject, linked=True).agreement.estimate)

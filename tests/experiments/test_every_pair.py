"""Subjects with several pairs: every pair counts, in any order, and only within its visit."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Readings, limits_of_agreement
from experiments.analyze import analyze
from experiments.analyze._assumptions import assumptions
from experiments.analyze._verdicts import curve_verdict
from experiments.analyze.settings import Settings
from simstudy import StudyError
from tests.support import FIXTURES

VISITS = pd.read_csv(FIXTURES / "cases/duplicates-at-visits.csv")
LONG_VISITS = VISITS.melt(["subject", "visit"], var_name="method").assign(
    replicate=lambda rows: np.where(rows["method"] == "meter2", 2, 1),
    method=lambda rows: rows["method"].str.rstrip("12"),
)


def case(name, **options):
    return analyze(FIXTURES / f"cases/{name}.csv", **options)


def said(found):
    return " ".join(found.summary.split())


def limits(found):
    rows = found.estimates.query("analysis == 'limits'").set_index("quantity")
    return rows.loc[["lower_limit", "upper_limit"], ["estimate", "lower", "upper"]].to_numpy()


def test_a_sensor_that_is_exact_only_at_first_is_not_shown_to_agree():
    frame = pd.read_csv(FIXTURES / "cases/exact-at-first-reading.csv")
    forward, back = (analyze(x, tolerance=10, only="limits,band") for x in (frame, frame[::-1]))
    assert "192 of 240 pairs (80.0%) lie within ±10. Agreement within ±10 is not shown" in said(
        back
    )
    assert forward.summary == back.summary


FORMS = ["pairs", "labelled", "unlinked", "no subjects", "visits"]


@pytest.mark.slow
@settings(max_examples=2)
@given(st.integers(0, 10**6))
@pytest.mark.parametrize("form", FORMS)
def test_nothing_depends_on_the_order_of_the_rows_or_the_names_of_the_subjects(form, seed):
    assert_shuffling_changes_nothing(form, seed)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sampled_from(FORMS), st.integers(0, 10**6))
def test_the_same_on_many_more_tables(form, seed):
    assert_shuffling_changes_nothing(form, seed)


def assert_shuffling_changes_nothing(form, seed):
    rng = np.random.default_rng(seed)
    subjects = np.repeat(np.arange(14), rng.integers(2, 5, 14))
    true = rng.uniform(60, 140, 14)[subjects] + rng.choice([0, 15]) * rng.normal(size=len(subjects))
    old, new, again = (true * rng.normal(1, 0.03, (3, len(true)))).round()
    new[rng.integers(len(new))] = np.nan
    frame, options = pd.DataFrame({"subject": subjects, "old": old, "new": new}), {}
    if form == "no subjects":
        frame = frame.drop(columns="subject")
    elif form == "visits":
        frame = frame.rename(columns={"new": "new1"}).assign(new2=again)
    elif form != "pairs":
        frame = frame.assign(replicate=frame.groupby("subject").cumcount())
        frame = frame.melt(["subject", "replicate"], var_name="method")
    if form == "unlinked":
        frame, options = frame.drop(columns="replicate"), {"linked": False}
    shuffled = frame.sample(frac=1, random_state=rng)
    if "subject" in frame:
        names = [f"P{number}" for number in rng.permutation(14)]
        shuffled["subject"] = [names[number] for number in shuffled["subject"]]

    options |= {"reference": "old", "test": "new", "tolerance": 12, "draws": 99, "full": True}
    first, second = analyze(frame, **options), analyze(shuffled, **options)
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    # A caution may name a subject, whose name has been changed.
    texts = {re.sub(r"subjects? P?\d+(, P?\d+)*", "", said(each)) for each in (first, second)}
    assert len(texts) == 1


@pytest.mark.parametrize("prefix", ["", "P"])
def test_subjects_under_an_unusual_header_are_found_in_shuffled_rows(prefix):
    table = VISITS[VISITS.index % 7 > 0][["subject", "lab", "meter1"]]
    table = table.assign(meter1=table["meter1"] + 10 * (table["subject"] % 3))
    table = table.assign(Proband=prefix + table.pop("subject").astype(str))
    options = {"reference": "lab", "test": "meter1", "only": "limits"}
    shuffled = analyze(table.sample(frac=1, random_state=1), **options)
    assert len(shuffled.readings) == 20
    assert shuffled.summary == analyze(table, **options).summary


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (VISITS, {}),
        (VISITS, {"linked": True}),
        (VISITS, {"reading": "visit"}),
        (VISITS.drop(columns="visit"), {}),
        (LONG_VISITS, {}),
        (LONG_VISITS.drop(columns="replicate"), {}),
        (LONG_VISITS.drop(columns="replicate"), {"reading": "visit"}),
        (LONG_VISITS.rename(columns={"visit": "Besuch"}), {"reading": "Besuch"}),
        (LONG_VISITS.assign(replicate=LONG_VISITS.groupby(["subject", "method"]).cumcount()), {}),
    ],
)
def test_readings_are_compared_only_within_their_visit(table, options):
    table = table.sample(frac=1, random_state=1)
    if "replicate" in table and table["replicate"].max() > 2:  # numbers that run across visits
        table = table.assign(replicate=table.groupby(["subject", "method"]).cumcount())
    found = analyze(table, reference="lab", test="meter", tolerance=10, only="limits", **options)
    assert limits(found)[:, 0] == pytest.approx([-5.0, 5.6], abs=0.05)
    assert "160 of 160 pairs" in said(found)


def test_numbered_repeats_of_both_methods_are_paired_within_a_visit():
    table = VISITS.rename(columns={"lab": "lab1"}).assign(lab2=VISITS["lab"] + 1)
    found = analyze(table, only="limits")
    expected = [*(table["meter1"] - table["lab1"]), *(table["meter2"] - table["lab2"])]
    assert np.sort(found.readings.differences, axis=None) == pytest.approx(sorted(expected))
    with pytest.raises(StudyError, match=r"duplicate of row .* name it with --reading"):
        analyze(table.rename(columns={"visit": "Besuch"}), reference="lab", test="meter")


def test_a_reading_alone_in_its_row_is_not_compared_with_another_row():
    table = VISITS.assign(lab=VISITS["lab"].where(VISITS["visit"] == 1))[
        ["subject", "lab", "meter1"]
    ]
    differences = (table["meter1"] - table["lab"]).dropna()
    expected = differences.mean() + np.array([-1, 1]) * 1.959964 * differences.std()
    assert limits(analyze(table, only="limits"))[:, 0] == pytest.approx(expected)


def test_an_exact_copy_of_each_reading_adds_no_confidence():
    single = VISITS[["subject", "lab", "meter1"]]
    doubled = analyze(single.assign(meter2=single["meter1"]), test="meter", only="limits")
    widths = [np.diff(limits(x)[:, 1:]) for x in (doubled, analyze(single, only="limits"))]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)
    naive = limits_of_agreement.fit(doubled.readings, linked=True, robust=False).upper_limit
    assert naive.upper - naive.lower < widths[0][1]


def test_what_would_compare_visits_is_refused_or_skipped():
    options = {"reference": "lab", "test": "meter", "tolerance": 10, "draws": 99}
    with pytest.raises(StudyError, match="grouped in visits"):
        analyze(VISITS, linked=False, **options)
    found = analyze(VISITS, check=True, **options)
    assert list(found.skipped) == ["mixed", "heteroscedastic", "probability", "intraclass"]
    assert "Nothing was checked" in found.summary


@pytest.mark.parametrize(("name", "broken"), [("bias", "bias"), ("scatter", "variance")])
def test_a_trend_within_subjects_is_seen(name, broken):
    words = said(case(f"{name}-within-subjects", only="limits,band", draws=199))
    assert f"Constant {broken}: rejected (p < 0.001)" in words
    assert "Rely on the tolerance band" in words


def clean(rng, subjects, pairs, change, error_sds):
    """A constant bias and scatter. The true value changes between pairs with the SD `change`."""
    true = rng.normal(100, 20, (subjects, 1)) + rng.normal(0, change, (subjects, pairs))
    return Readings(rng.normal(true, error_sds[0]), rng.normal(true + 2, error_sds[1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [(20, 3, 15, (3, 3)), (40, 4, 0, (0.5, 4)), (10, 8, 5, (1, 4)), (60, 2, 25, (4, 2))]
)
def test_clean_data_seldom_raise_a_doubt_about_the_bias_or_the_scatter(design):
    rng, studies, raised = np.random.default_rng(1), 400, 0
    for _ in range(studies):
        spread, bias, *_ = assumptions(clean(rng, *design), linked=True, within_pairs=True)
        raised += spread.matters or bias.matters
    assert raised <= 0.05 * studies


def test_unequal_errors_alone_are_not_taken_for_a_trend_within_subjects():
    data = clean(np.random.default_rng(1), subjects=200, pairs=6, change=3, error_sds=(0.5, 4))
    centred = [
        (x - x.mean(axis=1, keepdims=True)).ravel() for x in (data.averages, data.differences)
    ]
    assert np.corrcoef(centred)[0, 1] > 0.5
    assert not assumptions(data, linked=True, within_pairs=True)[1].matters


@pytest.mark.parametrize(("only", "outside"), [("limits", 7), ("tdi", 11), ("band", 11)])
def test_agreement_is_not_shown_against_the_pairs_themselves(only, outside):
    """A few differences just beyond the tolerance hardly raise the SD of many near zero."""
    rng = np.random.default_rng(1)
    beyond = np.arange(1000) % 100 < outside
    differences = np.where(beyond, rng.choice([-10.1, 10.1], 1000), rng.normal(0, 0.5, 1000))
    true = rng.uniform(50, 150, 1000)
    data = Readings(true - differences / 2, true + differences / 2)
    words = said(analyze(data, tolerance=10, only=only, draws=199, robust=False))
    assert "within ±10 is not shown: the model would show it" in words
    assert not re.search("is shown", words)


def test_a_curve_is_not_believed_where_a_range_of_magnitudes_contradicts_it():
    true, at = np.arange(1.0, 201), np.linspace(1, 200, 25)
    data = Readings(true, true + np.where((true > 160) & (true % 3 == 0), 6, 0))
    verdict = curve_verdict(
        data, at, np.full(25, 4.0), Settings(tolerance=5, linked=True, content=0.9)
    )
    assert "is not shown" in verdict
    assert "only 27 of 40 pairs" in verdict


def test_the_headline_quotes_magnitudes_that_have_data_on_both_sides():
    rng = np.random.default_rng(1)
    true = 100 - rng.exponential(3, 120)
    data = Readings(true, true + rng.normal(0, 0.3 + (100 - true) / 5))
    words = said(analyze(data, only="band", draws=199))
    quoted = [float(each) for each in re.findall(r"for readings of ([\d.]*\d)", words)[:2]]
    assert quoted == pytest.approx(np.quantile(data.averages, [0.1, 0.9]), abs=0.01)


def test_spss_nulls_are_counted_as_missing():
    assert "Left out 35 missing values" in said(case("spss-null-cells", only="limits"))


def test_the_competitors_are_on_the_page_and_not_on_the_first_screen(here):
    options = {"tolerance": 80, "draws": 199}
    found = case("pilot", only="limits,tdi,concordance,regression", out="out", **options)
    lines = [f"{x}_{y}" for x in ("deming", "passing_bablok") for y in ("intercept", "slope")]
    rows = found.estimates.set_index("quantity").loc[["ccc", *lines]]
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()
    opening = Path("out/report.html").read_text().split("data:image/png")[0]
    for words in ("Bias", "Lower 95% limit", "(TDI)", f"{rows.loc['ccc', 'estimate']:.3f}"):
        assert words in opening.split("<table>")[1]
    assert not re.search("(?i)deming|concordance|Lin's", case("pilot", **options).summary)

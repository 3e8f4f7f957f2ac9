"""Files as laboratories keep them, and data on which a careless default misleads."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimators import Readings
from estimators.kronecker import Parameters
from experiments.analyze import analyze
from simstudy import StudyError
from tests.support import FIXTURES, cli

CASES = FIXTURES / "cases"


def case(name, **options):
    return analyze(next(CASES.glob(f"{name}.*")), **{"only": "limits", **options})


def figure(found, analysis, quantity, column="estimate"):
    return found.estimates.query("analysis == @analysis and quantity == @quantity")[column].item()


def limits(found):
    return [figure(found, "limits", name) for name in ("bias", "lower_limit", "upper_limit")]


def said(found):
    return " ".join(found.summary.split())


def by_hand(differences):
    return pytest.approx(
        np.mean(differences) + np.std(differences, ddof=1) * np.array([0, -1.959964, 1.959964]),
        abs=1e-6,
    )


@pytest.mark.parametrize(
    ("name", "options", "expected", "words"),
    [
        (
            "method1-method2-plus-column",
            {"reference": "Rater1", "test": "Rater2"},
            [0.07, -2.38, 2.52],
            "not used: Age",
        ),
        (
            "side-calculation",
            {"reference": "old", "test": "new"},
            [0.099, -0.40, 0.59],
            "Ignored 2 cells under no header, in row 4",
        ),
        ("summary-rows", {}, [2.35, -0.65, 5.35], "Left out 3 rows of means"),
        ("changing-true-value", {"tolerance": 6}, [1.08, -2.04, 4.21], "within ±6 is shown"),
    ],
)
def test_the_limits_are_right(name, options, expected, words):
    found = case(name, **options)
    assert limits(found) == pytest.approx(expected, abs=0.006)
    assert words in said(found)


@pytest.mark.parametrize(
    ("name", "options", "reference", "test"),
    [
        ("pairs-with-observer-column", {"reference": "manual", "test": "auto"}, "manual", "auto"),
        ("pairs-with-observer-column", {}, "manual", "auto"),
        ("text-column-as-method", {}, "old", "new"),
    ],
)
def test_a_column_of_text_is_no_method(name, options, reference, test):
    frame = pd.read_csv(CASES / f"{name}.csv")
    assert limits(case(name, **options)) == by_hand(frame[test] - frame[reference])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("censored-cell", {}, "row 4: new is '<20'.* 'haemolysed' in row 10"),
        ("column-list-cut", {"value": "heart_rate"}, "--subject, which may be pp.*feature_n, pp"),
        ("column-list-cut", {"value": "pulse"}, "feature_n, pp, device, heart_rate"),
        ("method1-method2-plus-column", {}, r"\(Age, Rater1, Rater2\); choose two"),
    ],
)
def test_what_cannot_be_guessed_is_asked_for(name, options, message):
    with pytest.raises(StudyError, match=message):
        case(name, **options)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("named-repeats", pd.read_csv),
        ("two-row-header", lambda file: pd.read_excel(file, header=1, index_col=0)),
    ],
)
def test_repeats_are_found_in_words_or_under_two_rows(name, read):
    cells, data = read(next(CASES.glob(f"{name}.*"))).to_numpy(), case(name).readings
    assert data.methods == ("Old", "New")
    np.testing.assert_array_equal(np.hstack([data.reference, data.test]), cells)


def test_pooled_analytes_are_named_and_can_be_split(here):
    assert "give --by analyte" in said(case("analytes-pooled"))
    cli(
        "analyze",
        CASES / "analytes-pooled.csv",
        "--by",
        "analyte",
        "--only",
        "limits",
        "--out",
        "out",
    )
    stored = pd.read_csv("out/estimates.csv").query("quantity.str.endswith('limit')")
    assert stored["group"].unique().tolist() == ["sodium", "potassium", "chloride"]
    assert stored["estimate"].tolist() == pytest.approx(
        [-4.99, 3.66, -0.14, 0.20, -3.12, 3.08], abs=0.005
    )
    assert "analyte potassium: new against old" in Path("out/2-potassium/report.html").read_text()


def test_a_group_that_is_too_small_is_left_out_with_the_reason():
    frame = pd.read_csv(CASES / "percent-differences.csv").assign(site=["a"] * 58 + ["../b"] * 2)
    found = analyze(frame, by="site", only="limits")
    assert list(found.groups) == ["a"]
    assert "site ../b: too few subjects: 2" in found.summary


def test_a_calibration_that_would_not_help_says_why():
    words = said(case("calibration-worsens", only="probability", tolerance=6))
    assert "would not help: it divides the readings by a slope of 0.56" in words


def test_what_assumes_a_fixed_true_value_is_skipped_unless_it_is_asked_for():
    found = case("changing-true-value", only=(), tolerance=6, draws=199)
    assert list(found.skipped) == ["heteroscedastic", "probability"]
    assert "changes between pairs" in found.skipped["probability"]
    assert figure(found, "mixed", "bias") == pytest.approx(1.08, abs=0.005)
    shared = Parameters(100, 100, 400, 400, 400, 26, 25, 26).simulate(
        1, subjects=30, readings=3, rng=1
    )
    assert "In doubt" in analyze(shared[0], only="probability", tolerance=6).summary
    former = case("changing-true-value", limits_within_pairs=False)
    assert limits(former) == pytest.approx([-1.85, -89.2, 85.5], abs=0.05)


def test_pairs_without_labels_are_paired_only_on_request():
    long = (
        pd.read_csv(CASES / "changing-true-value.csv").dropna().melt("subject", var_name="method")
    )
    paired = analyze(long, only="limits", linked=True)
    assert limits(paired) == pytest.approx([1.08, -2.04, 4.21], abs=0.006)
    for rows in (long, long[:-1]):
        with pytest.raises(StudyError, match="give --linked"):
            analyze(rows, only="limits")
    assert "not linked" in said(analyze(long, only="limits", linked=False))


def test_a_missing_code_is_named_and_kept():
    words = said(case("missing-code"))
    assert "in row 8 looks like a gross outlier" in words
    assert "-527 to 419 with it, and -3.39 to 3.79 without" in words
    assert "Normality: rejected" in words


def test_the_count_stands_beside_the_models_estimate():
    words = said(case("model-share-as-count", only="tdi", tolerance=6))
    assert "58 of 60 pairs (96.7%) lie within ±6" in words
    assert "The model estimates the share within ±6 at 54.0%" in words


def test_one_reading_against_three_is_not_linked():
    found = case("one-against-three", reference="lab", test="scan", only="limits,tdi")
    assert "1 reading by lab and 3 readings by scan. The readings are not linked" in said(found)
    assert "linked in pairs" in found.skipped["tdi"]


def test_the_outcome_and_the_columns_are_named(here):
    found = case("outcome-not-named", value="systolic", out="out")
    assert "subjects are in id, the methods in device and the outcome in systolic" in said(found)
    for text in (found.summary, Path("out/report.html").read_text()):
        assert "systolic: device 2 against device 1" in text


def test_ratios_are_suggested_and_a_percentage_asks_for_them():
    assert "try --scale log" in said(case("percent-differences"))
    found = case("percent-differences", tolerance="10%")
    assert limits(found) == pytest.approx([1.015, 0.910, 1.133], abs=0.0005)
    frame = pd.read_csv(CASES / "percent-differences.csv")
    inside = (frame.max(axis=1) <= 1.1 * frame.min(axis=1)).sum()
    assert f"{inside} of 60 pairs" in said(found)


def test_a_band_from_few_pairs_is_simpler_or_gives_no_verdict():
    found = case("small-band", only="band", tolerance=5)
    assert found.estimates["upper"].max() < 10
    assert "too few for the usual model" in said(found)
    first_pairs = Readings(found.readings.reference[:, 0], found.readings.test[:, 0])
    chosen = analyze(first_pairs, only="band", tolerance=5, band_variance="power")
    assert chosen.estimates["upper"].max() > 1e10
    assert "Agreement within" not in chosen.summary


@pytest.mark.parametrize("header", ["participant_id", "Proband"])
def test_a_subject_column_is_found_by_its_header_or_its_cells(header):
    frame = pd.read_csv(CASES / "subject-column-missed.csv").rename(
        columns={"participant_id": header}
    )
    found = analyze(frame, tolerance=5.5, only="tdi", content=0.9, robust=False)
    assert len(found.readings) == 6
    assert figure(found, "tdi", "tdi", "upper") == pytest.approx(7.66, abs=0.005)
    assert "is not shown" in said(found)
    rows = analyze(frame, subject="none", only="limits")
    assert (len(rows.readings), f"--subject {header}" in said(rows)) == (120, True)


def test_unequal_numbers_of_pairs_are_not_missing_and_have_a_tdi():
    words = said(case("unequal-pairs", only="limits,tdi", tolerance=4))
    assert "41 pairs of linked readings, 3 to 6 pairs for each subject" in words
    assert "Missing" not in words
    found = case("tdi-unbalanced-skipped", only="tdi", draws=200_000, content=0.9, robust=False)
    assert figure(found, "tdi", "tdi") == pytest.approx(4.409, abs=0.0005)
    assert figure(found, "tdi", "tdi", "upper") == pytest.approx(5.86, abs=0.02)


def test_the_mixed_model_falls_back_on_unlinked_readings():
    found = case("mixed-refused-collinear", only="mixed")
    unlinked = case("mixed-refused-collinear", only="mixed", linked=False)
    assert figure(found, "mixed", "within_test") == pytest.approx(
        figure(unlinked, "mixed", "within_test")
    )
    assert np.isnan(figure(found, "mixed", "linked_correlation"))
    assert "takes the readings as not linked" in said(found)


def test_a_wild_reading_without_a_partner_is_named_and_fitted():
    found = case("mixed-wrong-max-within", only="mixed")
    assert figure(found, "mixed", "within_test_of_equality") == pytest.approx(33.50, abs=0.005)
    assert "in row 32 looks like a gross outlier" in found.summary

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import Readings, tdi
from estimators.kronecker import Parameters
from experiments.analyze import analyze
from experiments.analyze._assumptions import assumptions
from experiments.analyze._design import patterns, with_design
from simstudy import StudyError
from tests.support import FIXTURES, cli, run, third_party, write

MODEL = Parameters(100, 103, 225, 215, 225, 4, 0, 6)
COLUMNS = ["analysis", "quantity", "at", "estimate", "se", "lower", "upper", "p_value"]


def simulated(subjects, readings=3, rng=1):
    return MODEL.simulate(1, subjects=subjects, readings=readings, rng=rng)[0]


def figure(found, analysis, quantity, column="estimate"):
    rows = getattr(found, "estimates", found)
    return rows.loc[(rows["analysis"] == analysis) & (rows["quantity"] == quantity), column].item()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["long", "wide", "xlsx"])
def test_blood_pressure_gives_the_independent_figures(here, form):
    file = third_party("sbp.csv")
    wide = pd.read_csv(file).pivot(index="subject", columns=["method", "replicate"], values="value")
    wide.columns = [f"{method}{number}" for method, number in wide.columns]
    if form != "long":
        file = "sbp.xlsx" if form == "xlsx" else "sbp.csv"
        (wide.to_excel if form == "xlsx" else wide.to_csv)(file)
    roy = analyze(file, reference="J", test="S", only="mixed,limits", small_sample=False, draws=99)
    assert figure(roy, "mixed", "minus_2_log_likelihood") == pytest.approx(4061.4721, abs=1e-4)
    assert figure(roy, "mixed", "within_test_of_equality") == pytest.approx(28.6168, abs=2e-4)
    assert figure(roy, "mixed", "within_test") == pytest.approx(83.1412, abs=1e-4)
    assert figure(roy, "mixed", "bias", "p_value") == pytest.approx(2.840e-11, rel=1e-3)
    stevens = analyze(file, reference="R", test="J", tolerance=10, only="probability")
    for name, expected in {"probability_of_agreement": 0.7981, "fixed_bias": -1.1337}.items():
        assert figure(stevens, "probability", name) == pytest.approx(expected, abs=5e-5)
    assert "errors: rejected" in stevens.summary


@pytest.mark.slow
def test_the_command_runs_every_analysis_and_names_stay_text(here):
    frame = simulated(30).to_frame().replace({"reference": "<b>a&b_%</b>", "test": "=1+1$_$"})
    frame.to_csv("data.csv", index=False)
    output = cli("analyze", "data.csv", "--tolerance", "10", "--draws", "199", "--bias-margin", "5")
    stored = pd.read_csv("results/data/estimates.csv")
    assert list(stored) == COLUMNS
    assert stored["analysis"].nunique() == 9
    assert not stored.duplicated(COLUMNS[:3]).any()
    pd.testing.assert_frame_equal(
        stored, analyze(frame, tolerance=10, draws=199, bias_margin=5).estimates, check_exact=True
    )
    assert "test minus reference: =1+1$_$ − <b>a&b_%</b>" in output
    page = Path("results/data/report.html").read_text()
    assert ("<b>" in page, page.count("data:image/png")) == (False, 10)
    described = pd.read_csv("results/data/intervals.csv").merge(stored, how="right")
    bounded = described[["lower", "upper"]].notna().any(axis=1)
    assert described.loc[bounded, "kind"].str.contains("-sided 95%").all()


def test_absent_rows_empty_cells_and_any_order_give_one_answer():
    frame = simulated(20).to_frame()
    lost = frame.index.isin([3, 40, 41])
    options = {"reference": "reference", "tolerance": 10, "draws": 199}
    absent = analyze(frame[~lost], **options)
    empty = analyze(frame.assign(value=frame["value"].mask(lost))[::-1], **options)
    pd.testing.assert_frame_equal(absent.estimates, empty.estimates, check_exact=True)
    assert not absent.skipped
    assert "Missing readings: 3" in absent.summary
    assert "readings that have no partner: 3" in absent.summary


def test_what_the_design_or_a_missing_tolerance_rules_out_is_skipped():
    found = analyze(simulated(30, readings=1), draws=199)
    assert list(found.skipped) == ["mixed", "heteroscedastic", "probability"]
    assert "coverage_probability" not in set(found.estimates["quantity"])
    assert "No --tolerance was given" in found.summary


@pytest.mark.slow
def test_each_assumption_keeps_its_level_and_finds_its_fault():
    def p_values(data):
        return [each.p_value for each in assumptions(data, linked=True, within_pairs=False)]

    rejected = np.mean([np.less(p_values(simulated(30, rng=i)), 0.05) for i in range(300)], axis=0)
    assert (abs(rejected - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 300)).all()
    rng = np.random.default_rng(1)
    level, noise = rng.uniform(10, 100, (200, 1)), rng.normal(size=(3, 200, 3))
    faults = [
        level * (1 + noise[1] / 30),
        1.1 * level + noise[1],
        level + noise[1] ** 3,
        level + noise[1] + noise[0],
    ]
    for place, test in enumerate(faults):
        assert p_values(Readings(level + noise[0], test))[place] < 1e-6


def test_a_simulated_data_set_has_the_users_missing_readings():
    data = Readings([[1, np.nan], [1, 2], [1, 2]], [[1, 2], [np.nan, 2], [1, 2]])
    assert patterns(with_design(simulated(3, 2), patterns(data))) == patterns(data)
    assert set(patterns(with_design(simulated(30, 2), patterns(data))).values()) == {10}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "replicates", "verdict"),
    [pytest.param("bootstrap", 20_000, "liberal", marks=pytest.mark.slow), ("gci", 200, "sound")],
)
def test_the_check_judges_the_bound_that_was_reported(here, method, replicates, verdict):
    options = {"only": "tdi", "tdi_method": method, "replicates": replicates}
    found = analyze(simulated(10), check=True, out="out", jobs=1, **options)
    assert set(found.check["method"]) == {method}
    assert f"tdi, {method}: {verdict}" in found.summary
    again = run("out/check/tdi.yaml", "grid.subjects=10,40", "replicates=3")
    assert set(again.summary["subjects"]) == {10, 40}


@pytest.mark.slow
def test_the_check_leaves_out_what_has_no_interval(here):
    options = {"only": "heteroscedastic,probability", "tolerance": 30, "replicates": 100}
    file = FIXTURES / "cases/check-zero-coverage.csv"
    found = analyze(file, check=True, jobs=1, small_sample=False, **options)
    assert np.isinf(figure(found, "heteroscedastic", "z_rho"))
    assert "z_rho" not in set(found.check["quantity"])
    assert found.check.query("measure == 'coverage'")["value"].min() > 0.7
    assert found.check.query("quantity == 'subject_sd'")["method"].tolist() == ["logit"]


def test_a_bug_in_an_analysis_is_not_reported_as_a_skip(monkeypatch):
    monkeypatch.setattr(tdi, "fit", lambda *_, **__: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        analyze(simulated(10), only="limits,tdi")


def test_a_doubt_needs_a_departure_that_is_large_enough_to_matter():
    rng = np.random.default_rng(1)
    level, noise = rng.uniform(50, 150, 5000), rng.normal(size=5000)
    slight = analyze(Readings(level, 1.003 * level + noise), only="limits", full=True).summary
    assert "Constant bias: the data depart from it (p < 0.001), but by too little" in slight
    assert "In doubt" not in slight
    assert "In doubt" in analyze(Readings(level, 1.05 * level + noise), only="limits").summary


def test_the_log_scale_is_the_analysis_of_logarithms_turned_back():
    data, options = simulated(25), {"draws": 199, "heteroscedastic_variance": "exponential"}
    options["band_variance"] = "exponential"
    ratios = analyze(data, tolerance="8%", **options).estimates
    logs = Readings(np.log(data.reference), np.log(data.test))
    expected = analyze(logs, tolerance=np.log(1.08), **options).estimates
    np.testing.assert_allclose(np.log(ratios["at"]), expected["at"])
    turned = ratios["quantity"].isin(["bias", "lower_limit", "tdi", "percentile"])
    np.testing.assert_allclose(np.log(ratios["upper"][turned]), expected["upper"][turned])
    for analysis, quantity in [("tdi", "coverage_probability"), ("mixed", "linked_correlation")]:
        assert figure(ratios, analysis, quantity) == pytest.approx(
            figure(expected, analysis, quantity)
        )


def test_the_papers_intervals_are_one_flag_away():
    data = simulated(10)
    options = {"only": "mixed,heteroscedastic,probability", "tolerance": 10, "draws": 199}
    corrected, papers = (analyze(data, small_sample=choice, **options) for choice in (True, False))
    wald = figure(papers, "heteroscedastic", "delta1") + 1.959964 * figure(
        papers, "heteroscedastic", "delta1", "se"
    )
    assert figure(papers, "heteroscedastic", "delta1", "upper") == pytest.approx(wald)
    for place in [("heteroscedastic", "delta1"), ("probability", "subject_sd"), ("mixed", "bias")]:
        assert figure(corrected, *place, "upper") > figure(papers, *place, "upper")


def test_the_models_intervals_are_widened_for_subjects_who_are_noisier():
    rng = np.random.default_rng(1)
    errors = rng.normal(0, 3, (2, 20, 30)) * np.exp(rng.normal(0, 0.4, (20, 1)))
    data = Readings(*(rng.normal(100, 15, (20, 1)) + rng.normal(size=(2, 20, 1)) + errors))
    options = {"only": "mixed,heteroscedastic,probability", "tolerance": 10, "draws": 199}
    wide, plain = (analyze(data, robust=x, **options).estimates for x in (True, False))
    pd.testing.assert_series_equal(wide["estimate"], plain["estimate"])
    assert not ((wide["lower"] > plain["lower"]) | (wide["upper"] < plain["upper"])).any()
    # The error variance is the subjects' mean one, so their spread gives its rough error.
    variances = data.test.var(axis=1, ddof=1)
    expected = 2 * 1.96 * stats.sem(variances) / (2 * np.sqrt(variances.mean()))
    wide_width, plain_width = (
        figure(rows, "probability", "test_sd", "upper")
        - figure(rows, "probability", "test_sd", "lower")
        for rows in (wide, plain)
    )
    assert plain_width < expected / 2
    assert wide_width == pytest.approx(expected, rel=0.25)


def test_the_probability_of_agreement_allows_for_whole_numbers():
    rng = np.random.default_rng(1)
    both = np.round(rng.normal(140, 4, (100, 1)) + rng.normal(0, 0.7, (2, 100, 2)))
    true = 0.85  # P(|N(0, 0.98) + U(−0.5, 0.5)| < 1.5), to two digits
    wide, plain = (
        analyze(Readings(*both), only="probability", tolerance=1, robust=x) for x in (True, False)
    )
    place = "probability", "probability_of_agreement", "upper"
    assert figure(plain, *place) < true - 0.1 < true < figure(wide, *place)


@pytest.mark.slow
def test_the_check_covers_every_analysis_and_keeps_an_edited_study(here):
    write("out/check/.simstudy/lock", "")
    write("out/check/band.yaml", "edited")
    options = {"tolerance": 10, "draws": 99, "ratio_margin": 1.5, "replicates": 100}
    check = analyze(simulated(40), check=True, out="out", jobs=1, **options).check
    assert check["analysis"].nunique() == 9
    assert "within_equivalence" in set(check["quantity"])
    assert (abs(check["value"] - check["nominal"]) < 0.12).all()
    assert Path("out/check/band.yaml").read_text() == "edited"
    assert Path("out/check/band-2.yaml").is_file()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Readings([1, 2], [2, 4]), {}, "too few subjects: 2"),
        (Readings([5, 5, 5], [1, 2, 4]), {}, "reference is constant"),
        (Readings([1, 2, 4], [1, 2, 4]), {}, "identical in every pair"),
        (Readings([1, 2, 4], [2, 3, 5]), {}, "apart from a constant 1"),
        (Readings([1, 2, 4], [2, 3, 1e200]), {}, "other units"),
        (simulated(5), {"only": "probability"}, "it needs --tolerance"),
        (simulated(5), {"only": "tid"}, "only must be one of 'limits', 'tdi'"),
        (simulated(5), {"tolerance": -1}, "tolerance must be a positive"),
        (simulated(5), {"tolerance": "ten"}, "a percentage such as 10%"),
        (simulated(5), {"tolerance": 10, "scale": "log"}, "must be a percentage"),
        (simulated(5), {"tolerance": "10%", "scale": "linear"}, "in the readings' units"),
        (Readings([1, 0, 4], [2, 3, 5]), {"scale": "log"}, "these subjects have others: 2"),
        (simulated(5), {"band_degree": 9}, "from 0 to 5"),
        (simulated(9), {"only": "band", "content": 0.4}, "over 0.5"),
        (simulated(5), {"by": "site"}, "it needs a table"),
        (simulated(5), {"confidence_level": 95}, "strictly between 0 and 1"),
    ],
)
def test_hopeless_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(StudyError, match=message):
        analyze(data, **options)

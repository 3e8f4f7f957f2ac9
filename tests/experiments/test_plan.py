"""`simstudy plan`: the subjects for a stated power."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import Readings
from experiments.analyze import analyze
from experiments.analyze.planning import _plan, _power
from experiments.analyze.planning._differences import Differences, from_guesses, from_pilot
from experiments.analyze.settings import Settings
from tests.support import FIXTURES, cli

PILOT = FIXTURES / "cases/pilot.csv"
GUESSES = "--power", "0.8", "--reference-sd", "3", "--test-sd", "4"


def planned(*words):
    said = " ".join(cli("plan", *words, "--out", "plan").split())
    return said, pd.read_csv("plan/plan.csv", index_col="analysis")


def is_shown(data, analysis, tolerance):
    return "is shown" in " ".join(analyze(data, only=analysis, tolerance=tolerance).summary.split())


@pytest.mark.slow
def test_a_pilot_gives_a_size_for_each_analysis_and_its_uncertainty(here, monkeypatch):
    monkeypatch.setattr(_plan, "_REPLICATES", 25)
    monkeypatch.setattr(_plan, "_ROUGH_REPLICATES", 25)
    said, table = planned(PILOT, "--tolerance", "100")
    assert table.index.tolist() == ["limits", "tdi"]
    ordered = table[["pilot_lower", "lower", "subjects", "upper", "pilot_upper"]]
    assert (ordered.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    assert f"for 95% of pairs: {table.loc['limits', 'subjects']} subjects" in said
    assert "Each subject has 2 pairs" in said


def test_no_size_succeeds_where_the_methods_do_not_agree(here):
    said, table = planned(*GUESSES, "--tolerance", "8")
    assert table["subjects"].isna().all()
    assert f"no number of subjects can succeed, as the limits are expected to reach ±{9.8}" in said
    assert "more than 10,000 subjects" in planned(*GUESSES, "--tolerance", "9.81")[0]


def test_a_wide_tolerance_needs_the_fewest_subjects():
    question = _power.Question("limits", 0.8, 1, Settings(tolerance=1000))
    assert _power.subjects_needed(question, Differences(0, 0, 1), 25).subjects == 3


@pytest.mark.parametrize("analysis", ["limits", "tdi"])
def test_each_simulated_verdict_is_that_of_analyze(analysis):
    rng, tolerance = np.random.default_rng(1), {"limits": 13.5, "tdi": 12.5}[analysis]
    block = _power.model(rng, 20, subjects=15, readings=2, bias=1, between_sd=3, within_sd=4).data
    options = {"tolerance": tolerance, "content": 0.95}
    method = _power.by_the_limits
    if analysis == "tdi":
        method, options = _power.by_the_tdi, options | {"draws": 10_000, "rngs": [1] * 20}
    ours = method(block, confidence_level=0.95, **options)["shown"].reject
    true = rng.normal(100, 20, (15, 1))
    theirs = [is_shown(Readings(true + 0 * d, true + d), analysis, tolerance) for d in block.test]
    assert ours.tolist() == theirs
    assert 0 < sum(theirs) < 20


def test_the_pilots_uncertainty_is_the_chi_squared_interval_for_single_pairs(here):
    frame = pd.read_csv(PILOT)[["old1", "new1"]]
    frame.to_csv("single.csv", index=False)
    options = {"sheet": None, "reference": None, "test": None}
    expected = from_pilot("single.csv", Settings(only="limits"), None, **options)
    sd = (frame["new1"] - frame["old1"]).std()
    ends = sd * np.sqrt(14 / stats.chi2.ppf([0.9, 0.1], 14))
    assert np.quantile(expected.plausible[:, 1], [0.1, 0.9]) == pytest.approx(ends, rel=0.02)
    assert "no repeated" in cli("plan", "single.csv", "--tolerance=80", "--readings=2", status=2)


def test_guesses_in_percent_are_coefficients_of_variation():
    guesses = {"reference_sd": 30, "test_sd": 40, "interaction_sd": 0, "fixed_bias": 5}
    guesses |= {"proportional_bias": 1, "mean": 0, "subject_sd": 1}
    bias, _, sd = from_guesses(Settings(tolerance="10%"), None, **guesses).likeliest
    assert [np.exp(bias), np.exp(sd**2)] == pytest.approx([1.05, 1.09 * 1.16])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([PILOT, "--power", "80"], "--power must lie from 0.1 to 0.99"),
        ([PILOT, "--test-sd", "3"], "--test-sd has no use with a pilot file"),
        ([PILOT, "--budget", "30"], "give a pilot file or --power, or else"),
        (["--power", "0.8"], "give guesses as --reference-sd and --test-sd"),
        ([*GUESSES, "--subject", "id"], "--subject has no use without a pilot file"),
        ([*GUESSES, "--content", "95"], "content must lie strictly between 0 and 1"),
        ([*GUESSES, "--interaction-sd", "-1"], "cannot be negative"),
        (["--budget", "30", *GUESSES[2:], "--readings", "2"], "--readings has no use"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_is_refused_with_its_cause(here, words, message):
    assert message in " ".join(cli("plan", "--tolerance", "10", *words, status=2).split())


@pytest.mark.slow
def test_studies_of_the_planned_size_succeed_as_often_as_was_asked(here):
    """The readings are drawn here as lognormal ones, and go through `analyze` itself."""
    guesses = "--fixed-bias", "1", "--interaction-sd", "1.5", "--readings", "2"
    _, table = planned(*GUESSES, *guesses, "--tolerance", "13.5%")
    rng, studies = np.random.default_rng(1), 600
    own_sd, old_sd, new_sd = np.sqrt(np.log1p(np.array([0.015, 0.03, 0.04]) ** 2))
    for analysis, subjects in table["subjects"].items():
        shown = 0
        for _ in range(studies):
            true = rng.lognormal(4, 0.5, (subjects, 1))
            own = 1.01 * rng.lognormal(0, own_sd, (subjects, 1))
            old, new = (rng.lognormal(0, sd, (subjects, 2)) for sd in (old_sd, new_sd))
            shown += is_shown(Readings(true * old, true * own * new), analysis, "13.5%")
        # One more subject adds about 0.45/n to the power, and the plan rounds up.
        error = 3 * np.sqrt(0.8 * 0.2 / studies)
        assert 0.8 - error < shown / studies < 0.8 + error + 0.5 / subjects

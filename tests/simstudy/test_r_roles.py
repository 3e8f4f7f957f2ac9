"""R as the model, the set-up, a shared step, a score and a measure, alone and mixed with Python."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import RunError, StudyError
from tests.support import cli, computed, edit, measure, needs_r, run, write

pytestmark = needs_r

STUDY_R = """
    design <- function(n) list(x = rnorm(n))
    model <- function(x, slope) {
      list(data = data.frame(x, y = 1 + slope * x + rnorm(length(x))),
           truth = list(beta = list(each = c(`(Intercept)` = 1, x = slope))),
           hidden = 1 + slope * x)
    }
    least_squares <- function(data) lm(y ~ x, data)
    classical <- function(data, fit) {
      list(beta = list(estimate = coef(fit), se = sqrt(diag(vcov(fit)))), fit = fit, u = runif(1))
    }
    error <- function(result, sample) {
      if (!is.null(result$fit)) mean((fitted(result$fit) - sample$hidden)^2)
    }
    middle <- function(rows) median(rows$estimate)
"""
STUDY_YAML = """
    setup: study.R:design
    model: study.R:model
    shared: {fit: study.R:least_squares}
    methods: {classical: study.R:classical}
    scores: {error: study.R:error}
    grid: {n: [20], slope: [0, 2]}
    replicates: 60
"""
MINE = """
    import numpy as np
    def fit(data):
        slope, intercept = np.polyfit(data["x"], data["y"], 1)
        return {"beta": {"(Intercept)": intercept, "x": slope}}
    def takes_the_fit(data, fit):
        return {"beta": [0, 0]}
"""


@pytest.fixture
def study(here):
    write("study.R", STUDY_R)
    write("study.yaml", STUDY_YAML)
    write("mine.py", MINE)
    return "study.yaml"


def estimates(results, method, target):
    rows = results.replicates
    return rows[(rows["method"] == method) & (rows["target"] == target)]["estimate"].to_numpy()


@pytest.mark.slow
def test_every_role_in_r_with_a_python_method_on_the_same_data(study):
    results = run(study, "+methods.mine=mine.py:fit", "measures=[study.R:middle]", "grid.slope=2")
    slopes = estimates(results, "classical", "beta[x]")
    np.testing.assert_allclose(slopes, estimates(results, "mine", "beta[x]"))
    middle = measure(results, "middle", method="classical", target="beta[x]", slope=2)
    assert middle["value"] == np.median(slopes)
    error = measure(results, "mean", method="classical", target="error", slope=2)
    assert abs(error["value"] - 2 / 20) < 4 * error["mcse"]  # two coefficients from 20 points


@pytest.mark.slow
def test_the_numbers_are_the_same_however_the_calls_are_made(study):
    at_once = run(study).replicates
    pd.testing.assert_frame_equal(run(study, "timeout=60").replicates, at_once)
    pd.testing.assert_frame_equal(run(study, jobs=2).replicates, at_once)
    for shard in ("1/2", "2/2"):
        cli("run", study, "--shard", shard, "--out", "out", "--jobs", 1)
    joined = run(study, out="out")
    assert computed(joined) == 0
    pd.testing.assert_frame_equal(joined.replicates, at_once)


def test_python_is_told_that_it_cannot_take_a_fitted_model(study):
    with pytest.raises(StudyError, match="Python cannot be given an object of class lm"):
        run(study, "+methods.mine=mine.py:takes_the_fit")


@pytest.mark.slow
def test_an_edit_recomputes_only_what_reaches_the_function(study):
    run(study, out="out")
    edit("study.R", "median(rows$estimate)", "max(rows$estimate)")
    assert "already stored" in cli("run", study, "--out", "out", "--jobs", 1)
    edit("study.R", "lm(y ~ x, data)", "glm(y ~ x, data = data)")
    assert "the function least_squares in study.R has changed" in cli("run", study, "--out", "out")


@pytest.mark.slow
def test_a_replicate_is_replayed_and_saved_for_r(study):
    results = run(study, out="out")
    cli("replay", "out", "--replicate", 3, "slope=0", "--save", "data.rds")
    code = 'cat(format(coef(lm(y ~ x, readRDS("data.rds")))[["x"]], digits = 17))'
    slope = subprocess.run(["Rscript", "-e", code], capture_output=True, check=True).stdout
    assert float(slope) == pytest.approx(estimates(results, "classical", "beta[x]")[3])


@pytest.mark.filterwarnings("ignore:classical failed")
@pytest.mark.slow
def test_a_crash_of_r_among_many_calls_fails_that_replicate_alone(study):
    edit("study.R", "list(beta = list(est", "if (runif(1) < 0.03) quit(); list(beta = list(est")
    crashed = run(study)
    edit("study.R", "quit()", "stop('no')")
    stopped = run(study)
    assert stopped.failures["n_replicates"].sum() > 0
    ours, theirs = (estimates(each, "classical", "beta[x]") for each in (crashed, stopped))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("rnorm(3)", "it must return list.data"),
        ("list(data = 1, truths = 2)", "truths"),
        ("list(data = 1, truth = 2)", "must name its targets"),
        ("stop('no such law')", "no such law"),
    ],
)
def test_a_faulty_model_is_named(here, body, message):
    write("s.R", f"model <- function() {body}\nm <- function(data) list(a = 1)")
    write("study.yaml", "{model: s.R:model, methods: {m: s.R:m}, replicates: 3}")
    with pytest.raises((StudyError, RunError), match=message):
        run("study.yaml")


@pytest.mark.slow
def test_a_new_study_in_r_runs_and_has_no_python(here):
    cli("new", "mine", "--language", "r")
    assert not list(here.rglob("*.py"))
    cli("run", "mine", "replicates=20", "--out", "out", "--jobs", 1)
    assert set(simstudy.load("out").summary["method"]) == {"t", "bootstrap"}

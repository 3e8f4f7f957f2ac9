"""SimDesign scripts, against SimDesign itself."""

import functools
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import StudyWarning
from tests.support import cli, computed, edit, measure, run, write

SCRIPTS = sorted((Path(__file__).parent / "simdesign").glob("*.R"))


@functools.cache
def has_simdesign():
    probe = ["Rscript", "-e", "library(SimDesign)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def simdesign(here):
    if not has_simdesign():
        pytest.skip("needs R with SimDesign")


def by_simdesign(script):
    """SimDesign's own summaries, with a row for each condition."""
    code = f"""
        set.seed(1); source("{script}"); res <- as.data.frame(res)
        write.csv(res[!vapply(res, is.list, NA)], "theirs.csv")
    """
    subprocess.run(["Rscript", "-e", code], check=True, capture_output=True)
    return pd.read_csv("theirs.csv")


@pytest.mark.filterwarnings("ignore:these arguments of runSimulation")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_every_summary_is_simdesigns_within_monte_carlo_error(script):
    shutil.copy(script, ".")
    theirs = by_simdesign(script.name)
    summary = run(script.name).summary
    summary = summary[(summary["target"] == "summary") & (summary["measure"] != "failure_rate")]
    keys = summary.columns[: summary.columns.get_loc("method")].tolist()
    conditions = summary.groupby(keys, sort=False, observed=True)
    assert len(conditions) == len(theirs)
    for (_, ours), (_, row) in zip(conditions, theirs.iterrows(), strict=True):
        assert len(ours) >= 2
        distance = abs(ours["value"].to_numpy() - row[ours["measure"]].to_numpy(float))
        # A proportion of 0 or 1 has no spread of its own, so one replicate in 400 is the floor.
        assert np.all(distance < 4 * np.sqrt(2) * np.maximum(ours["mcse"], 1 / 400))


MEANS = """
    library(SimDesign)
    Generate <- function(condition, fixed_objects) rnorm(condition$n, 1)
    Analyse <- function(condition, dat, fixed_objects) c(centre = mean(dat))
    Summarise <- function(condition, results, fixed_objects) c(bias = mean(results$centre) - 1)
    runSimulation(createDesign(n = c(4, 25)), 400, Generate, Analyse, Summarise)
    writeLines("too far", "after.txt")
"""


def test_a_summary_has_its_error_and_nothing_runs_after_the_call():
    write("sim.R", MEANS)
    results = run("sim.R", out="out")
    assert measure(results, "bias", n=4)["mcse"] == pytest.approx(0.5 / 20, rel=0.2)
    assert not Path("after.txt").exists()
    edit("sim.R", "mean(results$centre) - 1", "mean(results$centre) - 2")
    again = run("sim.R", out="out")
    assert computed(again) == 0
    assert measure(again, "bias", n=4)["value"] == pytest.approx(-1, abs=0.1)


def test_a_python_method_gets_the_same_data_and_the_same_summary():
    write("sim.R", MEANS)
    write("mine.py", "def fit(data):\n    return {'centre': data.mean() + 1}")
    run("sim.R", out="out")
    results = run("sim.R", "+methods.mine=mine.py:fit", out="out")
    assert computed(results) == 800
    theirs, mine = (measure(results, "bias", n=4, method=name) for name in ("analyse", "mine"))
    assert mine["value"] == pytest.approx(theirs["value"] + 1)


@pytest.mark.parametrize(
    ("analysis", "summary"),
    [
        ("0.01", "sum(results < 0.05) / length(results)"),
        ("data.frame(a = 1:2, b = 3:4, row.names = c('u', 'v'))", "results[[2]]['v', 'b'] - 3"),
        ("data.frame(a = 1, b = TRUE)", "mean(results$a[results$b])"),
    ],
)
def test_a_summary_gets_the_results_in_simdesigns_form(analysis, summary):
    write("sim.R", MEANS)
    edit("sim.R", "c(centre = mean(dat))", analysis)
    edit("sim.R", "mean(results$centre) - 1", summary)
    assert measure(run("sim.R", "replicates=6"), "bias", n=4)["value"] == 1


def test_shards_give_the_summaries_of_one_run():
    write("sim.R", MEANS)
    for shard in ("1/2", "2/2"):
        cli("run", "sim.R", "--shard", shard, "--out", "out", "--jobs", 1)
    assert "already stored" in cli("run", "sim.R", "--out", "out", "--jobs", 1)
    pd.testing.assert_frame_equal(simstudy.load("out").summary, run("sim.R").summary)


def test_an_error_is_not_redrawn_and_an_argument_that_is_not_followed_is_named():
    write("sim.R", MEANS)
    edit("sim.R", "c(centre = mean(dat))", "if (dat[1] > 1) stop('no') else c(centre = dat[1])")
    edit("sim.R", "Summarise)", "Summarise, max_errors = 99)")
    with pytest.warns(StudyWarning, match="not followed: max_errors"):
        results = run("sim.R")
    assert 160 < measure(results, "bias", n=4)["n_used"] < 240
    assert "SimDesign would redraw" in cli("run", "sim.R", "--jobs", 1)

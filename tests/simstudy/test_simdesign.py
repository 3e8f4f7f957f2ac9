"""SimDesign scripts, against SimDesign itself."""

import functools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import StudyError, StudyWarning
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


def changed(*edits):
    write("sim.R", MEANS)
    for old, new in edits:
        edit("sim.R", old, new)


def summary_of(name, *overrides, **options):
    return measure(run("sim.R", *overrides, **options), name, target="summary", n=4)


# Each condition draws one shape of result. What a replicate returns follows from its number, so
# SimDesign and simstudy are given the same values.
SHAPES = """
    library(SimDesign)
    number <- function() sample(list(rnorm(1), NA_real_, NaN, Inf, -Inf, 0), 1,
      prob = c(9, 1, 1, 1, 1, 1))[[1]]
    numbers <- function(count) vapply(seq_len(count), function(i) number(), 0)
    named <- function(x) stats::setNames(x, sample(letters, length(x)))
    any_part <- function(depth) switch(sample(if (depth > 1) 6 else 8, 1),
      numbers(sample(0:3, 1)), sample(letters, 2), factor("u", c("u", "v")), NULL, c(TRUE, NA),
      matrix(numbers(4), 2), named(lapply(1:2, function(i) any_part(depth + 1))),
      table_of(sample(3, 1)))
    table_of <- function(rows) data.frame(x = numbers(rows), word = sample(letters, rows),
      kept = runif(rows) < 0.5)
    shapes <- list(
      function() number(),
      function() c(a = number()),
      function() c(a = number(), b = number()),
      function() numbers(3),
      function() named(numbers(2)),
      function() c(low = runif(1) < 0.5, high = NA),
      function() c(count = sample(9, 1)),
      function() table_of(1),
      function() table_of(sample(2:4, 1)),
      function() named(lapply(seq_len(sample(4, 1)), function(i) any_part(1))),
      function() lapply(seq_len(sample(3, 1)), function(i) any_part(1)),
      function() list(test = t.test(rnorm(5)), day = as.Date("2020-01-01") + sample(9, 1))
    )
    Analyse <- function(condition, dat, fixed_objects) {
      set.seed(1e6 * condition$seed + 1e3 * condition$shape + condition$REPLICATION)
      shapes[[condition$shape]]()
    }
    Summarise <- function(condition, results, fixed_objects) {
      file <- sprintf("%s-%d-%d.rds", Sys.getenv("WHO"), condition$shape, condition$seed)
      if (!file.exists(file)) saveRDS(results, file)  # and not a bootstrap resample
      c(size = NROW(results))
    }
    runSimulation(createDesign(shape = seq_along(shapes), seed = 1:3), 7,
      function(condition, fixed_objects) 0, Analyse, Summarise,
      save = FALSE, verbose = FALSE, store_results = FALSE,
      control = list(allow_na = TRUE, allow_nan = TRUE, include_replication_index = TRUE))
"""
SAME = """
    untimed <- function(x) { attr(x, "generate_analyse_time") <- NULL; x }  # SimDesign's own note
    files <- list.files(pattern = "^theirs")
    for (file in files) {
      theirs <- untimed(readRDS(file))
      if (is.list(theirs) && !is.data.frame(theirs)) theirs <- lapply(theirs, untimed)
      if (!identical(theirs, readRDS(sub("theirs", "ours", file)))) cat(file, "")
    }
    cat(length(files))
"""


@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_the_summary_gets_the_very_object_that_simdesign_builds(monkeypatch):
    write("sim.R", SHAPES)
    monkeypatch.setenv("WHO", "theirs")
    subprocess.run(["Rscript", "sim.R"], check=True, capture_output=True)
    monkeypatch.setenv("WHO", "ours")
    for shard in ((1, 2), (2, 2), None):
        results = run("sim.R", out="out", shard=shard)
    assert not results.summary["n_failed"].any()
    assert subprocess.check_output(["Rscript", "-e", SAME], text=True) == "36"


def test_a_change_to_text_alone_is_not_reused():
    changed(("c(centre = mean(dat))", "data.frame(centre = mean(dat), by = 'a')"))
    run("sim.R", "replicates=5", out="out")
    edit("sim.R", "by = 'a'", "by = 'b'")
    assert computed(run("sim.R", "replicates=5", out="out", reuse=True)) == 10


def test_a_draw_at_the_top_is_the_same_in_every_process_and_follows_the_seed():
    changed(
        ("Generate <-", "centre <- runif(1, 0, 100)\nGenerate <-"),
        ("n, 1)", "n, centre)"),
        ("- 1)", "- centre, at = centre)"),
    )
    assert abs(summary_of("bias", jobs=2)["value"]) < 0.1
    assert (
        len({summary_of("at", "replicates=2", f"seed={seed}")["value"] for seed in (1, 1, 2)}) == 2
    )


def test_prepare_follows_the_seed():
    prepare = "prepare = function(condition, fixed_objects) runif(1))"
    changed(("Summarise)", f"Summarise, {prepare}"), ("mean(results$centre) - 1", "fixed_objects"))
    assert (
        len({summary_of("bias", "replicates=2", f"seed={seed}")["value"] for seed in (1, 1, 2)})
        == 2
    )


@pytest.mark.parametrize(
    ("design", "value", "expected", "count"),
    [
        ("data.frame(ID = c(7, 3), n = c(4, 25))", "condition$ID", 7, 400),
        ("expandDesign(createDesign(n = c(4, 25)), 3)", "nrow(results)", 1200, 1200),
    ],
)
def test_a_designs_own_id_and_its_repeated_rows(design, value, expected, count):
    changed(("createDesign(n = c(4, 25))", design), ("mean(results$centre) - 1", value))
    assert summary_of("bias")[["value", "n_used"]].tolist() == [expected, count]


def test_a_warning_fails_the_replicate_only_after_the_analysis_has_ended():
    analysis = "c(centre = inherits(try(if (dat[1] > 1) warning('no')), 'try-error') + 1)"
    control = "Summarise, control = list(warnings_as_errors = TRUE))"
    changed(("c(centre = mean(dat))", analysis), ("Summarise)", control))
    with pytest.warns(StudyWarning, match="converted from warning"):
        row = summary_of("bias")
    assert (row["value"], 160 < row["n_failed"] < 240) == (0, True)


CALL = "runSimulation(createDesign(n = c(4, 25)), 400, Generate, Analyse, Summarise)"


@pytest.mark.parametrize(
    "calls",
    [
        "trial <- AT(2)\nsaveRDS(trial, 'kept.rds')\npdf('kept.rds')\nsize <- nrow(trial)\nAT(9)",
        "for (count in c(2, 9)) { res <- AT(count); saveRDS(res, 'kept.rds') }",
        "at <- function(count) AT(count)\nif (sys.nframe() == 0) { print(at(2)); at(9) }",
    ],
)
def test_one_of_several_calls_must_be_picked_and_the_others_leave_no_trace(calls):
    changed((CALL, re.sub(r"AT\((\w+)\)", CALL.replace("400", r"\1"), calls)))
    write("kept.rds", "mine")
    assert "as with --call 2" in cli("run", "sim.R", status=2)
    for call, count in ((1, 2), (2, 9)):
        cli("run", "sim.R", "--call", call, "--jobs", call)
        assert measure(simstudy.load(f"results/sim-{call}"), "bias", n=4)["n_used"] == count
    assert "centre" in cli("replay", "results/sim-2", "n=4", "--replicate", 8)
    assert "before call 3" in cli("run", "sim.R", "--call", 3, status=2)
    assert Path("kept.rds").read_text() == "mine"


def test_one_call_in_a_main_function_needs_no_picking():
    changed((CALL, f"main <- function() {CALL}\nif (sys.nframe() == 0) main()"))
    assert summary_of("bias")["n_used"] == 400


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            "SimSolve(createDesign(n = NA), c(2, 9), 0.5, Generate, Analyse, Summarise)",
            "simstudy solve",
        ),
        (
            "runArraySimulation(createDesign(n = 4), 9, Generate, Analyse, arrayID = 1, iseed = 1)",
            "--shard",
        ),
        (CALL.replace("Summarise)", "Summarise, load_seed = 1:626)"), "does not follow load_seed"),
    ],
)
def test_what_would_give_other_figures_is_refused(call, message):
    changed((CALL, call))
    with pytest.raises(StudyError, match=message):
        run("sim.R")


def test_all_of_a_summary_is_printed_first_and_rows_can_be_picked():
    own = "c(rmse = 1, failure_rate = 1, mean_se = 3)"
    changed(("c(bias = mean(results$centre) - 1)", own), ("c(4, 25)), 400", "4:80), 2"))
    printed = cli("run", "sim.R", "--jobs", 1)
    assert re.search(r"n +rmse +failure_rate +mean_se\n.*\n4 .*\n(.*\n)+.*more rows", printed)
    assert run("sim.R", "grid.n=5,6").summary["n"].unique().tolist() == [5, 6]


def test_an_empty_summary_and_a_file_sourced_from_the_projects_folder():
    write("R/draw.R", "draw <- function(n) rnorm(n, 1)")
    changed(
        ("rnorm(condition$n, 1)", "draw(condition$n)"), ("c(bias = mean(results$centre) - 1)", "{}")
    )
    write("scripts/sim.R", "source('R/draw.R')\n" + Path("sim.R").read_text())
    assert measure(run("scripts/sim.R"), "mean", n=25)["value"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("saving", ["save_results = TRUE", "filename = 'final'"])
def test_summarize_reads_what_simdesign_saves(saving):
    changed(("Summarise)", f"Summarise, {saving})"))
    subprocess.run(["Rscript", "sim.R"], check=True, capture_output=True)
    cli("summarize", *Path().rglob("*.rds"), "--estimate", "centre", "--truth", 1, "--out", "out")
    spreads = [measure(simstudy.load("out"), "empirical_se", n=n)["value"] for n in (4, 25)]
    assert spreads == pytest.approx([0.5, 0.2], rel=0.2)


@pytest.mark.parametrize(
    ("between", "is_refused"),
    [
        ("move <- function() shift <<- 100\nmove()", False),
        ("list2env(list(shift = 100), globalenv())", False),
        ("if (nrow(trial)) shift <- 100", True),
        ("move <- function(by) shift <<- nrow(by)\nmove(trial)", True),
        ("assign('shift', nrow(trial))", True),
    ],
)
def test_a_statement_between_two_calls_is_run_or_else_the_second_is_refused(between, is_refused):
    changed((CALL, f"shift <- 1\ntrial <- {CALL}\n{between}\n{CALL}"), ("n, 1)", "n, shift)"))
    if is_refused:
        assert "an earlier call of runSimulation" in cli("run", "sim.R", "--call", 2, status=2)
    else:
        assert summary_of("bias", "call=2")["value"] == pytest.approx(99, abs=0.1)


def test_a_fitted_model_is_stored_and_a_file_that_the_summary_writes_has_the_real_results(capsys):
    summary = "{ x <- sapply(results, function(r) coef(r$fit)); writeLines(format(x), 'x.txt')\n"
    summary += "matrix(mean(x), 2, 1, dimnames = list(c('a', 'b'), 'mean')) }"
    changed(
        ("c(centre = mean(dat))", "list(fit = lm(dat ~ 1))"),
        ("c(bias = mean(results$centre) - 1)", summary),
    )
    assert summary_of("b.mean", "replicates=30", progress=True)["mcse"] > 0
    assert "differs" not in capsys.readouterr().err
    assert len(set(Path("x.txt").read_text().split())) == 30

"""Work is only added, is used while all that it depends on is unchanged, and a run says why not."""

import os
import sys
from unittest import mock

import pytest

import simstudy
from simstudy import Estimate, StudyError, StudyWarning
from tests.simstudy import toys
from tests.simstudy.stored_work.sites import assert_is_right, reading, work_files
from tests.support import cli, edit, measure, needs_r, run, write


@pytest.mark.parametrize(
    ("old", "new", "count", "cause"),
    [
        ("OFFSET = 0", "OFFSET = 1", 30, "the value of OFFSET in study.py has changed"),
        (
            "x.mean() + OFFSET",
            "x.sum() + OFFSET",
            30,
            "the function helper in study.py has changed",
        ),
        ("size=5", "size=6", 60, "the function model in study.py has changed"),
        ("*, site)", "*, site, sd=1)", 60, "the model's argument sd is new"),
        ("OFFSET = 0", "OFFSET = 0\nnp.seterr()", 60, "at the top level of study.py has changed"),
    ],
)
def test_an_edit_is_named_and_its_undoing_costs_nothing(again, old, new, count, cause):
    again()
    edit("study.py", old, new)
    assert cause in cli("run", "study.yaml", "--out", "out", "--dry-run")
    computed, said = again()
    assert (computed, said.index(cause) < said.index("computing")) == (count, True)
    assert_is_right()
    edit("study.py", new, old)
    assert again()[0] == 0
    assert_is_right()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["seed=4"], "the seed was 0 and is now 4"),
        (["~methods.mean", "+methods.average=study.py:mean"], "method 'mean' has been renamed"),
        (["keep_replicates=false"], "keep_replicates has changed"),
    ],
)
def test_a_change_of_the_study_is_named(again, overrides, cause):
    again()
    assert cause in again(*overrides)[1]


def test_more_work_and_a_print_need_no_cause(again):
    again()
    edit("study.py", "OFFSET = 0", "OFFSET = 0\nprint('loaded', OFFSET)")
    computed, said = again("replicates=12", "grid.site=0,1,2,3")
    assert (computed, "again" in said) == (36, False)


@pytest.mark.parametrize(
    ("expression", "overrides"),
    [
        ("patsy.dmatrix('0 + capped(x)', {'x': x})[0, 0]", []),
        ("len(pd.DataFrame({'x': x}).query('x < @CAP'))", []),
        ("patsy.dmatrix(site, {'x': x})[0, 0]", ["grid.site=['0 + capped(x)']"]),
    ],
)
def test_what_a_formula_or_a_query_names_is_followed(again, expression, overrides):
    reading(
        expression, "import pandas as pd, patsy\nCAP = 8\ndef capped(x): return x.clip(max=CAP)"
    )
    edit("study.py", "def model(rng, *, site)", "def model(rng)")
    again(*overrides)
    edit("study.py", "CAP = 8", "CAP = 9")
    assert (
        "the value of CAP in study.py has changed, so work of method 'mean' is"
        in (again(*overrides)[1])
    )


def test_a_grid_can_gain_a_formula_that_names_only_libraries(again):
    reading("patsy.dmatrix(site, {'x': x})[0, 0]", "import patsy\nfrom numpy import exp")
    again("grid.site=['0 + x']")
    assert again("grid.site=['0 + x','0 + np.abs(exp(x))']")[0] == 20


def test_a_file_that_is_left_open_gives_no_warning(again):
    reading("0 * len(open('study.yaml').read())")
    again()
    assert simstudy.load("out").failures.empty


def test_the_cause_for_sums_is_no_undone_edit_and_no_run_with_rows(again):
    sums = "keep_replicates=false", "replicates=200"
    again(*sums)
    edit("study.py", "OFFSET = 0", "OFFSET = 1")
    again(*sums)
    edit("study.py", "OFFSET = 1", "OFFSET = 0")
    said = again(*sums, "replicates=150")[1]
    assert ("sums cannot be cut" in said, "OFFSET" in said) == (True, False)
    again()
    assert "alpha was 0.05 and is now 0.1" in again(*sums, "alpha=0.1")[1]


def test_a_model_that_imports_in_its_first_draw_is_still_checked(again):
    write("site-packages/slow_to_import.py", "import time\ntime.sleep(0.4)")
    edit("study.py", "return Sample(", "return __import__('slow_to_import') and Sample(")
    with mock.patch.object(sys, "path", [*sys.path, os.path.realpath("site-packages")]):
        assert "not checked" not in again()[1]
    del sys.modules["slow_to_import"]


@pytest.mark.parametrize(
    "statement",
    [
        "print('fitting', len(x), f'{x.mean():.2f}', OFFSET, flush=True)",
        "LOG.debug('fitting %s', x)",
        "logging.getLogger('mine').info('fitting')",
        "if len(x) > 99: print('many', file=sys.stderr)",
    ],
)
def test_a_print_or_a_logger_in_a_method_recomputes_nothing(again, statement):
    edit(
        "study.py",
        "OFFSET = 0",
        "import logging, sys\nOFFSET = 0\nLOG = logging.getLogger(__name__)",
    )
    again()
    edit("study.py", "def median(x): ", f"def median(x):\n    {statement}\n    ")
    assert again()[0] == 0


@pytest.mark.parametrize("statement", ["print(x.sort())", "print(1, file=open('a', 'w'))"])
def test_a_print_that_does_more_counts(again, statement):
    again()
    edit("study.py", "def median(x): ", f"def median(x):\n    {statement}\n    ")
    assert again()[0] == 30


def test_mending_a_print_that_failed_runs_the_failures_again(again):
    edit("study.py", "def median(x): ", "def median(x):\n    print(misspelt)\n    ")
    with pytest.warns(StudyWarning, match="NameError"):
        again()
    edit("study.py", "misspelt", "x")
    assert again()[0] == 30
    assert_is_right()


def test_settings_for_plots_and_logs_recompute_nothing(again, monkeypatch):
    again()
    settings = """
import logging, matplotlib, matplotlib.pyplot as plt
from matplotlib import rcParams
matplotlib.rcParams["font.size"] = 10
rcParams.update({"font.size": 10})
plt.rc("font", size=10)
logging.getLogger("mine").setLevel(logging.DEBUG)
np.set_printoptions(precision=8)
"""
    edit("study.py", "OFFSET = 0", f"OFFSET = 0{settings}")
    assert again()[0] == 0


@needs_r
def test_in_r_only_code_that_can_change_a_result_counts(again):
    write(
        "m.R",
        """
        plot.results <- function(r) plot(r, col = "green")
        make.figure <- function() 1
        coef.mine <- function(object, ...) object$mean + 0
        m <- function(x) list(mu = coef(structure(list(mean = mean(x)), class = "mine")))
        """,
    )
    again(method := "+methods.m=m.R:m")
    edit("m.R", "green", "blue")
    edit("m.R", "function() 1", "function() 2\npalette('default')")
    edit("m.R", "(x) list(", "(x) {\n  if (length(x) > 9) cat('mean', mean(x))\n  list(")
    edit("m.R", '"mine")))', '"mine")))\n}')
    assert again(method)[0] == 0
    edit("m.R", "+ 0", "+ 1")
    assert "the function coef.mine in m.R has changed" in again(method)[1]


def test_only_the_engines_number_outdates_work(again, monkeypatch):
    again()
    monkeypatch.setattr("simstudy._store.manifest.__version__", "99")
    assert again()[0] == 0
    monkeypatch.setattr("simstudy._freshness.record.dependencies.ENGINE_NUMBER", "next")
    with pytest.raises(StudyError, match="Give --reuse once"):
        again()


def test_no_run_changes_the_files_of_another(again, monkeypatch):
    reading("float(os.environ['SHIFT'])")
    monkeypatch.setenv("SHIFT", "0")
    again()
    before = work_files()
    monkeypatch.setenv("SHIFT", "1")
    computed, said = again("replicates=2", "grid.site=0", retry_failed=True)
    assert (computed, "no longer gives its stored results" in said) == (2, True)
    assert again()[0] == 28
    assert_is_right()
    assert work_files().items() >= before.items()


def test_stale_work_counts_again_only_after_reuse_has_tested_it(again, monkeypatch):
    edit("study.py", "size=5", "size=int(os.environ['N'])")
    monkeypatch.setenv("N", "5")
    again()
    monkeypatch.setenv("N", "6")
    assert again("replicates=1")[0] == 6
    monkeypatch.setenv("N", "5")
    assert again("replicates=2")[0] == 12
    assert again(reuse=True)[0] == 0
    assert_is_right()


def test_a_score_that_differs_makes_the_work_stale(again, monkeypatch):
    reading("0", "def loss(result, sample): return float(os.environ['COST']) * sample.data[0]")
    for cost in "12":
        monkeypatch.setenv("COST", cost)
        assert again("+scores.loss=study.py:loss")[0] == 60
    assert_is_right("+scores.loss=study.py:loss")


def test_a_change_in_one_scenario_is_found_in_every_shard(again, monkeypatch):
    reading("float(os.environ['SHIFT']) * (site == 1)")
    monkeypatch.setenv("SHIFT", "0")
    monkeypatch.setattr("simstudy._freshness.recheck.spot_check._MOMENT", 0)
    for shard in range(1, 5):
        run("study.yaml", "replicates=8", out="out", shard=(shard, 4))
    monkeypatch.setenv("SHIFT", "7")
    assert again("replicates=8")[0] == 24
    assert_is_right("replicates=8")


def test_the_spot_check_covers_each_run_and_spares_the_sound_ones(again, monkeypatch):
    reading("float(os.environ['SHIFT'])")
    for shard, shift in ((1, "0"), (2, "7"), (3, "0")):
        monkeypatch.setenv("SHIFT", shift)
        run("study.yaml", "replicates=9", out="out", shard=(shard, 3))
    assert again("replicates=9")[0] == 9
    assert_is_right("replicates=9")


def test_the_spot_check_says_what_it_covered_if_its_time_runs_out(again, monkeypatch):
    reading("(time.sleep(0.03) or 0)", "import time")
    again("grid.site=range(6)", "replicates=2")
    assert "spot check" not in again("grid.site=range(6)", "replicates=2")[1]
    monkeypatch.setattr("simstudy._freshness.recheck.spot_check.MINUTE", 0)
    assert "of 6 scenarios" in again("grid.site=range(6)", "replicates=2")[1]


def test_a_rounded_running_time_makes_nothing_stale(again, monkeypatch):
    edit("study.py", "OFFSET = 0", "OFFSET = 0\nimport time")
    seconds = "round(time.perf_counter() * 0 + float(os.environ['PACE']), 1)"
    edit("study.py", "(helper(x))", f"(helper(x)), 'seconds': {seconds}")
    for pace, count in (("2.1", 60), ("2.0", 0)):
        monkeypatch.setenv("PACE", pace)
        assert again()[0] == count


def test_a_time_neither_hides_stale_estimates_nor_makes_them_stale(again, monkeypatch):
    edit("study.py", "OFFSET = 0", "import time")
    edit("study.py", "+ OFFSET", "+ float(os.environ['SHIFT'])")
    edit(
        "study.py",
        "(helper(x))",
        "(helper(x)), 'clock': time.time(), 'pace': int(os.environ['PACE'])",
    )
    monkeypatch.setenv("PACE", "1")
    for shift, count in (("5", 60), ("5", 0), ("0", 30)):
        monkeypatch.setenv("SHIFT", shift)
        assert again()[0] == count
    assert abs(measure(simstudy.load("out"), "bias", method="mean", site=0)["value"]) < 1
    monkeypatch.setenv("PACE", "2")
    assert again()[0] == 30


def test_methods_that_are_one_function_with_the_same_values_are_refused():
    late = {f"m{k}": lambda x: {"mean": Estimate(x[k])} for k in (0, 1)}  # noqa: B023
    with pytest.raises(StudyError, match="'m0', 'm1' are the same function"):
        run(toys.study(methods=late))
    run(toys.study(methods={f"m{k}": lambda x, k=k: {"mean": Estimate(x[k])} for k in (0, 1)}))

"""Work is only added, is used while all that it rests on is unchanged, and a run says why not."""

import os
import shutil
import subprocess
import sys
from unittest import mock

import pytest

import simstudy
from simstudy import Estimate, StudyWarning
from tests.simstudy import toys
from tests.simstudy.stored_work.sites import assert_is_right, reading, work_files
from tests.support import cli, edit, measure, run, write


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


def test_a_library_under_a_library_is_recorded(here):
    def library(name, version, code, requires=""):
        shutil.rmtree(f"site-packages/{name}-1.dist-info", ignore_errors=True)
        write(f"site-packages/{name}/__init__.py", code)
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"
        write(f"site-packages/{name}-{version}.dist-info/METADATA", metadata)

    def said():
        words = [sys.executable, "-Bm", "simstudy", "run", "study.yaml", "--out", "out", "-j1"]
        environment = os.environ | {"PYTHONPATH": str(here / "site-packages")}
        return subprocess.run(words, env=environment, capture_output=True, text=True).stderr

    library("top", 1, "import seen\ndef zero(): return 0", "Requires-Dist: declared (>=1)\n")
    library("seen", 1, "")
    library("declared", 1, "")
    reading("top.zero()", "import top")
    said()
    assert simstudy.load("out").manifest["libraries"].keys() >= {"top", "seen", "declared", "numpy"}
    library("seen", 2, "")
    library("declared", 3, "")
    lines = said()
    assert "seen has gone from version 1 to 2, so work of method 'mean' is" in lines
    assert "declared has gone from version 1 to 3" in lines
    assert "computing 30 results" in lines


def test_only_the_engines_number_outdates_work(again, monkeypatch):
    again()
    monkeypatch.setattr("simstudy._store.manifest.__version__", "99")
    assert again()[0] == 0
    monkeypatch.setattr("simstudy._plan.rests_on.ENGINE_NUMBER", "next")
    assert "this release of simstudy gives other numbers" in again()[1]


def test_the_work_of_an_earlier_release_is_computed_again_with_the_reason(again):
    write("out/.simstudy/parts/0.parquet", "")
    assert "from an earlier release of simstudy" in again()[1]
    assert "earlier release" not in again("replicates=11")[1]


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
    monkeypatch.setenv("SHIFT", "0")
    assert again()[0] == 0
    assert_is_right()
    assert work_files().items() >= before.items()


def test_a_stale_model_is_passed_over_and_counts_again(again, monkeypatch):
    edit("study.py", "size=5", "size=int(os.environ['N'])")
    for size, count in (("5", 60), ("6", 60), ("5", 0), ("6", 0)):
        monkeypatch.setenv("N", size)
        assert again()[0] == count
        assert_is_right()


def test_the_spot_check_covers_each_run_and_spares_the_sound_ones(again, monkeypatch):
    reading("float(os.environ['SHIFT'])")
    for shard, shift in ((1, "0"), (2, "7"), (3, "0")):
        monkeypatch.setenv("SHIFT", shift)
        run("study.yaml", "replicates=9", out="out", shard=(shard, 3))
    assert again("replicates=9")[0] == 9
    assert_is_right("replicates=9")


def test_the_spot_check_says_how_few_scenarios_it_reached(again):
    reading("(time.sleep(0.06) or 0)", "import time")
    again("grid.site=range(6)", "replicates=2")
    assert "of the 6 scenarios" in again("grid.site=range(6)", "replicates=2")[1]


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
    with pytest.warns(StudyWarning, match="the output 'pace' .* no longer comes out as stored"):
        assert again()[0] == 0


def test_methods_that_are_one_function_with_the_same_values_get_a_warning():
    late = {f"m{k}": lambda x: {"mean": Estimate(x[k])} for k in (0, 1)}  # noqa: B023
    with pytest.warns(StudyWarning, match="'m0', 'm1' are the same function"):
        run(toys.study(methods=late))
    run(toys.study(methods={f"m{k}": lambda x, k=k: {"mean": Estimate(x[k])} for k in (0, 1)}))

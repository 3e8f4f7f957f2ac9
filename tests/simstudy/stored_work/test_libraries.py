"""Work depends on the libraries that it really uses, and on the contents of a local one."""

import os
import shutil
import subprocess
import sys

import pytest

import simstudy
from tests.simstudy.stored_work.sites import assert_is_right, install, reading
from tests.support import cli, needs_r, write


def said(*overrides):
    """From a process of its own, since Python looks up the versions only once."""
    words = ["-Bm", "simstudy", "run", "study.yaml", *overrides, "--out", "out", "-j1"]
    environment = os.environ | {"PYTHONPATH": os.path.realpath("site-packages")}
    done = subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)
    return done.stderr


@pytest.mark.slow
def test_a_library_counts_if_it_is_imported_and_not_if_it_is_only_required():
    install("top", "import below\ndef zero(): return 0", requires="Requires-Dist: idle (>=1)\n")
    install("below", "")
    install("idle", "")
    reading("top.zero()", "import top")
    said()
    install("idle", "", version=3)
    assert "already stored" in said()
    install("below", "", version=2)
    lines = said()
    assert "below has gone from version 1 to 2, so work of method 'mean' is" in lines
    assert "computing 30 results" in lines


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folder", "wheel"])
def test_a_package_that_is_installed_again_with_other_code_is_noticed(again, monkeypatch, source):
    """This process keeps the old module in memory, as a notebook would."""
    monkeypatch.syspath_prepend("site-packages")
    reading("mine.shift()", "import mine")
    try:
        for shift, count in ((0, 60), (0, 0), (50, 30)):
            install("mine", f"def shift(): return {shift}", source=source)
            computed, lines = again()
            assert computed == count
    finally:
        sys.modules.pop("mine")
    assert "the installed package mine has changed" in lines
    assert simstudy.load("out").replicates.query("method == 'mean'")["estimate"].min() > 40


@pytest.mark.slow
def test_an_archive_asks_no_index_for_a_local_package(monkeypatch):
    monkeypatch.syspath_prepend("site-packages")
    install("ownlib", "def shift(): return 0", source="folder")
    reading("ownlib.shift()", "import ownlib")
    said()
    cli("archive", "out", "--out", "a.zip")
    del sys.modules["ownlib"]
    shutil.unpack_archive("a.zip")
    with open("a/requirements.txt") as file:  # noqa: PTH123
        assert [line[0] for line in file if "ownlib" in line] == ["#"]


@needs_r
@pytest.mark.slow
def test_an_r_package_that_is_built_again_with_other_code_is_noticed(again, here, monkeypatch):
    monkeypatch.setenv("R_LIBS", str(here))
    write("source/DESCRIPTION", "Package: mine\nVersion: 0.1\n")
    write("source/NAMESPACE", "export(shift)\n")
    write("m.R", "m <- function(x) list(mu = mean(x) + mine::shift())")
    for shift in (0, 5):
        write("source/R/shift.R", f"shift <- function() {shift}\n")
        subprocess.run(
            ["R", "CMD", "INSTALL", "-l", ".", "source"], check=True, capture_output=True
        )
        lines = again("+methods.m=m.R:m")[1]
    assert "the R package mine has been installed again with other code" in lines
    assert_is_right("+methods.m=m.R:m")


@pytest.mark.slow
def test_a_compiled_library_that_a_method_imports_for_itself_stops_no_run():
    write(
        "late.py",
        """
        from scipy import stats
        from simstudy import Sample

        def model(rng):
            return Sample(stats.norm.rvs(size=3, random_state=rng), truth={"mu": 0})

        def fit(data):
            import pandas as pd
            return {"mu": pd.Series(data).mean()}
        """,
    )
    write("late.yaml", "model: late.py:model\nmethods: [late.py:fit]\nreplicates: 3")
    command = [sys.executable, "-m", "simstudy", "run", "late.yaml", "--jobs", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

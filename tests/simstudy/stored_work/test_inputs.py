"""Work depends on the files that the code reads, and on no others."""

import contextlib
import importlib.util
import itertools
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import simstudy
from simstudy import RunError, StudyError
from simstudy._freshness.record.watcher import unwatched
from tests.simstudy.stored_work.sites import assert_is_right, reading
from tests.support import cli, edit, needs_r, run, write


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expression", "before", "count"),
    [
        ("np.loadtxt(f'site{site}.txt')", "", 30),
        ("float((HERE / f'site{site}.txt').read_text())", "", 30),
        ("load(1)", "@functools.cache\ndef load(s): return np.loadtxt(f'site{s}.txt')", 30),
        ("AT_IMPORT", "AT_IMPORT = float(open('site1.txt').read())", 60),
    ],
)
@pytest.mark.parametrize("keep", ["true", "false"])
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_changed_file_recomputes_what_may_have_read_it(again, expression, before, count, keep):
    reading(expression, before)
    for site in range(3):
        write(f"site{site}.txt", "0")
    again(keep := f"keep_replicates={keep}")
    write("site1.txt", "9")
    computed, said = again(keep)
    assert (computed, "the file site1.txt has changed" in said) == (count, True)
    assert_is_right(keep)
    write("site1.txt", "0")
    assert again(keep)[0] == 0


@pytest.mark.parametrize(
    "keeper",
    [
        "K = {}\ndef load():\n    if not K: K[0] = np.loadtxt('k.txt')\n    return K[0]",
        "K = None\ndef load():\n    global K\n    K = K or np.loadtxt('k.txt')\n    return K",
        "def load(kept=[]):\n    if not kept: kept.append(np.loadtxt('k.txt'))\n    return kept[0]",
    ],
)
def test_a_file_in_a_shared_cache_counts_for_the_method_that_never_opened_it(again, keeper):
    reading("load()", keeper)
    edit("study.py", "np.median(x)", "np.median(x) + load()")
    write("k.txt", "1")
    again()
    write("k.txt", "2")
    computed, said = again()
    assert (computed, "no longer gives" in said) == (60, False)


def test_a_set_ups_file_is_an_input(again):
    reading("shift", "def prepare(site): return {'shift': np.loadtxt(f'site{site}.txt')}")
    edit("study.py", "(x, site)", "(x, shift)")
    for site in range(3):
        write(f"site{site}.txt", "0")
    again("setup=study.py:prepare")
    write("site2.txt", "5")
    assert again("setup=study.py:prepare")[0] == 60
    assert_is_right("setup=study.py:prepare")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expression", "before", "cause"),
    [
        ("len(glob.glob('extra/*.txt'))", "", "other files match extra/*.txt"),
        ("len(os.listdir('extra'))", "", "other files match extra/*"),
        ("len(list(Path('extra').iterdir()))", "", "other files match extra/*"),
        ("len(list(os.scandir('extra')))", "", "other files match extra/*"),
        ("sum(len(files) for *_, files in os.walk('extra'))", "", "other files match extra/*"),
        (
            "optional()",
            "def optional():\n    try: return float(Path('extra/a.txt').read_text())\n"
            "    except OSError: return 0",
            "the file extra/a.txt is new",
        ),
    ],
)
def test_a_file_that_appears_is_noticed(again, expression, before, cause):
    reading(expression, before)
    Path("extra").mkdir()
    again()
    write("extra/a.txt", "1")
    assert cause in again()[1]
    assert_is_right()


@pytest.mark.slow
@pytest.mark.parametrize(
    "expression",
    [
        "int(linecache.getline('shift.txt', 1))",
        "runpy.run_path('shift.py')['SHIFT']",
        "loaded('shift.py').SHIFT",
    ],
)
def test_a_file_that_pythons_own_machinery_reads_for_the_code_is_an_input(here, expression):
    loader = """import importlib.util, linecache, runpy
def loaded(file):
    spec = importlib.util.spec_from_file_location("shift", file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module"""
    reading(expression, loader)
    for value in (1, 22):
        write("shift.py", f"SHIFT = {value}\n")
        write("shift.txt", f"{value}\n")
        said = cli("run", "study.yaml", "--out", "out", "-j1")
    assert re.search(r"the file shift\.\w+ has changed, so work of method 'mean' is", said)


def write_tables(value):
    """One table in many formats, with this value in its last row."""
    table = pd.DataFrame({"shift": [0.0, 0.0, value]})
    Path("parts").mkdir(exist_ok=True)
    table.to_parquet("t2.parquet")
    table.to_parquet("parts/a.parquet")
    table.to_csv("t2.csv", index=False)
    if importlib.util.find_spec("h5py"):
        with importlib.import_module("h5py").File("t2.h5", "w") as file:
            file["shift"] = table["shift"]
    with contextlib.closing(sqlite3.connect("t2.db")) as base:
        table.to_sql("t", base, if_exists="replace")
    Path("t2.duckdb").unlink(missing_ok=True)
    with duckdb.connect("t2.duckdb") as base:
        base.sql("create table t as select * from 't2.csv'")


IMPORTS = """import contextlib, sqlite3, subprocess, duckdb, pandas as pd, polars as pl
import pyarrow.csv, pyarrow.parquet as pq
def last(base):
    with contextlib.closing(base): return base.execute("select shift from t").fetchall()[2][0]
class Settings:
    def __init__(self): self.file = HERE / "t2.csv"
SETTINGS = Settings()"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expression", "file"),
    [
        ("pd.read_parquet(HERE / f't{site}.parquet')['shift'][2]", "t2.parquet"),
        ("pd.read_parquet('parts')['shift'][2]", "parts/a.parquet"),
        ("pq.read_table(f't{site}.parquet')['shift'][2].as_py()", "t2.parquet"),
        ("pyarrow.csv.read_csv(f't{site}.csv')['shift'][2].as_py()", "t2.csv"),
        ("pyarrow.csv.read_csv(str(SETTINGS.file))['shift'][2].as_py()", "t2.csv"),
        ("pl.read_csv(os.path.join(HERE, 't%d.csv' % site))['shift'][2]", "t2.csv"),
        ("pl.scan_parquet('parts/*.parquet').collect()['shift'][2]", "parts/a.parquet"),
        ("h5py.File(f't{site}.h5')['shift'][2]", "t2.h5"),
        (
            "duckdb.sql(f\"select max(shift) from 't{site}.parquet'\").fetchall()[0][0]",
            "t2.parquet",
        ),
        (
            "duckdb.sql(\"select max(shift) from 'parts/*.parquet'\").fetchall()[0][0]",
            "parts/a.parquet",
        ),
        ("last(duckdb.connect('t' + str(site) + '.duckdb'))", "t2.duckdb"),
        ("last(sqlite3.connect('file:t2.db?mode=ro', uri=True))", "t2.db"),
        ("float(subprocess.check_output('tail -n 1 t2.csv', shell=True))", "t2.csv"),
    ],
)
def test_a_file_that_compiled_code_opens_in_one_scenario_is_an_input(again, expression, file):
    if "h5py" in expression:
        pytest.importorskip("h5py")
        edit("study.py", "OFFSET = 0", "import h5py\nOFFSET = 0")
    reading(f"({expression} if site == 2 else 0)", IMPORTS)
    write_tables(0.0)
    again("replicates=2")
    assert [name.removeprefix("<study>/") for name in simstudy.load("out").manifest["inputs"]] == [
        file
    ]
    write_tables(5.0)
    computed, said = again("replicates=2")
    assert (computed, f"the file {file} has changed" in said) == (6, True)
    assert_is_right("replicates=2")


@pytest.mark.parametrize("check", ["os.path.exists('late')", "(HERE / 'late').is_file()"])
def test_a_file_that_was_found_missing_is_noticed_when_it_appears(again, check):
    reading(f"0 * {check}")
    again()
    assert simstudy.load("out").manifest["inputs"] == {}
    write("late", "")
    assert "the file late is new" in again()[1]


@pytest.mark.parametrize("expression", ["os.path.getsize('bin/fit')", "int(check_output(['fit']))"])
def test_the_users_program_on_the_path_and_the_size_of_a_file(again, here, monkeypatch, expression):
    monkeypatch.setenv("PATH", f"{here / 'bin'}{os.pathsep}{os.environ['PATH']}")
    reading(expression, "from subprocess import check_output")
    for value in (1, 100):
        write("bin/fit", f"#!/bin/sh\necho {value}\n")
        Path("bin/fit").chmod(0o755)
        computed, said = again("replicates=2")
    assert (computed, "bin/fit has changed" in said) == (6, True)


@pytest.mark.slow
@needs_r
@pytest.mark.parametrize(
    ("package", "expression"),
    [
        ("data.table", "data.table::fread('t.csv')$shift"),
        ("readr", "readr::read_csv('t.csv', show_col_types = FALSE)$shift"),
        ("readxl", "readxl::read_excel('t.xlsx')$shift"),
        ("base", "file.exists('late.txt')"),
        ("utils", "as.numeric(system2('tail', c('-n', 1, 't.csv'), stdout = TRUE))"),
        ("utils", "read.csv(pipe('cat t.csv'))$shift"),
        ("data.table", "data.table::fread(cmd = 'cat t.csv')$shift"),
    ],
)
def test_a_file_that_an_r_package_opens_is_an_input(again, package, expression):
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        pytest.skip(f"needs the R package {package}")
    write("m.R", f"m <- function(x) list(mu = mean(x) + {expression})")
    for value in (0, 5):
        pd.DataFrame({"shift": [value]}).to_csv("t.csv", index=False)
        pd.DataFrame({"shift": [value]}).to_excel("t.xlsx", index=False)
        if value:
            write("late.txt", "")
        computed, said = again("replicates=2", "+methods.m=m.R:m")
    assert computed == 6
    assert re.search(r"the file (t\.csv|t\.xlsx|late\.txt) (has changed|is new), so", said)
    assert len(simstudy.load("out").manifest["inputs"]) == (package != "base")


def test_a_file_is_looked_for_where_it_was_read(again, here, monkeypatch):
    reading("np.loadtxt('shift.txt')")
    write("shift.txt", "0")
    again()
    (here / "below").mkdir()
    monkeypatch.chdir(here / "below")
    words = "run", "../study.yaml", "--out", "../out", "--dry-run"
    assert "every result is already stored" in cli(*words)
    write("../shift.txt", "5")
    assert "the file shift.txt has changed" in cli(*words)


def test_a_file_that_the_code_once_wrote_is_an_input_of_the_replicates_that_only_read_it(again):
    placeholder = "def shift():\n    if not os.path.exists('k.txt'): np.savetxt('k.txt', [0])\n"
    reading("shift()", placeholder + "    return np.loadtxt('k.txt')")
    again()
    write("k.txt", "5")
    assert "the file k.txt has changed" in again()[1]
    assert_is_right()


@pytest.mark.slow
@pytest.mark.parametrize(
    "read", ["np.loadtxt('k.csv')", "pl.read_csv('k.csv', has_header=False).item()"]
)
@pytest.mark.parametrize("call", [1, 2, 25])
def test_a_file_that_is_saved_during_any_call_stops_the_run(again, monkeypatch, read, call):
    def pause():
        if next(calls) == call:  # simstudy must not see who writes it
            with unwatched():
                write("k.csv", "5")
        return 0

    calls = itertools.count(1)
    monkeypatch.setattr(os, "pause_for_the_test", pause, raising=False)
    reading(f"{read} + os.pause_for_the_test()", "import polars as pl")
    write("k.csv", "0")
    with pytest.raises(RunError, match=r"k\.csv changed during the run"):
        again()
    assert not Path("out/summary.parquet").exists()
    again()
    assert_is_right()


@pytest.mark.parametrize(
    "default", ["HERE / 'a.txt'", "str(HERE / 'a.txt')", "HERE.parent / HERE.name / 'a.txt'"]
)
def test_a_path_near_the_study_draws_the_same_data_after_a_move(
    again, here, monkeypatch, tmp_path_factory, default
):
    edit("study.py", "*, site)", f"*, site, file={default}, other='')")
    before = run("study.yaml", f"+options.other='{here}/b.txt'", out="out").summary
    monkeypatch.chdir(moved := shutil.copytree(here, tmp_path_factory.mktemp("moved") / "copy"))
    assert again(f"+options.other='{moved}/b.txt'")[0] == 0
    assert simstudy.load("out").summary.equals(before)


def test_a_comment_outdates_nothing_under_a_cache_that_reads_the_source(again):
    reading("one()", "import joblib\n@joblib.Memory('cache', verbose=0).cache\ndef one(): return 1")
    again()
    assert simstudy.load("out").manifest["inputs"] == {}


def test_a_file_that_a_pattern_does_not_match_changes_nothing(again):
    reading("len(glob.glob('extra/*.txt')) + len(list(Path('extra').glob('*.csv')))")
    write("extra/a.txt", "1")
    again()
    write("extra/notes.md", "")
    assert again()[0] == 0


@pytest.mark.slow
def test_the_files_by_which_simstudy_knows_its_own_code_are_no_inputs(here):
    """In a process of its own, since each of those files is read only once."""
    edit("study.py", "import numpy as np", "import numpy as np\nfrom estimators import tdi")
    reading("bool(tdi.fit)")
    environment = os.environ | {"XDG_CACHE_HOME": str(here / "cache")}
    for out in ("with-no-cache", "with-a-cache"):
        words = [sys.executable, "-m", "simstudy", "run", "study.yaml", "--out", out, "-j1"]
        subprocess.run(words, env=environment, check=True, capture_output=True)
        assert simstudy.load(out).manifest["inputs"] == {}


def test_declared_inputs_count_as_recorded_files_do(again):
    write("sites/a.bin", "1")
    again("inputs=[sites/*.bin]")
    write("sites/a.bin", "2")
    computed, said = again("inputs=[sites/*.bin]")
    assert (computed, "the file sites/a.bin has changed" in said) == (60, True)
    write("sites/b.bin", "2")
    assert "the list of inputs has changed (sites/b.bin)" in again("inputs=[sites/*.bin]")[1]
    with pytest.raises(StudyError, match=r"no file matches 'site/\*'"):
        again("inputs=[site/*]")


def test_moving_the_folder_changes_nothing(again, here, monkeypatch, tmp_path_factory):
    reading("np.loadtxt(DATA) + np.loadtxt('b.txt')", "DATA = str(HERE / 'a.txt')")
    write("a.txt", "1")
    write("b.txt", "1")
    again("inputs=[b.txt]")
    monkeypatch.chdir(shutil.copytree(here, tmp_path_factory.mktemp("moved") / "copy"))
    assert again("inputs=[b.txt]")[0] == 0
    assert list(simstudy.load("out").manifest["inputs"]) == [
        "<study>/a.txt",
        "<study>/b.txt",
        "b.txt",
    ]
    write("a.txt", "2")
    assert again("inputs=[b.txt]")[0] == 30


def test_a_file_that_changes_during_a_run_stops_it_before_publishing(again):
    reading(
        "np.loadtxt('k.txt') + edit()", "def edit(): return os.system('sleep 0.01; cp new k.txt')"
    )
    write("k.txt", "0")
    write("new", "1")
    with pytest.raises(RunError, match=r"k\.txt changed during the run"):
        again("grid.site=0", "replicates=1")


@pytest.mark.slow
def test_work_from_two_versions_of_a_file_is_not_pooled_once_the_file_has_gone(here):
    write("s.py", "from simstudy import Sample\ndef model(rng): return Sample(0, {'mu': 0})")
    write("m.py", "import numpy\ndef m(data): return {'mu': float(numpy.loadtxt('x.txt'))}")
    write("study.yaml", "{model: s.py:model, methods: {m: m.py:m}, replicates: 20}")
    for part in (1, 2):
        write("x.txt", str(part))
        cli("run", "study.yaml", "--shard", f"{part}/2", "--out", "out", "--jobs", 1)
    (here / "x.txt").unlink()
    printed = cli("run", "study.yaml", "--out", "out", "--jobs", 1, status=1)
    assert "work of several versions is stored" in printed

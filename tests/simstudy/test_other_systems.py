"""Windows and shared file systems, by imitation."""

import errno
import fcntl
import io
import ntpath
import os
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy import RunError, Sample, Study, StudyError
from simstudy._compute.pools.workers import Workers
from simstudy._store import lock
from simstudy._store.folder import Folder
from simstudy.cli._shared import TIME_WITH_UNIT
from simstudy.extend import Sheet, Table
from tests.simstudy import toys
from tests.support import cli, needs_r, run, script, write


# Cray's mounts give 524, as issue 3311 of HDFGroup/hdf5 reports.
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_run_works_and_keeps_others_out_where_locks_are_refused(here, monkeypatch, capsys, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    run(toys.study(), out="out", progress=True)
    assert "has no locks" in capsys.readouterr().err
    with Folder(Path("out")), pytest.raises(RunError, match="another run is using out"):
        run(toys.study(), out="out")
    dies = "import filelock, os\nlock = filelock.SoftFileLock('out/.simstudy/lock.owner')\n"
    script(dies + "lock.acquire()\nos._exit(0)")
    assert Path("out/.simstudy/lock.owner").exists()
    assert len(run(toys.study(), out="out").summary)


def test_a_study_beside_or_within_an_environment_is_not_taken_for_a_library(here):
    printed = script(
        """
        import pathlib, site, sys
        root, real = pathlib.Path.cwd(), site.getsitepackages()
        site.getsitepackages = lambda: [str(root / "sim"), sys.prefix, *real]
        import simstudy
        from simstudy._freshness.record.modules import in_library
        folders = root / "simulations", pathlib.Path(sys.prefix)
        print([in_library(str(folder / "study.py")) for folder in folders])
        """
    )
    assert printed.strip() == "[False, False]"


def test_a_table_prints_on_a_console_with_the_western_code_page(monkeypatch):
    table = run(toys.study()).table(labels={"t": "é $\\gamma$"})
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(table, flush=True)
    assert "é ?" in (shown := console.buffer.getvalue().decode("cp1252"))
    assert "-----" in shown


def test_results_on_another_drive_than_the_study(files, monkeypatch):
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:\\a", "D:\\b"))
    run("study.yaml", "replicates=2", out="out")
    assert "estimate=" in cli("replay", "out", "n=10", "shift=0")


# The output variables of Slurm's sbatch and srun. Those of the other schedulers are the ones that
# availableCores reads in the R package parallelly.
@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ("", 64),
        ("SLURM_CPUS_ON_NODE=32 SLURM_TASKS_PER_NODE=32", 32),  # a whole node
        ("SLURM_CPUS_ON_NODE=8 SLURM_CPUS_PER_TASK=4", 4),
        ("SLURM_CPUS_ON_NODE=8 SLURM_CPUS_PER_TASK=2 SLURM_TASKS_PER_NODE=4", 8),
        ("SLURM_CPUS_ON_NODE=8 SLURM_STEP_TASKS_PER_NODE=4(x2)", 2),  # under srun
        ("SLURM_CPUS_ON_NODE=8 SLURM_STEP_TASKS_PER_NODE=1 SLURM_CPUS_PER_TASK=3", 3),
        *((f"{name}=1", 1) for name in ("NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")),
    ],
)
def test_the_default_jobs_are_the_cores_that_a_scheduler_gave(monkeypatch, variables, count):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setattr(os, "environ", dict(each.split("=") for each in variables.split()))
    assert (Workers().count, Workers(jobs=16).count) == (count, 16)


# The manual of sbatch lists its forms under --time, and reads a bare number as minutes.
def test_a_time_limit_has_a_unit_or_one_of_slurms_forms(files):
    forms = {
        "30:05": 1805,
        "1:00:00": 3600,
        "2-1": 176400,
        "1-0:10": 87000,
        "1-0:0:1": 86401,
        "1h30m": 5400,
    }
    assert {text: TIME_WITH_UNIT.convert(text, None, None) for text in forms} == forms
    assert "give a unit: 30s, or 30m" in cli("run", "study.yaml", "--max-time", 30, status=2)


# NFS gives this for a file that another client has replaced (Stern, Eisler & Labiaga 2001, 18.8).
def test_a_stale_handle_is_opened_again(here, monkeypatch, capsys):
    run(toys.study(), out="out")
    usual, left = Path.open, [1]

    def stale_once(path, *arguments, **named):
        if path.parent.name == "work" and path.exists() and left:
            raise OSError(errno.ESTALE, str(left.pop()))
        return usual(path, *arguments, **named)

    monkeypatch.setattr(Path, "open", stale_once)
    run(toys.study(), out="out", progress=True)
    assert ("already stored" in capsys.readouterr().err, left) == (True, [])


# Lustre's localflock and NFS's local_lock grant a lock to one process on each machine.
def test_two_machines_that_both_get_the_lock_publish_one_after_the_other(here, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "acquire", lambda *_, **__: lambda: None)
    with Folder(Path("out")) as first, Folder(Path("out")) as second:
        monkeypatch.setattr(socket, "gethostname", lambda: "one")
        with first.replacing("results") as ours:
            write(ours / "a", "one")
            monkeypatch.setattr(socket, "gethostname", lambda: "two")
            with second.replacing("results") as theirs:
                write(theirs / "a", "two")
                write(theirs / "b", "two")
            write(ours / "c", "one")
    assert {file.name: file.read_text() for file in Path("out").glob("?")} == {
        "a": "one",
        "c": "one",
    }


# ISO/IEC 29500 Strict has the same parts as an ordinary workbook, under other namespaces.
def test_a_strict_workbook_is_refused_in_words(here):
    pd.DataFrame({"a": [1], "b": [2]}).to_excel("usual.xlsx")
    with zipfile.ZipFile("usual.xlsx") as usual, zipfile.ZipFile("strict.xlsx", "w") as strict:
        for name in usual.namelist():
            text = usual.read(name).decode()
            for old, new in (
                ("spreadsheetml/2006/main", "spreadsheetml/main"),
                ("officeDocument/2006/relationships", "officeDocument/relationships"),
            ):
                text = text.replace(
                    f"schemas.openxmlformats.org/{old}", f"purl.oclc.org/ooxml/{new}"
                )
            strict.writestr(name, text)
    with pytest.raises(StudyError, match="save it as an ordinary Excel workbook"):
        Sheet.read("strict.xlsx")


# By LaTeX's guide to font encodings, the ogonek is in T1 and Cyrillic in T2A, and neither in OT1.
def test_latex_leaves_alone_the_letters_that_its_default_fonts_lack():
    text = Table("", [["Среднее", "ą"]], [["é", "ł"]], 1).to_latex()
    assert all(part in text for part in ("Среднее", "ą", "{\\'e}", "XeLaTeX"))
    assert "XeLaTeX" not in Table("", [["é", "α"]], [["ß", "1"]], 1).to_latex()


# The help of haven's labelled_spss and of bit64's integer64 describe these two classes.
@needs_r
def test_classes_and_functions_in_rs_files(here):
    code = """
        table <- data.frame(declared = 1:4, large = 1:4)
        table$declared <- structure(c(1, -5, 3, 999), na_values = 999, na_range = c(-9, -1),
          class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
        halves <- writeBin(as.integer(rbind(c(120, 130, 140, 0), c(0, 0, 0, NA))), raw())
        table$large <- structure(readBin(halves, "double", 4), class = "integer64")
        helper <- function(x) x + 1
        save(table, helper, file = "all.rda")
    """
    subprocess.run(["Rscript", "-e", code], check=True)
    numbers = Sheet.read("all.rda").numbers(["declared", "large"])
    np.testing.assert_array_equal(numbers.T, [[1, np.nan, 3, np.nan], [120, 130, 140, np.nan]])


# In POSIX's TZ, which R's help on time zones refers to, a positive offset lies west of Greenwich.
@pytest.mark.slow
@needs_r
@pytest.mark.parametrize("offset", ["+02:00", "-03:30"])
@pytest.mark.parametrize(
    "kind", [lambda time: time.to_pydatetime(), lambda time: pd.Series([time])]
)
def test_a_time_with_an_offset_keeps_its_hour_in_r(here, offset, kind):
    write("m.R", "m <- function(time) list(hour = as.POSIXlt(time)$hour)")
    time = kind(pd.Timestamp(f"2020-01-01 12:00{offset}"))
    study = Study(lambda rng: Sample(time, truth={"hour": 12}), ["m.R:m"], replicates=1)
    assert run(study).replicates["estimate"].tolist() == [12]

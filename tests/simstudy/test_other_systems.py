"""Windows and shared file systems, by imitation."""

import errno
import fcntl
import io
import ntpath
import os
import sys
from pathlib import Path

import pytest

from simstudy import RunError
from simstudy._compute.pools.workers import Workers
from simstudy._store.folder import Folder
from tests.simstudy import toys
from tests.support import cli, run, script


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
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


def test_the_default_jobs_respect_a_slurm_allocation(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert Workers().count == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert (Workers().count, Workers(jobs=16).count) == (4, 16)

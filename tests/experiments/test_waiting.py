"""What `analyze` does in other processes: compiling, and drawing."""

import functools
import os
import signal
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numba
import psutil
import pytest

from estimators.kronecker import Parameters
from experiments.analyze import _compiling
from experiments.analyze._forking import shared_out
from tests.support import ROOT, script, wait_for

compiles = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def new_machine(here, monkeypatch):
    model = Parameters(100, 103, 225, 215, 225, 4, 0, 6)
    model.simulate(1, subjects=12, readings=2, rng=1)[0].to_frame().to_csv("data.csv")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


@compiles
@pytest.mark.usefixtures("new_machine")
def test_helpers_compile_once_for_a_script_without_a_main_guard():
    program = """
        import sys
        from estimators._core import kernel_cache
        from experiments.analyze import analyze

        open("starts", "a").write("x")
        kernel_cache._write = None  # so this process cannot be the one that compiles
        print(analyze("data.csv", only="limits,tdi", jobs=2).estimates.to_csv())
        assert "matplotlib" not in sys.modules
    """
    words = [sys.executable, "-c", textwrap.dedent(program)]
    first, second = (subprocess.run(words, capture_output=True, text=True) for _ in range(2))
    assert first.stderr == "Compiling the methods for this machine, which happens only once.\n"
    assert second.stderr == ""
    assert first.stdout == second.stdout == script(program)
    assert Path("starts").read_text() == "xxx"


@compiles
@forks
@pytest.mark.usefixtures("new_machine")
@pytest.mark.parametrize("send", ["kill", "killpg"])
def test_ctrl_c_while_compiling_leaves_no_traceback_and_no_process(send):
    words = [sys.executable, "-m", "simstudy", "analyze", "data.csv", "--jobs", "2"]
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as command:
        wait_for(lambda: any(Path("cache").rglob("*.lock")))
        helpers = psutil.Process(command.pid).children()
        getattr(os, send)(command.pid, signal.SIGINT)
        said = command.communicate()[1]
    assert (command.returncode, len(helpers), len(said.splitlines())) == (130, 2, 2)
    assert not any(helper.is_running() for helper in helpers)


def test_a_rehearsal_that_fails_or_kills_its_helper_is_passed_over(here):
    fail, mark = functools.partial(int, "a bug"), (here / "done").touch
    _compiling.compile_for([fail, mark, functools.partial(os._exit, 1), fail], 1, True)
    assert (here / "done").exists()


def test_the_analysis_goes_on_where_no_helper_can_start(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    _compiling.compile_for([print], 2, True)


def test_without_a_cache_the_user_is_told_how_to_get_one(here, capsys):
    _compiling.compile_for([(here / "done").touch], 2, False)
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert not (here / "done").exists()


def test_a_terminal_sees_the_count_and_then_a_clean_line(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(_compiling, "_REFRESH_SECONDS", 0.001)
    _compiling.compile_for([int, int], 1, True)
    _, first, *_, erased, last = capsys.readouterr().err.split("\r")
    assert "only once: 0/2" in first
    assert (erased.strip(), last) == ("", "")


@forks
@pytest.mark.usefixtures("new_machine")
def test_copies_share_the_tasks_and_what_they_lose_is_done_again():
    script("""
        import multiprocessing, os, psutil
        from experiments.analyze._forking import shared_out

        parent, both = os.getpid(), multiprocessing.Barrier(2, timeout=60)
        assert len(set(shared_out([lambda: (both.wait(), os.getpid())[1]] * 2, 2))) == 2

        waits = [both.wait]
        def fatal():
            if waits:
                waits.pop()()
            return "done" if os.getpid() == parent else os._exit(1)

        assert shared_out([fatal] * 3, 2) == ["done"] * 3
        assert not psutil.Process().children()
    """)


def test_a_process_with_threads_is_not_forked(monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 2)
    monkeypatch.delattr(os, "fork", raising=False)
    assert shared_out([os.getpid] * 3, 2) == [os.getpid()] * 3


@pytest.mark.usefixtures("new_machine")
def test_the_page_is_the_same_from_one_process_or_two():
    script("""
        from experiments.analyze import analyze

        for jobs in (1, 2):
            analyze("data.csv", only="tdi", tolerance="10%", out=f"out{jobs}", jobs=jobs)
    """)
    assert Path("out1/report.html").read_bytes() == Path("out2/report.html").read_bytes()

"""What `analyze` does in other processes: compiling, and drawing."""

import functools
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numba
import psutil
import pytest

from estimators.kronecker import Parameters
from experiments.analyze import _compiling
from tests.support import ROOT, script, wait_for

compiles = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
signals = pytest.mark.skipif(sys.platform != "linux", reason="it signals a group of processes")


@pytest.fixture
def new_machine(here, monkeypatch):
    model = Parameters(100, 103, 225, 215, 225, 4, 0, 6)
    model.simulate(1, subjects=12, readings=2, rng=1)[0].to_frame().to_csv("data.csv")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


@compiles
@pytest.mark.usefixtures("new_machine")
@pytest.mark.slow
def test_helpers_compile_once_for_a_script_without_a_main_guard():
    program = """
        import sys
        from numba.core import event
        from experiments.analyze import analyze

        open("starts", "a").write("x")
        with event.install_recorder("numba:run_pass") as compiler:
            print(analyze("data.csv", only="limits,tdi", jobs=2).estimates.to_csv())
        assert len(compiler.buffer) <= 2  # the start and the end of the step that was stopped
        assert "matplotlib" not in sys.modules
    """
    words = [sys.executable, "-c", textwrap.dedent(program)]
    first, second = (subprocess.run(words, capture_output=True, text=True) for _ in range(2))
    assert first.stderr == "Compiling the methods for this machine, which happens only once.\n"
    assert second.stderr == ""
    assert first.stdout == second.stdout == script(program)
    assert Path("starts").read_text() == "xxx"


@compiles
@signals
@pytest.mark.usefixtures("new_machine")
@pytest.mark.parametrize("send", ["kill", "killpg"])
@pytest.mark.slow
def test_ctrl_c_while_compiling_leaves_no_traceback_and_no_process(send):
    words = [sys.executable, "-m", "simstudy", "analyze", "data.csv", "--jobs", "2"]
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as command:
        wait_for(lambda: sum(map(_is_at_work, psutil.Process(command.pid).children())) == 2)
        helpers = psutil.Process(command.pid).children()
        getattr(os, send)(command.pid, signal.SIGINT)
        said = command.communicate()[1]
    assert (command.returncode, len(said.splitlines())) == (130, 2), said
    wait_for(lambda: not any(map(_is_alive, helpers)))


def _is_at_work(process):
    return process.cpu_times().user > 2


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_rehearsal_that_fails_or_kills_its_worker_is_passed_over(here):
    fail, mark = functools.partial(int, "a bug"), (here / "done").touch
    assert _compiling.rehearse([fail, mark], workers=2)
    assert (here / "done").exists()
    assert not _compiling.rehearse([functools.partial(os._exit, 1)] * 2, workers=2)


@compiles
def test_the_user_is_told_if_what_the_workers_compiled_was_not_kept(capsys):
    uncached = numba.njit(lambda x: x + 1)
    assert _compiling.compiled_first(lambda: uncached(1), [int, int], jobs=2) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert _compiling.compiled_first(lambda: uncached(2), [int, int], jobs=2) == 3
    assert capsys.readouterr().err == ""


@compiles
def test_one_job_compiles_in_this_process(here, capsys):
    uncached, mark = numba.njit(lambda x: x + 1), (here / "done").touch
    assert _compiling.compiled_first(lambda: uncached(1), [mark, mark], jobs=1) == 2
    assert "only once" in capsys.readouterr().err
    assert not (here / "done").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("new_machine")
def test_the_page_is_the_same_from_one_process_forks_or_new_processes():
    script("""
        import threading
        from experiments.analyze import analyze
        from experiments.analyze.report import _plot

        def page(out, jobs):
            analyze("data.csv", only="tdi,regression", tolerance="10%", out=out, jobs=jobs)

        page("out1", jobs=1)
        _plot._LEAST_PLOTS = {"multiprocessing": 1, "loky": 1}
        page("forked", jobs=2)
        threading.Thread(target=threading.Event().wait, daemon=True).start()
        page("out2", jobs=2)
    """)
    assert Path("out1/report.html").read_bytes() == Path("forked/report.html").read_bytes()
    assert Path("out1/report.html").read_bytes() == Path("out2/report.html").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_a_forked_worker_is_ended_by_the_system_and_not_by_the_commands_handler(here):
    program = """
        import signal
        from types import SimpleNamespace
        from experiments.analyze.report import _plot

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        _plot._plot = lambda *_: signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        print(_plot.plots([(SimpleNamespace(shape=(1, 1)), None)] * 4, jobs=2))
    """
    assert script(program) == "[True, True, True, True]\n"

"""Real processes that are interrupted, killed, or short of disk."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import simstudy
from simstudy._store.store import Store
from tests.support import cli, measure, run, wait_for, write

COMMAND = [sys.executable, "-m", "simstudy", "run", "study.yaml", "--out", "out"]
SLOW = ["replicates=150", "~methods.bootstrap", "methods.t=faulty.py:slow"]
SMALL = ["replicates=40", "grid.n=10", "grid.shift=0", "~methods.bootstrap"]


@pytest.fixture(autouse=True)
def faulty(files):
    write(
        "faulty.py",
        """
        import os, time
        from study import t_interval

        def slow(data):
            if "GO_SLOW" in os.environ:
                time.sleep(0.02)
            return t_interval(data)

        def dies_once(data):
            if data[0] > 1 and not os.path.exists("died"):
                open("died", "w").close()
                os._exit(1)
            return t_interval(data)

        def dies_always(data):
            os._exit(1)

        def dies_on_one(data, *, mean):
            return os._exit(1) if data.mean() == mean else t_interval(data)

        def model_dies(rng, n, shift):
            os._exit(1)
        """,
    )


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("how", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
@pytest.mark.slow
def test_a_stopped_run_leaves_no_worker_and_goes_on_to_the_same_numbers(how, status):
    process = subprocess.Popen(
        [*COMMAND, *SLOW, "--jobs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env={**os.environ, "GO_SLOW": "yes"},
    )
    wait_for(lambda: Store(Path("out")).chunks)
    workers = psutil.Process(process.pid).children(recursive=True)
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)  # Ctrl-C reaches them all
    errors = process.communicate(timeout=20)[1]
    wait_for(lambda: all(map(is_gone, workers)), 10)
    assert (process.returncode, "Traceback" in errors) == (status, False)

    resumed = run("study.yaml", *SLOW, out="out")
    assert 0 < resumed.manifest["timings"]["results_computed"] < 600
    pd.testing.assert_frame_equal(
        resumed.summary, run("study.yaml", *SLOW).summary, check_exact=True
    )


def test_a_dead_worker_is_replaced():
    output = cli("run", "study.yaml", *SMALL, "methods.t=faulty.py:dies_once", "--out", "out")
    assert "a worker died" in output
    pd.testing.assert_frame_equal(simstudy.load("out").summary, run("study.yaml", *SMALL).summary)


@pytest.mark.slow
def test_a_method_that_always_kills_its_worker_fails_alone():
    cli(
        "run",
        "study.yaml",
        *SMALL,
        "+methods.bad=faulty.py:dies_always",
        "--out",
        "out",
        "-j",
        "1",
        status=1,
    )
    results = simstudy.load("out")
    assert measure(results, "failure_rate", method="bad")["value"] == 1
    assert measure(results, "bias", method="t")["n_used"] == 40
    assert results.failures["message"].str.contains("its worker process").all()


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["true", "false"])
def test_one_fatal_replicate_fails_alone(keep):
    mean = run("study.yaml", *SMALL).replicates["estimate"][17]
    method = f"+methods.bad={{_target_:faulty.py:dies_on_one,mean:{mean:.17g}}}"
    cli("run", "study.yaml", *SMALL, method, f"keep_replicates={keep}", "--out", "out")
    assert simstudy.load("out").failures[["n_replicates", "replicate"]].values.tolist() == [[1, 17]]


def test_a_model_that_kills_its_worker_is_named():
    output = cli("run", "study.yaml", *SMALL, "model=faulty.py:model_dies", status=1)
    assert "the model kills its worker process at n=10, shift=0, replicate" in output


@pytest.mark.slow
def test_a_disk_that_takes_no_more_gives_one_line_and_leaves_the_store_whole():
    resource = pytest.importorskip("resource")
    before = run("study.yaml", *SMALL, out="out").summary
    done = subprocess.run(
        [*COMMAND, *SMALL, "replicates=3000"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert done.stderr.splitlines()[-1].startswith("error: cannot write to out")
    with pytest.warns(simstudy.StudyWarning, match="later run"):
        pd.testing.assert_frame_equal(simstudy.load("out").summary, before)
    assert (
        measure(run("study.yaml", *SMALL, "replicates=3000", out="out"), "bias")["n_used"] == 3000
    )


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_gives_one_line():
    Path("out").mkdir(mode=0o500)
    assert "cannot write to out: permission denied" in cli(
        "run", "study.yaml", "--out", "out", status=1
    )

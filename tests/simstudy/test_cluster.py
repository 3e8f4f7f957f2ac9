"""A real Dask scheduler and workers, on loopback or in network namespaces of their own."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy import StudyError, StudyWarning
from tests.support import cli, computed, edit, needs_r, run, wait_for, write

DASK = [sys.executable, "-m", "dask"]
QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """Its processes run in a folder that has no study files."""

    def __init__(self, folder, host="127.0.0.1", within=()):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        words = ["scheduler", "--host", host, "--port", "0", "--scheduler-file", file, *QUIET]
        self.scheduler = self.start([*within, *DASK, *words], cwd=folder)
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, words, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        self.processes.append(subprocess.Popen(words, start_new_session=True, **options))
        return self.processes[-1]

    def worker(self, *flags, host="127.0.0.1", within=(), **options):
        flags = flags or ["--no-nanny", "--nthreads", "1"]
        words = [*within, *DASK, "worker", self.address, "--host", host, *flags, *QUIET]
        return self.start(words, cwd=self.folder, **options)

    def run(self, *overrides, within=()):
        """The command, in the background. What it says goes to the file `said`."""
        words = ["run", "study.yaml", *overrides, "--scheduler", self.address, "--out", "out"]
        with Path("said").open("w") as said:
            return self.start([*within, sys.executable, "-m", "simstudy", *words], stderr=said)

    def close(self):
        for process in self.processes:
            kill(process)


def kill(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def said():
    return Path("said").read_text()


def has_begun():
    return any(Path("out").glob(".simstudy/work/*"))


@pytest.fixture
def cluster(tmp_path_factory):
    with contextlib.closing(Cluster(tmp_path_factory.mktemp("cluster"))) as found:
        yield found


@pytest.fixture(autouse=True)
def study(here):
    write(
        "study.py",
        """
        import os, time
        import joblib, numpy as np
        from simstudy import Estimate, Sample

        GENERATOR = np.random.default_rng(1)

        def design(rng): return {"x": rng.normal(size=4)}
        def model(rng, *, x): return Sample(x + rng.normal(size=4), truth={"mean": 0})
        def careless(rng): return Sample(GENERATOR.normal(size=4), truth={"mean": 0})
        def quick(data): return {"mean": Estimate(data[0])}
        def slow(data):
            if "ON_CLUSTER" in os.environ:
                time.sleep(0.05)
                with open(os.environ["ON_CLUSTER"], "a") as file:
                    file.write(f"{os.getppid()} {time.time()}\\n")
            return quick(data)
        def nested(data):
            return {"mean": Estimate(joblib.Parallel(2)(map(joblib.delayed(float), data))[0])}
        def dies(data): return os._exit(1) if data[0] == FATAL else quick(data)
        def hangs(data): return sum(range(10**14)) if data[0] == FATAL else quick(data)
        FATAL = None
        """,
    )
    write(
        "study.yaml", "setup: study.py:design\nmodel: study.py:model\nmethods: {m: study.py:slow}"
    )


def marked(file="calls"):
    return {"env": os.environ | {"ON_CLUSTER": str(Path(file).absolute())}}


def assert_is_the_local_run(*overrides):
    expected = run("study.yaml", *overrides).replicates
    pd.testing.assert_frame_equal(simstudy.load("out").replicates, expected, check_exact=True)


@pytest.mark.slow
def test_the_work_follows_workers_that_join_and_die_to_the_numbers_of_a_local_run(cluster):
    process = cluster.run("replicates=2000")
    wait_for(lambda: "waiting for workers" in said())
    first = cluster.worker(**marked())
    wait_for(has_begun)
    for _ in range(4):
        cluster.worker(**marked())
    wait_for(
        lambda: len({line.split()[0] for line in Path("calls").read_text().splitlines()}) == 5, 120
    )
    kill(first)
    assert (process.wait(120), "Traceback" in said()) == (0, False)
    assert_is_the_local_run("replicates=2000")
    calls = pd.read_csv("calls", sep=" ", names=["worker", "time"])
    assert len(calls) >= 2000  # so none ran in the client
    last = calls[calls["time"] > calls.groupby("worker")["time"].min().max()]
    assert last["worker"].value_counts(normalize=True).nlargest(4).min() > 0.15


@pytest.mark.slow
def test_nested_joblib_a_crash_and_a_timeout_do_what_they_do_on_one_machine(cluster):
    fatal = run("study.yaml", "replicates=20").replicates["estimate"][7]
    edit("study.py", "FATAL = None", f"FATAL = {float(fatal)!r}")
    cluster.worker("--nthreads", "2")  # with a nanny, whose process may have no children by default
    methods = [f"+methods.{name}=study.py:{name}" for name in ("nested", "dies", "hangs")]
    with pytest.warns(StudyWarning):
        results = run(
            "study.yaml", "replicates=20", "timeout=1", *methods, scheduler=cluster.address
        )
    assert results.failures[["method", "message", "n_replicates", "replicate"]].values.tolist() == [
        ["dies", "the method killed its worker process", 1, 7],
        ["hangs", "took longer than the timeout of 1 s", 1, 7],
    ]
    assert (results.replicates.groupby("replicate")["estimate"].nunique() == 1).all()
    with pytest.raises(StudyError, match="not repeatable"):
        run("study.yaml", "model=study.py:careless", "setup=null", scheduler=cluster.address)


@needs_r
@pytest.mark.slow
def test_a_method_in_r_and_the_check_of_stored_work_run_on_the_workers(cluster):
    cluster.worker()
    write("m.R", "m <- function(x) list(mean = x[1] + rnorm(1) + scan('k.txt', quiet = TRUE))")
    overrides = ["replicates=20", "methods.m=m.R:m"]
    for value, expected in ((0, 20), (1, 20)):
        write("k.txt", f"{value}\n")
        assert (
            computed(run("study.yaml", *overrides, scheduler=cluster.address, out="out"))
            == expected
        )
        assert_is_the_local_run(*overrides)


@pytest.mark.slow
def test_a_hanging_replicate_is_named(cluster):
    fatal = run("study.yaml", "replicates=20").replicates["estimate"][7]
    edit("study.py", "FATAL = None", f"FATAL = {float(fatal)!r}")
    cluster.worker()
    process = cluster.run("replicates=20", "methods.m=study.py:hangs")
    wait_for(lambda: "still running method 'm' at the one scenario, replicate 7" in said())
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), "it was running method 'm'" in said()) == (130, True)
    assert (
        computed(
            run("study.yaml", "replicates=3", "methods.m=study.py:quick", scheduler=cluster.address)
        )
        == 3
    )


@pytest.mark.slow
def test_the_loss_of_every_worker_and_then_of_the_scheduler_are_told(cluster):
    worker, process = cluster.worker(**marked()), cluster.run()
    wait_for(has_begun)
    before = said().count("waiting for workers")
    kill(worker)
    wait_for(lambda: said().count("waiting for workers") > before)
    kill(cluster.scheduler)
    assert (process.wait(90), "Traceback" in said()) == (1, False)
    assert said().splitlines()[-1].startswith("error: lost the scheduler")
    assert 0 < computed(run("study.yaml", out="out")) < 1000
    assert_is_the_local_run()


@pytest.mark.slow
def test_a_worker_that_joins_late_with_another_version_is_refused(cluster, tmp_path_factory):
    write(
        (other := tmp_path_factory.mktemp("other")) / "numpy-9.9.dist-info/METADATA",
        "Name: numpy\nVersion: 9.9",
    )
    cluster.worker(**marked())
    process = cluster.run("replicates=5000")
    wait_for(has_begun)
    cluster.worker(env=os.environ | {"PYTHONPATH": str(other)})
    assert process.wait(90) == 1
    assert "has another version of numpy" in said()


@pytest.mark.slow
def test_a_time_limit_ends_the_wait_for_workers(cluster):
    assert cluster.run("--max-time", "8s").wait(120) == 3
    assert "waiting for workers" in said()


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("simstudy._compute.pools.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    output = cli("run", "study.yaml", "--scheduler", address, status=1)
    assert f"cannot reach a Dask scheduler at {address}" in output
    run("study.yaml", "replicates=2", out="out")
    cli("run", "study.yaml", "--scheduler", address, "--fresh", "--out", "out", status=1)
    assert len(simstudy.load("out").summary)


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:a"])
def test_a_malformed_address_is_bad_input(address):
    assert "address looks like" in cli("run", "study.yaml", "--scheduler", address, status=2)


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Four network namespaces on one bridge, with the addresses 10.77.0.1 to 10.77.0.4."""
    names = [f"simstudy-{uuid.uuid4().hex[:6]}-{role}" for role in ("hub", "client", "a", "b")]
    with contextlib.ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
                ip("-n", name, "link", "set", "lo", "up")
            ip("-n", names[0], "link", "add", "net", "type", "bridge")
            for number, name in enumerate(names, start=1):
                if number > 1:
                    ip(
                        "-n",
                        names[0],
                        "link",
                        "add",
                        f"to{number}",
                        "type",
                        "veth",
                        "peer",
                        "net",
                        "netns",
                        name,
                    )
                    ip("-n", names[0], "link", "set", f"to{number}", "master", "net", "up")
                ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "net")
                ip("-n", name, "link", "set", "net", "up")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces are not allowed here")
        yield names


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ip"), reason="needs iproute2")
def test_separate_hosts_with_no_shared_folder_and_links_that_drop(hosts, here, tmp_path_factory):
    hub, client, *workers = (["ip", "netns", "exec", name] for name in hosts)
    folder = tmp_path_factory.mktemp("cluster")
    hidden = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', here]
    with contextlib.closing(Cluster(folder, "10.77.0.1", hub)) as cluster:
        for number, host in enumerate(workers, start=3):
            cluster.worker(
                host=f"10.77.0.{number}", within=[*host, *hidden], **marked(folder / "calls")
            )
        process = cluster.run("replicates=600", within=client)
        wait_for(has_begun, 120)
        for link in ("to3", "to2"):  # a worker's, and then the client's
            ip("-n", hosts[0], "link", "set", link, "down")
            time.sleep(5)
            assert process.poll() is None
            ip("-n", hosts[0], "link", "set", link, "up")
        assert (process.wait(180), "Traceback" in said()) == (0, False)
    assert_is_the_local_run("replicates=600")

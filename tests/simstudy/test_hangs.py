"""Methods that hang, start processes of their own, or are hard to send to a worker."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import simstudy
from simstudy import StudyWarning
from tests.support import cli, computed, edit, measure, run, script, write

COMMAND = [sys.executable, "-m", "simstudy", "run", "study.yaml", "--out", "out"]


@pytest.fixture(autouse=True)
def methods(here):
    write(
        "study.py",
        """
        import concurrent.futures, multiprocessing, re, time
        import joblib
        import numpy as np
        from simstudy import Estimate, Sample, blockwise

        def model(rng): return Sample(rng.normal(size=4), truth={"mean": 0})
        def quick(data): return {"mean": Estimate(data[0])}

        def sleeps(data):
            try:
                time.sleep(3600 * (data[0] == FATAL))
            except Exception:
                pass
            return quick(data)

        def compiled(data):
            if data[0] == FATAL:
                sum(range(10**14))  # which holds the interpreter's lock, and looks at no signal
            return quick(data)

        @blockwise
        def in_blocks(data):
            sum(range(10**14 * bool((data[:, 0] == FATAL).any())))
            return {"mean": Estimate(data[:, 0])}

        def slow_import(data):
            import heavy
            return quick(data)

        def square(x): return x * x
        def by(pool, data): return {"mean": Estimate(sum(pool.map(square, data)))}
        def forks(data):
            with multiprocessing.Pool(2) as pool: return by(pool, data)
        def spawns(data):
            with multiprocessing.get_context("spawn").Pool(1) as pool: return by(pool, data)
        def futures(data):
            with concurrent.futures.ProcessPoolExecutor(2) as pool: return by(pool, data)
        def nested(data):
            return {"mean": Estimate(sum(joblib.Parallel(2)(map(joblib.delayed(square), data))))}
        def alone(data): return {"mean": Estimate(sum(map(square, data)))}

        def sometimes_fails(rng):
            sample = model(rng)
            np.linalg.cholesky([[-1 if sample.data[0] > 1 else 1]])
            return sample

        FATAL = None
        """,
    )
    write("study.yaml", "model: study.py:model\nmethods: {m: study.py:quick}\nreplicates: 20")


@pytest.fixture
def estimates():
    """Those of a sound run. The methods that hang now do so on replicate 7."""
    found = run("study.yaml").replicates["estimate"]
    edit("study.py", "FATAL = None", f"FATAL = {float(found[7])!r}")
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "keep"), [("sleeps", True), ("compiled", False), ("in_blocks", True)]
)
def test_a_timeout_fails_that_replicate_alone(estimates, method, keep):
    overrides = [f"methods.m=study.py:{method}", "timeout=0.5", f"keep_replicates={keep}"]
    with pytest.warns(
        StudyWarning, match="failed on 1 replicate: took longer than the timeout of 0.5 s"
    ):
        results = run("study.yaml", *overrides)
    assert results.failures["replicate"].tolist() == [7]
    assert measure(results, "mean")["value"] == pytest.approx(estimates.drop(7).mean())


@pytest.mark.slow
def test_another_timeout_computes_again_only_what_ran_out(estimates):
    edit("study.py", "3600 *", "1 *")
    with pytest.warns(StudyWarning):
        run("study.yaml", "methods.m=study.py:sleeps", "timeout=0.3", out="out")
    results = run("study.yaml", "methods.m=study.py:sleeps", out="out")
    assert 0 < computed(results) < 20
    assert results.replicates["estimate"].equals(estimates)


def test_importing_does_not_count_against_the_timeout():
    write("elsewhere/heavy.py", "import time\ntime.sleep(1.5)")
    edit(
        "study.py",
        "import heavy",
        "import sys; sys.path.append('elsewhere'); eval('__imp' + 'ort__')('heavy')",
    )
    assert run("study.yaml", "methods.m=study.py:slow_import", "timeout=0.5").failures.empty


@pytest.mark.slow
def test_a_replicate_that_hangs_is_named_and_so_it_is_on_ctrl_c(estimates):
    words = [*COMMAND, "methods.m=study.py:compiled", "-j", "2"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if "still running" in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert "method 'm' at the one scenario, replicate 7" in line
    assert "it was running method 'm' at the one scenario, replicate 7" in rest
    assert "note" not in cli("replay", "out", "--replicate", "6")


def test_replay_shows_a_models_error_in_a_run_that_cannot_finish():
    output = cli(
        "run", "study.yaml", "model=study.py:sometimes_fails", "--out", "out", "-j", "1", status=1
    )
    command = output.split("to see it in full: simstudy ")[1].split()
    assert "has not finished, as the model failed" in cli("report", "out", status=2)
    shown = cli(*command, status=1)
    assert "Traceback" in shown
    assert "LinAlgError" in shown


def test_replay_says_when_the_stored_value_was_another():
    edit("study.py", "Estimate(data[0])", "Estimate(data[0] + np.random.default_rng().normal())")
    with pytest.warns(StudyWarning):
        run("study.yaml", out="out")
    assert "the stored run had estimate=" in cli("replay", "out", "--replicate", "3")


@pytest.mark.parametrize(
    "pools", [("forks", "futures", "nested"), pytest.param(("spawns",), marks=pytest.mark.slow)]
)
def test_a_method_may_start_its_own_pool(pools):
    added = [f"+methods.{name}=study.py:{name}" for name in pools]
    cli(
        "run",
        "study.yaml",
        "methods.m=study.py:alone",
        *added,
        "replicates=2",
        "--out",
        "out",
        "-j",
        "1",
    )
    results = simstudy.load("out")
    assert results.failures.empty
    assert results.replicates.groupby("replicate")["estimate"].nunique().tolist() == [1, 1]


@pytest.mark.slow
def test_a_scripts_cached_helper_own_pool_and_large_global_reach_each_worker_once():
    printed = script(
        """
        import functools, multiprocessing, os, time
        from simstudy import Estimate, Sample, Study, run

        class Population:
            def __reduce__(self):
                return arrive, ()

        def arrive():
            with open("arrivals", "a") as file:
                file.write(f"{os.getpid()}\\n")
            return 0

        POPULATION = Population()

        @functools.cache
        def factorial(n): return n * factorial(n - 1) if n else 1
        def square(x): return x * x
        def model(rng): return Sample(rng.normal() + POPULATION, truth={"t": 0})
        def cached(data):
            time.sleep(0.003)
            return {"t": Estimate(factorial(4))}
        def pooled(data):
            with multiprocessing.Pool(1) as pool:
                return {"t": Estimate(pool.apply(square, [3]))}

        grid, exclude = {"many": [False, True]}, [{"many": True, "method": "pooled"}]
        methods = {"cached": lambda data, many: cached(data), "pooled": pooled}
        results = run(Study(model, methods, grid, exclude=exclude, replicates=40), jobs=2)
        print(results.replicates.estimate.unique().tolist())
        """
    )
    assert printed.strip() == "[24.0, 9.0]"
    # Each worker loads it for the work and again for the spot check. One of them also does so to
    # draw the model a second time.
    assert len(Path("arrivals").read_text().split()) <= 5


@pytest.mark.slow
@pytest.mark.parametrize("holds", ["", "import threading; LOCK = threading.Lock()"])
def test_workers_run_the_module_in_memory_or_say_that_they_cannot(holds):
    text = f"""
        import functools
        from simstudy import Estimate, Sample
        LOCK = None
        {holds}
        @functools.cache
        def critical(): return 1
        def model(rng): return Sample(rng.normal(), truth={{"t": 0}})
        def m(data): return {{"t": Estimate(critical() if LOCK or True else 0)}}
    """
    write("mine.py", text)
    printed = script(
        """
        import pathlib, sys
        sys.dont_write_bytecode = True
        import mine, simstudy
        file = pathlib.Path("mine.py")
        file.write_text(file.read_text().replace("return 1", "return 22"))
        try:
            study = simstudy.Study(mine.model, [mine.m], replicates=2)
            print(simstudy.run(study, jobs=2).replicates.estimate[0])
        except simstudy.StudyError as error:
            print(error)
        """
    )
    assert ("differs from the module that is loaded" if holds else "1.0") in printed


@pytest.mark.slow
def test_a_program_that_loads_results_leaves_no_arrow_thread_to_abort_at_exit():
    run("study.yaml", out="out")
    printed = script(
        """
        import psutil, simstudy
        results = simstudy.load("out")
        before = psutil.Process().num_threads()
        results.summary, results.replicates, results.failures, results.timings
        print(psutil.Process().num_threads() - before)
        """
    )
    assert printed.strip() == "0"

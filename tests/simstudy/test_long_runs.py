"""Rounds, shards, merging, a time limit, and results while a run goes on."""

import itertools
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from simstudy import StudyError, StudyWarning, plots
from simstudy._store.shards import Shard, missing_shards
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import MissingRange
from tests.simstudy import toys
from tests.support import cli, computed, edit, run, wait_for, write

COMMAND = [sys.executable, "-m", "simstudy", "run", "study.yaml"]
TABLES = ("summary", "comparisons", "diagnostics", "failures")
KINDS = {
    "rows": [],
    "sums": ["keep_replicates=false"],
    "blocks": ["model=study.py:blocks"],
    "sums of blocks": ["model=study.py:blocks", "keep_replicates=false"],
}


@pytest.fixture(autouse=True)
def study(here):
    write(
        "study.py",
        """
        import os, time, warnings
        from simstudy import Estimate, Sample, blockwise

        def model(rng, *, n): return Sample(rng.normal(size=n), truth={"mu": 0})

        @blockwise(size=16)
        def blocks(rng, size, *, n):
            warnings.warn("once a block")
            return Sample(rng.normal(size=(size, n)), truth={"mu": 0})

        def mean(x):
            if "PACE" in os.environ:
                time.sleep(float(os.environ["PACE"]))
                with open("calls", "a") as file:
                    print(len(x), file=file)
            return {"mu": Estimate.wald(x.mean(), 0.3)}

        def first(x, rng): return {"mu": Estimate(x[0] + rng.normal(), converged=x[0] < 2)}
        """,
    )
    write(
        "study.yaml",
        """
        model: study.py:model
        methods: [study.py:mean, study.py:first]
        reference: mean
        grid: {n: [4, 5, 6]}
        replicates: 230
        """,
    )


pytestmark = pytest.mark.filterwarnings("ignore:.*(failed|warned) on:simstudy.StudyWarning")


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def started(*words, pace=0.02, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    return subprocess.Popen([*COMMAND, *words], env=os.environ | {"PACE": str(pace)}, **options)


def assert_same_files(folder, *overrides):
    files = simstudy.load(folder).manifest["files"]
    expected = run("study.yaml", *overrides).manifest["files"]
    assert files | {"timings.parquet": 0} == expected | {"timings.parquet": 0}


@given(st.integers(1, 300), st.integers(1, 40), st.sampled_from([1, 7]), st.integers(1, 45))
def test_shards_take_each_replicate_once_and_equally_many(count, total, step, scenarios):
    plan = StoredPlan({}, {}, [{"m": "key"}] * scenarios, [count] * scenarios, None, step, {})
    whole = [MissingRange(scenario, ("m",), 0, count) for scenario in range(scenarios)]
    shares = [Shard(k, total).share_of(plan, whole) for k in range(1, total + 1)]
    taken = sorted((s.scenario, i) for share in shares for s in share for i in range(*s[2:]))
    assert taken == list(itertools.product(range(scenarios), range(count)))
    steps = [sum(-(-span.size // step) for span in share) for share in shares]
    assert max(steps) - min(steps) <= 1
    for number, share in enumerate(shares, start=1):
        assert not share or missing_shards(plan, share, total).endswith(f": {number}")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_shards_of_changing_number_and_merged_folders_give_the_files_of_one_run(kind):
    for out, shards in {"a": [(2, 3), (1, 5)], "b": [(1, 2), (3, 3), (2, 2)]}.items():
        for shard in shards:
            run("study.yaml", *KINDS[kind], out=out, shard=shard)
    assert not Path("a/manifest.json").exists()
    before = sorted(Path("a").rglob("*"))
    assert "Added the work of 5 runs" in cli("merge", "a", "b", "--out", "both")
    assert "Added the work of 0 runs" in cli("merge", "a", "b", "--out", "both")
    assert sorted(Path("a").rglob("*")) == before
    assert computed(run("study.yaml", *KINDS[kind], out="both")) == 0
    assert 0 < computed(run("study.yaml", *KINDS[kind], out="a")) < 1380
    for folder in ("a", "both"):
        assert_same_files(folder, *KINDS[kind])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_eight_shards_at_once_of_which_two_are_killed(kind):
    def shard(number):
        return started(*KINDS[kind], "--out", "out", "--shard", f"{number}/8", "-j1", pace=0.06)

    processes = [shard(number) for number in range(1, 9)]
    wait_for(lambda: len(list(Path("out").glob(".simstudy/work/*"))) >= 8, 180)
    for number in (2, 7):
        processes[number - 1].kill()
        processes[number - 1].wait()
        processes[number - 1] = shard(number)
    assert [process.wait(180) for process in processes] == [0] * 8
    assert computed(run("study.yaml", *KINDS[kind], out="out")) == 0
    assert_same_files("out", *KINDS[kind])


def test_merge_takes_parts_of_the_grid_and_methods_and_names_what_does_not_fit():
    run("study.yaml", "grid.n=4", out="a")
    run("study.yaml", "grid.n=5,6", "~methods.first", out="b")
    run("study.yaml", "grid.n=5", "~methods.mean", "reference=null", out="c")
    edit("study.py", "x[0] + rng", "x[1] + rng")
    run("study.yaml", "grid.n=6", out="d")
    edit("study.py", "x[1] + rng", "x[0] + rng")
    run("study.yaml", "seed=9", out="e")
    (damaged := next(Path("e").glob(".simstudy/work/*"))).write_bytes(damaged.read_bytes()[:-9])
    said = cli("merge", *"abcde", "--out", "all")
    assert "the code of method 'first' has one version in (a, c) and another in (d)" in said
    assert f"{damaged} is damaged" in said
    assert "largest one alone" in simstudy.load("all", partial=True).manifest["warnings"][-1]
    assert computed(run("study.yaml", out="all")) == 230
    assert_same_files("all")
    assert "there is no folder z" in cli("merge", "a", "z", "--out", "all", status=2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--shard", "0/4"], "K counts from 1 to N"),
        (["--shard", "5/4"], "K counts from 1 to N"),
        (["--shard", "/4"], "a shard is K/N"),
        (["--shard", "1/4", "precision.mcse=0.1"], "depends on the results so far"),
        (["--shard", "1/4", "--fresh"], "--fresh cannot go with --shard"),
        (["--max-time", "0"], "no length of time"),
    ],
)
def test_a_shard_or_a_time_that_cannot_be_is_refused(words, message):
    assert message in cli("run", "study.yaml", *words, status=2)
    assert not Path("results").exists()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_partial_results_are_the_first_replicates_without_a_gap(kind):
    assert run("study.yaml", *KINDS[kind], out="out", shard=(4, 4)).summary.empty
    assert "no scenario" in cli("report", "out", "--partial", status=2)
    returned = run("study.yaml", *KINDS[kind], out="out", shard=(1, 4))
    Path("study.py").rename("away.py")
    partial = simstudy.load("out", partial=True)
    Path("away.py").rename("study.py")
    count = partial.summary["n_used"].max()
    assert 0 < count < 230 / 4
    expected = run("study.yaml", *KINDS[kind], f"replicates={count}")
    for name in TABLES:
        pd.testing.assert_frame_equal(
            partial.source.table(name), expected.source.table(name), check_exact=True
        )
    pd.testing.assert_frame_equal(returned.summary, partial.summary)
    assert partial.manifest["shards"] == "Missing or unfinished shards of 4: 2-3"
    assert "shards of 4: 2-3" in cli("run", "study.yaml", *KINDS[kind], "--out", "out", "--dry-run")


@pytest.mark.slow
def test_partial_results_are_marked_everywhere_and_replace_nothing():
    pilot = run("study.yaml", "replicates=3", "seed=1", out="out").summary
    partial = run("study.yaml", out="out", shard=(1, 2))
    table, mark = partial.table("bias"), "Partial results: 14 of 230 replicates"
    forms = table.to_text(), table.to_markdown(), table.to_latex(), table.to_csv(), table.to_html()
    assert all(mark in form for form in (*forms, repr(partial), partial._repr_html_()))
    assert "[14]" in forms[0]
    assert plots.line(partial, "bias", x="n").get_title("right") == mark
    plt.close("all")
    assert "Missing or unfinished shards of 2: 2" in cli(
        "report", "out", "--partial", "--measure", "bias"
    )
    assert mark in Path("out/partial/report.html").read_text()
    with pytest.warns(StudyWarning, match="a later run in out has not finished"):
        pd.testing.assert_frame_equal(simstudy.load("out").summary, pilot)
    with pytest.warns(StudyWarning, match="a later run"):
        cli("report", "out", "--measure", "bias")
    assert "has not finished" in Path("out/report.html").read_text()
    whole = run("study.yaml", out="out")
    assert simstudy.load("out", partial=True).manifest == whole.manifest


def test_a_mistake_in_the_last_scenario_is_found_in_the_first_round(monkeypatch):
    edit("study.py", "size=n", "size=n if n < 6 else -1")
    monkeypatch.setenv("PACE", "0.03")
    with pytest.raises(simstudy.RunError, match="n=6, replicate 0"):
        run("study.yaml", out="out")
    assert len(calls()) <= 2
    with pytest.raises(StudyError, match="--partial"):
        simstudy.load("out")


@pytest.mark.slow
def test_rounds_deepen_every_scenario_alike_and_pay_for_each_set_up_once(monkeypatch):
    def setup(n):
        time.sleep(0.03)
        with Path("setups").open("a") as file:
            print(n, file=file)
        return {}

    monkeypatch.setenv("PACE", "0.021")
    methods, grid = {"m": "study.py:mean"}, {"n": range(2, 22)}
    run(toys.study("study.py:model", methods=methods, grid=grid, setup=setup, replicates=4))
    assert [len(set(calls()[start:stop])) for start, stop in ((0, 20), (20, 40))] == [20, 20]
    assert len(Path("setups").read_text().split()) < 2 * 20  # the spot check has some of its own


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rows", "sums"])
def test_a_time_limit_stops_in_time_and_loses_nothing(monkeypatch, kind):
    monkeypatch.setenv("PACE", "0.05")
    began = time.monotonic()
    partial = run("study.yaml", *KINDS[kind], out="out", max_time=2)
    assert time.monotonic() - began < 4
    assert "partial" in partial.manifest
    monkeypatch.delenv("PACE")
    assert computed(run("study.yaml", *KINDS[kind], out="out")) == 2 * (690 - len(calls()))
    assert_same_files("out", *KINDS[kind])


def test_a_run_that_had_no_time_says_so_and_still_names_the_missing_shards():
    cli("run", "study.yaml", "--out", "out", "--shard", "1/3", "-j1")
    said = cli("run", "study.yaml", "--out", "out", "--max-time", "0.001s", "-j1", status=3)
    assert "no result was computed in this time" in said
    assert "shards of 3: 2-3" in cli("run", "study.yaml", "--out", "out", "--dry-run")


@pytest.mark.slow
def test_the_command_exits_with_3_while_work_is_left_even_within_a_call():
    process = started("--out", "out", "--max-time", "4s", "-j1", pace=600)
    assert process.wait(60) == 3
    cli("run", "study.yaml", "--out", "out", "--max-time", "1:00:00", "-j1")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_stop_within_a_unit_of_sums_loses_a_few_seconds_and_reports_go_on_meanwhile(how):
    process = started("keep_replicates=false", "--out", "out", "-j1", pace=0.1)
    wait_for(lambda: len(calls()) >= 30)
    assert "Partial results" in cli("report", "out", "--partial", "--print", "text")
    process.send_signal(how)
    process.wait(30)
    stored = 690 - computed(run("study.yaml", "keep_replicates=false", out="out")) / 2
    assert len(calls()) - 25 <= stored <= len(calls())
    assert_same_files("out", "keep_replicates=false")


@pytest.mark.slow
def test_time_for_which_a_run_is_suspended_is_no_timeout():
    process = started(
        "replicates=3", "timeout=1.5", "~methods.first", "--out", "out", "-j1", pace=0.3
    )
    wait_for(lambda: len(calls()) >= 2)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    for action in ("suspend", "resume"):
        for member in family:
            getattr(member, action)()
        time.sleep(2.5 * (action == "suspend"))
    assert process.wait(60) == 0
    assert simstudy.load("out").failures.empty


@pytest.mark.slow
def test_a_worker_stuck_in_compiled_code_dies_with_its_command():
    edit(
        "study.py",
        '    return {"mu": Estimate.wald',
        '    sum(range(10**14))\n    return {"mu": Estimate.wald',
    )
    process = started("-j1")
    wait_for(calls)
    workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    wait_for(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), 10)


def test_a_workers_libraries_get_one_thread():
    def threads(x):
        import polars

        return {"threads": polars.thread_pool_size()}

    results = run(toys.study(methods=[threads], replicates=2), jobs=2)
    assert set(results.replicates["estimate"]) == {1}


def test_solve_has_a_dry_run_and_counts_upwards(monkeypatch):
    words = ["solve", "study.yaml", "n", "--goal", "0.2", "--between", "4,40", "--measure", "mse"]
    assert "2 searches of about 6,900 replicates; estimated time" in cli(*words, "--dry-run")
    assert not Path("results").exists()
    monkeypatch.setattr("simstudy._compute.progress._LINE_SECONDS", 0)
    said = cli(*words, "replicates=50", "-j1")
    counts = [int(n.replace(",", "")) for n in re.findall(r"([\d,]+) results so far", said)]
    assert (counts, "% done" in said) == (sorted(counts), False)
    assert counts[1:]

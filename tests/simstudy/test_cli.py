import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from tests.support import cli, measure, write


@pytest.mark.slow
def test_a_users_study_has_the_coverage_size_and_power_of_theory(files):
    output = cli("run", "study.yaml")
    results = simstudy.load("results/study")
    for n in (10, 30):
        critical = stats.t.isf(0.025, n - 1)
        power = stats.ncf.sf(critical**2, 1, n - 1, n * 0.5**2)
        for name, shift, expected in [
            ("coverage", 0.5, 0.95),
            ("type_i_error", 0, 0.05),
            ("rejection_rate", 0.5, power),
        ]:
            found = measure(results, name, method="t", n=n, shift=shift)
            assert found["value"] == pytest.approx(expected, abs=3.5 * found["mcse"])
    assert "Coverage" in output
    columns = ["n", "shift", "method", "target", "measure", "value", "mcse", "n_used", "n_failed"]
    assert list(pd.read_parquet("results/study/summary.parquet")) == columns
    assert len(pd.read_parquet("results/study/replicates")) == 4 * 2000 * 2


def test_multirun_makes_one_run_for_each_value(files):
    cli("run", "study.yaml", "-m", "seed=1,2", "grid.n=5,6", "replicates=3", "--jobs", "1")
    first, second = (simstudy.load(f"results/study/seed={seed}") for seed in (1, 2))
    assert set(first.summary["n"]) == {5, 6}
    assert not np.isin(first.replicates["estimate"], second.replicates["estimate"]).any()


def test_dry_run_writes_nothing(files):
    output = cli("run", "study.yaml", "--dry-run", "grid.n=range(10,60,10)")
    assert "n: [10, 20, 30, 40, 50]" in output
    assert "10 scenarios × 2,000 replicates; estimated time" in output
    assert sorted(path.name for path in files.iterdir()) == ["study.py", "study.yaml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu", "command 'rnu'; did you mean 'run'"),
        ("run quiroz2009/sise", "did you mean 'quiroz2009/size'"),
        ("run stdy.yaml", "did you mean 'study.yaml'"),
        ("reproduce quiroz", "did you mean 'quiroz2009'"),
        ("reproduce --scale 0", "--scale must be a positive"),
        ("run study.yaml --jobs 0", "jobs must be"),
        ("run study.yaml --job 1", "--jobs"),
        ("run study.yaml seed=1,2", "-m"),
        ("run study.yaml --out study.py", "a file is in the way"),
        ("run study.yaml --out .", "holds other files"),
        ("report nowhere", "there is no folder nowhere"),
        ("new .", "is there already"),
        ("new mine --from quiroz", "quiroz2009/size"),
    ],
)
def test_bad_input_gets_one_line(files, words, message):
    output = cli(*words.split(), status=2)
    assert message in output
    assert output.count("\n") == 1


def test_a_failure_ends_with_a_replay_command_that_raises_it(files):
    write(
        "mine.py",
        """
        from study import t_interval
        def fit(data):
            if data[0] > 1:
                raise ValueError(f"too large: {data[0]}")
            return t_interval(data)
        """,
    )
    output = cli("run", "study.yaml", "replicates=30", "+methods.mine=mine.py:fit")
    (command,) = (line.split()[1:] for line in output.splitlines() if "simstudy replay" in line)
    stored = simstudy.load("results/study").failures["message"].iloc[0]
    replayed = cli(*command, "--save", "data.csv", status=1)
    assert "Traceback" in replayed
    assert 'mine.py", line 4' in replayed
    assert stored in replayed
    assert pd.read_csv("data.csv").iloc[0, 0] == pytest.approx(float(stored.split()[-1]))


def test_replay_gives_the_stored_numbers_of_a_blockwise_study(here):
    cli(
        "run",
        "quiroz2009/size",
        "replicates=120",
        "grid.design=2,3",
        "grid.subjects=10",
        "grid.readings=2",
        "--out",
        "out",
    )
    row = simstudy.load("out").replicates.query(
        "design == 3 and replicate == 113 and method == 'gci'"
    )
    assert f"upper={row['upper'].item():.10g}" in cli(
        "replay", "out", "design=3", "-r", "113", "--method", "gci"
    )
    assert "add design=" in cli("replay", "out", status=2)
    assert "0 to 119" in cli("replay", "out", "design=3", "-r", "120", status=2)


def test_replay_opens_the_debugger_in_the_method(files):
    cli("run", "study.yaml", "replicates=2", "grid.n=10", "grid.shift=0")
    words = [sys.executable, "-m", "simstudy", "replay", "results/study", "--method", "t", "--pdb"]
    done = subprocess.run(words, input="p len(data) * 111\nq\n", capture_output=True, text=True)
    assert (done.returncode, "1110" in done.stdout) == (0, True)


def test_a_method_that_never_succeeds_gives_status_1(files):
    write("mine.py", "def fit(data): raise ValueError")
    output = cli("run", "study.yaml", "replicates=3", "+methods.mine=mine.py:fit", status=1)
    assert "mine never succeeded" in output
    assert measure(simstudy.load("results/study"), "bias", method="t", n=10, shift=0)["n_used"] == 3


@pytest.mark.slow
def test_a_users_own_modules_do_not_disturb_the_command(here):
    for name in ("estimators.py", "experiments/__init__.py", "conf/defaults.yaml"):
        write(name, "raise SystemExit(9)")
    write("mine.py", "from simstudy import Estimate\ndef fit(data): return {'tdi': Estimate(1)}")
    words = ["run", "quiroz2009/size", "replicates=1", "grid.design=1", "+methods.mine=mine.py:fit"]
    subprocess.run([sys.executable, "-m", "simstudy", *words], check=True, capture_output=True)
    assert not simstudy.load("results/quiroz2009/size").summary["n_failed"].any()


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "simstudy", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "reproduce" in done.stdout
    assert "numpy" not in done.stderr


def test_list_names_studies_with_their_sizes(monkeypatch):
    monkeypatch.setenv("COLUMNS", "160")  # a narrower terminal gets the table in two parts
    (line,) = (line for line in cli("list").splitlines() if line.startswith("quiroz2009/size"))
    assert line.split()[-2:] == ["99", "2,000"]

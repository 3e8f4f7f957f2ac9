"""What tests in several folders share."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import simstudy
from estimators import Readings
from simstudy.cli import main

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests/fixtures"
THIRD_PARTY = Path(os.environ.get("SIMSTUDY_TEST_DATA", ROOT.parent / "shared/data"))


# For a test that gives one method two names on purpose.
has_twins = pytest.mark.filterwarnings("ignore:the methods .* are the same function")
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")


def third_party(name):
    """A data file that is under the GPL, and so is not in the repository."""
    if not (THIRD_PARTY / name).is_file():
        pytest.skip(f"{name} is third-party data; SIMSTUDY_TEST_DATA names a folder that has it")
    return THIRD_PARTY / name


def reference_results(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


def reference_readings(name, reference, test):
    frame = pd.read_csv(FIXTURES / f"{name}.csv")
    return Readings.from_frame(frame, reference=reference, test=test, reading="replicate")


def run(study, *overrides, **options):
    """`simstudy.run`, quietly and in this process."""
    return simstudy.run(study, overrides, **{"jobs": 1, "progress": False, **options})


def cli(*words, status=0):
    """Run a command, check its exit status, and return all that it printed."""
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def script(text, *arguments):
    """Run a program in a process of its own, and return what it printed."""
    write("program.py", text)
    done = subprocess.run(
        [sys.executable, "program.py", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def computed(results):
    return results.manifest["timings"]["results_computed"]


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")


def measure(results, name, **keys):
    """The one row of a summary with this measure and these labels."""
    rows = getattr(results, "summary", results)
    for key, value in {"measure": name, **keys}.items():
        rows = rows[rows[key] == value]
    assert len(rows) == 1, rows
    return rows.iloc[0]

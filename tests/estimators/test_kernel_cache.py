"""A copy of the package, used from fresh processes."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """
from estimators import folded_normal
from estimators._core import folded
print(float(folded_normal.cdf(1, 0, 1)), sum(folded.probabilities.stats.cache_hits.values()))
"""


@pytest.fixture
def call(tmp_path):
    shutil.copytree(ROOT / "estimators", tmp_path / "estimators")

    def call(prelude="", **settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | settings
        words = [sys.executable, "-B", "-c", prelude + SCRIPT]
        output = subprocess.check_output(words, cwd=tmp_path, env=environment, text=True)
        return [float(word) for word in output.split()]

    return call


def test_kernels_compile_once_and_again_after_an_edit_elsewhere(call, tmp_path):
    assert call() == pytest.approx([0.682689, 0], abs=1e-6)
    assert call() == pytest.approx([0.682689, 1], abs=1e-6)
    with (tmp_path / "estimators/_core/vector_math.py").open("a") as file:
        file.write("# edited\n")
    assert call() == pytest.approx([0.682689, 0], abs=1e-6)


def test_kernels_run_where_nothing_can_be_written(call, tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file/folder")
    prelude = f"import tempfile; tempfile.tempdir = {nowhere!r}"
    found = call(prelude, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere)
    assert found == pytest.approx([0.682689, 0], abs=1e-6)
    assert not list(tmp_path.rglob("*.nbi"))


def test_an_edit_to_one_method_or_another_processor_has_a_folder_of_its_own(call, tmp_path):
    (old := tmp_path / "cache/kernels-0123").mkdir(parents=True)
    os.utime(old, (0, 0))
    call()
    assert not old.exists()
    with (tmp_path / "estimators/kronecker/_maximise.py").open("a") as file:
        file.write("# edited\n")
    assert call()[1] == 1
    before = len(list(tmp_path.glob("cache/kernels-*")))
    call("import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'generic'")
    assert len(list(tmp_path.glob("cache/kernels-*"))) > before


@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS"])
def test_kernels_run_where_locks_are_refused(call, code):
    prelude = f"import errno, fcntl\ndef refuse(*_): raise OSError(errno.{code}, '')\n"
    prelude += "fcntl.flock = refuse"
    assert call(prelude)[0] == pytest.approx(0.682689, abs=1e-6)

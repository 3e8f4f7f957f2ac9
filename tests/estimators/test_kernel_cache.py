"""A copy of the package, used from fresh processes."""

import os
import shutil
import subprocess
import sys

import grimp
import numba
import numpy as np
import pytest

from estimators._core import folded, jit, kernel_cache
from tests.support import ROOT

SCRIPT = """
from estimators import _compilation, folded_normal
state = ["loaded"]
with _compilation.before_compiling(lambda kept: state.append("kept" if kept else "not kept")):
    assert abs(folded_normal.cdf(1, 0, 1) - 0.682689) < 1e-6
print(*state[1:] or state)
"""
TOY = """
import numpy as np
from estimators._core.jit import kernel

@kernel
def inner(size):
    return np.zeros(size)

@kernel
def outer(size):
    return inner(size).astype(np.int32)
"""


@pytest.fixture
def call(tmp_path):
    shutil.copytree(ROOT / "estimators", tmp_path / "estimators")

    def call(prelude="", **settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | settings
        words = [sys.executable, "-B", "-c", prelude + SCRIPT]
        return subprocess.check_output(words, cwd=tmp_path, env=environment, text=True).strip()

    return call


def edit(file):
    file.write_text(file.read_text() + "# edited\n")


def test_kernels_compile_once_and_again_only_after_an_edit_to_what_they_import(call, tmp_path):
    assert call() == "kept"
    edit(tmp_path / "estimators/kronecker/_maximise.py")
    edit(tmp_path / "estimators/_core/plotting.py")
    assert call() == "loaded"
    edit(tmp_path / "estimators/_core/arrays.py")
    assert call() == "kept"


def test_the_cache_follows_every_import():
    graph = grimp.build_graph("estimators", cache_dir=None)
    for module in graph.modules:
        assert graph.find_upstream_modules(module) <= set(kernel_cache.imported_by(module))


def test_an_edit_after_the_import_does_not_store_old_code_under_the_new_source(call):
    prelude = "from estimators._core import folded\n"
    prelude += "with open(folded.__file__, 'a') as file: file.write('# edited')"
    call(prelude)
    assert call() == "kept"


def test_kernels_run_where_nothing_can_be_written(call, tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file/folder")
    prelude = f"import tempfile; tempfile.tempdir = {nowhere!r}"
    found = call(prelude, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere)
    assert found == "not kept"
    assert not list(tmp_path.rglob("kernels-*"))


def test_another_processor_has_a_folder_of_its_own_and_unused_ones_go(call, tmp_path):
    (old := tmp_path / "cache/kernels-0123").mkdir(parents=True)
    os.utime(old, (0, 0))
    call()
    assert not old.exists()
    assert call(NUMBA_CPU_NAME="generic") == "kept"


def test_a_half_written_kernel_is_compiled_again(call, tmp_path):
    call()
    for file in tmp_path.glob("cache/*/*"):
        file.write_bytes(file.read_bytes()[:-100])
    assert [call(), call()] == ["kept", "loaded"]


@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS"])
def test_kernels_are_kept_where_locks_are_refused(call, code):
    prelude = f"import errno, fcntl\ndef refuse(*_): raise OSError(errno.{code}, '')\n"
    prelude += "fcntl.flock = refuse"
    assert [call(prelude), call(prelude)] == ["kept", "loaded"]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_kernel_gets_machine_code_only_when_python_calls_it():
    @jit.kernel
    def inner(values):
        if not len(values):
            raise ValueError("no values", len(values))
        return values[::-1].copy()

    @jit.kernel
    def outer(values):
        return inner(values)

    assert outer(np.arange(3.0)).tolist() == [2, 1, 0]
    assert not inner.signatures
    assert inner(np.arange(3.0)).tolist() == [2, 1, 0]
    assert outer(np.arange(3.0)).tolist() == [2, 1, 0]
    with pytest.raises(ValueError, match="no values"):
        outer(np.empty(0))


def test_a_plain_numba_function_can_call_a_kernel():
    assert numba.njit(lambda x: folded.normal_cdf(x))(0.0) == 0.5


def test_entries_that_share_a_body_can_be_loaded_in_either_order(call, tmp_path):
    (tmp_path / "estimators/toy.py").write_text(TOY)
    for first, second in [("outer", "inner"), ("inner", "outer")] * 2:
        calls = [f"assert toy.{name}(2).tolist() == [0, 0]\n" for name in (first, second, first)]
        call("from estimators import toy\n" + "".join(calls))

"""A copy of the package, used from fresh processes."""

import os
import shutil
import subprocess
import sys

import grimp
import numba
import pytest

from estimators._core import folded, kernel_cache
from tests.support import ROOT

SCRIPT = """
from estimators import folded_normal
from estimators._core import folded
assert abs(folded_normal.cdf(1, 0, 1) - 0.682689) < 1e-6
stats = [each.stats for each in vars(folded).values() if hasattr(each, "stats")]
if any(each.cache_misses for each in stats):
    print("kept" if all(each.cache_path for each in stats) else "not kept")
else:
    assert any(each.cache_hits for each in stats)
    print("loaded")
"""
INNER = """
from estimators._core.jit import kernel

@kernel
def inner():
    return {}
"""
OUTER = """
from estimators._core.jit import kernel
from estimators.inner import inner

@kernel
def outer():
    return inner()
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_only_unused_folders_that_simstudy_made_are_removed(call, tmp_path):
    (users := tmp_path / "cache/kernels-2024/results.csv").parent.mkdir(parents=True)
    users.write_text("my results")
    call()
    first = set(tmp_path.glob("cache/kernels-_core.*"))
    for path in tmp_path.glob("cache/**/*"):
        os.utime(path, (0, 0))
    assert call(NUMBA_CPU_NAME="generic") == "kept"  # another processor has folders of its own
    assert first
    assert not any(folder.exists() for folder in first)
    assert users.read_text() == "my results"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_half_written_kernel_is_compiled_again(call, tmp_path, suffix):
    call()
    for file in tmp_path.glob(f"cache/**/*.{suffix}"):
        file.write_bytes(file.read_bytes()[:20])
    assert [call(), call()] == ["kept", "loaded"]


@pytest.mark.slow
def test_an_edit_to_a_helper_in_another_file_changes_the_answer(call, tmp_path):
    (tmp_path / "estimators/outer.py").write_text(OUTER)
    for value in (1, 2, 1):
        (tmp_path / "estimators/inner.py").write_text(INNER.format(value))
        call(f"from estimators.outer import outer\nassert outer() == {value}")


@pytest.mark.slow
def test_a_users_own_functions_are_cached_where_numba_would_put_them(call):
    prelude = "import numba\nfrom estimators._core import folded\n"
    call(prelude + "assert numba.config.CACHE_DIR.endswith('cache')")


def test_a_plain_numba_function_can_call_a_kernel():
    assert numba.njit(lambda x: folded.normal_cdf(x))(0.0) == 0.5

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import Estimate, Sample
from simstudy._freshness.record import libraries, modules
from simstudy._freshness.record.fingerprint import Fingerprint
from tests.simstudy import toys
from tests.support import ROOT, computed, edit, run, write

UNSEEN = ("matplotlib", "filelock", "pandas", "pyarrow", "joblib", "rich")


def digest(source):
    names = {"__name__": "__main__", "np": np, "stats": stats, "digest": lambda k=0: k}
    exec(source, names)
    found = Fingerprint(names["f"])
    assert not found.opaque
    return found.digest


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x + {}",
        "def f(x, *, k={}): return x",
        "K = np.array([0, {}])\ndef f(x): return [K for _ in x]",
        "def make(k): return lambda x: k\nf = make({})",
        "D = stats.t({})\ndef f(x): return D.ppf(x)",
        "T = dict(a=lambda: {})\ndef f(x): return T['a']()",
        "def g(n): return h(n)\ndef h(n): return g({})\ndef f(x): return g(x)",
        "class A:\n  @staticmethod\n  def m(): return {}\nclass B(A): pass\ndef f(x): return B.m()",
        "class A:\n  def __init__(self, k): self.k = k\n  def m(self, x): return x\nf = A({}).m",
        "import functools\nf = functools.partial(round, ndigits={})",
        "import numba\n@numba.njit\ndef g(): return {}\ndef f(x): return g()",
        "g = np.vectorize(lambda x: {})\ndef f(x): return g(x)",
        "import pandas\nT = pandas.DataFrame(dict(a=['x'], b=[{}]))\ndef f(x): return T",
        "import types\nT = types.MappingProxyType(dict(a={}))\ndef f(x): return T['a']",
        "V = dict(a={}).values()\ndef f(x): return sum(V)",
        "import functools\nclass W:\n  def __init__(self, g, k): functools.update_wrapper(self, g)"
        "; self.k = k\n  def __call__(self): return self.k\nw = W(digest, {})\ndef f(x): w()",
        "import functools as t\nf = t.update_wrapper(t.partial(digest, k={}), digest)",
        "import functools\nclass A:\n  @staticmethod\n  @functools.cache\n  def m(): return {}\n"
        "def f(x): return A.m()",
        "import numba\nclass A:\n  @staticmethod\n  @numba.njit\n  def m(): return {}\n"
        "def f(x): return A.m()",
        "import numba\n@numba.vectorize\ndef g(x): return x + {}\ndef f(x): return g(x)",
        "import numba\n@numba.experimental.jitclass([])\nclass J:\n  def __init__(self): pass\n"
        "  def m(self): return {}\ndef f(x): return J().m()",
        "import functools as t\ng = t.cache(t.partial(digest, k={}))\ndef f(x): return g()",
        "import functools\n@functools.singledispatch\ndef g(x): return 0\n"
        "g.register(int, lambda x: {})\ndef f(x): return g(x)",
        "g = np.frompyfunc(lambda x: {}, 1, 1)\ndef f(x): return g(x)",
        "class A:\n  k: int = {}\ndef f(x): return A.k",
        "def f(x):\n  class A:\n    k: int = {}\n  return A.k",
        "import typing\nclass A(typing.NamedTuple):\n  k: int = {}\ndef f(x): return A().k",
        "import enum\nclass E(enum.Enum): a = {}\ndef f(x): return E.a.value",
        "import dataclasses as d\n@d.dataclass(slots=True)\nclass D:\n"
        "  k: list = d.field(default_factory=lambda: [{}])\ndef f(x): return D().k",
        "class H:\n  def __getstate__(self): return None\nh = H()\nh.k = {}\ndef f(x): return h.k",
        "import logging, sys, threading\nL = threading.Lock(), logging.getLogger('a'), sys.stderr\n"
        "def f(x): return L, {}",
    ],
)
def test_the_digest_follows_what_a_function_uses(source):
    assert digest(source.format(1)) == digest("\n# moved\n" + source.format(1))
    assert digest(source.format(1)) != digest(source.format(2))


def test_an_edit_to_a_shared_kernel_changes_a_built_in_method(tmp_path, monkeypatch):
    for package in ("estimators", "experiments", "simstudy"):
        shutil.copytree(ROOT / package, tmp_path / package)

    def now():
        modules._scanned.cache_clear()
        return modules.shipped_code.__wrapped__("experiments.quiroz2009.study").digest

    before = now()
    monkeypatch.setattr(modules, "ENGINE_ROOT", tmp_path)
    (tmp_path / "simstudy/_report/table.py").write_text("")
    edit(tmp_path / "estimators/_core/folded.py", '"""', '""" ')
    edit(tmp_path / "estimators/_core/folded.py", "\nimport", "\n# A comment.\nimport")
    assert now() == before
    (tmp_path / "estimators/_core/vector_math.py").write_text("")
    assert now() != before
    under_it = libraries.used_by(["experiments.quiroz2009.study"])
    assert set(under_it) >= {"numpy", "scipy", "numba", "llvmlite"}
    assert not set(under_it) & set(UNSEEN)


def test_what_cannot_be_followed_never_counts_as_unchanged(tmp_path, capsys):
    database = sqlite3.connect(":memory:")

    def method(data):
        return {"mean": Estimate(database.execute("select 1").fetchone()[0])}

    for _ in range(2):
        assert (
            computed(
                run(toys.study(methods=[method, toys.t_interval]), out=tmp_path, progress=True)
            )
            >= 50
        )
    assert computed(simstudy.load(tmp_path)) == 50
    assert (
        "type Connection cannot be seen, so the work of method 'method'" in capsys.readouterr().err
    )
    database.close()


def test_a_helper_modules_plots_are_no_part_of_a_method(files):
    write("helper.py", "import matplotlib\nK = 1\ndef draw(): return matplotlib.rcParams, 1")
    write("mine.py", "import helper\ndef fit(data): return {'mean': helper.K + data[0]}")
    overrides = ["+methods.m=mine.py:fit", "replicates=3"]
    run("study.yaml", *overrides, out="out")
    edit("helper.py", ", 1", ", 2")
    Path("out/manifest.json").unlink()
    assert computed(run("study.yaml", *overrides, out="out")) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decorator", "definition"),
    [
        ("njit(", "(x): return inner()"),
        ("njit('i8(i8)', ", "(x): return inner()"),
        ("vectorize(", "(x): return inner()"),
        ("vectorize(['i8(i8)'], ", "(x): return inner()"),
        ("guvectorize(['(i8, i8[:])'], '()->()', ", "(x, out): out[0] = inner()"),
    ],
)
def test_a_cached_numba_function_sees_an_edit_in_another_file(files, decorator, definition):
    write(
        "mine.py",
        f"import numba\nfrom kernels import inner\n@numba.{decorator}cache=True)\n"
        f"def outer{definition}\ndef fit(data): return {{'mean': outer(0)}}",
    )
    for value in (1, 2):
        write("kernels.py", f"import numba\n@numba.njit\ndef inner(): return {value}")
        results = run("study.yaml", "+methods.m=mine.py:fit", "replicates=2", out="out")
        assert set(results.replicates.query("method == 'm'")["estimate"]) == {value}


def link(x):
    return np.exp(x)


def test_an_object_as_a_parameter_draws_the_same_data_after_an_upgrade(monkeypatch, tmp_path):
    def first_draws():
        objects = {"t3": stats.t(3), "t4": stats.t(4), "own": link, "numpy": np.exp}
        objects |= {"frame": pd.DataFrame({"a": [1.0], "b": ["x"]}), "series": pd.Series([1.0])}
        study = toys.study(
            lambda rng, p: Sample(rng.normal(), truth={"t": 0}),
            methods={"m": lambda data: {"t": data}},
            grid={"p": objects},
            replicates=1,
        )
        results = run(study, out=tmp_path)
        return results.replicates["estimate"].round(6).tolist(), computed(results)

    draws, _ = first_draws()
    assert draws == [0.748377, -0.118879, 0.255412, 0.769015, 0.247651, -1.72488]
    assert len(set(draws)) == len(draws)
    monkeypatch.setattr(libraries, "version", lambda name: "999")
    monkeypatch.setattr(link, "__code__", (lambda x: np.exp(+x)).__code__)
    assert first_draws() == (draws, len(draws))

import shutil

import numpy as np
import pytest
from scipy import stats

from simstudy._code import imports
from simstudy._code.fingerprint import Fingerprint
from tests.support import ROOT


def digest(source):
    names = {"__name__": "__main__", "np": np, "stats": stats}
    exec(source, names)
    return Fingerprint(names["f"]).digest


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
    ],
)
def test_the_digest_follows_what_a_function_uses(source):
    assert digest(source.format(1)) == digest("\n# moved\n" + source.format(1))
    assert digest(source.format(1)) != digest(source.format(2))


def test_an_edit_to_a_shared_kernel_or_an_upgrade_changes_a_built_in_method(tmp_path, monkeypatch):
    for package in ("estimators", "experiments", "simstudy"):
        shutil.copytree(ROOT / package, tmp_path / package)

    def now():
        imports._scanned.cache_clear()
        return imports.installed_digest.__wrapped__("experiments.quiroz2009.study")

    before = now()
    monkeypatch.setattr(imports, "ENGINE_ROOT", tmp_path)
    (tmp_path / "simstudy/_report/table.py").write_text("")
    assert now() == before
    (tmp_path / "estimators/_core/vector_math.py").write_text("")
    assert (edited := now()) != before
    monkeypatch.setattr(imports, "_version", lambda top: "999")
    assert now() != edited

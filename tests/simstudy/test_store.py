import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Estimate, RunError, StudyError
from simstudy._store.folder import Folder
from tests.simstudy import toys
from tests.support import FIXTURES, cli, edit, measure, run, write

SMALL = ("replicates=5", "grid.n=10", "grid.shift=0")


def computed(*overrides, **options):
    """How many results a run into the same folder had to compute."""
    Path("out/manifest.json").unlink(missing_ok=True)
    results = run("study.yaml", *SMALL, *overrides, out="out", **options)
    return results.manifest["timings"]["results_computed"]


def test_only_what_is_missing_is_computed_and_nothing_is_destroyed(files):
    assert computed() == 10
    assert computed() == 0
    assert computed("replicates=8") == 6
    assert computed("replicates=3") == 0
    assert simstudy.load("out").replicates["replicate"].max() == 2
    assert computed("grid.n=10,20") == 10
    assert computed("methods.t.level=0.9") == 5
    assert computed("seed=2") == 10
    assert computed("replicates=8", "alpha=0.01") == 0
    assert computed(fresh=True) == 10


def test_an_edit_recomputes_the_functions_that_it_touches(files):
    computed()
    edit("study.py", "def bootstrap", "# a comment\n\ndef bootstrap")
    assert computed() == 0
    edit("study.py", "// 40", "// 20")
    assert computed() == 5
    edit("study.py", "shift, 1, n", "shift, 2, n")
    assert computed() == 10


@pytest.mark.parametrize(
    "source",
    [
        "from helper import VALUE\ndef value(): return VALUE",
        "import helper\ndef value(): return helper.VALUE",
        "def value():\n    import helper\n    return helper.VALUE",
        "from tools.inner import Box\ndef value(): return Box().value",
        "import helper, functools\n@functools.cache\ndef value(v=helper.VALUE): return v",
        "import helper\ndef value(): return eval('helper.VALUE')",
    ],
)
def test_an_edit_in_a_local_module_recomputes_the_method(files, source):
    write("helper.py", "VALUE = 1")
    write(
        "tools/inner.py",
        "import helper\nclass Box:\n    @property\n    def value(self): return helper.VALUE",
    )
    write(
        "mine.py",
        f"from simstudy import Estimate\n{source}\n"
        "def fit(data): return {'mean': Estimate(value())}",
    )
    computed("+methods.mine=mine.py:fit")
    assert computed("+methods.mine=mine.py:fit") == 0
    edit("helper.py", "1", "2")
    assert computed("+methods.mine=mine.py:fit") == 5
    assert measure(simstudy.load("out"), "mean", method="mine")["value"] == 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_notebook_function_is_keyed_by_what_it_refers_to(tmp_path, jobs):
    weights = np.ones(3)
    study = toys.study(methods={"m": lambda data: {"mean": Estimate(weights.sum())}})
    first = run(study, out=tmp_path, jobs=jobs)
    weights[0] = 5
    second = run(study, out=tmp_path, jobs=jobs)
    assert [found.replicates["estimate"].mean() for found in (first, second)] == [3, 7]


def test_stored_work_moves_with_its_folder(files, monkeypatch, tmp_path_factory):
    computed()
    monkeypatch.chdir(shutil.copytree(files, tmp_path_factory.mktemp("moved") / "copy"))
    assert computed() == 0


def test_sums_take_no_more_room_for_more_replicates(tmp_path):
    def size(replicates):
        study = toys.study(
            toys.normal_blocks,
            methods=[toys.t_blocks],
            keep_replicates=False,
            replicates=replicates,
        )
        assert measure(run(study, out=tmp_path), "bias")["n_used"] == replicates
        return sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())

    # A second run adds its own record, and a few sums for 32 times the replicates.
    assert size(640) + 6000 > size(20_480)
    with pytest.raises(StudyError, match="keep_replicates was false"):
        _ = simstudy.load(tmp_path).replicates


@pytest.mark.parametrize("pattern", [".simstudy/work/*", "replicates/*", "summary.parquet"])
@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b[:200] + bytes([b[200] ^ 1]) + b[201:]]
)
def test_a_damaged_file_is_named_and_made_again(files, pattern, damage, capsys):
    before = run("study.yaml", *SMALL, out="out")
    file = next(Path("out").glob(pattern))
    file.write_bytes(damage(file.read_bytes()))
    after = run("study.yaml", *SMALL, out="out", progress=True)
    assert f"{file} is damaged" in capsys.readouterr().err
    pd.testing.assert_frame_equal(after.replicates, before.replicates)
    pd.testing.assert_frame_equal(after.summary, before.summary)


def test_fresh_removes_only_what_simstudy_wrote(files):
    computed()
    cli("report", "out", "--measure", "bias")
    write("out/notes.txt", "mine")
    write("out/plots/mine.txt", "mine")
    run("study.yaml", *SMALL, "keep_replicates=false", out="out", fresh=True)
    assert {path.name for path in Path("out").rglob("*.txt")} == {"notes.txt", "mine.txt"}
    assert not any(Path("out", name).exists() for name in ("report.html", "replicates", "tables"))


def test_a_users_file_is_never_overwritten(files):
    computed()
    write("out/report.html", "mine")
    assert "is not simstudy's" in cli("report", "out", "--measure", "bias", status=2)
    write("other/manifest.json", "{}")
    with pytest.raises(StudyError, match="holds other files"):
        run("study.yaml", out="other", fresh=True)
    assert Path("out/report.html").read_text() == "mine"


def test_a_folder_in_use_is_refused(files):
    with Folder(Path("out")), pytest.raises(RunError, match="another run is using out"):
        computed()


def test_a_newer_format_is_refused_and_left_alone(files):
    computed()
    Path("out/manifest.json").write_text(newer := json.dumps({"format_version": 99}))
    for action in (lambda: simstudy.load("out"), lambda: run("study.yaml", out="out", fresh=True)):
        with pytest.raises(StudyError, match="format version 99"):
            action()
    assert Path("out/manifest.json").read_text() == newer


def test_format_1_opens_whole(here):
    results = simstudy.load(FIXTURES / "format-1")
    rows = results.replicates.query("method == 't' and n == 5")
    assert (len(rows), len(results.comparisons), len(results.failures)) == (20, 10, 2)
    assert measure(results, "mean", method="t", n=5)["value"] == pytest.approx(
        rows["estimate"].mean()
    )
    cli("report", FIXTURES / "format-1", "--out", "report", "--measure", "bias")
    assert "shaky failed" in Path("report/report.html").read_text()


def test_format_3_opens_whole():
    results = simstudy.load(FIXTURES / "format-3")
    assert (len(results.replicates), len(results.timings), len(results.failures)) == (200, 6, 3)
    assert results.replicates["warning"].count() == 1
    again, stored = results.given("replicate >= 0").summary, results.summary
    is_certain = stored["mcse"] == 0  # a share of 0 or 1 has since been given an error
    pd.testing.assert_frame_equal(again.assign(mcse=again["mcse"].mask(is_certain, 0)), stored)


def test_format_2_opens_whole(here):
    results = simstudy.load(FIXTURES / "format-2")
    assert (len(results.replicates), len(results.timings), len(results.failures)) == (320, 4, 2)
    rows = results.replicates.query("method == 'wald' and n == 5 and target == 'beta[b]'")
    found = measure(results, "median_bias", method="wald", n=5, target="beta[b]")
    assert found["value"] == rows["estimate"].median()
    back = results.compare("shaky").set_index(["n", "target", "measure"])["value"]
    stored = results.comparisons.set_index(["n", "target", "measure"])["value"]
    pd.testing.assert_series_equal(-back[stored.index], stored)
    cli("report", FIXTURES / "format-2", "--out", "report", "--measure", "familywise_error_rate")
    assert "shaky failed" in Path("report/report.html").read_text()

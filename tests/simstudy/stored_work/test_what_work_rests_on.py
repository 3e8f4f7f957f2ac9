"""Work is only added, is used while all that it rests on is unchanged, and a run says why not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import simstudy
from simstudy import Estimate, RunError, StudyError, StudyWarning
from tests.simstudy import toys
from tests.simstudy.stored_work.sites import assert_is_right, reading, work_files
from tests.support import cli, edit, measure, run, write


@pytest.mark.parametrize(
    ("old", "new", "count", "cause"),
    [
        ("OFFSET = 0", "OFFSET = 1", 30, "the value of OFFSET in study.py has changed"),
        (
            "x.mean() + OFFSET",
            "x.sum() + OFFSET",
            30,
            "the function helper in study.py has changed",
        ),
        ("size=5", "size=6", 60, "the function model in study.py has changed"),
        ("*, site)", "*, site, sd=1)", 60, "the model's argument sd is new"),
        ("OFFSET = 0", "OFFSET = 0\nnp.seterr()", 60, "at the top level of study.py has changed"),
    ],
)
def test_an_edit_is_named_and_its_undoing_costs_nothing(again, old, new, count, cause):
    again()
    edit("study.py", old, new)
    assert cause in cli("run", "study.yaml", "--out", "out", "--dry-run")
    computed, said = again()
    assert (computed, said.index(cause) < said.index("computing")) == (count, True)
    assert_is_right()
    edit("study.py", new, old)
    assert again()[0] == 0
    assert_is_right()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["seed=4"], "the seed was 0 and is now 4"),
        (["~methods.mean", "+methods.average=study.py:mean"], "method 'mean' has been renamed"),
        (["keep_replicates=false"], "keep_replicates has changed"),
    ],
)
def test_a_change_of_the_study_is_named(again, overrides, cause):
    again()
    assert cause in again(*overrides)[1]


def test_more_work_and_a_print_need_no_cause(again):
    again()
    edit("study.py", "OFFSET = 0", "OFFSET = 0\nprint('loaded', OFFSET)")
    computed, said = again("replicates=12", "grid.site=0,1,2,3")
    assert (computed, "again" in said) == (36, False)


@pytest.mark.parametrize(
    ("expression", "before", "count"),
    [
        ("np.loadtxt(f'site{site}.txt')", "", 10),
        ("float((HERE / f'site{site}.txt').read_text())", "", 10),
        ("load(1)", "@functools.cache\ndef load(s): return np.loadtxt(f'site{s}.txt')", 30),
        ("AT_IMPORT", "AT_IMPORT = float(open('site1.txt').read())", 60),
    ],
)
@pytest.mark.parametrize("keep", ["true", "false"])
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_changed_file_recomputes_what_may_have_read_it(again, expression, before, count, keep):
    reading(expression, before)
    for site in range(3):
        write(f"site{site}.txt", "0")
    again(keep := f"keep_replicates={keep}")
    write("site1.txt", "9")
    computed, said = again(keep)
    assert (computed, "the file site1.txt has changed" in said) == (count, True)
    assert_is_right(keep)
    write("site1.txt", "0")
    assert again(keep)[0] == 0


@pytest.mark.parametrize(
    "keeper",
    [
        "K = {}\ndef load():\n    if not K: K[0] = np.loadtxt('k.txt')\n    return K[0]",
        "K = None\ndef load():\n    global K\n    K = K or np.loadtxt('k.txt')\n    return K",
        "def load(kept=[]):\n    if not kept: kept.append(np.loadtxt('k.txt'))\n    return kept[0]",
    ],
)
def test_a_file_in_a_shared_cache_counts_for_the_method_that_never_opened_it(again, keeper):
    reading("load()", keeper)
    edit("study.py", "np.median(x)", "np.median(x) + load()")
    write("k.txt", "1")
    again()
    write("k.txt", "2")
    computed, said = again()
    assert (computed, "no longer gives" in said) == (60, False)


def test_a_set_ups_file_counts_for_its_scenario(again):
    reading("shift", "def prepare(site): return {'shift': np.loadtxt(f'site{site}.txt')}")
    edit("study.py", "(x, site)", "(x, shift)")
    for site in range(3):
        write(f"site{site}.txt", "0")
    again("setup=study.py:prepare")
    write("site2.txt", "5")
    assert again("setup=study.py:prepare")[0] == 20
    assert_is_right("setup=study.py:prepare")


@pytest.mark.parametrize(
    ("expression", "before", "cause"),
    [
        ("len(glob.glob('extra/*.txt'))", "", "other files match extra/*.txt"),
        ("len(os.listdir('extra'))", "", "other files match extra/*"),
        ("len(list(Path('extra').iterdir()))", "", "other files match extra/*"),
        ("len(list(os.scandir('extra')))", "", "other files match extra/*"),
        ("sum(len(files) for *_, files in os.walk('extra'))", "", "other files match extra/*"),
        (
            "optional()",
            "def optional():\n    try: return float(Path('extra/a.txt').read_text())\n"
            "    except OSError: return 0",
            "the file extra/a.txt is new",
        ),
    ],
)
def test_a_file_that_appears_is_noticed(again, expression, before, cause):
    reading(expression, before)
    Path("extra").mkdir()
    again()
    write("extra/a.txt", "1")
    assert cause in again()[1]
    assert_is_right()


def test_a_file_that_a_pattern_does_not_match_changes_nothing(again):
    reading("len(glob.glob('extra/*.txt')) + len(list(Path('extra').glob('*.csv')))")
    write("extra/a.txt", "1")
    again()
    write("extra/notes.md", "")
    assert again()[0] == 0


def test_the_files_by_which_simstudy_knows_its_own_code_are_no_inputs(here):
    """In a process of its own, since each of those files is read only once."""
    edit("study.py", "import numpy as np", "import numpy as np\nfrom estimators import tdi")
    reading("bool(tdi.fit)")
    environment = os.environ | {"XDG_CACHE_HOME": str(here / "cache")}
    for out in ("with-no-cache", "with-a-cache"):
        words = [sys.executable, "-m", "simstudy", "run", "study.yaml", "--out", out, "-j1"]
        subprocess.run(words, env=environment, check=True, capture_output=True)
        assert simstudy.load(out).manifest["inputs"] == {}


def test_declared_inputs_count_as_recorded_files_do(again):
    write("sites/a.bin", "1")
    again("inputs=[sites/*.bin]")
    write("sites/a.bin", "2")
    computed, said = again("inputs=[sites/*.bin]")
    assert (computed, "the file sites/a.bin has changed" in said) == (60, True)
    write("sites/b.bin", "2")
    assert "the list of inputs has changed (sites/b.bin)" in again("inputs=[sites/*.bin]")[1]
    with pytest.raises(StudyError, match=r"no file matches 'site/\*'"):
        again("inputs=[site/*]")


def test_moving_the_folder_changes_nothing(again, here, monkeypatch, tmp_path_factory):
    reading("np.loadtxt(DATA) + np.loadtxt('b.txt')", "DATA = str(HERE / 'a.txt')")
    write("a.txt", "1")
    write("b.txt", "1")
    again("inputs=[b.txt]")
    monkeypatch.chdir(shutil.copytree(here, tmp_path_factory.mktemp("moved") / "copy"))
    assert again("inputs=[b.txt]")[0] == 0
    assert list(simstudy.load("out").manifest["inputs"]) == [
        "<study>/a.txt",
        "<study>/b.txt",
        "b.txt",
    ]
    write("a.txt", "2")
    assert again("inputs=[b.txt]")[0] == 30


def test_a_file_that_changes_during_a_run_stops_it_before_publishing(again):
    reading(
        "np.loadtxt('k.txt') + edit()", "def edit(): return os.system('sleep 0.01; cp new k.txt')"
    )
    write("k.txt", "0")
    write("new", "1")
    with pytest.raises(RunError, match=r"k\.txt changed during the run"):
        again("grid.site=0", "replicates=1")


def test_a_library_under_a_library_is_recorded(here):
    def library(name, version, code, requires=""):
        shutil.rmtree(f"site-packages/{name}-1.dist-info", ignore_errors=True)
        write(f"site-packages/{name}/__init__.py", code)
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"
        write(f"site-packages/{name}-{version}.dist-info/METADATA", metadata)

    def said():
        words = [sys.executable, "-Bm", "simstudy", "run", "study.yaml", "--out", "out", "-j1"]
        environment = os.environ | {"PYTHONPATH": str(here / "site-packages")}
        return subprocess.run(words, env=environment, capture_output=True, text=True).stderr

    library("top", 1, "import seen\ndef zero(): return 0", "Requires-Dist: declared (>=1)\n")
    library("seen", 1, "")
    library("declared", 1, "")
    reading("top.zero()", "import top")
    said()
    assert simstudy.load("out").manifest["libraries"].keys() >= {"top", "seen", "declared", "numpy"}
    library("seen", 2, "")
    library("declared", 3, "")
    lines = said()
    assert "seen has gone from version 1 to 2, so work of method 'mean' is" in lines
    assert "declared has gone from version 1 to 3" in lines
    assert "computing 30 results" in lines


def test_only_the_engines_number_outdates_work(again, monkeypatch):
    again()
    monkeypatch.setattr("simstudy._store.manifest.__version__", "99")
    assert again()[0] == 0
    monkeypatch.setattr("simstudy._plan.rests_on.ENGINE_NUMBER", "next")
    assert "this release of simstudy gives other numbers" in again()[1]


def test_the_work_of_an_earlier_release_is_computed_again_with_the_reason(again):
    write("out/.simstudy/parts/0.parquet", "")
    assert "from an earlier release of simstudy" in again()[1]
    assert "earlier release" not in again("replicates=11")[1]


def test_no_run_changes_the_files_of_another(again, monkeypatch):
    reading("float(os.environ['SHIFT'])")
    monkeypatch.setenv("SHIFT", "0")
    again()
    before = work_files()
    monkeypatch.setenv("SHIFT", "1")
    computed, said = again("replicates=2", "grid.site=0", retry_failed=True)
    assert (computed, "no longer gives its stored results" in said) == (2, True)
    assert again()[0] == 28
    assert_is_right()
    monkeypatch.setenv("SHIFT", "0")
    assert again()[0] == 0
    assert_is_right()
    assert work_files().items() >= before.items()


def test_a_stale_model_is_passed_over_and_counts_again(again, monkeypatch):
    edit("study.py", "size=5", "size=int(os.environ['N'])")
    for size, count in (("5", 60), ("6", 60), ("5", 0), ("6", 0)):
        monkeypatch.setenv("N", size)
        assert again()[0] == count
        assert_is_right()


def test_the_spot_check_covers_each_run_and_spares_the_sound_ones(again, monkeypatch):
    reading("float(os.environ['SHIFT'])")
    for shard, shift in ((1, "0"), (2, "7"), (3, "0")):
        monkeypatch.setenv("SHIFT", shift)
        run("study.yaml", "replicates=9", out="out", shard=(shard, 3))
    assert again("replicates=9")[0] == 9
    assert_is_right("replicates=9")


def test_the_spot_check_says_how_few_scenarios_it_reached(again):
    reading("(time.sleep(0.06) or 0)", "import time")
    again("grid.site=range(6)", "replicates=2")
    assert "of the 6 scenarios" in again("grid.site=range(6)", "replicates=2")[1]


def test_a_time_neither_hides_stale_estimates_nor_makes_them_stale(again, monkeypatch):
    edit("study.py", "OFFSET = 0", "import time")
    edit("study.py", "+ OFFSET", "+ float(os.environ['SHIFT'])")
    edit(
        "study.py",
        "(helper(x))",
        "(helper(x)), 'clock': time.time(), 'pace': int(os.environ['PACE'])",
    )
    monkeypatch.setenv("PACE", "1")
    for shift, count in (("5", 60), ("5", 0), ("0", 30)):
        monkeypatch.setenv("SHIFT", shift)
        assert again()[0] == count
    assert abs(measure(simstudy.load("out"), "bias", method="mean", site=0)["value"]) < 1
    monkeypatch.setenv("PACE", "2")
    with pytest.warns(StudyWarning, match="the output 'pace' .* no longer comes out as stored"):
        assert again()[0] == 0


def test_methods_that_are_one_function_with_the_same_values_get_a_warning():
    late = {f"m{k}": lambda x: {"mean": Estimate(x[k])} for k in (0, 1)}  # noqa: B023
    with pytest.warns(StudyWarning, match="'m0', 'm1' are the same function"):
        run(toys.study(methods=late))
    run(toys.study(methods={f"m{k}": lambda x, k=k: {"mean": Estimate(x[k])} for k in (0, 1)}))


def test_work_from_two_versions_of_a_file_is_not_pooled_once_the_file_has_gone(here):
    write("s.py", "from simstudy import Sample\ndef model(rng): return Sample(0, {'mu': 0})")
    write("m.py", "import numpy\ndef m(data): return {'mu': float(numpy.loadtxt('x.txt'))}")
    write("study.yaml", "{model: s.py:model, methods: {m: m.py:m}, replicates: 20}")
    for part in (1, 2):
        write("x.txt", str(part))
        cli("run", "study.yaml", "--shard", f"{part}/2", "--out", "out", "--jobs", 1)
    (here / "x.txt").unlink()
    printed = cli("run", "study.yaml", "--out", "out", "--jobs", 1, status=1)
    assert "work of several versions is stored" in printed

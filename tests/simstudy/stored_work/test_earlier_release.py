"""The work that release 0.3.0 stored still counts, after one --reuse."""

import shutil
from pathlib import Path

import pytest

import simstudy
from tests.simstudy.stored_work.sites import work_files
from tests.support import FIXTURES, cli, edit, write


@pytest.fixture(autouse=True)
def study(here):
    shutil.copytree(FIXTURES / "work-0.3.0", here, dirs_exist_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "keep", "lacking"), [("rows", True, 0), ("sums", False, 0), ("shard", True, 240)]
)
def test_the_run_asks_for_reuse_and_then_computes_nothing_again(again, folder, keep, lacking):
    Path(folder).rename("out")
    before, keep = work_files(), f"keep_replicates={keep}"
    assert "Give --reuse once" in cli("run", "study.yaml", keep, "--out", "out", status=2)
    assert work_files() == before
    assert again(keep, reuse=True)[0] == lacking
    assert again(keep)[0] == 0
    cli("prune", "out", "--all")
    assert again(keep)[0] == 0
    found, expected = (
        simstudy.load("out").summary,
        simstudy.run("study.yaml", [keep], jobs=1).summary,
    )
    assert found["value"].tolist() == pytest.approx(expected["value"].tolist(), nan_ok=True)
    write("population.txt", "1\n2\n")
    assert "the file population.txt has changed" in again(keep)[1]


def test_reuse_is_not_asked_for_again_when_a_file_changes_afterwards(again):
    Path("rows").rename("out")
    edit("study.py", "np.median(data)", "np.median(data) + np.loadtxt('extra.txt')")
    write("extra.txt", "0")
    assert again(reuse=True)[0] == 0
    write("extra.txt", "9")
    assert "the file extra.txt has changed" in again()[1]


def test_work_that_the_code_no_longer_gives_is_computed_again(again):
    Path("rows").rename("out")
    edit("study.py", "np.median(data)", "np.max(data)")
    assert again(reuse=True)[0] == 240
    assert again()[0] == 0


def test_it_can_be_read_verified_merged_and_pruned_as_it_is(again):
    assert len(simstudy.load("shard", partial=True).summary) > 0
    assert "ran 480 of 480 results" in cli("verify", "rows", "-j1")
    assert "Deleted 20 stored results" in cli("prune", "rows")  # which are the stale ones
    cli("merge", "rows", "shard", "--out", "out")
    assert again(reuse=True)[0] == 0


def test_work_in_the_folder_that_a_study_had_then_is_not_overlooked():
    Path("power").mkdir()
    for name in ("study.py", "study.yaml", "population.txt"):
        shutil.move(name, "power")
    shutil.copytree("rows", "results/study")
    edit("results/study/manifest.json", '"study_folder": ".."', '"study_folder": "../../power"')
    assert "is in results/study" in cli("run", "power/study.yaml", status=2)

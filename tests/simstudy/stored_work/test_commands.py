"""--fresh, --retry-failed, --reuse, verify and prune."""

import os
import shutil
from pathlib import Path

import pytest

import simstudy
from simstudy import StudyWarning
from tests.simstudy.stored_work.sites import STUDY, YAML, assert_is_right, reading, work_files
from tests.support import cli, edit, run, write


@pytest.mark.parametrize("keep", ["keep_replicates=true", "keep_replicates=false"])
def test_fresh_supersedes_what_it_computes_and_deletes_nothing(again, monkeypatch, keep):
    reading("float(os.environ['SHIFT'])")
    monkeypatch.setenv("SHIFT", "0")
    again(keep)
    before = work_files()
    monkeypatch.setenv("SHIFT", "1e-10")  # which is too small for the spot check to mind
    assert again(keep, "grid.site=0", fresh=True)[0] == 20
    assert work_files().items() >= before.items()
    assert again(keep, "grid.site=0")[0] == 0
    assert_is_right(keep, "grid.site=0")
    assert "Deleted 20 stored results" in cli("prune", "out")
    assert again(keep)[0] == 0


@pytest.mark.parametrize("keep", ["true", "false"])
def test_a_retry_adds_an_attempt_at_the_failures(again, monkeypatch, keep):
    reading("(x[0] > 1 and int(os.environ['KEY']))")
    overrides = f"keep_replicates={keep}", "replicates=250"
    with pytest.warns(StudyWarning, match="KeyError"):
        failed = run("study.yaml", *overrides, out="out").failures["n_replicates"].sum()
    before = work_files()
    monkeypatch.setenv("KEY", "0")
    computed = again(*overrides, retry_failed=True)[0]
    assert computed == failed if keep == "true" else failed < computed <= 750
    assert again(*overrides)[0] == 0
    assert_is_right(*overrides)
    assert work_files().items() >= before.items()


@pytest.mark.parametrize("keep", ["true", "false"])
def test_reuse_keeps_work_after_a_harmless_edit_until_the_next_change(again, keep):
    again(keep := f"keep_replicates={keep}")
    edit("study.py", "x.mean() + OFFSET", "OFFSET + x.mean()")
    computed, said = again(keep, reuse=True)
    assert (computed, "reused; the test ran 30 of 30 results again" in said) == (0, True)
    assert again(keep, "replicates=11")[0] == 6
    assert simstudy.load("out").manifest["reused"] == [
        "the function helper in study.py has changed"
    ]
    cli("report", "out", "--measure", "bias")
    assert "kept with --reuse, although the function helper" in Path("out/report.html").read_text()
    edit("study.py", "OFFSET + x.mean()", "OFFSET + x.mean() + 0")
    assert again(keep)[0] == 30


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("helper(x) + 0", "helper(x) + (site == 2)", "mu comes out differently at site=2"),
        ("size=5", "size=6", "mu comes out differently"),
        ("1 / (x[0] < 1.2).item()", "1", "it no longer fails"),
    ],
)
@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_reuse_refuses_an_edit_that_changes_an_answer(again, old, new, words):
    reading("0 * (1 / (x[0] < 1.2).item())")
    again()
    edit("study.py", old, new)
    assert words in again(reuse=True)[1]
    assert_is_right()


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["true", "false"])
def test_verify_covers_everything_changes_nothing_and_finds_a_difference(again, monkeypatch, keep):
    reading("float(os.environ['SHIFT']) * (site == 2)")
    monkeypatch.setenv("SHIFT", "0")
    again(f"keep_replicates={keep}")
    again(f"keep_replicates={keep}", "replicates=14")
    before = work_files()
    said = cli("verify", "out", "-j1")
    assert "ran 84 of 84 results again, from 2 of 2 methods, 3 of 3 scenarios, 2 of 2 runs" in said
    monkeypatch.setenv("SHIFT", "1")
    assert "method 'mean' differs in mu at site=2" in cli("verify", "out", "-j1", status=1)
    assert work_files() == before


@pytest.mark.slow
def test_verify_keeps_to_its_time_and_refuses_bad_input(again):
    reading("(time.sleep(float(os.environ.get('PACE', 0))) or 0)", "import time")
    again("replicates=3000")
    assert " of 18,000 results" in (said := cli("verify", "out", "-j1", "--time", "0.01s"))
    assert "ran 18,000" not in said
    assert "no length of time" in cli("verify", "out", "--time", "soon", status=2)
    assert "has no work of this release" in cli(
        "verify",
        shutil.copytree("out", "bare", ignore=shutil.ignore_patterns(".simstudy")),
        status=2,
    )


def test_reuse_goes_by_the_version_that_is_like_the_present_one(again):
    for old, new in (("OFFSET = 0", "OFFSET = 1"), ("OFFSET = 1", "OFFSET = 2")):
        edit("study.py", old, new)
        again()
    for value in ("2.0", "1.0"):  # the latest, and then an earlier one
        write("study.py", STUDY.replace("OFFSET = 0", f"OFFSET = {value}"))
        assert again(reuse=True)[0] == 0
        assert_is_right()


def test_reuse_tests_every_replicate_of_a_quick_study(again):
    reading("100 * (x.min() < -3.6)")
    again("replicates=1500")
    assert 0 < (simstudy.load("out").replicates["estimate"] > 50).sum() < 10
    edit("study.py", "100 *", "0 *")
    assert "is not reused" in again("replicates=1500", reuse=True)[1]
    assert_is_right("replicates=1500")


def test_reuse_says_what_share_it_had_time_for(again, monkeypatch):
    monkeypatch.setattr("simstudy._freshness.recheck.reuse.MINUTE", 0)
    again()
    edit("study.py", "x.mean() + OFFSET", "OFFSET + x.mean()")
    assert "the test ran 3 of 30 results again, from 3 of 3 scenarios" in again(reuse=True)[1]


def test_a_pruned_version_of_a_file_no_longer_stands_in_the_way(again):
    reading("float(Path('shift.txt').read_text())")
    for value in "12":
        write("shift.txt", value)
        again()
    cli("prune", "out")
    Path("shift.txt").unlink()
    with pytest.warns(StudyWarning, match="the work is kept"):
        assert again()[0] == 0


def test_asking_for_the_count_of_replicates_computes_no_sums_again(again):
    again("keep_replicates=false")
    assert again("keep_replicates=false", "measures=[n_used]")[0] == 0
    assert again("keep_replicates=false", "measures=[mae]")[0] == 60


def test_prune_deletes_work_that_still_fits_the_code_only_on_request(again):
    again("seed=2")
    again("replicates=30")
    edit("study.py", "OFFSET = 0", "OFFSET = 1")
    again()
    assert "Deleted 120 stored results" in cli("prune", "out")  # all of the earlier `mean`
    assert again("replicates=30", "~methods.mean")[0] == 0
    assert "Deleted 0 stored results" in cli("prune", "out")
    assert again()[0] == 0
    assert "Deleted 90 stored results" in cli("prune", "out", "--all")
    assert again()[0] == 0
    assert_is_right()
    assert again("replicates=11")[0] == 6


def test_prune_keeps_the_work_of_an_edit_that_has_just_been_undone(again):
    again()
    edit("study.py", "OFFSET = 0", "OFFSET = 1")
    again("replicates=2")
    edit("study.py", "OFFSET = 1", "OFFSET = 0")
    assert "Deleted 0 stored results" in cli("prune", "out")
    assert again()[0] == 0


def test_prune_spares_a_run_that_has_not_ended_until_it_is_long_dead(again):
    run("study.yaml", "seed=3", out="out", shard=(1, 1))
    (settled,) = Path("out/.simstudy/work").iterdir()
    recent = settled.rename(settled.with_suffix(".recent"))  # as while the shard runs
    edit("study.py", "size=5", "size=6")
    again()
    before = recent.read_bytes()
    assert "Kept 60 results of runs that are unfinished" in cli("prune", "out", "--all")
    assert recent.read_bytes() == before
    os.utime(recent, (0, 0))
    assert "Deleted 60 stored results" in cli("prune", "out")


def test_prune_syncs_each_new_file_before_it_replaces_the_old(again, monkeypatch):
    again()
    events, replace = [], Path.replace
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append("sync"))
    monkeypatch.setattr(Path, "replace", lambda *both: events.append("replace") or replace(*both))
    cli("prune", "out")
    assert events == ["sync", "replace", "sync"]


@pytest.mark.parametrize("folders", [("out", "backup"), ("backup", "out")])
@pytest.mark.parametrize("target", ["out", "joined"])
def test_merge_takes_the_sound_copy_of_a_file(again, folders, target):
    again()
    shutil.copytree("out", "backup")
    (file,) = Path("out/.simstudy/work").iterdir()
    content = bytearray(file.read_bytes())
    content[-50] ^= 255
    file.write_bytes(content)
    assert "a sound copy is taken" in cli("merge", *folders, "--out", target)
    assert "already stored" in (said := cli("run", "study.yaml", "--out", target, "-j1"))
    assert "damaged" not in said


def test_prune_deletes_nothing_if_it_cannot_tell_what_the_results_rest_on(again):
    again()
    before = work_files()
    Path("out/.simstudy/published.json").write_text("{")
    assert "nothing was deleted" in cli("prune", "out", status=2)
    assert work_files() == before
    assert again()[0] == 0
    assert "Deleted 0 stored results" in cli("prune", "out")


def test_prune_keeps_reused_work_and_that_of_an_unfinished_run(again):
    again()
    edit("study.py", "x.mean() + OFFSET", "OFFSET + x.mean()")
    again(reuse=True)
    run("study.yaml", "seed=3", out="out", shard=(1, 2))
    assert "Kept 30 results of runs that are unfinished" in cli("prune", "out")
    assert (again()[0], again("seed=3")[0]) == (0, 30)
    Path("empty").mkdir()
    assert "no finished results" in cli("prune", "empty", status=2)


def test_one_study_never_silently_replaces_the_results_of_another():
    for name in ("power", "coverage", "old/power"):
        write(f"{name}/study.yaml", YAML.replace("study.py", str(Path("study.py").absolute())))
    assert "results/power." in cli("run", "power/study.yaml", "-j1")
    assert "already stored" in cli("run", "power", "-j1")
    assert "results/coverage." in cli("run", "coverage/study.yaml", "-j1")
    assert "results/study." in cli("run", "study.yaml", "-j1")
    assert "belongs to the study power/study.yaml" in cli("run", "old/power", "-j1", status=2)
    said = cli("run", "old/power", "-j1", "--out", "results/power")
    assert "has the results of power/study.yaml, which these replace" in said

"""What `reproduce` says at the end, and its picture of each paper."""

import pandas as pd
import pytest

from simstudy._reproduction import reproduce
from simstudy._reproduction.scoreboard import paper_picture, short_scoreboard
from simstudy._reproduction.verdict import Outcome
from tests.support import ROOT, cli

COUNTS = {"agrees": 1200, "differs": 34, "inconclusive": 5, "given": 6}


def figures(*rows):
    frame = pd.DataFrame(rows, columns=["printed", "value", "verdict", "cause"])
    published = frame["printed"].str.strip("<>").astype(float)
    return frame.assign(paper="one", table="Table 1", measure="bias", published=published)


def test_a_pass_says_how_many_figures_differ():
    sentence = Outcome(1, COUNTS).sentence
    assert sentence.startswith("Passed: ")
    assert "1,200 of the 1,234 printed figures" in sentence
    assert sentence.endswith("differ from 34.")
    assert Outcome(2, {"agrees": 3}).sentence.endswith("differ from none.")


def test_a_small_run_claims_little():
    sentence = Outcome(0.02, COUNTS).sentence
    assert sentence.startswith("Passed, but at reduced size")
    assert "0.02 times" in sentence


@pytest.mark.parametrize("scale", [0.02, 1])
def test_a_failure_gives_every_reason(scale):
    assert Outcome(scale, COUNTS, hopeless=["gci"]).sentence.startswith("Failed: gci never")
    sentence = Outcome(scale, COUNTS, ["one", "two"], ["gci"]).sentence
    assert sentence.startswith("Failed: our figures for one, two depart")
    assert "gci never succeeded" in sentence


@pytest.mark.slow
def test_a_hopeless_method_fails_the_command_and_failed_fits_are_in_the_report(here, monkeypatch):
    monkeypatch.setattr(reproduce, "never_succeeded", lambda results: ["tube"])
    monkeypatch.setattr(reproduce, "troubles", lambda results, replay: ["tube failed on 5"])
    words = "choudhary2006", "--scale", "0.001", "--jobs", "1", "--out", "out"
    printed = cli("reproduce", *words, status=1)
    assert "Failed: tube never succeeded" in printed  # once, though it failed in both studies
    assert "Passed" not in printed
    assert "tube failed on 5" not in printed
    for page in ("report.html", "choudhary2006/tables.md"):
        assert "tube failed on 5" in (here / "out" / page).read_text("utf-8")


def test_the_short_table_counts_every_figure():
    rows = figures(
        ("1", 1, "agrees", ""),
        ("1", 2, "differs", "shown"),
        ("1", 3, "differs", "unknown"),
        *(("1", 1, verdict, "") for verdict in ("inconclusive", "given", "not computed")),
    )
    assert short_scoreboard(rows).rows == [["one", "1", "2", "1", "3"]]


def test_the_picture_has_each_compared_figure_at_its_two_values():
    rows = figures(
        ("0.5", 0.52, "agrees", ""),
        ("<0.3", 0.1, "agrees", ""),
        ("<0.3", 0.9, "differs", "unknown"),
        ("0.7", 0.7, "given", ""),
    )
    (plot,) = paper_picture(rows)
    (ax,) = plot.figure.axes
    assert {each.get_label(): each.get_offsets().tolist() for each in ax.collections} == {
        "agrees": [[0.5, 0.52], [0.1, 0.1]],
        "differs, cause unknown": [[0.3, 0.9]],
        "within a printed limit": [[0.1, 0.1]],
    }
    assert ax.get_title() == "Table 1: Bias\nagree 2, differ 1"
    assert ax.get_xlim() == ax.get_ylim()


def test_the_picture_of_a_lone_zero_and_of_nothing():
    assert paper_picture(figures(("0", 0.0, "agrees", "")))[0].png
    assert paper_picture(figures(("1", 1.0, "given", ""))) == []


def test_a_large_table_has_a_panel_for_each_measure():
    rows = pd.read_parquet(ROOT / "results/snapshot/reproduction.parquet")
    (plot,) = paper_picture(rows[rows["paper"] == "nawarathna2013"])
    titles = [ax.get_title().splitlines()[0] for ax in plot.figure.axes]
    assert titles[:2] == ["Table 2: Bias", "Table 2: MSE"]
    assert "Table 6" not in titles

"""Revising a study: the same draws, paired scenarios and named tables."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import StudyError
from tests.support import cli, edit, measure, run, write

WORDS = ("run", "study.yaml", "--out", "out", "--jobs", 1)


@pytest.fixture
def study(here):
    write(
        "study.py",
        """
        from simstudy import Estimate, Sample
        def model(rng, n):
            return Sample(rng.normal(size=n) * 1, truth={"mu": 0})
        def jittered(data, rng):
            return {"mu": Estimate.wald(data.mean() + rng.normal() / 99, 0.3), "warmed": 1}
        """,
    )
    write("study.yaml", "model: study.py:model\nmethods: {m: study.py:jittered}\ngrid: {n: [10]}\n")
    return "study.yaml"


def add_a_factor():
    edit("study.py", "model(rng, n)", "model(rng, n, sd=1)")
    edit("study.py", "* 1,", "* sd,")
    edit("study.yaml", "n: [10]", "n: [10], sd: [1, 2]")


def test_the_printed_line_keeps_the_old_numbers_when_a_factor_is_added(study):
    before = run(study, out="out").replicates
    add_a_factor()
    line = next(x for x in cli(*WORDS, "--dry-run").splitlines() if "keep the earlier draws" in x)
    write("study.yaml", Path("study.yaml").read_text() + line.rpartition("study: ")[2])
    assert "drawn anew" not in cli(*WORDS, "--reuse")
    after = simstudy.load("out").replicates
    pd.testing.assert_frame_equal(after[after["sd"] == 1].drop(columns="sd"), before)
    first, second = (rows["estimate"] for _, rows in after.query("target == 'mu'").groupby("sd"))
    assert np.corrcoef(first, second)[0, 1] > 0.99
    assert second.std() == pytest.approx(2 * first.std(), rel=0.01)


def test_a_renamed_method_is_pointed_to_labels(study):
    run(study, out="out")
    edit("study.yaml", "{m:", "{better:")
    assert "labels: {m: NEW NAME}" in cli(*WORDS)


def test_an_axis_of_settings_stands_for_its_parameters_and_a_typo_is_refused(study):
    before = measure(run(study), "bias")["value"]
    add_a_factor()
    edit("study.yaml", "sd: [1, 2]", "law: {narrow: {sd: 1}, wide: {sd: 2}}")
    assert measure(run(study, "same_draws=law"), "bias", law="narrow")["value"] == before
    with pytest.raises(StudyError, match="'sds' in same_draws"):
        run(study, "same_draws=[sds]")


@pytest.mark.parametrize(("same_draws", "gain"), [("[]", 1), ("[sd]", 17**0.5 / 3)])
def test_paired_differences_between_scenarios_are_those_of_the_rows(study, same_draws, gain):
    """The squared errors are X and 4X, whose difference has the SD of 3X."""
    add_a_factor()
    results = run(study, f"same_draws={same_draws}", out="out")
    rows = results.replicates.query("target == 'mu'")
    squares = rows.pivot_table("estimate", "replicate", "sd") ** 2
    differences = squares[2] - squares[1]
    found = measure(results.compare({"sd": 1}), "mse")
    assert (found["sd"], found["reference_method"]) == (2, "sd=1")
    assert [found["value"], found["mcse"]] == pytest.approx([differences.mean(), differences.sem()])
    assert found["unpaired_mcse"] / found["mcse"] == pytest.approx(gain, rel=0.05)
    assert "Without pairing" in cli("report", "out", "--reference", "sd=1", "--print", "text")


def test_a_scenario_cannot_be_compared_with_nothing_but_itself(study):
    add_a_factor()
    with pytest.raises(StudyError, match="no other scenario to compare with sd=1"):
        run(study, "grid.sd=1").compare({"sd": 1})


@pytest.mark.slow
def test_report_writes_the_named_tables_with_their_views(study):
    given = "{measures: [coverage], percent: yes, given: warmed and estimate > 0}"
    write("study.yaml", Path("study.yaml").read_text() + f"tables:\n  table2: {given}\n")
    results = run(study, out="out")
    cli("report", "out", "--measure", "bias")
    table = results.given("warmed and estimate > 0").table("coverage", percent=True)
    assert Path("out/tables/table2.csv").read_text() == table.to_csv()
    assert "table2" in Path("out/tables/table2.tex").read_text()

    manifest = json.loads(Path("out/manifest.json").read_text())
    manifest["study"]["tables"] = {"../../escaped": {}}
    Path("out/manifest.json").write_text(json.dumps(manifest))
    assert "may have only letters" in cli("report", "out")
    assert not list(Path().rglob("escaped*"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("{measure: bias}", "unknown argument"),
        ("{measures: [baias]}", "unknown measure"),
        ("{rows: [m]}", "unknown key"),
        ("{where: {n: 11}}", "unknown n"),
        ("{reference: t}", "unknown method"),
        ("{reference: {size: 10}}", "unknown grid key"),
        ("{measures: empirical_se, reference: m}", "no paired difference"),
        ("{reference: n=10}", "write a=b as"),
        ("{digits: many}", "whole number"),
        ("{given: not warnedd}", "unknown name"),
        ("{given: estimate = 0}", "cannot be read"),
        ("{fallback: m}", "fallback cannot be"),
        ("{measures: size_adjusted_power}", "needs the view"),
    ],
)
def test_a_fault_in_a_table_is_found_before_the_run(study, given, message):
    write("study.yaml", Path("study.yaml").read_text() + f"tables:\n  one: {given}\n")
    with pytest.raises(StudyError, match=f"in the table one: .*{message}"):
        run(study, out="out")
    assert not Path("out").exists()

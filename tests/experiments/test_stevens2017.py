import math
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import simstudy
from estimators import Readings, probability_of_agreement
from experiments.analyze.commands.plan import command
from simstudy import StudyError
from simstudy._config.resolve import resolve
from simstudy._reproduction import reproduce
from simstudy.extend import Paper
from tests.support import ROOT, cli, measure, run, write

ERRORS, SAMPLING, COVERAGE = (
    f"stevens2017/{n}" for n in ("standard_errors", "sampling", "coverage")
)
ONE_SETTING = [
    *("grid.mean=10", "grid.subject_ratio=0.25", "grid.reference_ratio=0.25"),
    *("grid.test_ratio=1.25", "grid.bias_ratio=0.5", "grid.proportional_bias=1.1"),
    *("grid.subjects=10", "grid.readings=2"),
]
CUTS = {  # the three means give copies of one another
    ERRORS: ["grid.mean=1", "grid.readings=2", "grid.subjects=100", "replicates=5000"],
    COVERAGE: ["grid.readings=2", "grid.subjects=10", "replicates=5000"],
    SAMPLING: ["grid.mean=1", "grid.readings=2", "grid.subjects=50"],
}
GUESSES = "--tolerance 10 --reference-sd 3 --test-sd 4"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stevens2017")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduce, "scaled", lambda study, scale: resolve(study, CUTS[study]))
        cli("reproduce", "stevens2017", "--jobs", "1", "--out", folder)
    return folder


@pytest.fixture(scope="module")
def rows(out):
    return pd.read_parquet(out / "reproduction.parquet")


def test_table_1_follows_from_its_printed_estimates(rows):
    table = rows[rows["table"] == "Table 1"]
    derived = (table["measure"] == "se") | (table["target"] == "theta")
    assert table.loc[derived, "verdict"].tolist() == ["agrees"] * 8
    assert set(table.loc[derived, "basis"]) == {"printed estimates"}
    assert set(table.loc[~derived, "verdict"]) == {"given"}
    interval = rows.loc[rows["table"] == "Section 3.3", "value"]
    assert interval.round(3).tolist() == [0.799, 0.768, 0.829]


def test_the_asymptotic_standard_error_holds_at_100_subjects(rows):
    ratios = rows[rows["table"] == "Section 4.1"]
    mean, *ordered = ratios["value"]
    assert mean == pytest.approx(1, abs=0.01)
    assert ratios["mcse"].iloc[0] == pytest.approx(1 / math.sqrt(2 * 5000 * 48), rel=0.3)
    assert ordered == sorted(ordered)


def test_two_readings_cost_at_most_13_percent(rows):
    mean, maximum = rows.loc[rows["table"] == "Section 4.2", "value"]
    assert maximum == pytest.approx(math.sqrt(19 / 15))
    assert mean == pytest.approx(1.043, abs=5e-4)  # from an independent implementation


def test_only_the_logit_interval_covers_at_ten_subjects(out):
    summary = simstudy.load(out / "studies" / COVERAGE).summary
    coverage = summary[summary["measure"] == "coverage"].groupby("method")["value"].mean()
    assert coverage["wald"] == pytest.approx(0.872, abs=0.003)  # independent too
    assert coverage["logit"] == pytest.approx(0.95, abs=0.015)
    assert "Coverage of the two 95% intervals" in (out / "stevens2017/tables.md").read_text()


def test_extreme_sampling_biases_only_the_estimated_high_point(out, rows):
    biases = rows[rows["measure"] == "truth_minus_mean"].set_index(["scenario", "target"])["value"]
    assert biases.pop(("protocol=extreme", "theta_high")) == pytest.approx(0.0487, abs=0.005)
    assert biases.abs().max() < 0.006
    ratios = rows.loc[rows["measure"] == "asymptotic_se_over_mean_se", "value"]
    assert ratios.tolist() == pytest.approx([1, 1, 1], abs=0.025)
    summary = simstudy.load(out / "studies" / SAMPLING).summary
    fixed = summary[(summary["method"] == "true_s") & (summary["measure"] == "bias")]
    assert fixed.groupby(["protocol", "target"])["value"].mean().abs().max() < 0.006


def test_no_figure_agrees_under_the_rule_that_was_chosen_to_fit(rows):
    section = rows[rows["table"] == "Section 4.3"]
    assert set(section["verdict"]) == {"inconclusive", "differs"}
    assert section["note"].str.contains("chosen to fit").any()


def test_with_data_files_the_tables_and_figures_come_from_them(out, here):
    model = probability_of_agreement.Parameters(
        mean=2, fixed_bias=-1, proportional_bias=1.5, subject_sd=1, reference_sd=0.3, test_sd=0.1
    )
    block = model.simulate(1, subjects=20, readings=2, rng=1)
    for file, methods in (("sbp.csv", ("R", "J")), ("vbr.csv", ("PLAN", "PIX"))):
        synthetic = Readings(block.reference[0], block.test[0], methods=methods)
        synthetic.to_frame().to_csv(file, index=False)
    found = Paper(
        "stevens2017", lambda name: simstudy.load(out / "studies" / name), here
    ).reproduce()
    ours = {
        (c.printed.table, c.printed.target, c.printed.measure): c.value
        for c in found.comparisons
        if c.basis == "data" and c.verdict != "not computed"
    }
    fit = probability_of_agreement.fit(synthetic)
    assert len(ours) == 45
    assert ours["Table 1", "test_sd", "estimate"] == pytest.approx(fit.parameters.test_sd)
    assert ours["Table 2", "fixed_bias", "se"] == pytest.approx(fit.standard_errors["fixed_bias"])
    assert ours["Table 3", "proportional_bias", "estimate"] == pytest.approx(1)
    assert [plot.name for plot in found.plots] == [f"figure-{i}" for i in range(1, 6)]


@pytest.mark.parametrize("study", [ERRORS, SAMPLING])
def test_the_two_ways_of_drawing_agree(study):
    more = ["replicates=20000"] if study == ERRORS else ["replicates=2000", "grid.protocol=extreme"]
    fast, slow = (
        run(study, *ONE_SETTING, *more, f"options.draw={draw}").summary
        for draw in ("statistics", "readings")
    )
    kept = fast["measure"].isin(["bias", "mse", "mean_se", "coverage", "width"])
    z = ((fast["value"] - slow["value"]) / np.hypot(fast["mcse"], slow["mcse"]))[kept]
    assert 0 < z.abs().max() < 4


def test_a_method_that_needs_readings_is_told_the_override(here):
    code = """
        from estimators import probability_of_agreement as poa
        from simstudy import Estimate

        def theta(data):
            found = poa.agreement(poa.fit(data), tolerance=data.tolerance, method="wald")
            return {"theta": Estimate(found.estimate, se=found.se)}
    """
    write("mine.py", code)
    overrides = [*ONE_SETTING, "replicates=20", "+methods.mine=mine.py:theta"]
    with pytest.raises(StudyError, match=r"'mine'.*add the override options\.draw=readings"):
        run(ERRORS, *overrides)
    results = run(ERRORS, *overrides, "options.draw=readings")
    for name in ("mean", "mean_se"):  # and a single fit is the block's
        ours, mine = (measure(results, name, method=m)["value"] for m in ("wald", "mine"))
        assert mine == pytest.approx(ours, rel=1e-10)


@pytest.mark.parametrize(
    ("option", "truth"),
    [("true_probability=0.8", 0.8), ("fixed_tolerance=6", 0.5), ("true_probability=null", 0.975)],
)
def test_the_tolerance_is_an_option(option, truth):
    results = run(ERRORS, *ONE_SETTING, "replicates=1", "keep_replicates=true", f"options.{option}")
    assert results.replicates["truth"].tolist() == pytest.approx([truth], abs=5e-6)


@pytest.mark.parametrize(
    "override", ["grid.readings=1", "options.draw=raw", "options.true_probability=95"]
)
def test_a_bad_setting_is_bad_input(override):
    with pytest.raises(StudyError, match=override.split(".")[1].split("=")[0]):
        run(ERRORS, *ONE_SETTING[:-1], override)


def plan(words):
    return CliRunner().invoke(command, words.split(), catch_exceptions=False).output


def test_plan_ranks_the_splits_of_a_budget():
    lines = plan("--budget 120 --tolerance 10 --reference-sd 5 --test-sd 5").splitlines()
    assert f"is {math.erf(1):.4f}." in lines[0]
    assert lines[5].split()[:3] == ["12", "10", "120"]
    assert lines[13].split()[::4] == ["60", f"{math.sqrt(19 / 15):.3f}"]


def test_plan_finds_the_smallest_budget():
    guesses = f"{GUESSES} --proportional-bias 1.05 --mean 100 --subject-sd 20"
    budget = int(plan(f"--se 0.02 {guesses}").split("needs ")[1].split()[0])
    enough, short = (plan(f"--budget {n} {guesses}").splitlines()[5] for n in (budget, budget - 1))
    assert float(enough.split()[3]) <= 0.02 < float(short.split()[3])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "either --budget or --se"),
        ("--budget 40 --se 0.1", "either --budget or --se"),
        ("--budget 5", "at least 6"),
        ("--se 1e-200", "needs over"),
        ("--se nan", "--se must be a positive"),
        ("--budget 40 --test-sd -1", "--test-sd must be a positive"),
        ("--budget 40 --proportional-bias 1.1", "needs --mean and --subject-sd"),
        ("--budget 40 --tolerance 1000", "0 or 1 for certain"),
        ("--budget 40 --test-sd 1e200", "rescale"),
    ],
)
def test_plan_refuses_bad_input(words, message):
    with pytest.raises(StudyError, match=message):
        plan(f"{GUESSES} {words}")


def test_plan_is_registered_and_loads_nothing_heavy():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    module, name = project["entry-points"]["simstudy.commands"]["plan"].split(":")
    code = f"import sys; from {module} import {name}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0

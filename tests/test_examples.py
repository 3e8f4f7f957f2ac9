"""The examples in the documentation run as they stand, and without a warning."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy import optimize, stats

import simstudy
from simstudy._report.named_tables import named_tables
from tests.support import ROOT, measure, needs_r, run, write

EXAMPLES = ROOT / "docs/examples"


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*/study.py")), ids=lambda f: f.parent.name)
def test_an_example_is_short(file):
    assert len(file.read_text("utf-8").splitlines()) < 40


@pytest.mark.slow
def test_survival():
    results = run(EXAMPLES / "survival", "replicates=40")
    paired = measure(results.comparisons, "bias", gamma=1.5, method="exponential")
    assert paired["value"] == pytest.approx(0.045, abs=4 * paired["mcse"])
    for name in ("bias", "width"):
        assert abs(measure(results.comparisons, name, gamma=1.5, method="cox")["value"]) < 0.005


def test_the_weibull_fit_is_the_maximum_of_scipys_likelihood():
    code = {}
    exec((EXAMPLES / "survival/study.py").read_text("utf-8"), code)
    given = {"gamma": 1.5, "patients": 300, "rate": 0.1, "log_hr": -0.5, "follow_up": 5}
    times, died, treated = data = code["trial"](np.random.default_rng(1), **given).data

    def deviance(b):
        law = stats.weibull_min(b[2], scale=np.exp(-(b[0] + b[1] * treated) / b[2]))
        return -np.where(died, law.logpdf(times), law.logsf(times)).sum()

    best = optimize.minimize(deviance, [-2, 0, 1], method="Nelder-Mead", tol=1e-8)
    assert code["weibull"](data)["log_hr"].estimate == pytest.approx(best.x[1], abs=1e-5)


def test_many_tests():
    results = run(
        EXAMPLES / "many-tests", "grid.effect=3", "grid.signals=10,100", "replicates=1000"
    )
    for signals in (10, 100):
        found = measure(
            results, "false_discovery_rate", signals=signals, method="benjamini_hochberg"
        )
        assert found["value"] == pytest.approx(0.05 * (200 - signals) / 200, abs=3 * found["mcse"])


def test_regression():
    results = run(EXAMPLES / "regression", "replicates=150", "grid.n=100", "grid.unequal=true")
    assert (
        measure(results.comparisons, "coverage", target="beta[0]", method="robust")["value"] > 0.1
    )
    assert (
        measure(results.comparisons, "mean", target="prediction_error", method="robust")["value"]
        == 0
    )
    assert 2 <= measure(results, "mean", target="selected")["value"] < 4


@pytest.mark.parametrize("replicates", [300, pytest.param(None, marks=pytest.mark.slow)])
def test_sample_size(replicates):
    overrides = [f"replicates={replicates}"] if replicates else []
    found = simstudy.solve(
        EXAMPLES / "sample-size",
        "n",
        overrides,
        goal=0.8,
        between=(10, 200),
        jobs=1,
        progress=False,
    ).iloc[0]
    assert found["lower"] <= 64 <= found["upper"]
    assert replicates or found["solution"] == 64


@needs_r
def test_mixed_model():
    rows = run(EXAMPLES / "mixed-model", "replicates=2", "grid.disagreement=0.5").replicates
    ours, theirs = (
        rows[(rows["target"] == "bias") & (rows["method"] == name)] for name in ("ml", "lme")
    )
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-3)


def test_the_propensity_study_has_the_prevalence_and_the_truth_that_it_says():
    code = {}
    exec((EXAMPLES / "propensity/study.py").read_text("utf-8"), code)
    results = run(EXAMPLES / "propensity", "replicates=2", "grid.prevalence=0.1", "models=skewed")
    first = results.scenarios.iloc[0]
    given = {"intercept": first["intercept"], "shape": first["shape"], "marginal": None}
    x, treated, _ = code["cohort"](np.random.default_rng(1), n=200_000, **given).data
    assert treated.mean() == pytest.approx(0.1, abs=0.003)
    gain = code["risk"](x, 1).mean() - code["risk"](x, 0).mean()
    assert gain == pytest.approx(first["true_difference"], abs=5 * first["true_difference_mcse"])


def test_an_unpenalised_model_predicts_too_extremely():
    results = run(EXAMPLES / "prediction", "replicates=15", "grid.n=100")
    plain, ridge = (
        measure(results, "median", target="slope", method=f"logistic(penalty={penalty})")["value"]
        for penalty in (0, 10)
    )
    assert plain < 0.7 < ridge


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_mediation_tables_each_compile_as_one_tabular(here):
    results = run(EXAMPLES / "mediation", "replicates=10")
    tables = {name: table.to_latex() for name, table in named_tables(results)[0].items()}
    assert [text.count(r"\begin{tabular}") for text in tables.values()] == [1, 1]
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    write("paper.tex", "\n\n".join([start, *tables.values(), r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


@needs_r
@pytest.mark.slow
def test_the_slow_mixed_model_is_predicted_best_with_the_moments():
    small = "grid.effect=0.5", "replicates=2000", "methods.lmm._replicates_=200"
    results = run(EXAMPLES / "slow-mixed-model", *small)
    views = (results.predicted({"lmm": names}) for names in (["means"], ["means", "moments"]))
    plain, by_means, by_both = (measure(each, "bias", method="lmm") for each in (results, *views))
    assert by_both["mcse"] < by_means["mcse"] < plain["mcse"]
    assert abs(by_both["value"]) < 3 * by_both["mcse"]  # by symmetry there is no bias

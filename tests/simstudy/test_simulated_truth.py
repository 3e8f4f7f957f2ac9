"""True values with an error of their own, the table of scenarios, and scores that are mappings."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy import Each, Estimate, Sample, Study, StudyError, Truth, blockwise
from tests.simstudy import toys
from tests.support import FIXTURES, cli, measure, needs_r, run, write


def population(rng, *, size=400, version=0):
    draws = rng.normal(1, 1, size)
    return {"centre": Truth(draws.mean(), mcse=stats.sem(draws)), "intercept": 2.5, "x": draws}


@blockwise(size=500)
def model(rng, count, *, centre, n=25, version=0):
    return Sample(rng.normal(1, 1, (count, n)), truth={"mean": centre})


@blockwise
def z(data, *, shift=0.0):
    return {"mean": Estimate.wald(data.mean(axis=1) + shift, np.full(len(data), 0.2))}


METHODS = {"z": z, "biased": {"_target_": z, "shift": 0.3}}
STUDY = Study(model, METHODS, setup=population, replicates=2000, reference="z")


@pytest.mark.slow
def test_the_intervals_hold_the_true_figures_over_repeated_studies():
    grid = {"version": range(400)}  # each with a sample of its own for the truth
    results = run(dataclasses.replace(STUDY, grid=grid, keep_replicates=False))

    def held(table, method, name, true):
        rows = table[(table["method"] == method) & (table["measure"] == name)]
        own = np.sqrt(rows["mcse"] ** 2 - rows["truth_effect"] ** 2)
        gaps = (rows["value"] - true).abs()
        return (gaps < 1.96 * rows["mcse"]).mean(), (gaps < 1.96 * own).mean()

    coverage = stats.norm.cdf(1.96 - 1.5) - stats.norm.cdf(-1.96 - 1.5)
    for table, method, name, true in [
        (results.summary, "z", "bias", 0),
        (results.summary, "biased", "relative_bias", 0.3),
        (results.summary, "biased", "mse", 0.13),
        (results.summary, "biased", "coverage", coverage),
        (results.comparisons, "biased", "mse", 0.09),
    ]:
        allowing, ignoring = held(table, method, name, true)
        assert 0.915 < allowing < 0.985, name  # 95%, give or take three standard errors
        assert ignoring < 0.3
    assert held(results.summary, "z", "coverage", 0.95)[0] > 0.915


def test_the_error_enters_just_the_measures_that_use_the_truth():
    def mean_error(rows):
        return (rows["estimate"] - rows["truth"]).mean()

    results = run(dataclasses.replace(STUDY, measures=["median_bias", mean_error], replicates=200))
    (scenario,) = results.scenarios.to_dict("records")
    error = scenario["true_mean_mcse"]
    assert [*scenario] == ["true_mean", "true_mean_mcse", "intercept"]
    assert scenario["intercept"] == 2.5
    own = results.replicates.query("method == 'z'")["estimate"]
    bias = measure(results, "bias", method="z")
    assert bias["value"] == pytest.approx(own.mean() - scenario["true_mean"])
    assert bias["mcse"] == pytest.approx(np.hypot(own.sem(), error))
    for name in ("median_bias", "mean_error"):
        assert measure(results, name, method="z")["truth_effect"] == pytest.approx(-error)
    for name in ("mean", "empirical_se", "width", "bias_eliminated_coverage", "relative_precision"):
        assert measure(results, name, method="biased")["truth_effect"] == 0
    assert measure(results.comparisons, "bias")["mcse"] < 1e-12
    view = results.given("estimate > -100")
    assert measure(view, "bias", method="z")["mcse"] == pytest.approx(bias["mcse"])
    assert "truth_effect" not in run(toys.study()).summary


def test_scenarios_share_the_error_of_a_truth_only_if_they_share_its_sample():
    results = run(dataclasses.replace(STUDY, grid={"n": [25, 30], "size": [400, 900]}))
    errors = results.scenarios["true_mean_mcse"]
    same = measure(results.compare({"n": 25}), "bias", method="z", size=400)
    other = measure(results.compare({"size": 400}), "bias", method="z", n=25)
    assert same["mcse"] < 0.01
    assert other["truth_effect"] == pytest.approx(np.hypot(errors[0], errors[1]))


def test_precision_does_not_wait_for_what_replicates_cannot_lessen():
    rule = {"measure": "bias", "mcse": 0.01, "minimum": 500}
    bias = measure(run(dataclasses.replace(STUDY, precision=rule)), "bias", method="z")
    assert bias["n_used"] == 500
    assert bias["mcse"] > 0.04


@pytest.mark.slow
def test_the_report_says_how_much_larger_the_sample_must_be(here):
    def page(size):
        run(dataclasses.replace(STUDY, options={"size": size}, replicates=500), out="out")
        cli("report", "out", "--measure", "bias")
        return Path("out/report.html").read_text()

    text = page(400)
    assert re.search(r"True mean.*intercept.*[01]\.\d+ \(0\.0[45]\d*\).*2\.5", text, re.DOTALL)
    times = float(re.search(r"must be about ([\d.]+) times as large", text)[1])
    assert times == pytest.approx((0.05 / 0.02) ** 2, rel=0.3)
    assert "cannot be trusted" not in page(int(400 * times * 1.3))


def test_each_element_of_a_family_has_its_own_error():
    def family(rng):
        truth = Truth(Each({"a": 0.0, "b": 1.0}), mcse={"b": 0.5, "a": 0.25})
        return Sample(rng.normal([0, 1]), truth={"beta": truth})

    results = run(Study(family, {"m": lambda data: {"beta": data}}, replicates=20))
    assert measure(results, "bias", target="beta[b]")["truth_effect"] == pytest.approx(-0.5)
    assert results.scenarios["true_beta[a]_mcse"].tolist() == [0.25]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (lambda rng: Truth(rng.normal(), mcse=1), "differs between replicates"),
        (lambda rng: Truth([1, 2], mcse=1), r"write Truth\(Each"),
        (lambda rng: Truth(1, mcse=-1), "an mcse of 0 or more"),
        (lambda rng: Truth(Each([1, 2]), mcse=[1, 2, 3]), "for each value"),
    ],
)
def test_a_truth_that_cannot_be_allowed_for_is_refused(truth, message):
    with pytest.raises(StudyError, match=message):
        run(toys.study(lambda rng: Sample(rng.normal(size=5), {"mean": truth(rng)})))


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (1, {"n": [5, 10], "shift": [0, 0], "true_mean": [0, 0]}),
        (2, {"n": [5, 10], "true_beta[a]": [0, 0], "true_beta[b]": [0, 0]}),
        (3, {"effect": [0, 1], "true_mu": [0, 1]}),
    ],
)
def test_earlier_formats_have_a_table_of_scenarios_too(number, expected):
    assert simstudy.load(FIXTURES / f"format-{number}").scenarios.to_dict("list") == expected


@pytest.mark.parametrize("wrap", [lambda function: function, blockwise])
def test_a_score_may_give_several_and_a_measure_may_see_them(wrap):
    @wrap
    def errors(result, sample):
        error = result["mean"].estimate - sample.truth["mean"]
        return {"above": error > 0, "distance": abs(error)}

    def correlation(rows):
        return rows["se"].corr(rows["distance"])

    results = run(toys.study(scores=[errors], measures=[correlation, "median"]))
    rows = results.replicates.query("target == 'mean'")
    distances = rows["estimate"].abs()
    assert measure(results, "median", target="distance")["value"] == distances.median()
    assert measure(results, "mean", target="above")["value"] == (rows["estimate"] > 0).mean()
    assert measure(results, "correlation")["value"] == pytest.approx(rows["se"].corr(distances))
    with pytest.raises(StudyError, match="'errors' and 'again' both give 'above'"):
        run(toys.study(scores={"errors": errors, "again": errors}))


@needs_r
@pytest.mark.parametrize("model", ["study.R:model", "study.py:model"])
def test_a_simulated_truth_and_several_scores_in_r(here, model):
    write(
        "study.R",
        """
        prepare <- function() list(centre = list(value = 1.1, mcse = 0.2), intercept = c(a = 2.5))
        model <- function(centre) list(data = rnorm(9, 1), truth = list(mean = centre))
        average <- function(data) list(mean = mean(data))
        errors <- function(result, sample) c(gap = result$mean - sample$truth$mean, one = 1)
        """,
    )
    write(
        "study.py",
        """
        from simstudy import Sample
        def model(rng, *, centre):
            return Sample(rng.normal(1, 1, 9), truth={"mean": centre})
        """,
    )
    functions = {"setup": "study.R:prepare", "scores": ["study.R:errors"]}
    results = run(Study(model, ["study.R:average"], replicates=30, **functions))
    assert results.scenarios.to_numpy().tolist() == [[1.1, 0.2, 2.5]]
    bias = measure(results, "bias")
    assert bias["truth_effect"] == pytest.approx(-0.2)
    assert measure(results, "mean", target="gap")["value"] == pytest.approx(bias["value"])

"""Our figures against a reference simulation: what is caught, and how seldom sound code is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import Estimate, Sample, Study, blockwise
from simstudy._reproduction import reference

SIZES = list(range(10, 40))


@blockwise(size=1000)
def normal(rng, size, *, n):
    return Sample(rng.normal(size=(size, n)), truth={"mu": 0})


def checked(tmp_path, estimate, sizes=SIZES):
    """A method against the exact bias and coverage of a mean, as if from 10⁶ replicates."""
    rows = [
        [f"n={n}", measure, value, sd / 1000]
        for n in SIZES
        for measure, value, sd in (("bias", 0, n**-0.5), ("coverage", 0.95, 0.218))
    ]
    exact = pd.DataFrame(rows, columns=["scenario", "measure", "value", "mcse"])
    labels = {"study": "toy", "method": "mean", "target": "mu", "source": "theory"}
    exact.assign(**labels, replicates=10**6, scenarios=1).to_csv(tmp_path / "reference.csv")

    @blockwise
    def mean(data):
        return {"mu": estimate(data.mean(axis=1), data.shape[1] ** -0.5)}

    study = Study(normal, [mean], {"n": sizes}, replicates=1000)
    results = simstudy.run(study, jobs=1, progress=False)
    return reference.check(tmp_path / "reference.csv", {"toy": results})


def sound(mean, se):
    return Estimate.wald(mean, np.full(len(mean), se))


def test_sound_code_does_not_depart(tmp_path):
    tests = checked(tmp_path, sound)
    assert tests["compared"].sum() == 2 * len(SIZES) + 2
    assert not tests["departs"].any()
    assert reference.departures({"paper": tests}) == []


def test_a_small_error_in_every_cell_shows_when_they_are_pooled(tmp_path):
    tests = checked(tmp_path, lambda mean, se: sound(mean, 0.95 * se))
    found = tests[tests["departs"]]
    assert found[["scenario", "measure"]].to_numpy().tolist() == [["", "coverage"]]
    covered = 2 * stats.norm.cdf(0.95 * 1.96) - 1
    assert found["value_ours"].item() == pytest.approx(covered, abs=0.005)
    assert "toy pooled" in reference.departures({"paper": tests})[0].to_text()


def test_an_error_in_one_cell_is_named(tmp_path):
    tests = checked(tmp_path, lambda mean, se: sound(mean + 0.06 * (se == 25**-0.5), se))
    assert tests.loc[tests["departs"], "scenario"].tolist() == ["n=25"]


def test_a_lost_figure_departs_and_a_scenario_that_was_not_run_is_counted(tmp_path):
    tests = checked(tmp_path, lambda mean, se: Estimate(mean), sizes=[10])
    assert tests.loc[tests["departs"], "measure"].tolist() == ["coverage"]
    assert reference.overview({"paper": tests}).rows == [["paper", "theory", "2", "1", "58"]]


SKEWED = {
    "mse": lambda rng, shape: rng.chisquare(1, shape),
    "mean_se": lambda rng, shape: rng.lognormal(0, 1, shape),
    "bias": lambda rng, shape: rng.standard_t(3, shape),
    "coverage": lambda rng, shape: rng.random(shape) < 0.95,
    "failure_rate": lambda rng, shape: rng.random(shape) < 0.001,
}


@pytest.mark.parametrize("measure", SKEWED)
@pytest.mark.parametrize(
    ("replicates", "seeds"),
    [
        (5, 20_000),
        *(pytest.param(n, 500_000, marks=pytest.mark.slow) for n in (5, 20, 100)),
        pytest.param(2000, 20_000, marks=pytest.mark.slow),
    ],
)
def test_small_p_values_are_no_commoner_than_they_should_be(measure, replicates, seeds):
    rng = np.random.default_rng(1)
    theirs = SKEWED[measure](rng, 100_000)
    ours = np.concatenate([SKEWED[measure](rng, (seeds // 10, replicates)) for _ in range(10)])
    tests = pd.DataFrame({"value_ours": ours.mean(axis=1), "mcse_ours": stats.sem(ours, axis=1)})
    tests = tests.assign(value=theirs.mean(), mcse=stats.sem(theirs), replicates=len(theirs))
    tests = tests.assign(replicates_ours=replicates, scenarios=1, measure=measure)
    counts = tests.value_counts(sort=False)
    p_values = reference.p_values(counts.index.to_frame(index=False))
    for level in (1e-3, 1e-4, 1e-5):
        assert counts[p_values < level].sum() <= stats.poisson.ppf(0.999, level * seeds)

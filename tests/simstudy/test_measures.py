import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simstudy import Estimate, Sample, StudyWarning, blockwise
from simstudy._measures.moments import Moments, moments
from tests.simstudy import toys
from tests.support import measure, run


@given(st.lists(st.integers(0, 200), max_size=6), st.sampled_from([0, 1e9]))
def test_moments_merge_to_those_of_the_whole(cuts, offset):
    values = np.random.default_rng(1).exponential(size=200) + offset
    parts = [moments(part, higher=True) for part in np.split(values, sorted(cuts))]
    merged, centred = functools.reduce(Moments.merged, parts), values - offset
    assert merged.variance == pytest.approx(centred.var(ddof=1), rel=1e-6)
    assert merged.kurtosis == pytest.approx(stats.kurtosis(centred, fisher=False), rel=1e-6)


def test_every_measure_against_its_formula():
    methods = {"t": toys.t_interval, "half": toys.first_half}
    study = toys.study(methods=methods, grid={"shift": [0.3]}, replicates=300, reference="t")
    results = run(study, "empirical_se_mcse=normal")
    rows, other = (results.replicates.query("method == @name") for name in ("half", "t"))
    t, s, n, truth = rows["estimate"].to_numpy(), rows["se"].to_numpy(), 300, 0.3
    e, m, v = t.std(ddof=1), np.sqrt(np.mean(s**2)), np.var(s**2, ddof=1)
    ratio, r = other["estimate"].var() / e**2, np.corrcoef(t, other["estimate"])[0, 1]

    def mean(x):
        return np.mean(x), stats.sem(x)

    def share(x):
        return np.mean(x), np.sqrt(np.var(x) / n)

    mse, mse_error = mean((t - truth) ** 2)
    expected = {
        "mean": mean(t),
        "bias": mean(t - truth),
        "relative_bias": mean(t / truth - 1),
        "empirical_se": (e, e / np.sqrt(2 * (n - 1))),
        "mse": (mse, mse_error),
        "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse))),
        "model_se": (m, np.sqrt(v / (4 * n * m**2))),
        "mean_se": mean(s),
        "relative_se_error": (m / e - 1, m / e * np.sqrt(v / (4 * n * m**4) + 1 / (2 * (n - 1)))),
        "relative_precision": (ratio - 1, 2 * ratio * np.sqrt((1 - r**2) / (n - 1))),
        "coverage": share((rows["lower"] <= truth) & (truth <= rows["upper"])),
        "bias_eliminated_coverage": share(
            (rows["lower"] <= t.mean()) & (t.mean() <= rows["upper"])
        ),
        "width": mean(rows["upper"] - rows["lower"]),
        "rejection_rate": share(rows["p_value"] <= 0.05),
        "failure_rate": (0, 1 / 301),
    }
    found = results.summary.query("method == 'half'")
    assert found["measure"].tolist() == list(expected)
    np.testing.assert_allclose(found[["value", "mcse"]], list(expected.values()), rtol=1e-10)


@pytest.mark.parametrize("model", [toys.normal, toys.normal_blocks])
@pytest.mark.parametrize("shift", [0, 1e9])
def test_sums_give_the_measures_that_rows_give(model, shift):
    methods = {"t": toys.t_blocks, "half": toys.first_half}
    study = toys.study(
        model, methods=methods, grid={"shift": [shift]}, replicates=450, reference="t"
    )
    rows, sums = run(study), run(study, "keep_replicates=false")
    expected = rows.summary.query("measure != 'bias_eliminated_coverage'").reset_index(drop=True)
    pd.testing.assert_frame_equal(sums.summary, expected, rtol=1e-6, atol=1e-12)
    pd.testing.assert_frame_equal(sums.comparisons, rows.comparisons, rtol=1e-6)
    assert measure(sums, "empirical_se", method="t")["value"] == pytest.approx(10**-0.5, rel=0.15)


def test_a_missing_se_keeps_the_estimate():
    def shaky(data):
        return {"mean": Estimate(data.mean(), se=1.0 if data[0] > 0 else np.nan)}

    with pytest.warns(StudyWarning, match="se is NaN or infinite"):
        results = run(toys.study(methods=[shaky]))
    assert measure(results, "bias")[["n_used", "n_failed"]].tolist() == [50, 0]
    assert 0 < measure(results, "model_se")["n_used"] == results.replicates["se"].count() < 50


def test_a_lost_bound_does_not_make_the_interval_one_sided():
    def lopsided(data):
        return {"mean": Estimate(0, lower=np.nan if data[0] > 0 else 1, upper=2)}

    with pytest.warns(StudyWarning, match="a bound"):
        assert measure(run(toys.study(methods=[lopsided])), "coverage")["value"] == 0


@pytest.mark.parametrize("lower", [None, -np.inf])
def test_one_bound_is_a_one_sided_interval(lower):
    def bound(data):
        return {"mean": Estimate(lower=lower, upper=data[0] + stats.norm.ppf(0.8))}

    results = run(toys.study(methods=[bound], replicates=1000))
    assert measure(results, "coverage")["value"] == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 1000))
    assert set(results.summary["measure"]) == {"coverage", "failure_rate"}


def moving_curve(rng):
    truth = rng.normal(0, 10, 3)
    return Sample(truth + rng.normal(size=3), truth={"curve": truth})


@blockwise
def moving_curves(rng, size):
    truth = rng.normal(0, 10, (size, 3))
    return Sample(truth + rng.normal(size=(size, 3)), truth={"curve": truth})


def pointwise(data):
    return {"curve": Estimate(data, lower=data - 1.645, upper=data + 1.645)}


@pytest.mark.parametrize("model", [moving_curve, moving_curves])
def test_coverage_of_a_curve_is_simultaneous(model):
    methods = {"plain": pointwise, "block": blockwise(lambda data: pointwise(data))}
    results = run(toys.study(model, methods=methods, replicates=1500))
    for method in methods:
        for name, expected in {"coverage": 0.9**3, "mse": 1, "bias": 0}.items():
            found = measure(results, name, method=method)
            assert found["value"] == pytest.approx(expected, abs=4 * found["mcse"])


def test_a_truth_that_varies_is_not_counted_as_spread():
    def model(rng):
        truth = rng.normal(0, 10)
        return Sample(rng.normal(truth, 1, 4), truth={"mean": truth}, null={"mean": truth > 0})

    results = run(toys.study(model, replicates=1000))
    assert measure(results, "empirical_se")["value"] == pytest.approx(0.5, rel=0.1)
    assert measure(results, "type_i_error")["n_used"] == (results.replicates["truth"] > 0).sum()


def test_the_kurtosis_form_gives_the_true_error_for_heavy_tails():
    @blockwise(size=1000)
    def laplace(rng, size, run):
        return Sample(rng.laplace(size=size), truth={"x": 0})

    methods = {"m": blockwise(lambda data: {"x": Estimate(data)})}
    study = toys.study(laplace, methods=methods, grid={"run": range(400)}, replicates=1000)
    for form, expected in {"normal": 1.58, "kurtosis": 1}.items():
        found = run(study, f"empirical_se_mcse={form}").summary.query("measure == 'empirical_se'")
        assert found["value"].std() / found["mcse"].mean() == pytest.approx(expected, rel=0.15)

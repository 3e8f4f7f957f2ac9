import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from estimators import Readings, tolerance_band
from estimators.tolerance_band import _critical
from experiments.choudhary2006 import reproduction
from experiments.choudhary2006.study import spline_model
from tests.estimators import band_oracles as oracles
from tests.support import cli, measure, run, third_party

ROW = "grid.case=1", "grid.beta1=2", "grid.theta=1", "grid.subjects=30"


def coverage(results, method):
    return measure(results, "coverage", method=method, target="q80")["value"]


def near(expected, replicates):
    return pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / replicates))


def test_a_row_of_table_1_and_the_range_of_the_tube():
    """The expected values are an independent implementation's."""
    papers = run("choudhary2006/parametric", *ROW, "replicates=750")
    assert coverage(papers, "c1") == near(0.959, 750)
    assert coverage(papers, "c2") == near(0.899, 750)
    overrides = "replicates=750", "~methods.c1", "options.tube_range=null"
    honest = run("choudhary2006/parametric", *ROW, *overrides)
    assert coverage(honest, "c2") < coverage(papers, "c2") - 0.005


def test_reml_removes_the_undercoverage_of_table_2():
    cell = "grid.beta1=1", "grid.beta2=1", "grid.spline_sd=4", "replicates=750", "~methods.v2_c1"
    assert coverage(run("choudhary2006/spline", *cell), "v1_c2") == near(0.875, 750)
    reml = run("choudhary2006/spline", *cell, "options.likelihood=reml")
    assert coverage(reml, "v1_c2") == near(0.948, 750)


def test_the_splines_replicates_share_their_averages_and_not_their_truth():
    settings = {"beta0": 0, "beta1": 1, "beta2": 1, "spline_sd": 4, "error_sd": 1}
    rng = np.random.default_rng(1)
    sample = spline_model(rng, 2, subjects=100, knots=25, contents=[0.8], **settings)
    np.testing.assert_array_equal(sample.data[0].averages, sample.data[1].averages)
    assert np.ptp(sample.truth["q80"][:, -1]) > 0.01


def save(path, x, y, methods):
    data = Readings(x - y / 2, x + y / 2, methods=methods)
    data.to_frame().to_csv(path, index=False)
    return data


@pytest.mark.slow
def test_the_reproduction_without_and_with_data_files(here, monkeypatch):
    command = "reproduce", "choudhary2006", "--scale", "0.001", "--jobs", "1", "--out", "out"
    cli(*command)
    rows = pd.read_parquet("out/reproduction.parquet")
    simulated = rows["table"].str.startswith("Table")
    assert simulated.sum() == 98
    assert (rows["value"].notna() == simulated).all()
    assert rows.loc[~simulated, "note"].str.contains("csv in --data-dir").all()

    # These files are synthetic, and only bear the names that the command looks for.
    monkeypatch.setattr(reproduction, "_RUNS", 2)
    monkeypatch.setattr(reproduction, "_MISREADINGS", 3)
    (here / "data").mkdir()
    rng = np.random.default_rng(1)
    x = np.r_[np.geomspace(40, 500, 55), 1500]
    data = save("data/cyclosporin.csv", x, rng.normal(5, 0.3 * x**0.8), ("HPLC", "RIA"))
    x = np.geomspace(2, 12000, 142)
    save("data/oestradiol.csv", x, rng.normal(0.1 * x, x**0.6), ("Assay1", "Assay2"))
    cli(*command, "--data-dir", "data")
    rows = pd.read_parquet("out/reproduction.parquet")
    assert rows["value"].notna().all()
    turned = Readings(data.test[:55], data.reference[:55])
    fit, section = tolerance_band.fit(turned, degree=0, variance="power"), {"table": "Section 4"}
    beta0 = measure(rows, "estimate", target="beta0", **section)["value"]
    assert beta0 == pytest.approx(fit.coefficients[0])
    covariance = measure(rows, "covariance", target="beta0:theta")["value"]
    assert covariance == pytest.approx(fit.covariance[0, 1])
    assert measure(rows, "count")["verdict"] == "agrees"
    assert all((here / f"out/choudhary2006/figure-{number}.png").exists() for number in (1, 2))


def test_two_slips_would_each_give_the_printed_c2():
    frame = pd.read_csv(third_party("cyclosporin.csv"))
    data = Readings.from_frame(frame, reference="HPLC", test="RIA", reading=None)
    kept = np.fmax(data.reference, data.test)[:, 0] <= 700
    fit = tolerance_band.fit(
        Readings(data.reference[kept], data.test[kept]), degree=0, variance="power"
    )
    ours = tolerance_band.band(fit, content=0.8, method="tube")
    wider = tolerance_band.band(fit, content=0.8, method="tube", tube_range=(36, 595))
    with_53_df = _critical.tube_point(ours.tube_length, 53, 0.05)
    points = ours.critical_point, wider.critical_point, with_53_df
    assert np.round(points, 3).tolist() == [-2.263, -2.264, -2.264]
    assert slow_c2(data.averages[kept, 0], data.differences[kept, 0]) == pytest.approx(
        -2.2627, abs=1e-4
    )


def slow_c2(x, y):
    """Eq. 9 by SciPy alone, which gives the `accurate` value of published.csv."""

    def mean_and_sd(psi, at):
        return psi[0], np.exp(psi[1]) * (at / 200) ** psi[2]

    def loss(psi):
        return -stats.norm.logpdf(y, *mean_and_sd(psi, x)).sum()

    def log_q(psi):
        return oracles.log_percentile(0.8, *mean_and_sd(psi, np.geomspace(x.min(), x.max(), 500)))

    psi = optimize.minimize(loss, [0, 3, 1], method="Powell", tol=1e-12).x
    root = np.linalg.cholesky(oracles.hessian(loss, psi, 1e-3))
    path = np.linalg.solve(root, oracles.gradient(log_q, psi, 1e-4))
    length = np.linalg.norm(np.diff(path / np.linalg.norm(path, axis=0)), axis=0).sum()

    def chance(c):
        return stats.t.cdf(c, 54) + length / (2 * np.pi) * (1 + c * c / 54) ** -27

    return optimize.brentq(lambda c: chance(c) - 0.05, -4, -1)


def test_the_four_bands_differ_as_their_names_say():
    rows = run("choudhary2006/four_bands", "grid.likelihood=reml", "replicates=4").replicates
    upper = rows.groupby("method")["upper"].mean()
    assert upper.nunique() == 4
    assert upper["v1_c1"] > upper["v1_c2"]  # c₂ is liberal
    assert upper["v2_c1"] > upper["v2_c2"]


@pytest.mark.slow
def test_the_oestradiol_fit_is_the_papers_as_far_as_the_data_can_show(here, monkeypatch):
    monkeypatch.setattr(reproduction, "_RUNS", 2)
    folder = third_party("oestradiol.csv").parent
    cli("reproduce", "choudhary2006", "--scale", "0.001", "--jobs", "1", "--data-dir", folder)
    rows = pd.read_parquet("results/reproduction/reproduction.parquet")
    fit = rows.query("table == 'Section 5.2' and measure == 'estimate'").set_index("target")
    assert fit["value"].tolist() == pytest.approx(fit["published"].tolist(), rel=0.015)
    assert fit.loc[["beta0", "theta"], "verdict"].tolist() == ["inconclusive", "agrees"]

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests.simstudy import toys
from tests.support import cli, measure, run, third_party, write

RSIMSUM = {
    "thetamean": "mean",
    "bias": "bias",
    "rbias": "relative_bias",
    "empse": "empirical_se",
    "mse": "mse",
    "relprec": "relative_precision",
    "modelse": "model_se",
    "relerror": "relative_se_error",
    "cover": "coverage",
    "becover": "bias_eliminated_coverage",
    "power": "rejection_rate",
}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("simstudy._report.report.write_report", lambda *_: [])


def test_the_measures_match_rsimsum(here):
    flags = "--estimate b --se se --replicate dataset --truth 0.5 --reference CC"
    cli("summarize", third_party("misim.csv"), *flags.split())
    results = simstudy.load("results/misim")
    expected = pd.read_csv(third_party("misim_expected.csv")).query("stat in @RSIMSUM")
    assert len(expected) == 33
    for row in expected.itertuples():
        found = measure(results, RSIMSUM[row.stat], method=row.method)
        scale = 100 if row.stat in ("relprec", "relerror") else 1
        assert found["value"] * scale == pytest.approx(row.est, abs=1e-10)
        assert np.isnan(row.mcse) or found["mcse"] * scale == pytest.approx(row.mcse, abs=1e-10)


def test_our_own_replicates_give_our_own_summary_in_any_order(here):
    methods = {"t": toys.t_interval, "half": toys.first_half}
    ours = run(toys.study(methods=methods, grid={"shift": [0.5, 1]}, reference="t"))
    ours.replicates.sample(frac=1, random_state=1).to_csv("rows.csv", index=False)
    cli("summarize", "rows.csv", "--by", "shift", "--reference", "t")
    for name in ("summary", "comparisons"):
        found, expected = (
            getattr(r, name).set_index(["shift", "method", "measure"]).sort_index()
            for r in (simstudy.load("results/rows"), ours)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)
    assert (here / "results/rows/report.html").is_file()


@pytest.mark.usefixtures("no_report")
def test_an_absent_row_fails_as_an_empty_one_does(here):
    rows = "replicate,method,estimate,truth\n1,a,1,1\n2,a,2,1\n3,a,4,1\n1,b,1,1\n3,b,2,1\n"
    write("absent.csv", rows)
    write("empty.csv", rows + "2,b,NA,1\n")
    for name in ("absent", "empty"):
        cli("summarize", f"{name}.csv", "--by", "truth")
        found = measure(simstudy.load(f"results/{name}"), "bias", method="b", truth_=1)
        assert found[["value", "n_used", "n_failed"]].tolist() == [0.5, 2, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "name the estimates with --estimate"),
        ("--estimate betta", "did you mean 'beta'"),
        ("--estimate beta", "row 3: this replicate came before; if one of n tells them apart"),
        ("--estimate beta --by n --truth tru", "unknown column 'tru'"),
        ("--estimate beta --by n --reference x", "unknown reference method"),
    ],
)
def test_bad_input_is_named(here, flags, message):
    write("rows.csv", "replicate,n,beta\n1,10,0.5\n1,20,0.6\n")
    assert message in cli("summarize", "rows.csv", *flags.split(), status=2)

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy._config.resolve import resolve
from tests.support import cli, measure, run

# Mean rejection rates at 10 subjects, from an independent implementation at full size.
RATES = {"gci": 0.041, "bootstrap": 0.086, "bootstrap_t": 0.061}


@pytest.mark.slow
def test_rejection_rates_at_ten_subjects():
    summary = run("quiroz2009/size", "grid.subjects=10", "replicates=200").summary
    rates = summary[summary["measure"] == "rejection_rate"].groupby("method")["value"].mean()
    for method, expected in RATES.items():
        assert rates[method] == pytest.approx(expected, abs=4 * np.sqrt(expected / (33 * 200)))


def test_the_null_is_false_in_three_designs():
    results = run("quiroz2009/size", "grid.subjects=10", "grid.readings=2", "replicates=2")
    rows = results.replicates
    assert set(rows.loc[~rows["null"], "design"]) == {5, 6, 9}
    assert measure(results, "type_i_error", design=1, method="gci")["n_used"] == 2


def test_the_further_designs_lie_on_the_boundary_of_the_null():
    for design in resolve("quiroz2009/further_design").study.grid["design"].values():
        mean, variance = design["mean_difference"], sum(design.values()) - design["mean_difference"]
        tdi = np.sqrt(variance * stats.ncx2.ppf(0.75, 1, mean**2 / variance))
        assert 0.223 < tdi < 0.22302


@pytest.mark.slow
def test_the_reproduction_differs_only_at_the_misprint(here):
    printed = cli("reproduce", "quiroz2009", "--scale", "0.005", "--out", "out")
    verdict, table, path = printed[printed.index("Passed") :].split("\n\n")
    assert verdict.startswith("Passed, but at reduced size")
    assert table.splitlines()[-1].split() == ["quiroz2009", "65", "1", "0", "64"]
    assert path.endswith("report.html.\n")
    for page in ("README.md", "report.html"):
        text = (here / "out" / page).read_text("utf-8")
        assert "Passed, but" in text
        assert "A block pools" in text
        assert "earlier run of our code" in text
    assert (here / "out/quiroz2009/printed-and-ours.png").stat().st_size > 1000
    rows = pd.read_parquet("out/reproduction.parquet")
    differing = rows[rows["verdict"] == "differs"]
    # Three figures were used to find the paper's copy of the data, and six need more replicates.
    counts = {"agrees": 65, "given": 55, "inconclusive": 9, "differs": 1}
    assert rows["verdict"].value_counts().to_dict() == counts
    assert differing["cause"].tolist() == ["shown"]
    assert differing["published"].tolist() == [301.851]
    assert differing["value"].iloc[0] == pytest.approx(0.019092, abs=5e-7)
    assert "61.2677" in (here / "out/quiroz2009/tables.md").read_text()  # the unaltered data's TDI
    assert (here / "out/quiroz2009/figure-1.png").stat().st_size > 1000

import numpy as np
import pandas as pd
import pytest

from estimators import Readings, heteroscedastic
from experiments.nawarathna2013 import reproduction
from experiments.nawarathna2013.study import PARAMETERS
from simstudy.extend import Paper
from tests.support import FIXTURES, cli, measure, run

STUDY = "nawarathna2013/accuracy"
TABLE_6 = heteroscedastic.Parameters(184.38, 189.98, -9.43, -8.57, 8.36, 8.40, 2.91, 1.02, 0.99)


def reproduced(*options):
    cli("reproduce", "nawarathna2013", "--scale", "0.01", "--jobs", "1", "--out", "out", *options)
    return pd.read_parquet("out/reproduction.parquet")


@pytest.mark.filterwarnings("ignore:.*score test is undefined:simstudy.StudyWarning")
def test_the_cells_agree_with_an_independent_simulation():
    results = run(STUDY, "grid.setting=2", "replicates=300", "~methods.la_l")
    theirs = pd.read_csv(FIXTURES / "nawarathna_simulation.csv")  # of 3,000 replicates
    both = theirs.merge(results.summary, on=["setting", "delta", "method", "target", "measure"])
    z = (both["value_y"] - both["value_x"]) / (both["mcse_x"] * np.sqrt(1 + 3000 / 300))
    assert len(both) == 168
    assert z.abs().max() < 4
    for target in ("ccc_at_75", "tdi_at_295"):
        found = measure(results, "coverage", delta=1.1, method="ma_m", target=target)
        assert found["value"] == pytest.approx(0.95, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*score test is undefined:simstudy.StudyWarning")
def test_the_claims_for_30_subjects_are_judged_by_the_mean_over_the_cells():
    results = run("nawarathna2013/thirty_subjects", "grid.delta=0", "replicates=100")
    claims = [p for p in Paper("nawarathna2013", run, None).printed if p.table == "Section 3"]
    coverage, size = (reproduction._over_all_cells(printed, results) for printed in claims)
    cells = results.summary.query("measure == 'coverage'")
    cells = cells[cells["target"].isin(PARAMETERS)]
    assert coverage.value == pytest.approx(cells["value"].mean())
    # The nine intervals are neither independent nor all alike.
    alone = cells["mcse"].mean() / np.sqrt(3)
    assert alone / 3 < coverage.mcse < alone
    sizes = results.summary.query("measure == 'type_i_error' and target == 'likelihood_ratio'")
    assert size.value == pytest.approx(sizes["value"].mean())


def test_the_omitted_variants_are_overrides():
    grid = "grid.setting=1", "grid.delta=0,0.9", "grid.readings=3", "grid.subjects=30"
    rows = run(STUDY, *grid, "replicates=2").replicates
    truths = rows.groupby(["target", "delta"])["truth"].first()
    assert truths["log_sigma2_sq"].to_dict() == {0: 2, 0.9: -8}
    assert rows[rows["target"] == "score"].groupby("delta")["null"].all().tolist() == [True, False]


@pytest.mark.slow
def test_without_the_data_section_5_comes_from_table_6(here):
    rows = reproduced()
    assert (rows["basis"] == "simulation").sum() == 674
    assert "agrees" not in set(rows.loc[rows["basis"] == "simulation", "verdict"])
    table_6 = rows.loc[rows["table"] == "Table 6", "verdict"]
    assert table_6.value_counts().to_dict() == {"not computed": 63, "given": 9}
    quoted = rows[rows["table"] == "Section 5"]
    assert set(quoted["basis"]) == {"printed estimates"}
    values = quoted[quoted["method"] == "ma_m"].groupby("target")["value"].agg(list)
    # From an independent implementation.
    assert values["difference_sd"] == pytest.approx([7.34, 9.50], abs=0.005)
    assert values["tdi"] == pytest.approx([16.8, 19.6], abs=0.1)
    assert values["tdi_less_5.5"] == pytest.approx([13.6, 16.9], abs=0.1)


@pytest.mark.slow
def test_with_a_data_file_table_6_and_the_figures_come_from_it(here):
    block = TABLE_6.simulate(1, subjects=100, readings=10, rng=1)
    synthetic = Readings(block.reference[0], block.test[0], methods=("cobasb", "echem"))
    (here / "data").mkdir()
    synthetic.to_frame().to_csv("data/cholesterol.csv", index=False)
    rows = reproduced("--data-dir", "data")
    assert "not computed" not in set(rows.loc[rows["basis"] == "data", "verdict"])
    assert (rows["basis"] == "data").sum() == 86
    se = measure(rows[rows["table"] == "Table 6"], "se", method="la_q", target="delta2")["value"]
    assert se == pytest.approx(
        heteroscedastic.fit(synthetic, method="la_q").standard_errors["delta2"]
    )
    assert len(list(here.glob("out/nawarathna2013/figure-*.png"))) == 4

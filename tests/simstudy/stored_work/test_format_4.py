"""The results and the work that release 0.4.0 stored."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from tests.support import FIXTURES, cli, measure


@pytest.fixture(autouse=True)
def study(here):
    shutil.copytree(FIXTURES / "format-4", here, dirs_exist_ok=True)


def test_the_results_open_whole():
    results = simstudy.load("rows")
    assert (len(results.replicates), len(results.timings), len(results.failures)) == (120, 9, 2)
    assert results.scenarios["shape"].isna().tolist() == [True, False, False]
    assert results.scenarios["true_mu_mcse"].tolist()[1:] == [0.02, 0.02]
    assert measure(results, "bias", method="quantile(share=0.5)", shape=1)["n_used"] == 10
    pd.testing.assert_frame_equal(results.given("replicate >= 0").summary, results.summary)
    of_sums = results.summary.query("measure != 'bias_eliminated_coverage'").reset_index(drop=True)
    pd.testing.assert_frame_equal(simstudy.load("sums").summary, of_sums)
    assert "skewed" in cli("report", "sums", "--print", "text")


@pytest.mark.filterwarnings("ignore:mean failed on 11")
@pytest.mark.parametrize(("folder", "keep"), [("rows", True), ("sums", False)])
def test_the_work_counts(again, folder, keep):
    stored = simstudy.load(folder).summary
    Path(folder).rename("out")
    assert again(f"keep_replicates={keep}", reuse=True)[0] == 0  # as libraries may have changed
    pd.testing.assert_frame_equal(simstudy.load("out").summary, stored)

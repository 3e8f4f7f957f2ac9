from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from simstudy import Estimate, Sample, Study, StudyError, StudyWarning, blockwise
from simstudy._measures.table import FURTHER
from tests.simstudy import toys
from tests.support import cli, measure, run, write


@blockwise(size=1000)
def model(rng, size, *, copy=0):
    return Sample(np.c_[rng.normal(0.5, 1, size), rng.exponential(size=size)], truth={"t": 0})


@blockwise
def method(data):
    centre, extra = data.T
    return {"t": Estimate(centre, lower=centre - 1, upper=centre + 1 + extra)}


def worst_tenth(rows):
    return (rows.estimate - rows.truth).abs().quantile(0.9)


ERROR = stats.foldnorm(0.5)
THEORY = {
    "mae": ERROR.mean(),
    "median_bias": 0.5,
    "median_absolute_error": ERROR.median(),
    "median_width": 2 + np.log(2),
    "miss_above": special.ndtr(-0.5),
    "miss_below": stats.expon.expect(lambda extra: special.ndtr(-1.5 - extra)),
}


@pytest.mark.slow
def test_each_measure_meets_theory_and_its_error_is_its_spread_over_repeated_studies():
    results = run(Study(model, [method], {"copy": range(200)}, measures=FURTHER, replicates=500))
    for name, value in THEORY.items():
        found = results.summary.query("measure == @name")
        assert found["value"].mean() == pytest.approx(value, abs=4 * found["value"].sem()), name
        # The spread of 200 values is known to 5%.
        assert np.sqrt((found["mcse"] ** 2).mean()) == pytest.approx(
            found["value"].std(), rel=0.2
        ), name


def test_the_bootstrap_of_a_users_measure_gives_the_error_of_theory():
    def spread(rows):
        return rows.estimate.std()

    results = run(Study(model, [method], measures=[spread], replicates=2000))
    (found,) = results.summary.query("measure == 'spread'").itertuples()
    assert found.value == results.replicates["estimate"].std()
    assert found.mcse == pytest.approx(1 / np.sqrt(2 * 2000), rel=0.15)


def test_a_measure_afterwards_is_that_of_a_run_which_named_it(here):
    measures = [*FURTHER, worst_tenth]
    named = run(Study(model, [method], measures=measures, replicates=150))
    later = run(Study(model, [method], replicates=150), out="out")
    names = [*FURTHER, "worst_tenth"]
    assert later.table(measures, digits=12).rows == named.table(names, digits=12).rows
    write("mine.py", "def largest(rows): return rows.estimate.max()")
    printed = cli(
        "report",
        "out",
        "--measure",
        "median_bias,mine.py:largest",
        "--print",
        "csv",
        "--digits",
        "9",
    )
    assert f"{later.replicates['estimate'].max():.9f}" in printed


def test_the_measures_that_merge_need_no_replicates_and_the_others_are_refused():
    keys = {"replicates": 1500, "measures": ["mae", "miss_below", "miss_above"]}
    rows, sums = (
        run(Study(model, [method], keep_replicates=keep, **keys)) for keep in (True, False)
    )
    pd.testing.assert_frame_equal(
        rows.summary.query("measure != 'bias_eliminated_coverage'").reset_index(drop=True),
        sums.summary,
    )
    for wanted in ("median_bias", worst_tenth):
        with pytest.raises(StudyError, match="needs the replicates"):
            run(Study(model, [method], keep_replicates=False, measures=[wanted]))
        with pytest.raises(StudyError, match="needs the replicates, which were not kept"):
            sums.table(wanted)


def test_precision_may_stop_on_a_median():
    results = run(Study(model, [method], precision={"measure": "median_bias", "mcse": 0.02}))
    assert measure(results, "median_bias")["mcse"] < 0.02
    assert 2000 < measure(results, "median_bias")["n_used"] < 8000  # theory needs 3,927


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("median_width", "both bounds"),
        ("coverage", "an interval"),
        ("false_discovery_rate", "an Each"),
    ],
)
def test_a_measure_that_cannot_be_given_says_what_is_lacking(name, needs):
    with pytest.raises(StudyError, match=f"no result has the measure {name}, which needs.*{needs}"):
        run(toys.study(methods=[toys.jittered])).table(name)


def test_a_run_says_so_too_and_names_a_measure_that_raises():
    with pytest.warns(StudyWarning, match="miss_below, which needs an interval"):
        run(toys.study(methods=[toys.jittered], measures=["miss_below"]))

    def broken(rows):
        return rows.estimates

    with pytest.raises(StudyError, match=r"the measure broken gave no number.*AttributeError"):
        run(toys.study(measures=[broken]))
    with pytest.raises(StudyError, match="did you mean 'median_bias'"):
        run(toys.study(measures=["median_bais"]))


def test_a_measure_that_reads_a_file_is_not_stale_and_an_unchanged_one_leaves_the_report(here):
    def near(rows):
        return (rows.estimate.abs() < float(Path("limit.txt").read_text())).mean()

    for limit, expected in (("0", 0), ("99", 1), ("99", 1)):
        write("limit.txt", limit)
        created = (
            Path("out/manifest.json").exists() and Path("out/manifest.json").stat().st_mtime_ns
        )
        assert measure(run(toys.study(measures=[near]), out="out"), "near")["value"] == expected
    assert Path("out/manifest.json").stat().st_mtime_ns == created

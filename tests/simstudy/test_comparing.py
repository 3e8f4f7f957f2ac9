"""Paired comparisons and the stopping rule, against known answers."""

import numpy as np
import pandas as pd
import pytest

from simstudy import Estimate, Sample, StudyError, StudyWarning, blockwise
from tests.simstudy import toys
from tests.support import measure, run


@blockwise(size=200)
def pairs(rng, size, run=0):
    """Two estimates of zero with unit variance and correlation 0.8."""
    return Sample(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], size), truth={"x": 0})


@blockwise
def column(data, *, which, offset=0.0, half=1.96):
    x = data[:, which] + offset
    return {"x": Estimate(x, lower=x - half, upper=x + half, reject=abs(x) > half)}


METHODS = {
    "a": {"_target_": column, "which": 0},
    "b": {"_target_": column, "which": 1, "offset": 0.3},
}


def test_the_paired_error_is_the_spread_of_the_difference():
    study = toys.study(
        pairs, methods=METHODS, grid={"run": range(500)}, replicates=200, reference="a"
    )
    found = run(study).comparisons.groupby("measure")
    for name, expected in {
        "bias": 0.3,
        "mse": 0.09,
        "coverage": -0.0104,
        "rejection_rate": 0.0104,
    }.items():
        rows = found.get_group(name)
        assert rows["value"].mean() == pytest.approx(expected, abs=4 * rows["value"].sem())
        assert rows["value"].std() == pytest.approx(np.sqrt((rows["mcse"] ** 2).mean()), rel=0.12)
    assert found.get_group("bias")["mcse"].mean() == pytest.approx(np.sqrt(0.4 / 200), rel=0.01)


def test_pairs_are_the_replicates_where_both_succeeded():
    def shaky(data, *, which):
        return {"x": Estimate(data[which] if data[which] < 1 else np.nan)}

    methods = {name: {"_target_": shaky, "which": i} for i, name in enumerate("ab")}
    with pytest.warns(StudyWarning):
        results = run(toys.study(pairs, methods=methods, reference="a"))
    both = results.replicates.pivot(index="replicate", columns="method", values="estimate").dropna()
    difference = both["b"] - both["a"]
    found = measure(results.comparisons, "bias")[["value", "mcse", "n_used"]].tolist()
    assert found == pytest.approx([difference.mean(), difference.sem(), len(both)])
    assert measure(results.compare("b"), "bias")["value"] == pytest.approx(-difference.mean())


def test_comparing_afterwards_gives_what_the_run_would_have():
    study = toys.study(pairs, methods=METHODS, grid={"run": [1, 2]})
    pd.testing.assert_frame_equal(run(study).compare("a"), run(study, "reference=a").comparisons)


def test_the_rule_stops_near_the_count_that_theory_gives_and_adds_no_bias():
    rule = {"measure": "coverage", "mcse": 0.004}
    study = toys.study(pairs, methods={"a": METHODS["a"]}, grid={"run": range(100)}, precision=rule)
    rows = run(study, "keep_replicates=false").summary.query("measure == 'coverage'")
    assert (rows["mcse"] < 0.004).all()
    assert (rows["n_used"] % 200 == 0).all()
    assert rows["n_used"].mean() == pytest.approx(0.95 * 0.05 / 0.004**2, rel=0.1)
    assert rows["value"].mean() == pytest.approx(0.95, abs=4 * 0.004 / 10)


def test_the_count_depends_on_neither_workers_nor_stored_work(tmp_path):
    study = toys.study(pairs, methods=METHODS, grid={"run": [1, 2, 3]})
    run(study, "replicates=5000", "grid.run=2", out=tmp_path)
    alone, shared = (
        run(study, "precision.mcse=0.006", **how) for how in ({}, {"out": tmp_path, "jobs": 2})
    )
    pd.testing.assert_frame_equal(shared.summary, alone.summary, check_exact=True)


def test_a_share_of_one_does_not_stop_the_rule_early():
    study = toys.study(pairs, methods={"a": METHODS["a"] | {"half": 99}})
    assert measure(run(study, "precision.mcse=0.001"), "coverage")["n_used"] >= 1400


def test_the_minimum_and_maximum_hold():
    study = toys.study(pairs, methods={"a": METHODS["a"]})
    assert measure(run(study, "precision={mcse:0.5,minimum:600}"), "coverage")["n_used"] == 600
    with pytest.warns(StudyWarning, match="1 scenario reached precision.maximum"):
        assert (
            measure(run(study, "precision={mcse:0.001,maximum:450}"), "coverage")["n_used"] == 450
        )
    with pytest.raises(StudyError, match="no method gives model_se"):
        run(study, "precision={mcse:0.1,measure:model_se}")

"""What holds for each built-in study."""

import pandas as pd
import pytest

from simstudy._config import catalog
from simstudy._config.grid import Grid
from simstudy._config.resolve import resolve
from tests.support import cli, measure, needs_r, run


def first_scenario(name):
    study = resolve(name).study
    return [f"grid.{key}={label}" for key, label in Grid(study).labels(0).items()]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "file"), catalog.studies().items())
def test_a_plain_method_joins_it_and_nothing_else_is_computed(name, file, tmp_path):
    overrides = [*first_scenario(name), "replicates=4"]
    before = run(name, *overrides, out=tmp_path).summary
    after = run(name, *overrides, f"+methods.mine={file.with_suffix('.py')}:mine", out=tmp_path)
    assert after.manifest["timings"]["results_computed"] == 4
    mine = after.summary["method"] == "mine"
    pd.testing.assert_frame_equal(after.summary[~mine], before)
    for target in set(after.summary.loc[mine, "target"]) - set(resolve(name).study.scores):
        assert measure(after, "failure_rate", method="mine", target=target)["value"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", catalog.studies())
def test_a_new_study_from_it_runs_as_it_stands(name, here):
    cli("new", "trial", "--from", name)
    assert "mine" in set(run("trial", *first_scenario(name), "replicates=2").summary["method"])


@pytest.mark.slow
@needs_r
@pytest.mark.parametrize(("name", "file"), catalog.studies().items())
def test_its_example_in_r_runs_and_agrees_with_that_in_python(name, file, here):
    cli("new", "trial", "--from", name, "--language", "r")
    python = f"+methods.python={file.with_suffix('.py')}:mine"
    rows = run(
        "trial", *first_scenario(name), "replicates=2", "keep_replicates=true", python
    ).replicates
    rows = rows[~rows["target"].isin(list(resolve(name).study.scores))]  # which use random bounds
    in_r, in_python = (rows[rows["method"] == method] for method in ("mine", "python"))
    assert in_r["estimate"].notna().all()
    if not name.startswith("choudhary"):  # whose example in Python uses our own fit
        assert in_r["estimate"].tolist() == pytest.approx(in_python["estimate"].tolist(), rel=1e-9)

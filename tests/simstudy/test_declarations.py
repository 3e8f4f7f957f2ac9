"""Each measure and key is declared once, and a step that is left out in adding one fails here."""

import dataclasses
import inspect
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy.extend
import simstudy.plots
from simstudy import Each, Estimate, Sample, Study, StudyError
from simstudy._measures.table import FURTHER, MEASURES, TABLE
from simstudy._study import KEYS
from tests.support import ROOT, computed, measure, run

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")


def errors(rows):
    return rows.estimate - rows.truth


def interval_score(rows):
    below = (rows.lower - rows.truth) * (rows.truth < rows.lower)
    above = (rows.truth - rows.upper) * (rows.truth > rows.upper)
    return (rows.upper - rows.lower + 20 * below + 20 * above).mean()


def by_replicate(rows, flags):
    return flags.groupby(rows.replicate).sum()


def discoveries(rows, null):
    return by_replicate(rows, (rows.p_value <= 0.1) & (rows.null == null))


# Every measure worked out from the rows of one method, without the engine. The study below has
# alpha 0.1 and a nominal coverage of 0.9.
ORACLES = {
    "mean": lambda rows: rows.estimate.mean(),
    "bias": lambda rows: errors(rows).mean(),
    "relative_bias": lambda rows: (errors(rows) / rows.truth).mean(),
    "empirical_se": lambda rows: errors(rows).std(),
    "mse": lambda rows: (errors(rows) ** 2).mean(),
    "rmse": lambda rows: (errors(rows) ** 2).mean() ** 0.5,
    "model_se": lambda rows: (rows.se**2).mean() ** 0.5,
    "mean_se": lambda rows: rows.se.mean(),
    "relative_se_error": lambda rows: (rows.se**2).mean() ** 0.5 / errors(rows).std() - 1,
    "relative_precision": lambda rows: (rows.reference - rows.truth).var() / errors(rows).var() - 1,
    "coverage": lambda rows: rows.truth.between(rows.lower, rows.upper).mean(),
    "bias_eliminated_coverage": lambda rows: (
        (rows.truth + errors(rows).mean()).between(rows.lower, rows.upper).mean()
    ),
    "width": lambda rows: (rows.upper - rows.lower).mean(),
    "rejection_rate": lambda rows: (rows.p_value <= 0.1).mean(),
    "type_i_error": lambda rows: (rows.p_value[rows.null] <= 0.1).mean(),
    "false_discovery_rate": lambda rows: (
        (discoveries(rows, True) / by_replicate(rows, rows.p_value <= 0.1)).fillna(0).mean()
    ),
    "familywise_error_rate": lambda rows: (discoveries(rows, True) > 0).mean(),
    "average_power": lambda rows: discoveries(rows, False).mean() / 2,
    "simultaneous_coverage": lambda rows: (
        by_replicate(rows, ~rows.truth.between(rows.lower, rows.upper)) == 0
    ).mean(),
    "variance": lambda rows: errors(rows).var(),
    "mae": lambda rows: errors(rows).abs().mean(),
    "miss_below": lambda rows: (rows.upper < rows.truth).mean(),
    "miss_above": lambda rows: (rows.lower > rows.truth).mean(),
    "interval_score": interval_score,
    "median": lambda rows: rows.estimate.median(),
    "iqr": lambda rows: stats.iqr(errors(rows)),
    "median_bias": lambda rows: errors(rows).median(),
    "median_absolute_error": lambda rows: errors(rows).abs().median(),
    "median_width": lambda rows: (rows.upper - rows.lower).median(),
    "failure_rate": lambda rows: 1 - len(rows) / 400,
}


def model(rng):
    mu, betas = rng.choice([1.0, 1.5]), np.array([0, 0, 0.5, 1])
    data = mu + rng.standard_t(5, 8), betas + rng.normal(size=4) / 2
    truth, null = {"mu": mu, "beta": Each(betas)}, {"mu": mu == 1, "beta": Each(betas == 0)}
    return Sample(data, truth=truth, null=null)


def untidy(data):
    values, betas = data
    if values[0] > 3:
        raise ArithmeticError
    return {
        "mu": Estimate.wald(values.mean(), stats.sem(values), level=0.9, null=1),
        "beta": Estimate.wald(betas, np.full(4, 0.5), level=0.9),
        "largest": values.max(),
    }


def middle(data):
    return {"mu": np.median(data[0])}


def study(**keys):
    usual = {"reference": "middle", "alpha": 0.1, "nominal_coverage": 0.9, "replicates": 400}
    return Study(model, [untidy, middle], **usual | keys)


@pytest.fixture(scope="module")
def results():
    return run(study(measures=FURTHER))


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure_agrees_with_its_oracle(results, name):
    assert name in ORACLES, "add a formula for it to ORACLES"
    rows = results.replicates.query("error.isna()").astype({"null": object})
    theirs = rows.query("method == 'middle'").set_index("replicate").estimate
    target = "beta" if TABLE[name].of_family and not TABLE[name].series else "mu"
    rows = rows[(rows.method == "untidy") & rows.target.str.startswith(target)]
    rows = rows.assign(reference=rows.replicate.map(theirs), null=rows.null.astype(bool))
    ours = measure(results, name, method="untidy", target=target)
    assert ours["value"] == pytest.approx(ORACLES[name](rows), rel=1e-10)
    assert 0 < ours["mcse"] < np.inf


def test_sums_give_every_measure_that_needs_no_replicates(results):
    from_sums = [name for name in FURTHER if not TABLE[name].statistic]
    summed = run(study(measures=from_sums, keep_replicates=False)).summary
    both = summed.merge(results.summary, on=["method", "target", "measure"])
    assert len(both) == len(summed)
    assert set(from_sums) <= set(both["measure"])
    for column in ("value", "mcse"):
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], rtol=1e-8, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["empirical_se", "variance", "median", "iqr"])
def test_a_measure_that_needs_no_truth_applies_to_an_output_on_request(name):
    plain, asked = run(study()), run(study(measures=[name]))
    assert set(plain.summary.query("target == 'largest'")["measure"]) == {"mean"}
    rows = plain.replicates.query("target == 'largest' and estimate.notna()").assign(truth=0)
    expected = ORACLES[name](rows)
    assert measure(asked, name, target="largest")["value"] == pytest.approx(expected)
    table = plain.table(name, where={"target": "largest"}, digits=4)
    assert f"{expected:.4f}" in str(table)


def test_the_median_of_an_output_counts_infinite_values_and_no_output_drives_precision():
    def stops(data):
        return {"mu": data[0].mean(), "time": np.inf if data[1][0] > 0.2 else 1e6 * data[1][1]}

    precision = {"measure": "variance", "mcse": 0.1, "maximum": 400}
    results = run(Study(model, [stops], measures=["median"], precision=precision))
    times = results.replicates.query("target == 'time'")["estimate"]
    assert (len(times), np.isinf(times).any()) == (200, True)
    assert measure(results, "median", target="time")["value"] == np.median(times)


def test_a_further_measure_is_compared_although_the_study_did_not_list_it():
    listed, afterwards = (run(study(measures=measures)) for measures in (["mae"], []))
    assert str(afterwards.table("mae", reference="middle")) == str(
        listed.table("mae", reference="middle")
    )


def test_the_errors_of_spreads_are_honest_for_heavy_tails():
    @simstudy.blockwise(size=2000)
    def heavy(rng, size, copy):
        return Sample(rng.laplace(size=(size, 2)), truth={"mu": 0})

    methods = {
        "one": simstudy.blockwise(lambda data: {"mu": data[:, 0]}),
        "both": simstudy.blockwise(lambda data: {"mu": data.mean(axis=1)}),
    }
    keys = {"replicates": 2000, "reference": "both", "measures": ["variance"]}
    summary = run(Study(heavy, methods, {"copy": range(300)}, **keys)).summary
    for name in ("empirical_se", "variance", "relative_precision"):
        rows = summary.query("method == 'one' and measure == @name")
        assert rows["mcse"].mean() == pytest.approx(rows["value"].std(), rel=0.15), name


def test_the_interval_score_follows_each_scenarios_level():
    def fixed(data, level):
        return {"mu": Estimate(lower=2, upper=3)}

    keys = {"nominal_coverage": "level", "measures": ["interval_score"], "replicates": 3}
    own = Study(lambda rng: Sample(0, truth={"mu": 0}), [fixed], {"level": [0.5, 0.9]}, **keys)
    for keep in (True, False):
        scores = run(own, f"keep_replicates={keep}").summary.query("measure == 'interval_score'")
        assert scores["value"].tolist() == pytest.approx([1 + 4 * 2, 1 + 20 * 2])
    with pytest.raises(StudyError, match="set nominal_coverage"):
        run(own, "nominal_coverage=null", "~grid.level", "+options.level=0.5")


def test_sums_of_the_interval_score_are_not_used_at_another_level(here):
    own = study(measures=["interval_score"], keep_replicates=False, replicates=100)
    run(own, out="out")
    pd.testing.assert_frame_equal(
        run(own, "nominal_coverage=0.5", out="out").summary,
        run(own, "nominal_coverage=0.5").summary,
    )


def test_a_users_function_may_have_the_name_of_a_further_measure():
    def median(rows):
        return 7

    assert (
        measure(run(study(measures=[median], replicates=5)), "median", method="middle").value == 7
    )


def test_every_key_is_declared_and_is_explained_by_help():
    for field in dataclasses.fields(Study):
        assert f"    {field.name}: {KEYS[field.name].meaning[:30]}" in Study.__doc__


def test_the_workers_read_every_key_that_they_are_sent():
    source = "".join(file.read_text() for file in (ROOT / "simstudy").rglob("*.py"))
    for name, key in KEYS.items():
        is_sent = key.affects in ("results", "running")
        assert (f'program.settings["{name}"]' in source) == is_sent, name


def test_no_key_is_taken_to_leave_results_alone_without_a_second_look():
    assert [name for name, key in KEYS.items() if key.affects == "running"] == ["timeout"]


def test_a_key_that_affects_results_keys_the_work_and_is_named_as_the_cause(
    here, monkeypatch, capsys
):
    before = computed(run(study(replicates=5), out="out"))
    monkeypatch.setitem(KEYS, "timeout", KEYS["timeout"]._replace(affects="results"))
    run(study(replicates=5), out="out", progress=True)
    assert "already stored" in capsys.readouterr().err  # the default loses no work
    assert computed(run(study(replicates=5, timeout=60), out="out", progress=True)) == before
    assert "the key timeout is new" in capsys.readouterr().err


def test_the_manuals_tables_are_those_of_the_declarations():
    current = runpy.run_path(str(ROOT / "docs/reference_tables.py"))["current"]
    for page in (ROOT / "docs").glob("*.md"):
        assert current(page) == page.read_text("utf-8"), "run `make reference`"
    assert all(f"| `{name}` |" in (ROOT / "docs/formulas.md").read_text() for name in MEASURES)
    assert all(f"| `{name}` |" in (ROOT / "docs/keys.md").read_text() for name in KEYS)


def public_callables():
    for module in (simstudy, simstudy.plots, simstudy.extend):
        for each in (getattr(module, name) for name in module.__all__):
            if not (inspect.isclass(each) and issubclass(each, Exception)):
                yield each
                members = inspect.getmembers(each, callable) if inspect.isclass(each) else ()
                yield from (method for name, method in members if not name.startswith("_"))


def test_help_explains_every_parameter():
    for each in public_callables():
        words = inspect.getdoc(each)
        assert words, each
        for name in inspect.signature(each).parameters.keys() - {"self"}:
            assert re.search(rf"(?m)`{name}[`=]|^(\w+, )*{name}(, \w+)*:", words), (each, name)

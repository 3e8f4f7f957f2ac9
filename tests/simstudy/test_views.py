"""Views of the results, against theory and against plain pandas."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import simstudy
from simstudy import Each, Estimate, Sample, Study, StudyError, plots
from simstudy._measures.size_adjusted import size_adjusted_power
from simstudy._report.plots.uniformity import band
from tests.support import FIXTURES, cli, measure, run

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")

Z = stats.norm.ppf(0.975)


def normal(rng, effect):
    """One unit normal estimate, and an independent second one."""
    return Sample(rng.normal(effect, 1, 2), truth={"mu": effect}, null={"mu": effect == 0})


def exact(data):
    return {"mu": Estimate.wald(data[0], 1), "positive": data[0] > 0}


def liberal(data):
    if data[1] > 2:
        warnings.warn("a large second value", stacklevel=1)
    return {"mu": Estimate.wald(data[0], 0.7)}


def fragile(data, effect):
    """It fails whenever the first error is negative, and otherwise gives the second value."""
    failed = data[0] < effect
    return {"mu": Estimate(data[1], se=1, converged=not failed), "singular": failed}


def study(replicates=4000, **keys):
    methods = {"exact": exact, "liberal": liberal, "fragile": fragile}
    keys = {"grid": {"effect": [0, 1]}, "reference": "exact"} | keys
    return Study(model=normal, methods=methods, replicates=replicates, **keys)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simstudy.StudyWarning)
        return run(study(), out=tmp_path_factory.mktemp("views") / "out")


def agrees(figure, theory):
    return abs(figure["value"] - theory) < 3.5 * figure["mcse"]


def test_the_bias_given_significance_is_that_of_a_truncated_normal(results):
    power = stats.norm.sf(Z - 1) + stats.norm.cdf(-Z - 1)
    theory = (stats.norm.pdf(Z - 1) - stats.norm.pdf(-Z - 1)) / power
    significant = results.given("reject")
    assert agrees(measure(significant, "bias", method="exact", effect=1), theory)
    assert measure(significant, "rejection_rate", method="exact", effect=1)["value"] == 1


def test_a_condition_on_an_output_and_the_outputs_under_a_condition(results):
    view = results.given("positive")
    assert agrees(measure(view, "bias", effect=0), np.sqrt(2 / np.pi))
    assert "No replicate is left of" in str(view.table("bias"))
    high = results.given("estimate > 0.5")
    assert measure(high, "mean", target="positive", effect=0)["value"] == 1
    assert agrees(measure(high, "mean", target="mu", method="exact", effect=0), 1.1411)


def test_listwise_deletion_and_a_fallback_agree_with_theory(results):
    half_normal = np.sqrt(2 / np.pi)
    assert agrees(measure(results.listwise(), "bias", method="exact", effect=1), half_normal)
    mended = results.fallback({"fragile": "exact"})
    assert agrees(measure(mended, "bias", method="fragile", effect=1), -half_normal / 2)
    assert measure(mended, "failure_rate", method="fragile", effect=1)["value"] == 0
    assert len(mended.listwise().replicates) == len(results.replicates)


def test_size_adjustment_gives_a_liberal_test_the_power_of_the_exact_one(results):
    view = results.size_adjusted({"effect": 0})
    power = stats.norm.sf(Z - 1) + stats.norm.cdf(-Z - 1)
    assert measure(view, "rejection_rate", method="liberal", effect=1)["value"] > power + 0.1
    assert agrees(measure(view, "size_adjusted_power", method="liberal", effect=1), power)
    later = measure(view.given("estimate > 0"), "size_adjusted_power", method="exact", effect=1)
    assert agrees(later, stats.norm.sf(Z - 1) / stats.norm.cdf(1))


def test_the_error_of_size_adjusted_power_is_its_spread():
    rng = np.random.default_rng(25)

    def p_values(effect):
        return np.sort(stats.norm.sf(rng.normal(effect, 1, 1000)))

    found = [size_adjusted_power(p_values(2), p_values(0), 0.05) for _ in range(400)]
    _, values, errors, *_ = map(np.array, zip(*found, strict=True))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.12)
    assert np.sqrt(values.mean() * (1 - values.mean()) / 1000) < 0.6 * values.std()


def test_a_discrete_test_is_randomised_to_its_size():
    under_null, p_values = np.repeat([0.1, 1], [10, 90]), np.repeat([0.1, 1], [60, 40])
    assert size_adjusted_power(p_values, under_null, 0.05).value == pytest.approx(0.3)


def test_the_error_of_a_conditional_figure_is_its_spread():
    """Each copy is an independent study."""
    copies = Study(
        model=lambda rng, copy: normal(rng, 1),
        methods={"exact": lambda data: {"mu": data[0]}},
        grid={"copy": list(range(300))},
        replicates=100,
    )
    summary = run(copies).given("estimate > 1.5").summary
    bias = summary[summary["measure"] == "bias"]
    assert np.sqrt((bias["mcse"] ** 2).mean()) == pytest.approx(bias["value"].std(), rel=0.12)


def family(rng):
    beta = np.array([0.0, 0, 3])
    return Sample(rng.normal(beta), truth={"beta": Each(beta)}, null={"beta": beta == 0})


def z_tests(data):
    if data[0] > 1.5:
        raise ValueError("too large")
    return {"beta": Estimate.wald(np.where(data < -1.5, np.nan, data), 1), "top": data.max()}


def test_a_view_of_everything_has_the_stored_figures(results):
    methods = {"a": z_tests, "b": lambda data: {"beta": Estimate.wald(data, 2)}}
    further = ["mae", "median_bias"]
    families = run(Study(model=family, methods=methods, reference="b", measures=further))
    for stored in (results, families):
        view = stored.given("replicate >= 0")
        pd.testing.assert_frame_equal(view.summary, stored.summary, check_dtype=False)
        pd.testing.assert_frame_equal(view.comparisons, stored.comparisons, check_dtype=False)
    kept = families.replicates.query("method == 'b' and target == 'beta[2]' and p_value <= 0.05")
    found = measure(families.given("reject"), "mean", method="b", target="beta[2]")
    assert (found["value"], found["n_failed"]) == (pytest.approx(kept["estimate"].mean()), 0)
    first = measure(families.given("replicate < 50"), "false_discovery_rate", method="b")
    assert first["n_used"] == 50


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-1, 1), st.floats(0.5, 3), st.sampled_from(["and", "or", "and not"]))
def test_a_condition_keeps_the_rows_that_pandas_keeps(results, low, size, joint):
    condition = f"estimate - truth > {low} {joint} (abs(estimate) / 2 < {size})"
    rows = results.replicates.query("method == 'liberal' and effect == 1").query(condition)
    view = results.given(f"effect == 0 or ({condition})")
    found = view.summary.query("method == 'liberal' and effect == 1 and measure == 'mean'")
    assert found["n_used"].sum() == len(rows)
    assert found["value"].sum() == pytest.approx(rows["estimate"].mean() if len(rows) else 0)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("__import__('os').mkdir('made')", "may have only"),
        ("estimate.__class__", "unknown name"),
        ("estimate > 0 & reject", "may have only"),
        ("estimate >", "cannot be read"),
        ("estimate", "true or false"),
        ("method > 1", "compares text with a number"),
        ("estimat > 0", "estimate"),
        ("9 ** 9 ** 9 ** 9 < 0", "no replicate is left"),
    ],
)
def test_a_faulty_condition_is_named(results, condition, message):
    with pytest.raises(StudyError, match=message):
        results.given(condition)


def test_each_warning_is_stored_with_its_replicate(results):
    warned = results.failures.query("severity == 'warning'")["n_replicates"].sum()
    assert results.replicates["warning"].count() == warned > 0
    assert len(results.given("not warned").replicates) == len(results.replicates) - warned


def test_a_grid_key_may_not_be_called_warning():
    methods = {"m": lambda data, warning: liberal(data + 9 * warning)}
    old = Study(model=lambda rng: normal(rng, 0), methods=methods, grid={"warning": [-1, 1]})
    with pytest.raises(StudyError, match="give it another name"):
        run(old)


def test_an_output_is_kept_when_only_a_target_failed(results):
    failed = measure(results, "failure_rate", method="fragile", effect=0)
    singular = measure(results, "mean", target="singular", effect=0)
    assert (singular["value"], singular["n_failed"]) == (pytest.approx(failed["value"]), 0)
    used = 4000 - failed["n_failed"]
    table = results.table(["bias", "n_used"], where={"method": "fragile", "target": "mu"})
    assert (table.rows[0][-1], table.rows[0][-2].split()[-1]) == (str(used), f"[{used:,}]")


@pytest.mark.slow
def test_own_measures_see_decisions_and_outputs():
    def rejected(rows):
        return rows["reject"].mean()

    def largest(rows):
        return rows["estimate"].max()

    ours = run(study(200, measures=[rejected, largest, "n_used"]))
    cell = {"method": "exact", "effect": 1}
    rate = measure(ours, "rejection_rate", **cell)["value"]
    assert measure(ours, "rejected", **cell)["value"] == rate  # and none for the output
    assert measure(ours, "largest", target="positive", **cell)["value"] == 1
    assert measure(ours, "n_used", target="mu", **cell)["value"] == 200
    assert "own measures are left out" in str(ours.listwise().table("bias"))
    with pytest.raises(StudyError, match="lacks the measure largest; give that as a function"):
        ours.listwise().table("largest")
    assert "largest" in str(ours.listwise().table(largest)).lower()


def test_where_only_sums_were_stored_a_view_says_so():
    with pytest.raises(StudyError, match="keep_replicates"):
        run(study(100, keep_replicates=False)).listwise()


@pytest.mark.slow
def test_the_flags_of_report_and_a_page_that_shows_listwise_deletion(results, here):
    flags = ["--fallback", "fragile=exact", "--given", "not warned", "--size-adjusted", "effect=0"]
    printed = cli("report", results.path, *flags, "--print", "csv")
    assert "size_adjusted_power" in printed
    assert "Given not warned" in printed
    cli("report", results.path, "--measure", "bias", "--out", "plain")
    assert "With and without list-wise deletion" in Path("plain/report.html").read_text()
    cli("report", results.path, "--listwise", "--measure", "bias", "--out", "view")
    assert "only the replicates on which no method failed" in Path("view/report.html").read_text()


def test_views_work_on_another_programs_results_and_on_older_formats(results, here):
    rows = results.replicates.query("target == 'mu' and effect == 1")
    rows[["replicate", "method", "estimate", "se"]].to_csv("theirs.csv", index=False)
    cli("summarize", "theirs.csv", "--truth", 1, "--out", "theirs")
    ours = measure(results.listwise(), "bias", method="exact", effect=1)
    theirs = measure(simstudy.load("theirs").listwise(), "bias", method="exact")
    assert theirs["value"] == pytest.approx(ours["value"])
    for name in ("format-1", "format-2", "format-3"):
        assert not simstudy.load(FIXTURES / name).listwise().summary["n_failed"].any()


def ranked(count):
    """Every rank from 0 comes equally often."""
    return Study(
        model=lambda rng: Sample(rng.integers(count)),
        methods={"m": lambda rank: {"rank": rank}},
        replicates=3000,
    )


@pytest.mark.parametrize("count", [100, 101, 1001])
def test_whole_numbers_are_binned_evenly(count):
    heights, edges, _ = plots.distribution(run(ranked(count))).patches[0].get_data()
    assert np.all(edges % 1 == 0.5)
    assert len(set(np.diff(edges)[:-1])) == 1
    assert edges[-1] > count - 3
    assert np.mean(heights) == pytest.approx(np.diff(edges)[0] / count, rel=0.05)


def test_the_band_holds_a_whole_uniform_distribution_95_times_in_100():
    levels = np.linspace(0, 1, 201)
    lower, upper = band(levels, 300)
    draws = np.sort(np.random.default_rng(25).random((3000, 300)))
    shares = np.array([np.searchsorted(each, levels, "right") / 300 for each in draws])
    assert ((shares >= lower) & (shares <= upper)).all(axis=1).mean() == pytest.approx(
        0.95, abs=0.017
    )


def test_uniformity_draws_a_tests_size_at_every_level_and_an_outputs_ranks(results):
    lines = plots.uniformity(results, where={"effect": 0}).lines
    levels, sizes = next(line for line in lines if line.get_label() == "liberal").get_data()
    assert sizes == pytest.approx(2 * stats.norm.cdf(0.7 * stats.norm.ppf(levels / 2)), abs=0.03)
    levels, shares = plots.uniformity(run(ranked(10)), where={"target": "rank"}).lines[1].get_data()
    assert shares == pytest.approx(levels, abs=0.03)
    assert len(levels) == 11

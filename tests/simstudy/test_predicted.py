"""The view `predicted`: against the same study with every fit made, and against its formulas."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import Each, Estimate, Sample, Study, StudyError, Truth, blockwise
from simstudy._report.names import marks
from simstudy._results import afterwards
from simstudy._results.source import altered
from simstudy._results.views.predicted import regression
from simstudy._results.views.predicted.measures import FORMULAS, Fits, figure_of
from simstudy._results.views.predicted.savings import cheapest_design, describe_savings
from simstudy._results.views.predicted.view import check_predictors
from tests.support import cli, edit, measure, run, write

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")

FITS, REPLICATES = 400, 4000
PREDICTORS = {"slow": "quick"}


@blockwise
def model(rng, size, *, shift):
    """The first column is a mean, and the others are what only the slow method sees."""
    data = rng.normal(size=(size, 3)) + np.array([shift, 0, 0])
    return Sample(data, truth={"mean": shift}, null={"mean": shift == 0})


@blockwise
def quick(data):
    return {"mean": Estimate.wald(data[:, 0], np.exp(data[:, 2] / 5))}


@blockwise
def slow(data, *, noise=0.3, limit=np.inf):
    estimate = 0.2 + data[:, 0] + noise * data[:, 1]
    se = np.exp(data[:, 2] / 5 + data[:, 1] / 20)
    answer = dataclasses.replace(Estimate.wald(estimate, se), converged=estimate < limit)
    return {"mean": answer, "steps": np.abs(data[:, 1])}


FEWER = {"_target_": slow, "_replicates_": FITS}


def study(methods=None, model=model, grid=None, **keys):
    methods = {"slow": slow, "quick": quick} | (methods or {})
    keys = {"replicates": REPLICATES, "reference": "quick"} | keys
    return Study(model, methods, grid or {"shift": [0, 2]}, **keys)


def with_rows(results, rows):
    """Results as they would be if these rows had been stored."""
    frames = afterwards.tables(rows, results.manifest) | {"replicates": rows}
    return altered(results, frames=frames, summary=None)


def thinned(results, **fits):
    """As `_replicates_` would have left them, without running the study again."""
    rows = results.replicates
    limits = rows["method"].map(fits or {"slow": FITS}).fillna(np.inf)
    return with_rows(results, rows[rows["replicate"] < limits].reset_index(drop=True))


def beside(ours, theirs, method="slow"):
    """Two tables' figures of a method side by side. The second's columns end in `_`."""
    labels = list(ours.columns[: ours.columns.get_loc("value")])
    both = ours.merge(theirs, on=labels, suffixes=("", "_"))
    return both[both["method"] == method]


def assert_agree(predicted, whole, method="slow"):
    """The whole study has the same data, so it lies nearer than the error that is claimed."""
    both = beside(predicted, whole, method)
    both = both[both["measure"].isin(list(FORMULAS))]
    assert len(both)
    is_near = (both["value"] - both["value_"]).abs() <= 3.5 * both["mcse"] + 1e-12
    assert is_near.all(), both[~is_near].to_string()


def gain(predicted, plain, name, **keys):
    errors = (
        measure(each, name, **{"method": "slow"} | keys)["mcse"] for each in (plain, predicted)
    )
    return (next(errors) / next(errors)) ** 2


@pytest.fixture(scope="module")
def whole():
    return run(study(measures=["variance", "median"]))


@pytest.fixture(scope="module")
def plain():
    return run(study({"slow": FEWER}, measures=["variance", "median"]))


@pytest.fixture(scope="module")
def predicted(plain):
    return plain.predicted(PREDICTORS)


@pytest.fixture(scope="module")
def fragile():
    """The slow method fails where its estimate is largest, on 3% of the data sets."""
    methods = {"slow": {"_target_": slow, "limit": 2.16, "noise": 0.1}}
    return run(study(methods, grid={"shift": [0]}, replicates=10_000))


def test_each_measure_agrees_with_the_whole_study_and_is_more_precise(whole, plain, predicted):
    assert_agree(predicted.summary, whole.summary)
    both = beside(predicted.summary, plain.summary).query("target == 'mean'")
    is_predicted = both["measure"].isin(list(FORMULAS))
    assert set(both.loc[is_predicted, "measure"]) == set(FORMULAS)
    assert (both["mcse"] < both["mcse_"])[is_predicted].all()
    assert (both["value"] == both["value_"])[~is_predicted].all()


def test_the_error_of_the_bias_is_that_of_theory(predicted):
    expected = np.sqrt(1 / REPLICATES + 0.3**2 / FITS)
    assert measure(predicted, "bias", method="slow", shift=0)["mcse"] == pytest.approx(
        expected, 0.1
    )


def test_the_measures_fit_together(predicted):
    of = predicted.summary.query("method == 'slow' and target == 'mean' and shift == 2")
    of = of.set_index("measure")["value"]
    assert of["mean"] == pytest.approx(2 + of["bias"])
    assert of["relative_bias"] == pytest.approx(of["bias"] / 2)
    assert of["mse"] == pytest.approx(of["bias"] ** 2 + of["empirical_se"] ** 2)
    assert of["relative_se_error"] == pytest.approx(of["model_se"] / of["empirical_se"] - 1)


def test_other_methods_and_outputs_are_left_alone(plain, predicted):
    others = "method == 'quick' or target == 'steps'"
    pd.testing.assert_frame_equal(predicted.summary.query(others), plain.summary.query(others))


def test_a_table_says_what_was_done(plain, predicted):
    text = predicted.table("bias").to_markdown()
    assert "slow are predicted from quick, with 400 real fits among 4,000 replicates" in text
    gains = [gain(predicted, plain, "bias", shift=shift) for shift in (0, 2)]
    assert f"typically worth {np.mean(gains):.2g} for bias" in text
    assert isinstance(predicted, simstudy.Results)


def test_a_measure_that_a_table_adds_rests_on_the_real_fits(plain, predicted):
    assert predicted.table("mae").rows == plain.table("mae").rows


def test_paired_differences(whole, plain, predicted):
    assert_agree(predicted.comparisons, whole.comparisons)
    for name in ("bias", "mse", "width", "coverage"):
        ours, theirs = (measure(predicted, name, method=m, shift=0) for m in ("slow", "quick"))
        difference = measure(predicted.comparisons, name, shift=0)
        assert difference["value"] == pytest.approx(ours["value"] - theirs["value"])
        turned = measure(predicted.compare("slow"), name, shift=0)
        assert (-turned["value"], turned["mcse"]) == pytest.approx(difference[["value", "mcse"]])
    assert gain(predicted.comparisons, plain.comparisons, "mse", shift=0) > 1.2


def test_differences_between_scenarios():
    whole = run(study(same_draws=["shift"]))
    plain, null = thinned(whole), {"shift": 0}
    paired = plain.predicted(PREDICTORS).compare(null)
    assert_agree(paired, whole.compare(null))
    assert gain(paired, plain.compare(null), "rejection_rate") > 2


@pytest.mark.slow
def test_a_mean_over_scenarios(plain, predicted):
    for table in ("summary", "comparisons"):
        each = getattr(predicted, table).query("method == 'slow' and measure == 'mse'")
        mean = measure(getattr(predicted.over("shift"), table), "mse", method="slow")
        assert mean["value"] == pytest.approx(each["value"].mean())
        assert mean["mcse"] == pytest.approx(np.hypot(*each["mcse"]) / 2)
    shared = run(study({"slow": FEWER}, same_draws=["shift"], replicates=500))
    view = shared.predicted(PREDICTORS)
    each = view.summary.query("method == 'slow' and measure == 'mse'")
    mean = measure(view.over("shift"), "mse", method="slow")
    assert (mean["mcse"], mean["mcse_is_bound"]) == (pytest.approx(each["mcse"].mean()), True)


def test_a_bare_name_stands_for_its_variants():
    methods = ["slow(k=1)", "slow(k=2)", "slower", "quick"]
    expected = {"slow(k=1)": ["quick"], "slow(k=2)": ["quick"]}
    assert check_predictors({"slow": "quick"}, methods) == expected


def test_a_derived_key_before_or_after(plain, predicted):
    formula = {"is_null": "shift == 0"}
    before, after = plain.derive(**formula).predicted(PREDICTORS), predicted.derive(**formula)
    pd.testing.assert_frame_equal(before.summary, after.summary)
    pd.testing.assert_frame_equal(before.compare("slow"), after.compare("slow"))


def test_a_table_that_adds_a_paired_measure_keeps_the_predicted_ones(predicted):
    tables = (predicted.table(names, reference="quick") for names in (["mse"], ["mse", "mae"]))
    alone, with_more = ([row[table.stub] for row in table.rows] for table in tables)
    assert alone == with_more


@pytest.mark.slow
def test_two_slow_methods_with_different_numbers_of_fits():
    whole = run(study({"other": {"_target_": slow, "noise": -0.1}}, reference="other"))
    plain = thinned(whole, slow=FITS, other=250)
    both = plain.predicted({"slow": "quick", "other": "quick"})
    assert_agree(both.comparisons, whole.comparisons)
    assert_agree(both.summary, whole.summary, "other")
    one = plain.predicted(PREDICTORS).comparisons.query("method == 'slow'")
    pd.testing.assert_frame_equal(one, plain.comparisons.query("method == 'slow'"))


def test_failures_that_depend_on_the_estimate(fragile):
    predicted = thinned(fragile, slow=2000).predicted(PREDICTORS)
    assert "slow are predicted" in marks(predicted)[0]
    assert_agree(predicted.summary, fragile.summary)
    assert_agree(predicted.comparisons, fragile.comparisons)
    sd = np.hypot(1, 0.1)
    exact = stats.truncnorm(-np.inf, (2.16 - 0.2) / sd, 0.2, sd).mean()
    bias = measure(predicted, "bias", method="slow")
    assert abs(bias["value"] - exact) < 3 * bias["mcse"] < 0.2 - exact


@pytest.mark.parametrize(
    "view",
    [
        lambda results: results.listwise(),
        lambda results: results.given("estimate > -2.3"),
        lambda results: results.fallback({"slow": "quick"}),
    ],
    ids=["listwise", "given", "fallback"],
)
def test_after_another_view(fragile, view):
    predicted = view(thinned(fragile, slow=2000)).predicted(PREDICTORS)
    assert "slow are predicted" in marks(predicted)[1]
    assert_agree(predicted.summary, view(fragile).summary)
    assert_agree(predicted.comparisons, view(fragile).comparisons)


def test_a_predictor_is_read_as_it_was_stored():
    """Its stand-in has answers only where the slow method was fitted."""
    plain = thinned(run(study({"quick": {"_target_": slow, "noise": 0, "limit": 1}})))
    views = plain, plain.fallback({"quick": "slow"})
    before, after = (each.predicted(PREDICTORS).summary for each in views)
    own = "method == 'slow' and measure != 'relative_precision'"
    before, after = before.query(own), after.query(own)
    np.testing.assert_allclose(before[["value", "mcse"]], after[["value", "mcse"]])


def test_size_adjusted_power_rests_on_the_real_fits(plain, predicted):
    null = {"shift": 0}
    for view in predicted.size_adjusted(null), plain.size_adjusted(null).predicted(PREDICTORS):
        for name, source in ("size_adjusted_power", plain.size_adjusted(null)), ("bias", predicted):
            ours, expected = (
                measure(each, name, method="slow", shift=2) for each in (view, source)
            )
            assert ours["value"] == expected["value"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda view: view.given("reject"), r"write results.given\(…\).predicted"),
        (lambda view: view.listwise(), "must come first"),
        (lambda view: view.size_adjusted({"shift": 0}).fallback(PREDICTORS), "must come first"),
        (lambda view: view.predicted(PREDICTORS), "already predicted"),
        (lambda view: view.over("shift").predicted(PREDICTORS), "put `over` last"),
        (lambda view: view.table("mse", ratio=True), "ratios cannot be predicted"),
        (lambda view: view.over("shift").compare("quick", ratio=True), "ratios cannot"),
        (lambda view: view.predicted({"slow": "quik"}), "did you mean 'quick'"),
        (lambda view: view.predicted({"slow": ["quick", "slow"]}), "cannot predict itself"),
        (lambda view: view.predicted({"slow": []}), "maps a slow method"),
        (lambda view: view.predicted("slow"), "maps a slow method"),
    ],
)
def test_refusals(predicted, call, words):
    with pytest.raises(StudyError, match=words):
        call(predicted)


def test_sums_are_refused():
    with pytest.raises(StudyError, match="keep_replicates=true"):
        run(study(keep_replicates=False, replicates=10)).predicted(PREDICTORS)


def assert_plain(results, words):
    view = results.predicted(PREDICTORS)
    pd.testing.assert_frame_equal(view.summary, results.summary)
    pd.testing.assert_frame_equal(view.comparisons, results.comparisons)
    assert marks(view)[-1].startswith(f"The figures of slow are not predicted, as {words}")


def test_the_plain_figures_stay_where_prediction_is_not_safe(whole, plain):
    assert_plain(whole, "its predictors have no more replicates")
    assert_plain(thinned(whole, slow=199), "it has fewer than 200 real fits")
    assert_plain(plain.given("estimate > truth"), "over 5% of its fits failed or were left out")
    rows = whole.replicates
    chosen = rows[(rows["method"] == "quick") | (rows["replicate"] % 3 == 0)]
    assert_plain(with_rows(whole, chosen), "its fits are not the first replicates")


@pytest.mark.slow
def test_the_notes_stay_short_on_a_large_grid():
    grid = {"noise": [0.1, 0.2, 9, 10, 11], "shift": [0, 1]}
    plain = thinned(run(study(grid=grid, replicates=600)), slow=200)
    view = plain.predicted(PREDICTORS)
    assert len(marks(view)) == 3
    assert marks(view)[2] == (
        "The figures of slow are not predicted in 6 of 10 scenarios (the first is noise=9, "
        "shift=0), as its predictors explain under 30% of its variance"
    )
    pd.testing.assert_frame_equal(*(each.summary.query("noise > 1") for each in (view, plain)))


@pytest.mark.slow
def test_a_key_that_some_scenarios_lack():
    @blockwise
    def null(rng, size):
        return model(rng, size, shift=0)

    models = {"null": null, "shifted": {"_target_": model, "_grid_": {"shift": [1]}}}
    methods = {"slow": FEWER, "quick": quick}
    plain = run(Study(models=models, methods=methods, replicates=REPLICATES, reference="quick"))
    view = plain.predicted(PREDICTORS)
    for name in models:
        assert gain(view, plain, "bias", model=name) > 3
        assert gain(view.comparisons, plain.comparisons, "mse", model=name) > 1.2
    assert [*describe_savings(with_timings(plain, slow=1, quick=0.001))]


def test_the_error_of_a_simulated_truth_stays(predicted):
    @blockwise
    def rough(rng, size, *, shift):
        return Sample(model(rng, size, shift=shift).data, truth={"mean": Truth(shift, mcse=0.05)})

    view = run(study({"slow": FEWER}, model=rough)).predicted(PREDICTORS)
    ours, exact = (measure(each, "bias", method="slow", shift=0) for each in (view, predicted))
    assert ours["mcse"] == pytest.approx(np.hypot(exact["mcse"], 0.05))
    ours, exact = (measure(each.comparisons, "bias", shift=0) for each in (view, predicted))
    assert ours["mcse"] == pytest.approx(exact["mcse"])


STUDY = """
    model: study.py:model
    methods:
      slow: {_target_: study.py:trimmed, _grid_: {a: [1], b: [2]}, _replicates_: 200}
      mean: study.py:mean
      moments: simstudy.moments
    replicates: 500
    tables:
      sharp: {measures: [bias], predicted: {"slow(a=1,b=2)": [mean, moments]}}
"""


@pytest.fixture
def study_file(here):
    code = """
        from simstudy import Sample

        def model(rng):
            return Sample(rng.normal(size=10), truth={"centre": 0})

        def trimmed(data, a, b):
            return {"centre": sum(sorted(data)[a:-b]) / (10 - a - b)}

        def mean(data):
            return {"centre": data.mean()}
    """
    write("study.py", code)
    write("study.yaml", STUDY)


@pytest.mark.slow
def test_the_flag_and_a_named_table(study_file):
    view = run("study.yaml", out="out").predicted({"slow(a=1,b=2)": ["mean", "moments"]})
    flag = "--predicted", "slow(a=1,b=2)=mean,moments"
    printed = cli("report", "out", *flag, "--measure", "bias", "--print", "markdown")
    assert printed == view.table("bias").to_markdown()
    assert "predicted from mean and moments" in cli("report", "out", *flag, "--measure", "bias")
    assert marks(view)[1] in Path("out/tables/sharp.md").read_text("utf-8")
    assert "takes SLOW=QUICK" in cli("report", "out", "--predicted", "mean", status=2)


def test_a_named_table_is_checked_before_the_run(study_file):
    edit("study.yaml", "[mean, moments]", "[mean, moment]")
    with pytest.raises(StudyError, match="in the table sharp: unknown method 'moment'"):
        run("study.yaml")


def test_targets_of_every_kind():
    @blockwise
    def model(rng, size):
        centre = rng.normal(5, 2, size)
        truth = {"beta": Each([0, 0]), "curve": np.zeros((1, 2)), "moving": centre}
        data = np.column_stack([rng.normal(size=(size, 3)), centre])
        return Sample(data, truth=truth, null={"test": True, "bound": True, "decision": True})

    @blockwise
    def method(data, *, noise):
        x = data[:, 0] + noise * data[:, 2]
        both = np.column_stack([x, data[:, 1] + 30 * noise * data[:, 2]])
        return {
            "beta": Estimate.wald(both, np.ones_like(both)),
            "curve": Estimate(both),
            "moving": Estimate(data[:, 3] + x, lower=data[:, 3] + x - 1, upper=np.inf + x),
            "test": Estimate(p_value=stats.norm.sf(x)),
            "decision": Estimate(reject=x > 0),
        }

    methods = {
        "slow": {"_target_": method, "noise": 0.2},
        "quick": {"_target_": method, "noise": 0},
    }
    whole = run(Study(model, methods, replicates=REPLICATES, reference="quick"))
    plain = thinned(whole)
    view = plain.predicted(PREDICTORS)
    finite = view.summary[np.isfinite(view.summary["value"])]
    assert_agree(finite, whole.summary)
    assert_agree(view.comparisons, whole.comparisons)
    for target, name in [
        *(("beta[0]", "bias"), ("moving", "mean"), ("moving", "coverage")),
        *(("test", "type_i_error"), ("decision", "rejection_rate")),
    ]:
        assert gain(view, plain, name, target=target) > 1.3
    untouched = "target in ['beta', 'beta[1]', 'curve']"
    pd.testing.assert_frame_equal(view.summary.query(untouched), plain.summary.query(untouched))
    assert "not predicted for beta[1], as its predictors explain" in marks(view)[2]
    assert "not predicted for curve, as a curve cannot" in marks(view)[3]


@pytest.mark.slow
def test_the_moments_alone_can_predict():
    def model(rng):
        return Sample(rng.normal(size=10), truth={"mean": 0})

    def trimmed(data):
        return {"mean": np.sort(data)[1:-1].mean()}

    whole = run(Study(model, {"slow": trimmed, "moments": simstudy.moments}, replicates=2000))
    plain = thinned(whole, slow=200)
    view = plain.predicted({"slow": ["moments"]})
    assert_agree(view.summary, whole.summary)
    assert gain(view, plain, "bias") > 5


@pytest.mark.slow
def test_the_regression_is_scikit_learns_ridge():
    from sklearn import linear_model, model_selection, pipeline, preprocessing

    rng = np.random.default_rng(0)
    design = rng.normal(size=(100, 3)) * [1, 1e6, 1e-6]
    design = np.column_stack([design, 2 * design[:, 0]])
    response = design[:, 0] + 1e6 * design[:, 2] + rng.normal(size=100) / 10
    ridge = pipeline.make_pipeline(preprocessing.StandardScaler(), linear_model.Ridge(0.1))
    folds = model_selection.PredefinedSplit(np.arange(100) % 5)
    expected = model_selection.cross_val_predict(ridge, design, response, cv=folds)
    np.testing.assert_allclose(regression.cross_fit(design, response), expected)


def simulated_fits(rng, fits=200, replicates=2000):
    """An estimate that is N(0.3, 1.09) with an SE of 1, and a predictor that often fails."""
    x, is_fitted = rng.normal(size=replicates), np.arange(replicates) < fits
    estimate = np.where(is_fitted, 0.3 + x + 0.3 * rng.normal(size=replicates), np.nan)
    answers = {
        "truth": 0 * estimate,
        "estimate": estimate,
        "lower": estimate - 1.96,
        "upper": estimate + 1.96,
        "covered": np.where(is_fitted, np.abs(estimate) < 1.96, np.nan),
        "p_value": 2 * stats.norm.sf(np.abs(estimate)),
    }
    design = regression.design_of([np.where(x > 1, np.nan, x), x**3])
    return Fits(np.arange(replicates), is_fitted, answers, design, np.zeros(replicates), 0.05)


def test_no_prediction_depends_on_its_own_fit():
    fits = simulated_fits(np.random.default_rng(0))
    before = fits.predict()
    for column in ("estimate", "lower", "upper"):
        fits.answers[column][7] += 50
    after = fits.predict()
    for name in ("error", "squared_error"):
        assert after[name].predicted[7] == before[name].predicted[7]
        assert after[name].predicted[8] != before[name].predicted[8]


@pytest.mark.slow
def test_the_monte_carlo_errors_are_honest():
    law, rng, studies = stats.norm(0.3, 1.09**0.5), np.random.default_rng(0), 600
    inside = law.cdf(1.96) - law.cdf(-1.96)
    truths = {"bias": 0.3, "mse": 1.18, "empirical_se": law.std(), "coverage": inside}
    truths["rejection_rate"] = 1 - inside
    every_series = [simulated_fits(rng).predict() for _ in range(studies)]
    for name, truth in truths.items():
        values, errors = np.array([figure_of(name, series) for series in every_series]).T
        assert abs(values.mean() - truth) < 3.5 * values.std() / studies**0.5, name
        assert 0.92 <= np.mean(np.abs(values - truth) < 1.96 * errors) < 0.99, name


def with_timings(results, **seconds):
    timings = results.timings.assign(seconds=results.timings["method"].map(seconds))
    return altered(results, frames={**results.source.frames, "timings": timings})


@pytest.mark.slow
def test_the_advice_gives_the_precision_that_it_promises(whole):
    (line,) = describe_savings(with_timings(whole, slow=1, quick=0.001))
    words = line.replace(",", "").split()
    replicates, fits = (int(words[words.index(k) + 1]) for k in ("replicates:", "_replicates_:"))
    assert fits < REPLICATES / 5
    assert "report --predicted slow=quick" in line
    followed = thinned(run(study(replicates=replicates)), slow=fits).predicted(PREDICTORS)
    assert gain(followed, whole, "bias", shift=0) == pytest.approx(1, abs=0.25)


def test_the_cheapest_design_is_that_of_a_search():
    fits = np.arange(2001, 10_000)
    times = (fits * 50 + 0.8 / (1 / 10_000 - 0.2 / fits)) / (10_000 * 51)
    assert cheapest_design(10_000, 0.8, 50).time == pytest.approx(times.min(), rel=0.01)


@pytest.mark.slow
def test_there_is_advice_only_where_it_helps(whole, plain):
    assert not [*describe_savings(with_timings(whole, slow=1e-3, quick=1e-6))]
    assert not [*describe_savings(with_timings(whole, slow=1, quick=0.5))]
    useless = run(study({"slow": {"_target_": slow, "noise": 9}}))
    assert not [*describe_savings(with_timings(useless, slow=1, quick=0.001))]
    (line,) = describe_savings(with_timings(plain, slow=1, quick=0.001))
    assert "at no further cost" in line

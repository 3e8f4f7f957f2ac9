import math

import numpy as np
import pytest
from scipy import stats

from estimators import ReadingsBlock, concordance, folded_normal
from experiments.agreement import head_to_head, populations, which_method
from simstudy import StudyError
from simstudy._config.resolve import resolve
from tests.support import ROOT, measure, run, write

STUDY = "agreement/head_to_head"
TOLERANCES = dict(zip(populations.POPULATIONS, (60, 40, 15, 10, 60, 9, 1, 16, 4), strict=True))
SOURCES_AND_ERRORS = [
    (source, errors)
    for source, population in populations.POPULATIONS.items()
    for errors in (["normal"] if isinstance(population, populations.Untidy) else populations.laws())
]


@pytest.mark.parametrize("pairs", [100_000, pytest.param(4_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("source", "errors"), SOURCES_AND_ERRORS)
def test_the_truths_match_a_direct_count(source, errors, pairs):
    tolerance = TOLERANCES[source]
    design = {"subjects": pairs, "readings": 1, "content": 0.9, "tolerance": tolerance}
    sample = head_to_head.model(
        np.random.default_rng(1), 1, population=source, errors=errors, **design
    )
    differences, truth = (sample.data.test - sample.data.reference).ravel(), sample.truth
    assert differences.mean() == pytest.approx(truth["bias"], abs=4 * stats.sem(differences))
    shares = {tolerance: truth["coverage_probability"]}
    if source == "rounded":  # whose shares rise in steps
        assert truth["tdi"] == np.quantile(np.abs(differences), 0.9)
    else:
        shares[truth["tdi"]] = 0.9
    for limit, share in shares.items():
        error = math.sqrt(share * (1 - share) / pairs)
        assert (np.abs(differences) <= limit).mean() == pytest.approx(share, abs=4 * error)
    parts = concordance.estimate_block(
        ReadingsBlock(*(x.reshape(50, -1, 1) for x in vars(sample.data).values())), "ccc"
    )["ccc"].estimate
    assert parts.mean() == pytest.approx(truth["ccc"], abs=4 * stats.sem(parts))


@pytest.mark.parametrize(
    ("source", "mean", "variance"),
    [
        ("quiroz2009", 5.971, 1354.793),  # Table 6
        ("roy2009", 15.62, 961.3978 + 1054.4412 - 2 * 801.3027),  # from D + Σ
        ("stevens2017", 0.0108 * 127.3612 - 1.3623, 0.32612**2 + 5.5655**2 + 5.4955**2),
    ],
)
def test_normal_errors_give_the_papers_own_closed_form(source, mean, variance):
    truth = populations.truths(source, "normal", 0.9, 10)
    sd = math.sqrt(variance)
    expected = [mean, folded_normal.quantile(0.9, mean, sd), folded_normal.cdf(10, mean, sd)]
    assert list(truth.values()) == pytest.approx(expected, rel=1e-5)


def test_the_distribution_free_bounds_are_the_binomials_and_count_subjects_once():
    def bounds(subjects, readings):
        sizes = np.repeat(np.arange(1.0, subjects + 1), readings).reshape(1, subjects, readings)
        options = {"content": 0.9, "tolerance": 20.5, "confidence_level": 0.95}
        found = head_to_head.distribution_free(ReadingsBlock(0 * sizes, -sizes), **options)
        return found["tdi"].upper.item(), found["coverage_probability"].lower.item()

    # Wilks (1941): the largest of 29 bounds 90% with 95% confidence, and the second largest of 46.
    assert [bounds(n, 1)[0] for n in (28, 29, 45, 46)] == [math.inf, 29, 45, 45]
    exact = stats.binomtest(20, 46, alternative="greater").proportion_ci().low
    assert bounds(46, 3) == bounds(46, 1) == (45, pytest.approx(exact))


def test_methods_that_need_repeats_are_left_out_where_there_are_none():
    grid = "grid.source=choudhary2006,roy2009", "grid.errors=normal", "grid.subjects=50"
    summary = run(STUDY, *grid, "grid.readings=1,2", "replicates=3").summary
    ran = summary[summary["measure"] == "coverage"].groupby(["source", "readings", "method"])
    assert ran.size().groupby(["source", "readings"]).size().to_dict() == {
        ("choudhary2006", 1): 11,
        ("roy2009", 2): 14,
    }


def test_an_unknown_law_is_bad_input():
    with pytest.raises(StudyError, match="errors must be one of normal, heavy_tailed"):
        run(STUDY, "grid.errors=cauchy", "replicates=1")


def test_the_true_line_is_that_of_stevens_model():
    truth = populations.joint_truths("stevens2017", "outliers")
    assert [truth["intercept"], truth["slope"]] == pytest.approx([-1.3623, 1.0108])


OWN_MODEL = """
    import numpy as np
    from estimators import Readings
    from simstudy import Sample

    def model(rng, *, subjects, readings):
        both = rng.normal(100, 15, (subjects, 1)) + rng.normal(0, 3, (2, subjects, readings))
        both[rng.random(both.shape) < 0.2] = np.nan
        truth = {"bias": 0, "tdi": 6.978, "coverage_probability": 0.9816, "ccc": 225 / 234}
        return Sample(Readings(*both), truth)
"""


@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_one_line_puts_every_method_on_a_users_model_with_missing_readings(here):
    write("own.py", OWN_MODEL)
    study = """
        defaults: [agreement/methods, _self_]
        model: own.py:model
        grid: {subjects: [40], readings: [3, 1]}
        options: {tolerance: 10, targets: [bias, tdi, coverage_probability, ccc]}
        replicates: 3
    """
    write("own.yaml", study)
    example = ROOT / "conf/studies/agreement/head_to_head.py"
    results = run("own.yaml", f"+methods.mine={example}:mine")
    failed = results.summary.query("measure == 'failure_rate' and value > 0")
    assert set(failed["readings"]) == {1}
    assert set(failed["method"]) == {"roy", "nawarathna", "stevens"}
    assert set(results.summary["method"]) == {*resolve(STUDY).study.methods, "mine"}
    rows = results.replicates.query("readings == 3")
    assert rows.query("method == 'mine' and target == 'tdi'")["upper"].notna().all()
    assert rows.query("method == 'concordance' and target == 'ccc'")["lower"].notna().all()
    bounds = rows.query("method == 'distribution_free' and target == 'tdi'")["upper"]
    excess = measure(results, "mean", method="distribution_free", target="tdi_excess", readings=3)
    assert excess["value"] == pytest.approx(bounds.mean() / 6.978 - 1)


def test_the_two_studies_have_the_same_methods():
    ours, theirs = resolve(STUDY).study, resolve("agreement/methods").study
    assert (ours.methods, ours.scores) == (theirs.methods, theirs.scores)


def only(*methods):
    left_out = set(resolve(STUDY).study.methods) - set(methods)
    return [f"~methods.{name}" for name in sorted(left_out)]


def assert_alike(ours, theirs):
    assert abs(ours["value"] - theirs["value"]) < 3 * math.hypot(ours["mcse"], theirs["mcse"])


def own(source, *methods, subjects, readings=2):
    design = f"grid.subjects={subjects}", f"grid.readings={readings}", "replicates=4000"
    papers_forms = "+options.corrected=false"
    return run(
        STUDY, f"grid.source={source}", "grid.errors=normal", *design, *only(*methods), papers_forms
    )


@pytest.mark.slow
class TestOnItsOwnModelEachMethodCoversAsInItsPapersStudy:
    def test_quiroz(self):
        """Design 1 of Table 5 is like the example in its bias and its split of the variance."""
        ours = own("quiroz2009", "gci", "bootstrap", "bootstrap_t", subjects=10)
        design = "grid.design=1", "grid.subjects=10", "grid.readings=2", "replicates=4000"
        theirs = run("quiroz2009/size", *design)
        for method in ("gci", "bootstrap", "bootstrap_t"):
            keys = {"method": method, "target": "tdi"}
            assert_alike(measure(ours, "coverage", **keys), measure(theirs, "coverage", **keys))

    def test_roy(self):
        ours = own("roy2009", "roy", subjects=12, readings=3)
        grid = {"example": "sbp", "kind": "bias", "disagreement": 1, "missing": 0}
        grid |= {"subjects": 12, "readings": 3}
        theirs = run(
            "roy2009/power", *(f"grid.{k}={v}" for k, v in grid.items()), "replicates=4000"
        )
        assert_alike(*(measure(each, "coverage", target="bias") for each in (ours, theirs)))

    def test_nawarathna(self):
        ours = own("nawarathna2013", "nawarathna", subjects=50)
        others = "~methods.la_l", "~methods.la_q", "~methods.ma_b"
        with pytest.warns(UserWarning, match="score test is undefined"):
            theirs = run("nawarathna2013/accuracy", "grid.setting=2", "grid.delta=1.1", *others)
        at_the_mean = measure(theirs, "coverage", target="tdi_at_185")
        assert_alike(measure(ours, "coverage", target="tdi"), at_the_mean)

    def test_stevens(self):
        """Its study has two-sided intervals, so one side of a 90% interval is counted."""
        ours = own("stevens2017", "stevens", subjects=20)
        grid = {"subjects": 20, "readings": 2, "subject_ratio": 0.25, "reference_ratio": 0.25}
        grid |= {"test_ratio": 1, "bias_ratio": 0, "proportional_bias": 1}
        options = "options.true_probability=0.8", "options.confidence_level=0.9"
        overrides = [f"grid.{k}={v}" for k, v in grid.items()]
        rows = run("stevens2017/coverage", *overrides, *options, "keep_replicates=true").replicates
        covered = rows.query("method == 'logit'").eval("lower <= truth")
        theirs = {"value": covered.mean(), "mcse": stats.sem(covered)}
        assert_alike(measure(ours, "coverage", target="coverage_probability"), theirs)

    def test_choudhary(self):
        """The paper simulates only its bands, and states the constant interval's level (eq. 1).

        That interval's model has identical normal differences, as first pairs from Roy's have.
        """
        ours = own("roy2009", "choudhary", subjects=20)
        assert_alike(measure(ours, "coverage", target="tdi"), {"value": 0.95, "mcse": 0})


@pytest.mark.slow
def test_the_pages_table_has_the_summarys_coverage():
    grid = "grid.subjects=10,100", "grid.readings=1,2", "grid.errors=normal,outliers"
    results = run(STUDY, *grid, "grid.source=roy2009,choudhary2006", "replicates=10")
    rows = {method: cells for method, *cells in which_method.table(results).rows}
    keys = {"source": "roy2009", "errors": "normal", "subjects": 100, "method": "stevens"}
    coverage = measure(results, "coverage", target="tdi", **keys)["value"]
    assert (float(rows["stevens"][1]), rows["stevens"][3]) == (pytest.approx(100 * coverage), "–")
    assert rows["distribution_free"][-2] == "∞"
    assert len(which_method.figure(results).figure.axes[1].lines) == len(rows) + 1

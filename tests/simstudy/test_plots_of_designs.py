"""Plots and findings for designs that are not one full grid."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from simstudy import Estimate, Sample, Study, StudyError, plots
from simstudy._report.findings import findings
from simstudy._report.pages.gallery import Gallery
from simstudy._report.plots.smoother import smooth
from tests.simstudy import toys
from tests.support import has_twins, measure, run

# Most of these models have no noise, so that the right values are exact.
pytestmark = pytest.mark.filterwarnings("ignore:.*gave the same data in every replicate")


def mean(data):
    return {"mean": Estimate.wald(data, 1.0)}


def additive(rng, *, a=0, b=0, c=0, d=0):
    return Sample(c * d + b + 0.0, {"mean": 0})


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def of_models():
    def plain(rng, *, n):
        return Sample(rng.normal(3), {"mean": 0})

    def skewed(rng, *, n, sigma, tail):
        return Sample(rng.normal(sigma), {"mean": 0})

    own = {"sigma": [1, 2], "tail": ["light", "heavy"]}
    models = {"plain": plain, "skewed": {"_target_": skewed, "_grid_": own}}
    return run(Study(models=models, methods=[mean], grid={"n": [5, 9]}, replicates=30))


def joined_points(ax):
    """The x values of each solid line that has several points."""
    lines = (line for line in ax.lines if line.get_linestyle() == "-")
    return [list(line.get_xdata()) for line in lines if len(line.get_xdata()) > 1]


def words_of(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def test_points_that_differ_in_a_key_which_is_not_shown_are_not_joined():
    rows = [(a, b, c, a * b * c) for a, b, c in itertools.product([-1, 1], repeat=3)]
    scenarios = pd.DataFrame(rows, columns=[*"abcd"]).to_dict("records")
    results = run(Study(additive, [mean], scenarios=scenarios, replicates=2))
    plot = next(Gallery(results, results.summary, "a").plots(["bias"]))
    (hidden,) = set("bcd") - set(re.findall(r"(\w)=", plot.figure.axes[0].get_title()))
    assert f"differ in {hidden}" in plot.caption
    for panel in plot.figure.axes:
        assert joined_points(panel) == []
        assert f"differ in {hidden}" in panel.get_xlabel()


def test_the_points_that_agree_in_such_a_key_are_still_joined(ax):
    scenarios = [{"a": a, "b": b} for a, b in [(1, 0), (2, 0), (3, 5), (4, 5)]]
    plots.line(
        run(Study(additive, [mean], scenarios=scenarios, replicates=2)), "bias", x="a", ax=ax
    )
    assert joined_points(ax) == [[1, 2], [3, 4]]


def test_a_sampled_design_has_every_point_and_a_curve(ax):
    keys = {"a": {"uniform": [0, 1]}, "b": {"uniform": [0, 1]}}
    sample = {"scenarios": 30, "keys": keys}
    results = run(Study(additive, [mean], {"c": [0, 1]}, sample=sample, replicates=2))
    plots.line(results, "bias", x="b", where={"c": 0}, ax=ax)
    points, curve, _ = ax.lines
    assert points.get_linestyle() == "None"
    np.testing.assert_allclose([*points.get_xdata()], np.unique(results.summary["b"]))
    np.testing.assert_allclose(curve.get_ydata(), curve.get_xdata())
    with pytest.raises(StudyError, match="c takes several values"):
        plots.line(results, "bias", x="b", ax=ax)


def test_the_curve_is_a_weighted_line_at_each_place():
    rng = np.random.default_rng(1)
    x = rng.random(200)
    y = np.sin(6 * x) + rng.normal(0, 0.5, 200)
    for place, height in zip(*smooth(x, y), strict=True):
        weights = np.exp(-(((x - place) / (x.std() * 200**-0.2)) ** 2) / 2)
        assert height == pytest.approx(np.polyfit(x - place, y, 1, w=weights**0.5)[1])


def test_scenarios_to_which_the_axis_does_not_apply_stand_apart(of_models, ax):
    plots.line(of_models, "bias", x="sigma", where={"n": 5, "tail": ["light", None]}, ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["does not\napply", "1", "2"]
    assert ax.lines[0].get_ydata()[0] == measure(of_models, "bias", model="plain", n=5)["value"]
    assert joined_points(ax) == [[1, 2]]


def test_a_key_that_does_not_apply_is_left_out_and_its_scenarios_are_not(of_models):
    figure = plots.facets(plots.line, of_models, "bias", x="n", by=["model", "sigma", "tail"])
    titles = [panel.get_title() for panel in figure.axes]
    assert titles[:2] == ["model=plain", "model=skewed, sigma=1, tail=light"]
    stems = plots.lollipop(of_models, "bias", ax=Figure().subplots())
    assert len(set(stems.lines[0].get_ydata())) == 10
    loop = plots.nested_loop(of_models, "bias", ax=Figure().subplots())
    assert loop.get_xlabel() == "10 scenarios"
    heat = plots.heat_map(of_models, "bias", x="n", y="sigma", ax=Figure().subplots())
    assert heat.images[0].get_array()[0, 0] == measure(of_models, "bias", model="plain", n=5).value
    sentences = " ".join(findings(of_models, of_models.summary))
    assert "in 10 of 10 scenarios" in sentences
    assert "at model=plain, n=" in sentences
    drawn = (words_of(each) for each in (figure, stems.figure, loop.figure, heat.figure))
    assert not re.search(r"\b(nan|null|None)\b|=[ ,]", " ".join([*drawn, sentences]))


@pytest.mark.slow
@pytest.mark.parametrize("x", [None, "sigma", "tail", "model"])
def test_the_gallery_never_shows_a_missing_value(of_models, x):
    for plot in Gallery(of_models, of_models.summary, x).plots(["bias", "coverage"]):
        assert plot.png
        assert not re.search(r"\b(nan|null|None)\b", plot.caption + words_of(plot.figure))


def test_the_furthest_bias_is_the_largest_whatever_the_keys_are_called():
    def model(rng, *, level, spread):
        return Sample(rng.normal(level, spread), {"mean": 0})

    scenarios = [{"level": 0.2, "spread": 0.02}, {"level": 2, "spread": 0.7}]
    results = run(Study(model, [mean], scenarios=scenarios, replicates=100))
    (line,) = (line for line in findings(results, results.summary) if "bias" in line)
    assert f"furthest is {measure(results, 'bias', level=2)['value']:.3g} " in line
    assert line.endswith("at level=2, spread=0.7.")


@has_twins
def test_each_finding_is_given_once():
    def narrow(data):
        return {"mean": Estimate.wald(data.mean(), 0.1)}

    def narrow_test(data):
        return {"mean": Estimate(lower=data.mean() - 0.2, upper=data.mean() + 0.2, reject=True)}

    methods = {"a": narrow, "b": narrow, "c": narrow_test}
    results = run(toys.study(methods=methods, replicates=100))
    _, *lines = findings(results, results.summary)  # after the warning that a and b are twins
    assert [line.partition(" is ")[0] for line in lines] == [
        "c, mean: type I error",
        "a and b, mean: type I error",
        "c, mean: coverage",
        "a and b, mean: relative error in model SE",
    ]

"""Noticing a scatter that grows with the readings, and drawing the ratios."""

import numpy as np
import pytest

from estimators import Readings
from experiments.analyze import analyze
from experiments.analyze._assumptions import Assumption, assumptions
from experiments.analyze._comparison import compare
from experiments.analyze.reader.forms import Found
from experiments.analyze.report import _plot
from experiments.analyze.settings import Settings


def proportional(rng, subjects=40, pairs=1):
    """A coefficient of variation of 3%, over readings from about 10 to 300."""
    true = rng.lognormal(4, 0.9, (subjects, 1))
    old, new = true * rng.lognormal(0, 0.03, (2, subjects, pairs))
    return Readings(old, 1.03 * new)


def doubted(data):
    return assumptions(data, linked=True, within_pairs=True)[0].matters


def test_a_proportional_scatter_is_nearly_always_doubted_and_ratios_suggested():
    rng = np.random.default_rng(1)
    assert sum(doubted(proportional(rng)) for _ in range(100)) >= 95
    assert "--scale log" in " ".join(analyze(proportional(rng), only="limits").summary.split())


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "heavy-tailed", "rounded", "one wild"])
def test_a_constant_scatter_is_seldom_doubted(errors):
    rng, raised = np.random.default_rng(1), 0
    for _ in range(200):
        noise = rng.standard_t(4, (2, 20)) if errors == "heavy-tailed" else rng.normal(size=(2, 20))
        noise[1, 0] += 12 * (errors == "one wild")
        both = rng.lognormal(4, 0.9, 20) + noise * (0.3 if errors == "rounded" else 1)
        raised += doubted(Readings(*(both.round() if errors == "rounded" else both)))
    assert raised <= 10


def test_a_small_p_value_is_not_called_no_evidence():
    assert "weak evidence" in Assumption(0.044, name="constant variance", test="").verdict()


def test_plots_of_ratios_are_marked_in_ratios_and_in_the_readings_units():
    data = proportional(np.random.default_rng(1), subjects=25, pairs=2)
    only = "tdi,band,heteroscedastic,probability"
    found = compare(
        Found(data, True, []), Settings(tolerance="10%", draws=99, only=only, content=0.9)
    )
    figures = {
        name: [_plot.figure_of(each, found) for each in findings.drawings]
        for name, findings in found.findings.items()
    }
    assert len(figures) == 4
    for ax in (figures["tdi"][0].axes[0], figures["band"][0].axes[3]):
        assert ax.get_ylabel() == "test / reference"
        for axis in (ax.xaxis, ax.yaxis):
            marks = [float(label.get_text()) for label in axis.get_ticklabels()]
            assert len(marks) >= 3
            np.testing.assert_allclose(np.log(marks), axis.get_ticklocs(), atol=1e-9)
    legends = [ax.get_legend() for each in figures.values() for f in each for ax in f.axes]
    words = " ".join(text.get_text() for each in filter(None, legends) for text in each.get_texts())
    assert words.count("±10%") == 4
    assert "0.095" not in words
    assert f"= ±{100 * np.expm1(found.findings['tdi'].rows[0].estimate):.3g}%" in words

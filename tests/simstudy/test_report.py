import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from simstudy import Estimate, StudyError, plots
from simstudy._report.findings import findings
from simstudy._report.levels import intervals
from simstudy._report.numbers import with_errors
from tests.simstudy import toys
from tests.support import cli, has_twins, measure, run

pytestmark = has_twins

MARKUP, FORMULA, MATH = "<b>a&b_%</b>", "=1+1", r"_$\frac$ [red]|"
ONE = {"n": 5, "shift": 0}


@pytest.fixture(scope="module")
def results():
    methods = dict.fromkeys([MARKUP, FORMULA], toys.t_blocks) | {MATH: toys.first_half}
    return run(toys.study(methods=methods, grid={"n": [5, 10], "shift": [0, 1]}, replicates=60))


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.94712, 0.0071, "0.947 (0.007)"),
        (0.94712, 0.0021, "0.9471 (0.0021)"),
        (12345.6, 210, "12350 (210)"),
        (-0.00001, 0.005, "0.000 (0.005)"),
        (1.2345e-9, 2e-11, "1.235e-09 (2.0e-11)"),
        (1, 0, "1 (0)"),
        (0.5, np.nan, "0.5"),
        (np.inf, np.nan, "inf"),
    ],
)
def test_digits_suit_the_error(value, error, text):
    assert with_errors([value], [error]) == [text]


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6)), min_size=1, max_size=5))
def test_rounding_never_hides_the_error(pairs):
    for (value, error), text in zip(pairs, with_errors(*zip(*pairs, strict=True)), strict=True):
        shown, spread = (float(word.strip("()")) for word in text.split())
        assert abs(shown - value) <= error
        assert spread == pytest.approx(error, rel=0.5)


def test_a_table_pivots_on_the_keys_given(results):
    table = results.table("coverage", rows=["method"], columns=["n"], where={"shift": 1})
    assert table.header == [["", "n", "n"], ["Method", "5", "10"]]
    expected = measure(results, "coverage", method=FORMULA, n=10, shift=1)["value"]
    assert table.rows[1][0] == FORMULA
    assert float(table.rows[1][2].split()[0]) == pytest.approx(expected, abs=0.005)
    assert (
        len(results.table("coverage", rows=["method"], columns=["n"]).rows) == 6
    )  # nothing is pooled


def test_names_stay_text_in_every_form(results):
    table = results.table("bias", rows=["method"])
    assert MARKUP in table.to_text()
    assert "&lt;b&gt;a&amp;b_%&lt;/b&gt;" in table.to_html()
    assert r"\textless{}b\textgreater{}a\&b\_\%" in table.to_latex()
    assert r"&lt;b&gt;a&amp;b\_%" in table.to_markdown()
    assert r"\_\$\\frac\$ \[red\]\|" in table.to_markdown()
    assert [row[0] for row in csv.reader(io.StringIO(table.to_csv()))] == [
        "method",
        MARKUP,
        "'=1+1",
        MATH,
    ]


@pytest.mark.slow
def test_the_report_writes_its_page_tables_and_plots(results, here):
    output = cli(
        "report",
        results.path,
        "--out",
        "out",
        "--measure",
        "coverage",
        "--format",
        "svg",
        "--format",
        "pdf",
        "--reference",
        FORMULA,
    )
    page = Path("out/report.html").read_text()
    assert MARKUP in output
    assert "<b>" not in page
    assert page.count("data:image/png") == len(list(Path("out/plots").glob("*.pdf"))) == 5
    assert "'=1+1" in set(pd.read_csv("out/tables/full-precision.csv")["method"])
    assert r"\toprule" in Path("out/tables/comparisons.tex").read_text()
    printed = cli("report", results.path, "n=5", "shift=0", "--measure", "bias", "--print", "csv")
    assert len(printed.splitlines()) == 2


def test_a_line_has_the_values_and_the_nominal_level(results, ax):
    plots.line(results, "coverage", x="n", where={"shift": 0}, ax=ax)
    expected = [measure(results, "coverage", method=MARKUP, shift=0, n=n)["value"] for n in (5, 10)]
    assert ax.lines[0].get_ydata().tolist() == expected
    assert ax.lines[-1].get_ydata()[0] == 0.95
    assert len(ax.get_legend().get_texts()) == 3
    with pytest.raises(StudyError, match="shift takes several values"):
        plots.line(results, "coverage", x="n", ax=ax)


def test_a_heat_map_has_the_values(results, ax):
    plots.heat_map(results, "mse", x="n", y="shift", where={"method": MATH}, ax=ax)
    assert (
        ax.images[0].get_array()[1, 0]
        == measure(results, "mse", method=MATH, n=5, shift=1)["value"]
    )


def test_a_zip_plot_has_the_misses_on_top(results, ax):
    plots.zip_plot(results, where=ONE | {"method": MATH}, ax=ax)
    covers, misses = (
        [segment[0, 1] for segment in lines.get_segments()] for lines in ax.collections
    )
    assert max(covers) == pytest.approx(measure(results, "coverage", method=MATH, **ONE)["value"])
    assert min(misses) > max(covers)


def test_a_nested_loop_has_every_scenario_in_order(results, ax):
    plots.nested_loop(results, "bias", ax=ax)
    expected = results.summary.query("measure == 'bias' and method == @MARKUP")["value"]
    assert ax.lines[0].get_ydata()[:-1].tolist() == expected.tolist()


def test_facets_make_a_panel_for_each_level(results):
    figure = plots.facets(plots.power_curve, results, x="shift", by="n")
    assert [ax.get_title() for ax in figure.axes] == ["n=5", "n=10"]


def test_a_share_has_wilsons_interval():
    rows = pd.DataFrame(
        {"measure": "coverage", "value": [1, 0.9], "mcse": [0, 0.03], "n_used": 100}
    )
    expected = [stats.binomtest(k, 100).proportion_ci(method="wilson") for k in (100, 90)]
    np.testing.assert_allclose(np.transpose(intervals(rows)), expected)


def test_what_stands_out():
    def wild(data):
        return {"mean": Estimate(data[0] ** 3, upper=data[0])}

    study = toys.study(
        methods=[toys.t_blocks],
        grid={"level": [0.5, 0.9]},
        nominal_coverage="level",
        replicates=500,
    )
    sound = run(study)
    assert findings(sound, sound.summary)[0].startswith("Nothing")
    unsound = run(toys.study(methods=[wild], replicates=500))
    below, tails = findings(unsound, unsound.summary)
    assert below.startswith("wild, mean: coverage is below 0.95 in 1 of 1 scenario")
    assert "heavy tails" in tails

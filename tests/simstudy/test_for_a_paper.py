"""Tables and figures that go into a paper, the terminal's one screen, and the report's order."""

import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from simstudy import Each, Estimate, Sample, Study, StudyError, plots
from simstudy._report.findings import grouped
from simstudy._report.screen import screen
from tests.simstudy import toys
from tests.support import cli, has_twins, measure, run

AWKWARD = r"é γ 5% & <b>_$1 to $2 \x"


def wild(data):
    return {"mean": Estimate(1e4 + 1e3 * data[0])}


@pytest.fixture(scope="module")
def results():
    methods = {"t": toys.t_blocks, AWKWARD: toys.first_half, "wild": wild}
    grid = {"n": [6, 12], "shift": [0, 0.5]}
    return run(
        toys.study(
            toys.normal_blocks,
            methods=methods,
            grid=grid,
            replicates=200,
            labels={"shift": r"$\delta_1$"},
        )
    )


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    plt.close("all")


def test_digits_percent_labels_and_the_note(results):
    where = {"method": "t", "n": 6, "shift": 0}
    bias, coverage = (measure(results, name, **where) for name in ("bias", "coverage"))
    style = {
        "digits": {"*": 3, "coverage": 1},
        "percent": True,
        "labels": {"t": "Student", "shift=0": "none"},
    }
    table = results.table(
        ["bias", "coverage"], rows=["method", "shift"], columns=["measure"], where=where, **style
    )
    assert table.header == [["Method", "δ₁", "Bias", "Coverage (%)"]]
    cells = [
        f"{bias.value:.3f} ({bias.mcse:.3f})",
        f"{100 * coverage.value:.1f} ({100 * coverage.mcse:.1f})",
    ]
    assert table.rows == [["Student", "none", *cells]]
    assert table.to_csv().splitlines()[0] == "method,shift,bias,coverage (%)"
    assert r"$\delta_1$" in table.to_latex()
    assert r"$\delta_1$" in table.to_markdown()
    noted = results.table("coverage", mcse="note")
    largest = results.summary.query("measure == 'coverage'")["mcse"].max()
    assert (
        largest
        <= float(re.search(r"at most ([\d.]+) for coverage", noted.notes[0])[1])
        < 1.4 * largest
    )
    assert "(" not in str(noted.rows)
    assert results.table("coverage", mcse="none").notes == []


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"digits": -1}, "whole number"),
        ({"digits": {"covrage": 1}}, "did you mean 'coverage'"),
        ({"mcse": "foot"}, "unknown mcse"),
        ({"labels": {"shfit": "x"}}, "did you mean 'shift'"),
        ({"labels": {"t": "wild"}}, "the same name"),
    ],
)
def test_a_mistake_in_the_style_is_named(results, style, message):
    with pytest.raises(StudyError, match=message):
        results.table(**style)


def test_the_same_are_flags_of_report(results):
    flags = [
        "--digits",
        "3,coverage=1",
        "--percent",
        "--mcse",
        "note",
        "--labels",
        "n=6=Small",
        "--labels",
        r"t=$\tau$",
    ]
    style = {
        "digits": {"*": 3, "coverage": 1},
        "percent": True,
        "mcse": "note",
        "labels": {"n=6": "Small", "t": r"$\tau$"},
    }
    assert (
        cli("report", results.path, *flags, "--print", "latex") == results.table(**style).to_latex()
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_fits_the_page_and_lines_up_its_points(results, here):
    tables = [
        results.table(),
        results.table(rows=["method"], percent=True),
        results.table(columns=["method"], mcse="note", digits=2),
        results.table(reference="t"),
    ]
    body = "\n\n".join(table.to_latex() for table in tables)
    Path("a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}"
        f"\n{body}\n"
        r"\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"],
        capture_output=True,
        text=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    column = results.table(
        "mean", where={"n": 6, "shift": 0}, columns=["measure"], digits=1, mcse="none"
    ).to_latex()
    before_the_point = re.findall(r"& ([^&\n]*)\.\d \\\\", column)
    assert (
        len({len(re.findall(r"\d", text)) for text in before_the_point})
        == 1
        < len(before_the_point)
    )


def test_rounding_noise_is_printed_as_zero_and_a_small_scale_is_not():
    def study(scale):
        methods = {"a": lambda x: {"mean": x.mean()}, "b": lambda x: {"mean": (x / 3).sum() * 0.3}}
        return run(
            toys.study(
                lambda rng: Sample(scale * rng.normal(1, 1, 10), {"mean": scale}),
                methods=methods,
                reference="a",
            )
        )

    noisy = study(1.0)
    assert measure(noisy.comparisons, "bias")["mcse"] > 0
    assert noisy.table(reference="a").rows == [["b", "0 (0)", "0 (0)"]]
    assert "e-21" in study(1e-20).table("empirical_se").rows[0][1]


@pytest.mark.slow
@pytest.mark.parametrize(("targets", "scenarios"), [(22, 1), (22, 12), (1, 60), (300, 2)])
@has_twins
def test_the_terminal_has_one_screen_and_says_what_it_leaves_out(targets, scenarios):
    names = [f"t{i}" for i in range(targets)]

    def method(data):
        return {name: Estimate.wald(data, 1.0) for name in names}

    def model(rng, k):
        return Sample(rng.normal(), dict.fromkeys(names, 0))

    study = Study(
        model, dict.fromkeys("abc", method), {"k": range(scenarios)}, replicates=3, reference="a"
    )
    text = screen(run(study), 120)
    assert len(text.splitlines()) <= 56
    assert max(map(len, text.splitlines())) <= 120
    assert "Some figures are not shown" in text
    assert ("least and the greatest value over k" in text) == (scenarios > 1)


def test_the_report_opens_with_the_gravest_finding_and_its_picture(results, here):
    cli("report", results.path, "--out", "out", "--measure", "bias")
    page = Path("out/report.html").read_text()
    first = page[page.index("<h2") : page.index(">Design</h2>")]
    assert "wild, mean: bias is above 0 in 4 of 4" in first
    assert first.count("<img") == 1
    assert "The time that a replicate takes" in page
    assert "overflow: auto" not in page
    assert "<table>" in results._repr_html_()


def test_a_study_of_tests_leads_with_size_and_power_and_one_of_estimates_with_bias(results):
    assert results.table().header[0][3:5] == ["Type I error", "Rejection rate"]
    plain = run(toys.study(lambda rng: Sample(rng.normal(size=5), {"mean": 0})))
    assert plain.table().header[0][1] == "Bias"


def test_a_procedure_for_many_tests_is_not_faulted_for_their_small_sizes():
    def bonferroni(z):
        return {"z": Estimate(reject=abs(z) > 3.5), "count": 1}

    found = run(
        Study(
            lambda rng: Sample(rng.normal(size=50), null={"z": Each([True] * 50)}),
            [bonferroni],
            replicates=500,
        )
    )
    assert grouped(found, found.summary) == {}


def test_the_key_that_drives_a_measure_is_its_axis(here):
    study = toys.study(
        grid={"shift": [0, 1, 2], "level": [0.5, 0.9], "n": [9, 10]}, nominal_coverage="level"
    )
    cli("report", run(study, out="out").path, "--measure", "coverage")
    assert "Coverage against level" in Path("out/report.html").read_text()


def test_a_key_at_whose_one_value_a_measure_exists_is_not_its_axis(here):
    study = toys.study(grid={"shift": [0, 1], "n": [9, 10]})
    cli("report", run(study, out="out").path, "--measure", "type_i_error")
    assert "Type I error against n" in Path("out/report.html").read_text()


def test_a_wild_method_is_marked_at_the_edge_of_the_others_scale(results):
    ax = plots.line(results, "bias", x="n", where={"shift": 0})
    assert -0.5 < ax.get_ylim()[0] < ax.get_ylim()[1] < 0.5
    assert [float(text.get_text()) for text in ax.texts] == pytest.approx([1e4] * 2, rel=0.05)
    assert plots.lollipop(results, "bias").get_xlim()[1] < 0.5


def test_a_lollipop_of_several_measures_has_a_panel_for_each_measure_and_scenario(results):
    figure = plots.lollipop(results, ["coverage", "median_bias"], where={"n": 6})
    assert [ax.get_xlabel() for ax in figure.axes] == ["Coverage"] * 2 + ["Median bias"] * 2
    assert figure.axes[1].get_title() == r"$\delta_1$=0.5"
    assert (
        figure.axes[1].lines[0].get_xdata()[0]
        == measure(results, "coverage", method="t", n=6, shift=0.5)["value"]
    )

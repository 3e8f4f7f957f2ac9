"""The documentation's commands and code run as they stand."""

import re
from pathlib import Path

import pytest

import simstudy
from docs.outputs import follow
from tests.support import ROOT, measure, needs_r

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "docs/examples").glob("*/README.md"))


@pytest.mark.slow
def test_the_page_from_a_pilot_to_an_archive(here):
    follow(ROOT / "docs/publishing.md", commands=True)
    assert measure(simstudy.load("results"), "mse", method="mine", n=10, outlier=10)["value"] < 1
    assert Path("supplement.zip").is_file()
    assert "Without pairing" in Path("results/tables/table2.md").read_text()


@pytest.mark.slow
def test_the_tutorial(here):
    follow(ROOT / "docs/tutorial.md", commands=True)
    results = simstudy.load("results/skew")
    paired = measure(results.comparisons, "coverage", method="johnson", n=10, skewness=2, shift=0)
    alone = measure(results, "coverage", method="johnson", n=10, skewness=2, shift=0)
    assert paired["mcse"] < alone["mcse"] < 0.008
    for file in (
        "results/skew/report.html",
        "results/skew/plots/zip.pdf",
        "coverage.svg",
        "data.csv",
    ):
        assert Path(file).stat().st_size > 100
    assert "mine" in set(simstudy.load("results/tdi").comparisons["method"])


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.stem != "tutorial" and p not in EXAMPLES], ids=lambda p: p.stem
)
def test_the_python_of_a_page_runs(here, page):
    assert follow(page, commands=False) == page.read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[needs_r] if any(p.parent.glob("*.R")) else []) for p in EXAMPLES],
    ids=lambda p: p.parent.name,
)
def test_the_python_of_an_example_runs(here: Path, page: Path) -> None:
    follow(page, commands=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_the_links_of_a_page_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

"""The manual's examples run as they stand and print what it shows, and its links lead somewhere."""

import re
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest

import simstudy
from docs.outputs import BLOCK, follow, pages, run_commands
from tests.support import ROOT, measure, needs_r, write

# These name a function in R, or run an example that does.
NEED_R = {
    "docs/r.md",
    *(
        f"{f.parent.relative_to(ROOT).as_posix()}/README.md"
        for f in (ROOT / "docs/examples").glob("*/*.R")
    ),
}


def name_of(page: Path) -> str:
    return page.relative_to(ROOT).as_posix()


def check_publishing() -> None:
    assert measure(simstudy.load("results"), "mse", method="mine", n=10, outlier=10)["value"] < 1
    assert Path("supplement.zip").is_file()
    assert "Without pairing" in Path("results/tables/table2.md").read_text("utf-8")


def check_tutorial() -> None:
    results = simstudy.load("results/skew")
    paired = measure(results.comparisons, "coverage", method="johnson", n=10, skewness=2, shift=0)
    alone = measure(results, "coverage", method="johnson", n=10, skewness=2, shift=0)
    assert paired["mcse"] < alone["mcse"] < 0.008
    for file in (
        "results/skew/report.html",
        "results/skew/plots/zip.pdf",
        "tutorial.png",
        "data.csv",
    ):
        assert Path(file).stat().st_size > 100
    assert "mine" in set(simstudy.load("results/tdi").comparisons["method"])


# What must hold of the files that a page leaves behind.
CHECKS: dict[str, Callable[[], None]] = {
    "docs/publishing.md": check_publishing,
    "docs/tutorial.md": check_tutorial,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[needs_r] if name_of(page) in NEED_R else []) for page in pages()],
    ids=name_of,
)
def test_a_page_runs_and_prints_what_it_shows(here: Path, page: Path) -> None:
    assert follow(page) == page.read_text("utf-8"), "`python docs/outputs.py PAGE` updates it"
    if name_of(page) in CHECKS:
        CHECKS[name_of(page)]()


def skip_without_r_package(name: str) -> None:
    probe = ["Rscript", "-e", f"library({name})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"needs R with {name}")


@pytest.mark.slow
def test_the_recipe_for_reading_results_in_r(here: Path) -> None:
    skip_without_r_package("nanoparquet")
    follow(ROOT / "docs/recipes.md")
    done = subprocess.run(["Rscript", "read.R"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    coverage = measure(simstudy.load("results/notebook"), "coverage")["value"]
    *_, from_summary, from_replicates = map(str.split, done.stdout.splitlines())
    assert float(from_summary[-2]) == pytest.approx(coverage)
    assert float(from_replicates[-1]) == pytest.approx(coverage)


@pytest.mark.slow
def test_the_simdesign_script(here: Path) -> None:
    """Its commands are in a block of bash, so that the rest of the page runs without SimDesign."""
    skip_without_r_package("SimDesign")
    blocks = BLOCK.findall((ROOT / "docs/r.md").read_text("utf-8"))
    (script,) = (text for _, file, text in blocks if file == "script.R")
    (commands,) = (text for language, _, text in blocks if language == "bash")
    write("script.R", script)
    run_commands(commands)
    size = measure(simstudy.load("results/script"), "size", target="summary")
    assert size["n_used"] == 1000
    assert size["value"] == pytest.approx(0.1, abs=4 * size["mcse"])  # as the data are skewed


def test_an_excerpt_must_be_in_what_was_printed(here: Path) -> None:
    page = '```python\nprint("one two three four")\n```\n\n```excerpt\n{}\n```\n'
    write("right.md", page.format("one\ntwo ... four"))
    write("wrong.md", page.format("three ... two"))
    follow(Path("right.md"))
    with pytest.raises(AssertionError, match="is not in"):
        follow(Path("wrong.md"))


def without_code_blocks(page: Path) -> str:
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page: Path) -> set[str]:
    """Those that GitHub and the site make from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", without_code_blocks(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*pages(), ROOT / "CHANGELOG.md"], ids=name_of)
def test_the_links_of_a_page_lead_somewhere(page: Path) -> None:
    prose = re.sub(r"`[^`]*`", "", without_code_blocks(page))
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []

"""The scoreboard can fail: a fault of ours is caught, and a cause is tied to its printed figure."""

import dataclasses
import functools
import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from experiments import references
from experiments.stevens2017 import section4
from simstudy._config import catalog
from simstudy._config.resolve import resolve
from simstudy.extend import Paper, Printed
from tests.support import ROOT, run, third_party, write

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")

_ONE_SETTING = "grid.mean=1", "grid.test_ratio=1", "grid.subjects=50", "grid.readings=2"
CUTS = {
    "quiroz2009/size": ["grid.subjects=10", "grid.readings=2", "replicates=2"],
    "quiroz2009/further_design": ["grid.readings=2", "replicates=2"],
    "roy2009/power": ["grid.subjects=17", "grid.readings=3", "grid.missing=0", "replicates=2"],
    "stevens2017/standard_errors": [*_ONE_SETTING, "replicates=10"],
    "stevens2017/sampling": [*_ONE_SETTING, "replicates=10"],
    "stevens2017/coverage": [*_ONE_SETTING, "replicates=10"],
}


@functools.cache
def cut_down(study):
    return run(study, *CUTS[study])


def paper_named(name, data_dir=None):
    return Paper(name, cut_down, data_dir)


def changed(printed):
    """With another last digit."""
    start, digit, end = re.fullmatch(r"([^E]*)(\d)(E.*|%|)", printed.text).groups()
    text = f"{start}{(int(digit) + 3) % 10}{end}"
    return dataclasses.replace(printed, text=text)


def cause_with_best_evidence(printed):
    return printed.exact(printed.accurate, "data", mistaken=printed.published).cause


@pytest.mark.parametrize("name", catalog.papers())
def test_a_changed_printed_figure_loses_its_cause(name):
    caused = [each for each in paper_named(name).printed if each.evidence != "unknown"]
    assert caused
    for printed in caused:
        assert cause_with_best_evidence(printed) == printed.evidence
        assert cause_with_best_evidence(dataclasses.replace(printed, text="99999.0")) == "unknown"
        assert cause_with_best_evidence(changed(printed)) in ("unknown", None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "repeated", "contradicted"),
    [
        ("quiroz2009", None, 1, 0),
        ("roy2009", None, 19, 3),
        ("stevens2017", None, 0, 4),
        ("stevens2017", "sbp.csv", 8, 10),
    ],
)
def test_a_shown_cause_rests_on_code(name, file, repeated, contradicted, monkeypatch):
    """Each cause is lost if the code that repeats the mistake or finds the contradiction is off."""
    monkeypatch.setattr(section4, "_BUDGETS", (40,))
    paper, exact = paper_named(name, file and third_party(file).parent), Printed.exact

    def shown(**evidence):
        def overruled(self, *arguments, **options):
            return exact(self, *arguments, **options | evidence)

        monkeypatch.setattr(Printed, "exact", overruled)
        return sum(each.cause == "shown" for each in paper.reproduce().comparisons)

    assert shown(possible=None) == repeated
    assert shown(mistaken=None) == contradicted


@pytest.mark.parametrize("name", catalog.papers())
def test_each_study_has_a_reference_from_another_seed(name):
    paper = paper_named(name)
    studies = set(pd.read_csv(paper.reference_file)["study"])
    assert studies == set(paper.config["studies"]) <= set(references.STUDIES)
    assert references._SEED not in {resolve(study).study.seed for study in studies}


# For each paper a plausible slip: a module of the estimators, some text in it, and its new text.
SLIPS = {
    # The degrees of freedom within subjects do not allow for the subjects' means.
    "quiroz2009": ("tdi._model", "float((counts - 1).sum())", "float(counts.sum())"),
    # The joint test has one degree of freedom, as the others do.
    "roy2009": ("kronecker._block", "[each.df for each", "[1 for each"),
    # The standard errors are 5% too small, which brings us nearer to the print.
    "nawarathna2013": ("heteroscedastic._block", ".T, delta.standard", ".T, 0.95 * delta.standard"),
    # A one-sided band takes the two-sided level.
    "choudhary2006": (
        "tolerance_band._bands",
        "= 1 - confidence_level",
        "= (1 - confidence_level) / 2",
    ),
    # The information counts one subject too few.
    "stevens2017": (
        "probability_of_agreement._block",
        "_design = statistics.subjects,",
        "_design = statistics.subjects - 1,",
    ),
}
# Each process edits the module as it loads, so the files and their compiled kernels are untouched.
PLANTER = """
    import importlib.machinery

    loader = importlib.machinery.SourceFileLoader
    usual = loader.get_code

    def get_code(self, name):
        if name != {module!r}:
            return usual(self, name)
        source = self.get_source(name)
        assert source.count({old!r}) == 1
        return compile(source.replace({old!r}, {new!r}), self.path, "exec")

    loader.get_code = get_code
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", SLIPS)
def test_reproduce_catches_a_slip_in_each_method(name, here):
    module, old, new = SLIPS[name]
    scale = 0.01 if name == "stevens2017" else 0.05  # whose studies are far the largest

    def read(file):
        return (here / file).read_text("utf-8")

    def reproduce(out):
        words = ["reproduce", name, "--scale", str(scale), "--jobs", "1", "--out", out]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(here / "site"), str(ROOT)])}
        command = [sys.executable, "-m", "simstudy", *words]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    sound = reproduce("sound")
    assert sound.returncode == 0, sound.stdout + sound.stderr
    assert sound.stdout.startswith("Passed, but at reduced size")
    not_run = re.findall(
        r"^\| \w+ \| (?:earlier|indep).* \| (\S+) \|$", read("sound/README.md"), re.M
    )
    assert set(not_run) == {"0"}
    write("site/sitecustomize.py", PLANTER.format(module=f"estimators.{module}", old=old, new=new))
    broken = reproduce("broken")
    assert broken.returncode == 1, broken.stdout + broken.stderr
    assert broken.stdout.startswith("A fault of ours"), broken.stderr
    assert f"Failed: our figures for {name} depart" in broken.stdout
    assert "Passed" not in broken.stdout
    for page in ("README.md", "report.html"):
        assert "A fault of ours" in read(f"broken/{page}")
        assert "A fault of ours" not in read(f"sound/{page}")

from pathlib import Path

import pytest

from tests.simstudy.stored_work.sites import STUDY, YAML
from tests.support import run, write


@pytest.fixture(autouse=True)
def study(here):
    write("study.py", STUDY)
    write("study.yaml", YAML)


@pytest.fixture
def again(capsys):
    """Runs the study into `out`, and gives the number of results computed and what was said."""

    def run_again(*overrides, source="study.yaml", **options):
        Path("out/manifest.json").unlink(missing_ok=True)
        results = run(source, *overrides, out="out", progress=True, **options)
        return results.manifest["timings"]["results_computed"], capsys.readouterr().err

    return run_again

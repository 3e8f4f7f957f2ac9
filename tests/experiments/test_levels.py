import pytest

from tests.support import run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_the_defaults_keep_their_level_at_ten_subjects_with_readings_missing():
    hardest = ["grid.subjects=10", "grid.readings=2", "grid.missing=0.2", "replicates=300"]
    results = run("agreement/levels", *hardest, "grid.setting=equal,proportional,growing")
    rows = results.summary.query("measure == 'coverage'")
    assert rows["method"].nunique() == 11
    assert (rows["value"] + 3 * rows["mcse"] >= 0.925).all()

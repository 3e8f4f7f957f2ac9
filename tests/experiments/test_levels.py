import pytest

from tests.support import run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
@pytest.mark.parametrize("small_sample", [True, False])
def test_only_the_corrected_intervals_keep_their_level_at_ten_subjects(small_sample):
    hardest = ["grid.subjects=10", "grid.readings=2", "grid.missing=0.2", "replicates=300"]
    settings = ["grid.setting=equal,proportional,growing", f"options.small_sample={small_sample}"]
    rows = run("agreement/levels", *hardest, *settings).summary.query("measure == 'coverage'")
    assert rows["method"].nunique() == 6
    assert (rows["value"] + 3 * rows["mcse"] >= 0.925).all() == small_sample

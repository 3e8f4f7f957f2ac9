import numpy as np
import pytest

from estimators import concordance
from experiments.agreement import levels
from tests.support import run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_the_defaults_keep_their_level_at_ten_subjects_with_readings_missing():
    hardest = ["grid.subjects=10", "grid.readings=2", "grid.missing=0.2", "replicates=300"]
    results = run("agreement/levels", *hardest, "grid.setting=equal,proportional,growing")
    rows = results.summary.query("measure == 'coverage'")
    assert rows["method"].nunique() == 12
    assert (rows["value"] + 3 * rows["mcse"] >= 0.925).all()


@pytest.mark.parametrize(
    "untidy", [{"scatter": 0.4}, {"step": 5}, {"log_sd": 0.5}, {"mean": 0, "correlation": 1}]
)
def test_the_truths_of_untidy_data_match_a_direct_count(untidy):
    setting = {"bias": 1, "slope": 1.03, "correlation": 0.99, "error_sds": [3, 4], "power": 0}
    design = {"subjects": 200_000, "readings": 1, "missing": 0, "error_correlation": 0}
    sample = levels.model(np.random.default_rng(1), **(setting | design | untidy))
    differences = sample.data.differences
    counted = {
        "upper_limit": differences.mean() + 1.96 * differences.std(),
        "tdi": np.quantile(np.abs(differences), 0.95),
        "probability_of_agreement": np.mean(np.abs(differences) <= 10),
        "ccc": concordance.fit(sample.data).estimate,
    }
    assert counted == pytest.approx({name: sample.truth[name] for name in counted}, rel=0.007)

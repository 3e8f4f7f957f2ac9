import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import DataError, Readings, limits_of_agreement
from estimators.probability_of_agreement import Parameters
from tests.support import reference_readings, reference_results, third_party

DATA = reference_readings("poa", "A", "B")


def estimates(limits):
    return [*limits.to_frame()["estimate"], limits.sd]


def test_the_reference_results():
    expected = reference_results("poa")["replicate_loa"]
    limits = limits_of_agreement.fit(DATA, multiplier=expected["multiplier"])
    assert estimates(limits) == pytest.approx(
        [expected[k] for k in ("bias", "lower", "upper", "sd")]
    )


def test_blood_pressure_against_an_independent_calculation():
    frame = pd.read_csv(third_party("sbp.csv"))
    data = Readings.from_frame(frame, reference="J", test="R", reading="replicate")
    found = estimates(limits_of_agreement.fit(data, multiplier=1.96))
    assert found == pytest.approx([-0.0863, -14.226, 14.054, 7.2142], abs=5e-4)


def test_single_readings_against_the_textbook_and_the_exact_coverage():
    data = Readings(DATA.reference[:, 0], DATA.test[:, 0])
    differences, n, z = data.differences[:, 0], len(data), stats.norm.ppf(0.95)
    mean, sd = differences.mean(), differences.std(ddof=1)
    wald = limits_of_agreement.fit(data, content=0.9, method="wald")
    bias = stats.ttest_1samp(differences, 0).confidence_interval()
    assert (wald.bias.lower, wald.bias.upper) == pytest.approx(bias)
    margin = stats.t.ppf(0.975, n - 1) * sd * math.sqrt(1 / n + z**2 / (2 * n - 2))
    assert wald.lower_limit.lower == pytest.approx(mean - z * sd - margin)

    # A limit's interval is mean + k·sd at each end, so its coverage is a noncentral t probability.
    mover = limits_of_agreement.fit(data, content=0.9).to_frame()[["lower", "upper"]].to_numpy()
    for ends in (mover[2] - mean, mean - mover[1, ::-1]):
        below, above = stats.nct.cdf(ends / sd * math.sqrt(n), n - 1, z * math.sqrt(n))
        assert above - below == pytest.approx(0.95, abs=0.002)


@pytest.mark.parametrize("linked", [False, True])
def test_unequal_readings_give_an_unbiased_variance_and_sound_intervals(linked):
    rng, size = np.random.default_rng(1), 1500
    model = Parameters(mean=50, fixed_bias=1, subject_sd=9, reference_sd=1, test_sd=2)
    block = model.simulate(size, subjects=12, readings=rng.integers(1, 5, (12, 2)), rng=rng)
    interaction = rng.normal(size=(size, 12, 1))
    drift = linked * rng.normal(0, 5, block.test.shape)  # of the true value, from pair to pair
    pairs = zip(block.reference + drift, block.test + drift + interaction, strict=True)
    fits = [limits_of_agreement.fit(Readings(*pair), linked=linked) for pair in pairs]
    variances, limit = [fit.sd**2 for fit in fits], 1 + stats.norm.ppf(0.975) * math.sqrt(6)
    assert np.mean(variances) == pytest.approx(6, abs=4 * stats.sem(variances))
    covered = [fit.upper_limit.lower < limit < fit.upper_limit.upper for fit in fits]
    assert np.mean(covered) == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / size))


def test_a_subject_with_one_method_gives_no_difference():
    limits = limits_of_agreement.fit(Readings([1, 2, 3, np.nan], [2, 4, 6, 9]))
    assert (limits.subjects, limits.bias.estimate, limits.sd) == (3, 2, 1)


@pytest.mark.parametrize(
    ("reference", "test", "linked", "message"),
    [
        ([1, np.nan], [2, 3], False, "at least 2 subjects"),
        ([[1, np.nan], [2, np.nan]], [[np.nan, 2], [np.nan, 4]], True, "with a linked pair"),
        ([0.1, 0.2, 0.7], [0.2, 0.3, 0.8], False, "all the differences are equal"),
    ],
)
def test_data_that_give_no_limits(reference, test, linked, message):
    with pytest.raises(DataError, match=message):
        limits_of_agreement.fit(Readings(reference, test), linked=linked)


def test_the_plot_draws_the_numbers():
    limits = limits_of_agreement.fit(DATA)
    ax = limits_of_agreement.plot_differences(limits, tolerance=8)
    assert [line.get_ydata()[0] for line in ax.lines] == [*estimates(limits)[:3], 8, -8]
    means = np.c_[DATA.averages.mean(axis=1), DATA.differences.mean(axis=1)]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), means)
    plt.close("all")

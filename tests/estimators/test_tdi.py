import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

from estimators import DataError, Readings, tdi
from tests.support import reference_readings, reference_results

DATA = reference_readings("quiroz", "R", "T")
EXPECTED = reference_results("quiroz")
METHODS = {"gci": "gci_table4", "bootstrap": "boot_se_original", "bootstrap_t": "boot_se_resample"}


def test_the_fit_matches_an_independent_implementation():
    fit = tdi.fit(DATA, content=0.9)
    found = {
        "mu_D": fit.mean,
        "MS_I": fit.between_mean_square,
        "MS_E": fit.within_mean_square,
        "gamma_I": fit.between_variance,
        "gamma_E": fit.within_variance,
        "sigma2_D": fit.variance,
        "lambda_D": fit.noncentrality,
        "tdi": fit.tdi,
        "cp": fit.coverage_probability(10),
        "var_log_tdi": fit.log_tdi_se**2,
    }
    assert found == pytest.approx(EXPECTED["exact"], rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_upper_bounds_match_an_independent_implementation(method):
    expected = EXPECTED["monte_carlo"][METHODS[method]]["tdi_upper"]
    runs = [tdi.upper_bound(DATA, method=method, rng=seed).bound for seed in range(100)]
    error_of_difference = expected["sd_one_run"] * np.sqrt(2 / 100)
    assert np.mean(runs) == pytest.approx(expected["mean"], abs=4 * error_of_difference)
    assert np.std(runs) == pytest.approx(expected["sd_one_run"], rel=0.4)


def test_the_coverage_bound_matches_by_both_routes():
    expected = EXPECTED["monte_carlo"]["gci_table4"]["cp_lower"]
    direct, inverted = (
        tdi.coverage_lower_bound(DATA, tolerance=10, route=route, rng=1).bound
        for route in ("direct", "inversion")
    )
    assert direct == pytest.approx(expected["mean"], abs=4 * expected["sd_one_run"])
    assert inverted == pytest.approx(direct, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("tolerance", "equivalent"), [(9, False), (10.5, True)])
@pytest.mark.parametrize("criterion", ["tdi", "coverage"])
def test_equivalence_by_either_criterion(method, tolerance, equivalent, criterion):
    found = tdi.equivalence_test(
        DATA, tolerance=tolerance, criterion=criterion, method=method, rng=1
    )
    assert found.equivalent is equivalent


def test_a_negative_variance_component_gives_the_maximum_on_the_boundary():
    differences = np.array([[1, -1.2], [2, -1.7], [-3, 3.1], [0.5, -0.4]])
    fit = tdi.fit(Readings(np.zeros((4, 2)), differences))

    def deviance(p):
        return (
            -stats.multivariate_normal([p[0]] * 2, p[1] + p[2] * np.eye(2))
            .logpdf(differences)
            .sum()
        )

    best = optimize.minimize(deviance, [0, 1, 1], bounds=[(None, None), (0, None), (0.1, None)]).x
    assert [fit.mean, fit.between_variance, fit.within_variance] == pytest.approx(best, abs=1e-3)


@given(st.sampled_from(list(METHODS)), st.integers(-6, 6), st.floats(-100, 100))
def test_bounds_scale_with_the_data(method, power, shift):
    moved = Readings((DATA.reference + shift) * 10.0**power, (DATA.test + shift) * 10.0**power)
    before, after = (tdi.upper_bound(d, method=method, rng=1).bound for d in (DATA, moved))
    assert after == pytest.approx(before * 10.0**power, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_block_gives_what_its_data_sets_give_alone(method):
    data_sets = [DATA, Readings(DATA.reference[:7], DATA.test[:7])]
    rngs = [np.random.default_rng(seed) for seed in range(2)]
    options = {"content": 0.8, "confidence_level": 0.9, "method": method, "draws": 999}
    together = tdi.estimate_block(Readings.as_block(data_sets), "tdi", rngs=rngs, **options)
    alone = [tdi.upper_bound(d, rng=seed, **options).bound for seed, d in enumerate(data_sets)]
    assert together["tdi"].upper.tolist() == alone


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Readings([[1, 2], [3]], [[2, 4], [np.nan, 3]]), "with a linked pair, not 1"),
        (Readings([[1, 2]], [[2, 4]]), "at least 2 subjects"),
        (Readings([1, 2], [2, 3]), "all the differences are equal"),
    ],
)
def test_unusable_data_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        tdi.upper_bound(data)


def test_the_plot_draws_the_pairs_and_the_tdi():
    ax = tdi.plot_differences(DATA, ax=Figure().subplots())
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], DATA.differences.ravel())
    assert max(line.get_ydata()[0] for line in ax.lines) == pytest.approx(EXPECTED["exact"]["tdi"])

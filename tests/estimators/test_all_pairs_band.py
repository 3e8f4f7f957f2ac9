"""The tolerance band from every pair, against the paper's fit, statsmodels and a slow bootstrap."""

import numpy as np
import pytest
import statsmodels.api as sm

from estimators import DataError, Readings, folded_normal, tolerance_band


def simulated(rng, subjects=25, pairs=4, power=0.0):
    """Half of the variance is a subject's own, and a fifth of the pairs are missing."""
    x = rng.uniform(60, 140, (subjects, 1)) + rng.normal(0, 8, (subjects, pairs))
    errors = (rng.normal(size=(subjects, 1)) + rng.normal(size=x.shape)) / np.sqrt(2)
    y = 0.02 * x + 3 * (x / 100) ** power * errors
    y[:, 1:][rng.random((subjects, pairs - 1)) < 0.2] = np.nan
    return Readings(x - y / 2, x + y / 2)


def flat(data):
    paired = ~np.isnan(data.differences)
    return Readings(data.reference[paired], data.test[paired]), np.nonzero(paired)[0]


@pytest.mark.parametrize("variance", ["constant", "power", "exponential"])
def test_the_curve_is_the_papers_for_all_the_pairs(variance):
    data = simulated(np.random.default_rng(1), power=1)
    found = tolerance_band.all_pairs_band(data, degree=2, variance=variance, draws=99, rng=1)
    papers = tolerance_band.fit(flat(data)[0], degree=2, variance=variance)
    assert found.fit.parameters == pytest.approx(papers.parameters, rel=1e-5)
    np.testing.assert_allclose(found.estimate, papers.percentile(found.at), rtol=1e-6)


def test_the_covariance_is_statsmodels_sandwich():
    data = simulated(np.random.default_rng(2))
    pairs, subjects = flat(data)
    model = sm.OLS(pairs.differences, sm.add_constant(pairs.averages))
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": subjects, "use_correction": False})
    ours = tolerance_band.all_pairs_band(data, draws=99, rng=1).fit.covariance[:2, :2]
    np.testing.assert_allclose(ours, theirs.cov_params() * 25 / 24, rtol=1e-8)


def test_the_standard_error_is_the_delta_methods_with_numerical_derivatives():
    data = simulated(np.random.default_rng(3), power=1)
    found = tolerance_band.all_pairs_band(data, variance="power", at=[80, 120], draws=99, rng=1)
    pairs, subjects = flat(data)
    x, y, best = pairs.averages[:, 0], pairs.differences[:, 0], [*found.fit.parameters.values()]

    def derivatives(function):
        steps = np.diag(np.abs(best) * 1e-6)
        return np.array([(function(best + h) - function(best - h)) / (2 * h.sum()) for h in steps])

    def moments(p, at):
        return p[0] + p[1] * at, np.sqrt(p[3]) * at ** p[2]

    def log_densities(p):
        mean, sd = moments(p, x)
        return -np.log(sd) - ((y - mean) / sd) ** 2 / 2

    scores = np.array([np.bincount(subjects, row) for row in derivatives(log_densities)])
    of_mean, of_sd = (
        derivatives(lambda p, i=i: moments(p, x)[i]) / found.fit.sd(x) for i in (0, 1)
    )
    bread = np.linalg.inv(of_mean @ of_mean.T + 2 * of_sd @ of_sd.T)  # Fisher's information
    gradient = derivatives(lambda p: np.log(folded_normal.quantile(0.9, *moments(p, found.at))))
    sandwich = bread @ scores @ scores.T @ bread * 25 / 24
    variances = [(gradient * (each @ gradient)).sum(axis=0) for each in (bread, sandwich)]
    np.testing.assert_allclose(found.log_se, np.sqrt(np.max(variances, axis=0)), rtol=1e-3)


def test_copies_of_a_pair_do_not_narrow_the_band():
    once = simulated(np.random.default_rng(4), subjects=60, pairs=1)
    copies = Readings(once.reference.repeat(5, axis=1), once.test.repeat(5, axis=1))
    papers = tolerance_band.band(tolerance_band.fit(once), at=[100], rng=1)
    ours = tolerance_band.all_pairs_band(copies, at=[100], rng=1)
    assert ours.estimate == pytest.approx(papers.estimate)
    assert ours.upper - ours.estimate == pytest.approx(papers.upper - papers.estimate, rel=0.3)


def test_a_spline_follows_a_bend_and_a_pointwise_band_is_narrower():
    data = simulated(np.random.default_rng(5), subjects=60)
    bend = 20 * np.sin(data.averages / 12)
    bent = Readings(data.reference - bend / 2, data.test + bend / 2)
    options = {"degree": 2, "knots": 4, "at": [75, 95, 115], "draws": 199, "rng": 1}
    found = tolerance_band.all_pairs_band(bent, **options)
    true = 0.02 * found.at + 20 * np.sin(found.at / 12)
    np.testing.assert_allclose(found.fit.mean(found.at), true, atol=3)
    pointwise = tolerance_band.all_pairs_band(bent, simultaneous=False, **options)
    assert (pointwise.upper < found.upper).all()


def test_too_few_subjects_are_refused_however_many_pairs_they_have():
    with pytest.raises(DataError, match="at least 5 subjects"):
        tolerance_band.all_pairs_band(simulated(np.random.default_rng(1), subjects=4, pairs=30))


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "studies"), [(20, 1000), (1001, 500)])
def test_the_band_covers_a_curve_that_bends_and_grows(subjects, studies):
    rng, covered = np.random.default_rng(6), 0
    for _ in range(studies):
        data = simulated(rng, subjects, power=1)
        found = tolerance_band.all_pairs_band(data, variance="power", draws=199, rng=rng)
        true = folded_normal.quantile(0.9, 0.02 * found.at, 0.03 * found.at)
        covered += (found.upper >= true).all()
    assert covered / studies == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / studies))

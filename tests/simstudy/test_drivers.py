"""What drives the results, against analyses of variance and variances worked out by hand."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from simstudy import Sample, Study, StudyError
from simstudy._report.decomposition import decompose
from simstudy._report.drivers import Drivers
from simstudy._report.effects import Effects
from simstudy._report.keys import sampled_keys
from simstudy._report.names import Names
from tests.support import run

# Most of these models have no noise, so that the right values are exact.
pytestmark = pytest.mark.filterwarnings("ignore:.*gave the same data in every replicate")


def mean(data):
    return {"mean": data}


def biased_by(function, *, noise=0.0, methods=(mean,), replicates=2, **design):
    """The results of a study whose bias is a function of its keys."""

    def model(rng, *, a=0, b=0, c=0, d=0, e=0, inert=0):
        return Sample(function(a, b, c, d) + noise * rng.normal(), {"mean": 0})

    return run(Study(model, list(methods), replicates=replicates, **design))


def shares_of(results, method="mean"):
    drivers = results.drivers("bias")
    return drivers[drivers["method"] == method].set_index("term")["share"]


def notes_of(results):
    return " ".join(Drivers(results, results.summary).table(["bias"], Names()).notes)


def table_of(values, keys):
    return pd.DataFrame(values, columns=keys).to_dict("records")


def test_a_grid_has_the_shares_of_an_analysis_of_variance_for_each_method():
    def squared(data):
        return {"mean": data**2}

    grid = {"a": [1, 2, 4], "b": [-1, 0, 2], "c": [0, 1], "inert": ["x", "y"]}
    results = biased_by(lambda a, b, c, d: a * b + c * a, methods=[mean, squared], grid=grid)
    assert results.drivers("bias").columns.tolist() == ["method", "target", "term", "share"]
    for method, rows in results.summary.query("measure == 'bias'").groupby("method"):
        squares = anova_lm(ols("value ~ (C(a) + C(b) + C(c) + C(inert))**2", rows).fit())["sum_sq"]
        expected = (squares / squares.sum()).drop("Residual")
        expected.index = expected.index.str.replace(r"C\(|\)", "", regex=True)
        shares = shares_of(results, method)
        assert shares.to_dict() == pytest.approx(expected.to_dict(), abs=1e-4)
        assert shares.is_monotonic_decreasing
    with pytest.raises(StudyError, match="coverage"):
        results.drivers("coverage")


def test_monte_carlo_error_is_no_part_of_the_variation():
    grid = pd.DataFrame(itertools.product(range(20), [-1, 1], [-1, 1]), columns=[*"abc"])
    effects, variances = Effects(grid, []), np.full(len(grid), 1.0)
    signal = (grid["b"] + 3**0.5 * grid["c"]).to_numpy()
    noises = np.random.default_rng(1).normal(size=(100, len(grid)))
    shares = np.mean([decompose(effects, signal + noise, variances) for noise in noises], axis=0)
    np.testing.assert_allclose(shares, [0, 0.25, 0.75, 0, 0, 0], atol=0.04)
    is_chance = [np.isnan(decompose(effects, noise, variances)).all() for noise in noises]
    assert np.mean(is_chance) > 0.95


def test_a_scenario_with_hardly_a_replicate_does_not_hide_what_the_others_show():
    results = biased_by(
        lambda a, b, c, d: a, noise=1, grid={"a": [0, 1, 2], "b": [1, 2]}, replicates=100
    )
    rows = results.summary.query("measure == 'bias'").copy()
    rows.loc[rows.index[0], ["mcse", "n_used"]] = 2, 3
    drivers = Drivers(results, rows)
    assert drivers.shares("bias")["share"].iloc[0] > 0.9
    assert "left out" in drivers.table(["bias"], Names()).notes[-1]


def test_nothing_drives_a_figure_that_does_not_vary():
    results = biased_by(lambda a, b, c, d: 1.0, grid={"a": [1, 2], "b": [1, 2]})
    assert shares_of(results).to_dict() == {"a": 0, "b": 0, "a:b": 0}
    assert biased_by(lambda a, b, c, d: 1.0).drivers("bias").empty


def test_a_key_that_the_model_ignores_explains_nothing_in_a_table_of_random_values():
    scenarios = table_of(np.random.default_rng(1).random((40, 2)).round(4), ["a", "inert"])
    results = biased_by(lambda a, b, c, d: a, noise=0.2, replicates=50, scenarios=scenarios)
    assert shares_of(results).to_dict() == pytest.approx(
        {"a": 1, "inert": 0, "a:inert": 0}, abs=0.03
    )


def test_a_sample_crossed_with_a_grid_has_the_shares_of_the_variance():
    # With a and log b uniform on (−1, 1) and c = ±1, the variances are 4/45, 1/9, 1/16 and 1/12.
    keys = {"a": {"uniform": [-1, 1]}, "b": {"log_uniform": [1 / np.e, np.e]}}
    results = biased_by(
        lambda a, b, c, d: a**2 + a * np.log(b) + c / 4 + c * a / 2,
        sample={"scenarios": 128, "keys": keys | {"inert": {"integers": [1, 50]}}},
        grid={"c": [-1, 1]},
    )
    variances = {"a": 4 / 45, "a:b": 1 / 9, "c": 1 / 16, "a:c": 1 / 12}
    shares = shares_of(results).rename(lambda term: ":".join(sorted(term.split(":"))))
    expected = (pd.Series(variances) / sum(variances.values())).reindex(shares.index).fillna(0)
    np.testing.assert_allclose(shares, expected, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 3])
def test_inert_keys_get_next_to_nothing_over_many_small_samples(copies):
    """What no smooth term can fit recurs at each point of a grid, and must not seem predictable."""
    rng, inert, real = np.random.default_rng(1), [], []
    for _ in range(50):
        points = pd.DataFrame(rng.uniform(-1, 1, (40, 4)), columns=[*"abij"])
        values = points["a"] * (1 + points["b"]) + rng.normal(0, 0.3, 40)
        scenarios = points.merge(pd.DataFrame({"n": range(copies)}), how="cross")
        effects = Effects(scenarios, [*"abij"])
        shares = decompose(effects, values.repeat(copies).to_numpy(), np.zeros(len(scenarios)))
        is_real = np.array([set(term[0]) <= {"a", "b"} for term in effects.terms])
        inert.append(shares[~is_real].sum())
        real.append(shares[is_real].sum())
    assert np.mean(inert) < 0.02
    assert np.mean(real) == pytest.approx((4 / 9) / (4 / 9 + 0.09), abs=0.05)


def test_a_half_fraction_gives_one_share_to_the_effects_that_it_cannot_tell_apart():
    rows = [(a, b, c, a * b * c) for a, b, c in itertools.product([-1, 1], repeat=3)]
    results = biased_by(lambda a, b, c, d: c * d + b, scenarios=table_of(rows, [*"abcd"]))
    shares = shares_of(results)
    assert shares[shares > 0].to_dict() == pytest.approx({"b": 0.5, "a:b = c:d": 0.5})
    assert "a:b = c:d, a:c = b:d, a:d = b:c" in notes_of(results)


def test_a_plackett_burman_design_says_that_its_effects_are_confounded_in_part():
    cycle = linalg.circulant([1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1])[:, :6]
    scenarios = table_of([*cycle, [-1] * 6], [*"abcde", "inert"])
    results = biased_by(lambda a, b, c, d: 2 * a + b * c, scenarios=scenarios)
    shares = shares_of(results)
    assert set(shares[shares > 0].index) == {"a", "b:c"}
    assert "in part" in notes_of(results)
    assert "a with b:c" in notes_of(results)


def test_a_key_of_one_model_acts_within_that_model():
    def plain(rng):
        return Sample(0.0, {"mean": 0})

    def skewed(rng, *, sigma):
        return Sample(sigma, {"mean": 0})

    models = {"plain": plain, "skewed": {"_target_": skewed, "_grid_": {"sigma": [2.0, 4.0]}}}
    results = run(Study(models=models, methods=[mean], replicates=2))
    # Of 0, 2 and 4, the sum of squares is 6 between the models and 2 within.
    assert shares_of(results).to_dict() == pytest.approx({"model": 0.75, "sigma": 0.25})


RANDOM = np.random.default_rng(2).random((30, 2))


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"grid": {"a": np.geomspace(1, 99, 20).tolist(), "b": [1, 2]}}, []),
        ({"grid": {"a": [1, 2, 5, 10, 15, 20, 30, 50, 75, 100, 200]}}, []),
        ({"scenarios": table_of([(k, 0) for k in range(8)] + [(0, 1), (0, 2)], [*"ab"])}, []),
        ({"scenarios": table_of(RANDOM, [*"ab"]), "grid": {"c": [1, 2]}}, ["a", "b"]),
        ({"scenarios": table_of(RANDOM[:, :1], ["a"]), "grid": {"c": [1, 2]}}, ["a"]),
        ({"scenarios": table_of(stats.rankdata(RANDOM, axis=0), [*"ab"])}, ["a", "b"]),
    ],
)
def test_the_scenarios_show_which_keys_were_sampled(design, expected):
    assert sampled_keys(biased_by(lambda a, b, c, d: 0.0, **design)) == expected


@pytest.mark.slow
def test_the_report_names_the_interaction(here):
    grid = {"a": [-1, 1], "b": [-1, 1]}
    page = biased_by(lambda a, b, c, d: 2 * a * b + a, grid=grid).report("out")
    assert page == Path("out/report.html")
    assert "<td>20%</td><td>0%</td><td>a:b 80%</td>" in page.read_text("utf-8")
    assert Path("out/explore.html").is_file()

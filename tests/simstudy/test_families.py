"""Targets that are an `Each`: their elements, and the family as a whole."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from simstudy import Each, Estimate, Sample, Study, StudyError, StudyWarning, blockwise
from tests.support import measure, run

MEANS = np.array([3.0, 1.0, 0.0, 0.0, 0.0])
NAMES = list("abcde")


def model(rng):
    return Sample(rng.normal(MEANS), truth={"m": Each(MEANS, NAMES)}, null={"m": MEANS == 0})


@blockwise(size=500)
def block_model(rng, size):
    data = rng.normal(MEANS, 1, (size, 5))
    return Sample(
        data, truth={"m": Each(dict(zip(NAMES, MEANS, strict=True)))}, null={"m": MEANS == 0}
    )


def z_tests(z):
    return {"m": Estimate.wald(z, 1.0)}


@blockwise
def block_tests(z):
    return z_tests(z)


def shrunk(z):
    return {"m": Estimate.wald(np.arcsinh(z), 0.7)}


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("drawing", [model, block_model])
def test_each_element_has_the_figures_of_a_target_of_its_own(drawing, keep):
    def apart(rng, *size):
        sample = drawing(rng, *size)
        facts = (
            {f"m[{k}]": v for k, v in zip(NAMES, side, strict=True)} for side in (MEANS, MEANS == 0)
        )
        return Sample(sample.data, *facts)

    def singly(z, se):
        return {f"m[{k}]": Estimate.wald(v, se) for k, v in zip(NAMES, z, strict=True)}

    keys = {
        "replicates": 230,
        "reference": "z",
        "keep_replicates": keep,
        "measures": ["mae", "miss_below"],
    }
    together = run(Study(drawing, {"z": block_tests, "s": shrunk}, **keys))
    methods = {"z": lambda z: singly(z, 1.0), "s": lambda z: singly(np.arcsinh(z), 0.7)}
    expected = run(
        Study(blockwise(size=500)(apart) if drawing is block_model else apart, methods, **keys)
    )
    for table in ("summary", "comparisons", *["replicates"] * keep):
        found = getattr(together, table).query("target != 'm'").reset_index(drop=True)
        pd.testing.assert_frame_equal(found, getattr(expected, table), rtol=1e-9, atol=1e-12)


def test_the_measures_of_a_family_and_their_errors_meet_theory():
    n = 40_000
    results = run(Study(block_model, [block_tests], replicates=n, keep_replicates=False))
    powers = stats.ncx2.sf(special.ndtri(0.975) ** 2, 1, MEANS[:2] ** 2)
    false, true = np.meshgrid(range(4), range(3))
    chances = stats.binom.pmf(false, 3, 0.05) * np.convolve(*([1 - p, p] for p in powers))[true]
    share = false / np.maximum(false + true, 1)
    rate = (chances * share).sum()
    theory = {
        "false_discovery_rate": (rate, (chances * share**2).sum() - rate**2),
        "familywise_error_rate": (p := 1 - 0.95**3, p * (1 - p)),
        "average_power": (powers.mean(), (powers * (1 - powers)).sum() / 4),
        "simultaneous_coverage": (p := 0.95**5, p * (1 - p)),
        "mse": (1, 2 / 5),
    }
    for name, (value, variance) in theory.items():
        found = measure(results, name, target="m")
        assert found["value"] == pytest.approx(value, abs=4 * found["mcse"]), name
        assert found["mcse"] == pytest.approx(np.sqrt(variance / n), rel=0.04), name


def test_comparisons_afterwards_are_those_of_the_run():
    def picky(z):
        return {"m": Estimate.wald(pd.Series(z, NAMES)[abs(z) > 1.5], 1.0), "largest": z.max()}

    methods = {"z": lambda z: z_tests(z) | {"largest": z[0]}, "picky": picky}
    stored = run(Study(model, methods, replicates=80, reference="z")).comparisons
    assert {"false_discovery_rate", "simultaneous_coverage", "mean"} <= set(stored["measure"])
    pd.testing.assert_frame_equal(run(Study(model, methods, replicates=80)).compare("z"), stored)


@pytest.mark.parametrize("nothing", [{}, {"m": None}, {"m": Estimate(reject={})}, {"size": 0}])
@pytest.mark.parametrize("keep", [True, False])
def test_selecting_nothing_is_no_failure_and_no_false_discovery(nothing, keep):
    def select(z):
        chosen = {name: True for name, value in zip(NAMES, z, strict=True) if abs(value) > 3}
        return {"m": Estimate(reject=chosen)} if chosen else nothing

    methods = {"some": select, "all": lambda z: {"m": Estimate(reject=abs(z) > 3)}}
    results = run(Study(model, methods, replicates=250, keep_replicates=keep))
    assert not results.summary["n_failed"].any()
    some, every = (
        rows.iloc[:, 2:].to_numpy()
        for _, rows in results.summary.query("target == 'm'").groupby("method", sort=False)
    )
    assert some.tolist() == every.tolist()


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_a_method_that_sometimes_returns_no_target_has_not_failed_on_any(seed):
    def select(z):
        return {name: Estimate(v) for name, v in zip("abc", z, strict=True) if abs(v) > 2}

    def three(rng):
        return Sample(rng.normal(1, 1, 3), truth=dict.fromkeys("abc", 1))

    results = run(Study(three, [select], replicates=200, seed=seed))
    assert not results.summary["n_failed"].any()
    assert results.replicates["error"].isna().all()
    assert 10 < measure(results, "bias", target="a")["n_used"] < 60


def test_one_element_that_is_nan_fails_alone():
    def shaky(z):
        return {"m": np.where((z > 1) & (MEANS == 0), np.nan, z)}

    with pytest.warns(StudyWarning, match="NaN"):
        results = run(Study(model, [shaky], replicates=100))
    failed = results.summary.query("measure == 'failure_rate'").set_index("target")["n_failed"]
    assert (failed[["m", "m[a]", "m[b]"]] == 0).all()
    rows = results.replicates.query("target == 'm[c]'")
    assert 0 < failed["m[c]"] == rows["error"].notna().sum() == rows["estimate"].isna().sum()


def test_labels_are_matched_and_a_further_one_is_passed_over():
    def method(z):
        return {"m": pd.Series([*z, 9], [*NAMES, "intercept"]).iloc[::-1]}

    results = run(Study(model, {"labelled": method, "plain": lambda z: {"m": z}}, replicates=5))
    first, second = (rows["estimate"].tolist() for _, rows in results.replicates.groupby("method"))
    assert first == second


@pytest.mark.parametrize(
    ("truth", "null", "message"),
    [
        (lambda rng: Each(1.0), None, "must hold a vector"),
        (lambda rng: Each([1, 2], ["a"]), None, "as many names as elements"),
        (lambda rng: Each([1, 2], "aa"), None, "different names"),
        (lambda rng: Each([1, 2]), [True] * 3, "needs 2 elements"),
        (lambda rng: [1, 2], [True, False], r"Each\(…\) gives one to each element"),
        (lambda rng: Each([1, 2], rng.permutation(["a", "b"])), None, "same elements"),
    ],
)
def test_a_faulty_family_is_named(truth, null, message):
    def faulty(rng):
        return Sample(rng.normal(size=2), {"m": truth(rng)}, {} if null is None else {"m": null})

    with pytest.raises(StudyError, match=message):
        run(Study(faulty, {"m": lambda z: {"m": z}}, replicates=20))


def test_a_table_shows_a_large_family_whole_and_its_elements_on_request():
    def many(rng):
        return Sample(rng.normal(size=1000), truth={"m": Each(np.zeros(1000))}, null={"m": True})

    results = run(Study(many, [z_tests], replicates=120))
    assert len(results.replicates) == 120_000
    assert len(results.table().rows) == 1
    assert len(results.table("bias", where={"target": "m"}).rows) == 1000
    assert measure(results, "familywise_error_rate")["value"] == 1


def test_a_field_without_labels_follows_those_of_the_estimate():
    def method(z):
        return {"m": Estimate(pd.Series(z, NAMES)[::-1], se=np.arange(5, 0, -1))}

    assert (
        measure(run(Study(model, [method], replicates=3)), "mean_se", target="m[a]")["value"] == 1
    )


def test_a_selection_may_keep_its_intercept_but_not_respell_a_label():
    def stepwise(z):
        return {"m": {"const": 0} | {k: v for k, v in zip(NAMES, z, strict=True) if v > 3}}

    results = run(Study(model, [stepwise], replicates=40))
    assert not results.summary["n_failed"].any()
    assert 10 < measure(results, "bias", target="m[a]")["n_used"] < 30
    with pytest.raises(StudyError, match="has the labels A, b"):
        run(Study(model, {"m": lambda z: {"m": {"A": z[0], "b": z[1]}}}))

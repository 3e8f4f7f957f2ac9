import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import simstudy
from simstudy import Estimate, Sample, Study, StudyError, StudyWarning, blockwise
from simstudy._measures.figures import Figure
from simstudy._solve.search import Problem, Search
from tests.support import cli, computed


def power(n, effect=0.5):
    df, shift = 2 * n - 2, effect * np.sqrt(n / 2)
    return stats.ncf.sf(special.stdtrit(df, 0.975) ** 2, 1, df, shift**2)


def searched(problem, curve, rng, sd=None):
    """The search on a known curve, with replicates that add up as stored ones do."""
    search, sums = Search(problem), {}
    steps = search.steps()
    with contextlib.suppress(StopIteration):
        wanted = next(steps)
        while True:
            found = {}
            for x, count in wanted.items():
                total, n = sums.get(x, (0, 0))
                more, mean = count - n, curve(x)
                total += (
                    rng.binomial(more, mean)
                    if sd is None
                    else rng.normal(more * mean, sd * more**0.5)
                )
                sums[x], value = (total, count), total / count
                found[x] = Figure(
                    "", value, (sd or np.sqrt(value * (1 - value))) / count**0.5, count
                )
            wanted = steps.send(found)
    return search


CURVES = {
    "size": (Problem(0.8, 10, 200, False, True, 1000), power, None),
    "high power": (Problem(0.95, 0, 2, False, True, 200), lambda d: power(20, max(d, 1e-6)), None),
    "width": (Problem(0.4, 5, 1000, False, False, 500), lambda n: 3.92 / np.sqrt(n), 0.3),
}


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.slow
def test_the_interval_covers_the_answer_and_the_replicates_are_spent_near_it(name):
    problem, curve, sd = CURVES[name]
    truth = optimize.brentq(lambda x: curve(x) - problem.goal, problem.low, problem.high)
    rng = np.random.default_rng(1)
    searches = [searched(problem, curve, rng, sd) for _ in range(400)]
    covered = np.mean([s.answer.lower <= truth <= s.answer.upper for s in searches])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))
    assert np.mean([bool(s.answer.note) for s in searches]) < 0.02
    spent = [(p.n_used, abs(x / truth - 1) < 0.2) for s in searches for x, p in s.points.items()]
    counts, near = np.array(spent).T
    assert counts @ near / counts.sum() > 0.7
    assert counts.sum() / 400 < 45 * problem.replicates


def test_a_whole_number_is_covered_at_least_as_often():
    rng, problem = np.random.default_rng(1), Problem(0.8, 10, 200, True, True, 1000)
    answers = [searched(problem, power, rng).answer for _ in range(200)]
    assert np.mean([a.lower <= 64 <= a.upper for a in answers]) > 0.92
    assert all(float(a.solution).is_integer() for a in answers)


@pytest.mark.parametrize(("higher_is_better", "expected"), [(True, 10), (False, 11)])
def test_a_whole_number_is_on_the_side_where_the_goal_is_met(higher_is_better, expected):
    problem = Problem(89.5, 0, 40, True, False, 100, higher_is_better=higher_is_better)
    answer = searched(problem, lambda x: 100 - x, np.random.default_rng(1), 1e-3).answer
    assert answer[:3] == (expected,) * 3


@blockwise(size=500)
def model(rng, size, *, n: int, effect: float):
    return Sample(rng.normal(effect, n**-0.5, size), truth={"mean": effect})


@blockwise
def z_test(means, *, n: int, level: float = 0.95, known: float = 1):
    return {"mean": Estimate.wald(means, known * n**-0.5, level=level)}


def solve(key, study=None, **options):
    study = study or Study(model, [z_test], options={"n": 25, "effect": 0.5})
    return simstudy.solve(study, key, **{"jobs": 1, "progress": False, **options})


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
def test_each_scenario_and_method_has_its_answer_which_is_stored(here, keep):
    methods = {"z": z_test, "wide": {"_target_": z_test, "known": 1.2}}
    study = Study(model, methods, {"effect": [0.3, 0.6]}, keep_replicates=keep, reference="z")
    found = solve("n", study, goal=0.8, between=(5, 300), out="out")
    assert found.columns.tolist()[:6] == [
        "effect",
        "method",
        "target",
        "solution",
        "lower",
        "upper",
    ]
    critical = special.ndtri(0.975) * found["method"].map({"z": 1, "wide": 1.2})
    exact = np.ceil(((critical + special.ndtri(0.8)) / found["effect"]) ** 2)
    assert ((found["solution"] - exact).abs() <= found["upper"] - found["lower"] + 1).all()
    assert pd.read_parquet("out/solution.parquet").equals(found)
    assert Path("out/solution.png").stat().st_size > 5000
    Path("out/manifest.json").unlink()
    assert solve("n", study, goal=0.8, between=(5, 300), out="out").equals(found)
    assert computed(simstudy.load("out")) == 0
    alone = Study(model, {"wide": methods["wide"]}, {"effect": [0.6]}, keep_replicates=keep)
    assert solve("n", alone, goal=0.8, between=(5, 300)).iloc[0].equals(found.iloc[3].rename(0))


def test_a_measure_without_error_is_solved_exactly():
    found = solve("known", goal=1.0, between=(0.5, 3), measure="width").iloc[0]
    assert found["solution"] == pytest.approx(5 / (2 * special.ndtri(0.975)), rel=1e-6)


@pytest.mark.slow
def test_values_of_a_methods_option_share_their_data_and_the_interval_allows_for_it():
    def covers(seed):
        study = Study(model, [z_test], options={"n": 25, "effect": 0.5}, seed=seed, replicates=200)
        found = solve("level", study, goal=0.8, between=(0.5, 0.99), measure="coverage").iloc[0]
        return found["lower"] <= 0.8 <= found["upper"]

    assert sum(map(covers, range(20))) >= 16


def test_a_goal_outside_the_range_and_a_measure_that_turns_are_told():
    with pytest.warns(
        StudyWarning, match=r"outside the range: the measure is 0\.\d+ at 2 and 0\.\d+ at 9"
    ):
        assert solve("n", goal=0.8, between=(2, 9))["solution"].isna().all()
    with pytest.warns(StudyWarning, match="not monotone"):
        found = solve("effect", goal=0.8, between=(-1, 1))
    assert found["solution"][0] == pytest.approx(-0.56, abs=0.02)


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("m", {}, "unknown grid key 'm'"),
        ("n", {"goal": 80}, "between 0 and 1"),
        ("n", {"between": (9, 2)}, "a lower and a higher"),
        ("n", {"measure": "power"}, "is called rejection_rate"),
        ("n", {"measure": "average_power"}, "which needs"),
        ("n", {"target": "men"}, "did you mean 'mean'"),
    ],
)
def test_a_mistake_is_named(key, options, message):
    with pytest.raises(StudyError, match=message):
        solve(key, **{"goal": 0.8, "between": (2, 90), **options})


def test_the_command_and_a_replay_of_it(files):
    words = [
        "study.yaml",
        "n",
        "--goal",
        "0.8",
        "--between",
        "5,90",
        "grid.shift=0.5",
        "~methods.bootstrap",
    ]
    output = cli("solve", *words, "replicates=100", "-j", "1")
    found = pd.read_parquet("results/study-n/solution.parquet").iloc[0]
    assert found["lower"] <= 34 <= found["upper"]  # the one-sample t test's
    assert f"{found['lower']:.0f} to {found['upper']:.0f}" in output
    assert "estimate=" in cli("replay", "results/study-n", "n=90")


@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
@pytest.mark.parametrize(
    ("failing", "note"),
    [
        (range(51, 201), "could not go beyond the values at which the method failed"),
        (range(11, 201), "could not go beyond the values at which the method failed"),
        (range(60, 111), "may lie among the values at which the method failed"),
    ],
)
def test_the_note_says_where_failures_stood_in_the_way(failing, note):
    """The answer is n = 87."""

    def draw(rng, *, n: int):
        return Sample(rng.normal(0.3, n**-0.5), null={"mean": False})

    def method(data, *, n: int):
        if n in failing:
            raise ValueError("too many rows")
        return {"mean": Estimate.wald(data, n**-0.5)}

    study = Study(draw, [method], {"n": [10]}, replicates=50)
    assert note in solve("n", study, goal=0.8, between=(10, 200))["note"].item()

"""The four fits of Roy (2009), against R's `nlme::lme`. Ours add a fifth, and Kenward–Roger."""

import functools
import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, cpu, r_seconds, span, speed_up
from estimators import Readings, kronecker
from experiments.data import shipped
from experiments.roy2009.study import model
from simstudy._config.resolve import resolve

_STUDY = "roy2009/power"
_LIKE_SBP = kronecker.Parameters(127.41, 143.03, 923.99, 785.24, 971.30, 37.41, 16.06, 83.14)


def _maxima(data: Readings) -> list[float]:
    tests = kronecker.equality_tests(data, small_sample=False)
    drops = 0, tests.between.statistic, tests.within.statistic, tests.joint.statistic
    return [tests.fit.log_likelihood - drop / 2 for drop in drops]


def _lme(data_sets: Sequence[Readings]) -> float | None:
    """The cost of four fits, once it is known that lme's maxima are ours, or fall short of them."""
    table = pd.concat(data.to_frame().assign(set=i) for i, data in enumerate(data_sets))
    with tempfile.TemporaryDirectory() as folder:
        readings, maxima = Path(folder, "readings.csv"), Path(folder, "maxima.txt")
        table.to_csv(readings, index=False)
        seconds = r_seconds("roy2009.R", readings, maxima)
        if seconds is not None:
            lead = np.array([_maxima(data) for data in data_sets]) - np.loadtxt(maxima)
            np.testing.assert_array_less(-1e-6, np.nanmin(lead))
            np.testing.assert_array_less(0.9, np.mean(lead < 1e-4))
    return seconds


@functools.cache
def peer_seconds() -> float | None:
    """From one data set of each design, with the examples and disagreements taken in turn."""
    power, rng = resolve(_STUDY).study, np.random.default_rng(1)
    others = {key: itertools.cycle(power.grid[key]) for key in ("kind", "disagreement")}
    examples, data_sets = itertools.cycle(power.grid["example"].values()), []
    keys = "subjects", "readings", "missing"
    for design in itertools.product(*(power.grid[key] for key in keys)):
        values = dict(zip(keys, design, strict=True)) | next(examples)
        values |= {key: next(levels) for key, levels in others.items()}
        data_sets.append(model(rng, 1, **values).data[0])
    seconds, scenarios = _lme(data_sets), math.prod(map(len, power.grid.values()))
    return None if seconds is None else seconds * scenarios * power.replicates


def _tests(data: Readings) -> float:
    return cpu(functools.partial(kronecker.equality_tests, data))


def rows() -> Iterator[Row]:
    def simulated(subjects: int) -> Readings:
        return _LIKE_SBP.simulate(1, subjects=subjects, readings=3, rng=1)[0]

    for name, data in (
        ("peak flow", shipped("pefr", reference="Wright", test="Mini")),
        ("cardiac", shipped("cardiac", reference="RV", test="IC")),
        ("85 × 3", simulated(85)),
    ):
        what = f"Every fit and test, against four by lme: {name}"
        yield speed_up(what, _tests(data), _lme([data] * 5), 300)
    small, large = _tests(simulated(10_000)), _tests(simulated(100_000))
    growth = f"{span(large)} against {span(small)}"
    yield Row("100,000 subjects against 10,000", f"{large / small:.1f}×", "about 10×", growth)

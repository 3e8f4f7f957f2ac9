"""The fits of Nawarathna & Choudhary (2013), against MA-M by R's `nlme::lme`."""

import functools
import math
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, cpu, r_seconds, span, speed_up
from estimators import FitWarning, Readings, heteroscedastic
from estimators.heteroscedastic._estimation import Method

_FITS = 6 * 500 * 4


@functools.cache
def _data_sets() -> list[Readings]:
    """Four from each scenario of the study."""
    rng, found = np.random.default_rng(1), []
    for beta2, log_psi2_sq, ratio in ((200, 9, 1), (190, 8.25, 0.25), (185, 8, 0)):
        for delta, error in ((0, 1), (1.1, -9)):
            model = heteroscedastic.Parameters(
                185, beta2, error, error + ratio, 8, log_psi2_sq, math.atanh(0.975), delta, delta
            )
            block = model.simulate(4, subjects=50, readings=2, rng=rng)
            found += [block[i] for i in range(len(block))]
    return found


def _fit_all(method: Method = "ma_m") -> list[float]:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return [
            heteroscedastic.fit(data, method=method, small_sample=False).log_likelihood
            for data in _data_sets()
        ]


@functools.cache
def _lme_for_one() -> float | None:
    """The cost of a fit, once its maximum is known to be ours."""
    table = pd.concat(data.to_frame().assign(set=i) for i, data in enumerate(_data_sets()))
    with tempfile.TemporaryDirectory() as folder:
        readings, maxima = Path(folder, "readings.csv"), Path(folder, "maxima.txt")
        table.to_csv(readings, index=False)
        seconds = r_seconds("nawarathna2013.R", readings, maxima)
        if seconds is not None:
            np.testing.assert_allclose(np.loadtxt(maxima), _fit_all(), rtol=0, atol=1e-4)
    return seconds


def peer_seconds() -> float | None:
    seconds = _lme_for_one()
    return None if seconds is None else seconds * _FITS


def rows() -> Iterator[Row]:
    def one_fit(method: Method) -> float:
        return cpu(functools.partial(_fit_all, method)) / len(_data_sets())

    yield speed_up("MA-M with standard errors, against lme", one_fit("ma_m"), _lme_for_one(), 1000)
    for method in ("ma_b", "la_l", "la_q"):
        name = method.upper().replace("_", "-")
        yield Row(f"{name} with standard errors", span(one_fit(method)))

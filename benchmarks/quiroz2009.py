"""The three bounds of Quiroz & Burdick (2009), against the same through `scipy.stats.ncx2.ppf`."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import simstudy
from benchmarks.harness import Row, cpu, speed_up
from estimators import Readings, tdi
from estimators._core.arrays import Floats
from experiments.quiroz2009.study import model

_CONTENT = 0.935


@functools.cache
def _data_sets() -> list[Readings]:
    """One from each design, at 20 subjects and 3 readings: the peer's cost varies with it."""
    study = simstudy.run("quiroz2009/size", ["replicates=1"], jobs=1, progress=False).manifest[
        "study"
    ]
    shared: dict[str, Any] = {
        "subjects": 20,
        "readings": 3,
        "subject_variance": 100,
        "content": _CONTENT,
        "tolerance": 10,
    }
    rng = np.random.default_rng(1)
    return [
        model(rng, 1, **shared, **design).data[0] for design in study["grid"]["design"].values()
    ]


def _ours() -> None:
    for data in _data_sets():
        for method in ("gci", "bootstrap", "bootstrap_t"):
            tdi.upper_bound(data, content=_CONTENT, method=method, rng=1, robust=False)


def _quantile(mean: Floats | float, variance: Floats | float) -> Floats:
    return np.sqrt(variance * stats.ncx2.ppf(_CONTENT, 1, mean**2 / variance))


def _peer() -> None:
    """Vectorised, and with one set of resamples for both bootstraps, to the peer's advantage."""
    rng = np.random.default_rng(1)
    for data in _data_sets():
        differences = data.differences
        s, n = differences.shape
        mean, means = differences.mean(), differences.mean(axis=1)
        between, within = (
            n * ((means - mean) ** 2).sum(),
            ((differences - means[:, None]) ** 2).sum(),
        )

        z, w = (
            rng.normal(size=(2, 10_000)),
            rng.chisquare([[s - 1], [s - 1], [s * (n - 1)]], (3, 10_000)),
        )
        se = np.sqrt(between / (s * n * w[1]))
        square = np.maximum(0, mean**2 - 2 * z[1] * np.abs(mean - z[0] * se) * se)
        np.quantile(
            _quantile(np.sqrt(square), (between / w[0] + (n - 1) * within / w[2]) / n), 0.95
        )

        mu = rng.normal(mean, np.sqrt(between / s / (s * n)), 1999)
        ss_i = between / s * rng.chisquare(s - 1, 1999)
        ss_e = within / (s * (n - 1)) * rng.chisquare(s * (n - 1), 1999)
        variance = (ss_i + ss_e) / (s * n)
        kappa, estimate = _quantile(mu, variance), _quantile(mean, (between + within) / (s * n))
        slope = np.tanh(kappa * np.abs(mu) / variance)
        of_sd = ((ss_i / s) ** 2 + (ss_e / s) ** 2 / (n - 1)) / (2 * s * n * n * variance**2)
        log_se = (
            np.sqrt(slope**2 * ss_i / (s * s * n) + (kappa - np.abs(mu) * slope) ** 2 * of_sd)
            / kappa
        )
        np.quantile([kappa, np.log(kappa / estimate) / log_se], 0.05, axis=1)


@functools.cache
def _peer_for_one() -> float:
    return cpu(_peer, 2) / len(_data_sets())


def peer_seconds() -> float:
    return _peer_for_one() * 99 * 2000


def rows() -> Iterator[Row]:
    ours = cpu(_ours, 2) / len(_data_sets())
    yield speed_up("Three bounds for one data set, against ncx2.ppf", ours, _peer_for_one(), 25)

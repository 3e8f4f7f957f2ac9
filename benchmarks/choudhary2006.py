"""The refits of Choudhary & Ng (2006), against `nlme::gls` and `nlme::lme`.

Our times include drawing each resample and its band statistic. The peer's are for the fit alone.
"""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, cpu, r_seconds, span, speed_up
from estimators import Readings, tolerance_band
from experiments.choudhary2006.study import parametric_model, spline_model

_DRAWS = 2000
# The refits that the printed cells need, by the peer's model: rows × replicates × resamples.
_REFITS = {
    "1": 6 * 5000 * 2000,
    "2": 3 * 5000 * 2000,
    "3": 2 * 5000 * 2000,
    "spline": 16 * (2000 * 500 + 1000 * 2000),
}


@functools.cache
def _peer(model: str) -> float | None:
    return r_seconds("choudhary2006.R", model)


def peer_seconds() -> float | None:
    if _peer("1") is None:
        return None
    return sum(count * (_peer(model) or 0) for model, count in _REFITS.items())


def _refit(fits: list[tolerance_band.Fit]) -> float:
    def bands() -> None:
        for fit in fits:
            tolerance_band.band(fit, content=0.8, draws=_DRAWS, at=fit.averages, rng=1)

    return cpu(bands, 2) / len(fits) / _DRAWS


def rows() -> Iterator[Row]:
    rng, count = np.random.default_rng(1), 100
    shared = {"beta0": 0, "beta1": 1, "error_sd": 1}
    block = parametric_model(rng, count, subjects=30, theta=0.75, contents=[], **shared).data
    ours = _refit([tolerance_band.fit(block[i], variance="power") for i in range(count)])
    yield speed_up("A refit with a power variance, against nlme::gls", ours, _peer("1"), 3000)

    shared |= {"subjects": 100, "knots": 25, "beta2": 1, "spline_sd": 2}
    block = spline_model(rng, count, contents=[], **shared).data
    ours = _refit([tolerance_band.fit_spline(block[i]) for i in range(count)])
    yield speed_up("A refit of the spline, against nlme::lme", ours, _peer("spline"), 5000)

    x = np.exp(rng.normal(5, 1, 5000))
    half = rng.normal(np.sqrt(x) * np.sin(np.log(x)), x**0.6) / 2
    large = Readings(x - half, x + half)
    for name, fit in (("line", tolerance_band.fit), ("spline", tolerance_band.fit_spline)):
        fitting = functools.partial(fit, large, variance="power", scale="log")
        seconds = cpu(lambda: tolerance_band.band(fitting(), rng=1))  # noqa: B023
        yield Row(f"A band for 5,000 pairs: {name} with a power variance", span(seconds), "seconds")

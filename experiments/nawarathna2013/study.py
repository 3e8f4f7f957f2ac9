"""The simulation of section 3: its model, and the four ways to fit it as methods."""

import math
from collections.abc import Sequence

import numpy as np

from estimators import ReadingsBlock
from estimators._core import delta as delta_method
from estimators.heteroscedastic import Parameters
from estimators.heteroscedastic._agreement import CCC, Measure, tdi_measure
from estimators.heteroscedastic._block import block_fits
from estimators.heteroscedastic._estimation import Method, Options
from estimators.heteroscedastic._fit import STATISTICS, off_boundary, wald
from estimators.heteroscedastic._parameters import NAMES
from simstudy import Estimate, Sample, blockwise

PARAMETERS = NAMES[:9]


@blockwise
def model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    readings: int,
    delta: float,
    beta1: float,
    beta2: float,
    log_psi1_sq: float,
    log_psi2_sq: float,
    rho: float,
    homoscedastic_log_sigma1_sq: float,
    heteroscedastic_log_sigma1_sq: float,
    log_error_ratio: float,
    content: float,
    magnitudes: Sequence[float],
) -> Sample:
    """Eq. 5 with the power function of the reference method's true value, as in Table 1.

    `log_error_ratio` is log σ₂² − log σ₁². The tests' null hypothesis is that δ is 0.
    """
    log_sigma1_sq = heteroscedastic_log_sigma1_sq if delta else homoscedastic_log_sigma1_sq
    errors = log_sigma1_sq, log_sigma1_sq + log_error_ratio
    true = Parameters(
        beta1, beta2, *errors, log_psi1_sq, log_psi2_sq, math.atanh(rho), delta, delta
    )
    truth = {name: getattr(true, name) for name in PARAMETERS}
    for name, measure in _measures(content).items():
        values = measure.function(true, np.array(magnitudes, dtype=float))
        truth |= dict(zip(_targets(name, magnitudes), values.tolist(), strict=True))
    data = true.simulate(size, subjects=subjects, readings=readings, rng=rng)
    return Sample(data, truth=truth, null=dict.fromkeys(STATISTICS, delta == 0))


@blockwise
def analysis(
    block: ReadingsBlock,
    *,
    method: Method,
    nodes: int = 30,
    content: float,
    magnitudes: Sequence[float],
    confidence_level: float,
) -> dict[str, Estimate]:
    """The Wald intervals, the tests of homoscedasticity, and the bounds on the CCC and TDI."""
    points, p_values, failures = block_fits(block, Options(method, "power", "reference", nodes))
    failed = failures["fit"]
    estimate, se = points[0].T, delta_method.standard_error(off_boundary(points)).T
    lower, upper = wald(estimate, se, confidence_level)
    found = {
        name: Estimate(estimate[k], se=se[k], lower=lower[k], upper=upper[k], failure=failed)
        for k, name in enumerate(PARAMETERS)
    }
    found |= {test: Estimate(p_value=p, failure=failures[test]) for test, p in p_values.items()}
    for name, measure in _measures(content).items():
        band = measure.band(points, "power", "reference", np.array(magnitudes), confidence_level)
        for k, target in enumerate(_targets(name, magnitudes)):
            bound = band.bound[:, k]
            below, above = (bound, None) if band.side == "lower" else (None, bound)
            found[target] = Estimate(band.estimate[:, k], lower=below, upper=above, failure=failed)
    return found


def _measures(content: float) -> dict[str, Measure]:
    return {"ccc": CCC, "tdi": tdi_measure(content)}


def _targets(name: str, magnitudes: Sequence[float]) -> list[str]:
    """The bands are pointwise, so each magnitude is a target of its own."""
    return [f"{name}_at_{v:g}" for v in magnitudes]

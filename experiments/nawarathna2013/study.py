"""The simulation of section 3: its model, and the four ways to fit it as methods."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from estimators import ReadingsBlock, heteroscedastic
from estimators.heteroscedastic import Parameters
from experiments.blocks import columns, estimates
from simstudy import Estimate, Sample, blockwise

PARAMETERS = (
    *("beta1", "beta2", "log_sigma1_sq", "log_sigma2_sq", "log_psi1_sq", "log_psi2_sq", "z_rho"),
    *("delta1", "delta2"),
)
_TESTS, _CURVES = ("likelihood_ratio", "score"), ("ccc_at", "tdi_at")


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
    curves = true.ccc(magnitudes), true.tdi(magnitudes, content=content)
    for curve, values in zip(_CURVES, curves, strict=True):
        truth |= dict(zip(_targets(curve, magnitudes), values.tolist(), strict=True))
    data = true.simulate(size, subjects=subjects, readings=readings, rng=rng)
    return Sample(data, truth=truth, null=dict.fromkeys(_TESTS, delta == 0))


@blockwise
def analysis(
    block: ReadingsBlock,
    *,
    method: Literal["la_l", "la_q", "ma_m", "ma_b"],
    nodes: int = 30,
    content: float,
    magnitudes: Sequence[float],
    confidence_level: float,
) -> dict[str, Estimate]:
    """The Wald intervals, the tests of homoscedasticity, and the bounds on the CCC and TDI."""
    found = heteroscedastic.estimate_block(
        block,
        [*PARAMETERS, *_TESTS, *_CURVES],
        content=content,
        confidence_level=confidence_level,
        at=magnitudes,
        method=method,
        nodes=nodes,
        small_sample=False,
    )
    ccc, tdi = (columns(found.pop(curve), _targets(curve, magnitudes)) for curve in _CURVES)
    return estimates(found) | ccc | tdi


def _targets(curve: str, magnitudes: Sequence[float]) -> list[str]:
    """The bands are pointwise, so each magnitude is a target of its own."""
    return [f"{curve}_{v:g}" for v in magnitudes]

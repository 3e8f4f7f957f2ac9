"""The parameters of Nawarathna & Choudhary (2013), eqs. 1 to 4, and what follows from them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators import folded_normal
from estimators._core.arrays import Floats, Seed
from estimators._core.errors import check_choice, check_counts
from estimators._core.jit import kernel
from estimators._core.readings import ReadingsBlock
from estimators._core.result import Result
from estimators.heteroscedastic._density import (
    FULL_SIZE,
    HOMOSCEDASTIC_SIZE,
    PLAIN_SIZE,
    Form,
    unpack,
)

VarianceFunction: TypeAlias = Literal["power", "exponential", "constant_plus_power", "constant"]
Covariate: TypeAlias = Literal["reference", "average"]

SIZES = {
    "power": PLAIN_SIZE,
    "exponential": PLAIN_SIZE,
    "constant_plus_power": FULL_SIZE,
    "constant": HOMOSCEDASTIC_SIZE,
}
SHARES = {"reference": 0.0, "average": 0.5}  # of the test method's true value in the covariate
NAMES = (
    *("beta1", "beta2", "log_sigma1_sq", "log_sigma2_sq", "log_psi1_sq", "log_psi2_sq", "z_rho"),
    *("delta1", "delta2", "log_constant1", "log_constant2"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Parameters(Result):
    """The model on the scales of the paper's Table 6. Method 1 is the reference, 2 the test.

    The true values have the means β, the variances ψ² and the correlation ρ = tanh(`z_rho`). At
    the covariate v an error has the variance σ²g², where g is |v|^δ ("power"), exp(δv)
    ("exponential"), constant + |v|^δ ("constant_plus_power") or 1 ("constant").

    >>> model = Parameters(185, 190, -9, -8.75, 8, 8.25, 2.185, delta1=1.1, delta2=1.1)
    >>> [round(math.sqrt(variance), 2) for variance in model.error_variances(200)]
    [3.77, 4.28]
    """

    beta1: float
    beta2: float
    log_sigma1_sq: float
    log_sigma2_sq: float
    log_psi1_sq: float
    log_psi2_sq: float
    z_rho: float
    delta1: float = 0.0
    delta2: float = 0.0
    log_constant1: float = -math.inf
    log_constant2: float = -math.inf
    variance_function: VarianceFunction = "power"
    covariate: Covariate = "reference"

    def __post_init__(self) -> None:
        check_choice("variance_function", self.variance_function, SIZES)
        check_choice("covariate", self.covariate, SHARES)

    @property
    def mean_difference(self) -> float:
        """β₂ − β₁: test minus reference."""
        return self.beta2 - self.beta1

    @property
    def between_variances(self) -> tuple[float, float]:
        """ψ₁² and ψ₂²."""
        return np.exp(self.log_psi1_sq), np.exp(self.log_psi2_sq)

    @property
    def between_covariance(self) -> float:
        """ψ₁₂."""
        return np.tanh(self.z_rho) * np.exp((self.log_psi1_sq + self.log_psi2_sq) / 2)

    def error_variances(self, v: ArrayLike) -> tuple[Floats, Floats]:
        """Eq. 3 for the reference and the test method."""
        return (
            np.exp(self.log_sigma1_sq + 2 * self._log_g(v, self.delta1, self.log_constant1)),
            np.exp(self.log_sigma2_sq + 2 * self._log_g(v, self.delta2, self.log_constant2)),
        )

    def difference_variance(self, v: ArrayLike) -> Floats:
        """τ²(v) of section 4.2, in a form that keeps its digits as ρ nears 1."""
        psi1, psi2 = np.exp(self.log_psi1_sq / 2), np.exp(self.log_psi2_sq / 2)
        one_less_rho = 2 / (1 + np.exp(2 * self.z_rho))
        first, second = self.error_variances(v)
        return (psi1 - psi2) ** 2 + 2 * psi1 * psi2 * one_less_rho + first + second

    def ccc(self, v: ArrayLike) -> Floats:
        """The concordance correlation at the magnitude v: section 4.2."""
        twice = 2 * self.between_covariance
        return twice / (twice + self.mean_difference**2 + self.difference_variance(v))

    def tdi(self, v: ArrayLike, *, content: float = 0.9) -> Floats:
        """The total deviation index at the magnitude v: section 4.2."""
        sd = np.sqrt(self.difference_variance(v))
        return folded_normal.quantile(content, self.mean_difference, np.where(sd > 0, sd, np.nan))

    def _shown(self) -> dict[str, object]:
        unused = NAMES[SIZES[self.variance_function] :]
        return {name: value for name, value in super()._shown().items() if name not in unused}

    def simulate(
        self, size: int, *, subjects: int, readings: int, rng: Seed = None
    ) -> ReadingsBlock:
        """`size` balanced data sets from the hierarchy of eq. 6."""
        check_counts(size=size, subjects=subjects, readings=readings)
        rng = np.random.default_rng(rng)
        shared, own = rng.normal(size=(2, size, subjects, 1))
        psi1, psi2 = np.sqrt(self.between_variances)
        first = self.beta1 + psi1 * shared
        second = self.beta2 + psi2 * (np.tanh(self.z_rho) * shared + own / np.cosh(self.z_rho))
        v = first + SHARES[self.covariate] * (second - first)
        errors = np.sqrt(self.error_variances(v)) * rng.normal(size=(2, size, subjects, readings))
        return ReadingsBlock(first + errors[0], second + errors[1])

    def _log_g(self, v: ArrayLike, delta: float, log_constant: float) -> Floats:
        if self.variance_function == "constant":
            return np.zeros(np.shape(v))
        if self.variance_function == "exponential":
            return np.multiply(delta, v)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_power = np.where(np.equal(delta, 0), 0.0, delta * np.log(np.abs(v)))
        if self.variance_function == "power":
            return log_power
        return np.logaddexp(log_constant, log_power)


def from_values(
    values: Any, variance_function: VarianceFunction, covariate: Covariate
) -> Parameters:
    """Parameters from values in the order of `NAMES`. Arrays give many models at once."""
    named = dict(zip(NAMES, values, strict=False))
    return Parameters(**named, variance_function=variance_function, covariate=covariate)


@kernel
def on_papers_scales(thetas: Floats, form: Form) -> Floats:
    """Rows of the kernels' parameters as rows in the order of `NAMES`."""
    out = np.empty(thetas.shape)
    for r in range(len(thetas)):
        model, row = unpack(thetas[r], form.share), out[r]
        c1, c2 = -model.share, 1 - model.share
        e1, e2 = 1 + c1 * model.slope, 1 + c2 * model.slope
        tau2 = model.scatter * model.scatter
        between = model.spread * e1 * e2 + tau2 * c1 * c2
        values = (
            model.level + c1 * model.bias,
            model.level + c2 * model.bias,
            model.first.log_error - 2 * model.first.delta * form.centre,
            model.second.log_error - 2 * model.second.delta * form.centre,
            math.log(model.spread * e1 * e1 + tau2 * c1 * c1),
            math.log(model.spread * e2 * e2 + tau2 * c2 * c2),
            math.asinh(between / (math.sqrt(model.spread) * abs(model.scatter))),
            model.first.delta,
            model.second.delta,
            2 * math.log(abs(model.first.root_constant)) + model.first.delta * form.centre,
            2 * math.log(abs(model.second.root_constant)) + model.second.delta * form.centre,
        )
        for k in range(row.size):
            row[k] = values[k]
    return out

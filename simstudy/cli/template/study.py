"""Two intervals for a mean, on data that may be skewed. Replace them with your own."""

import numpy as np
from scipy import special

from simstudy import Estimate, Sample


# A model takes a generator, then by name the grid values that it needs.
def gamma(rng: np.random.Generator, *, n: int, skewness: float, shift: float) -> Sample:
    if skewness:
        shape = 4 / skewness**2
        errors = (rng.gamma(shape, size=n) - shape) / np.sqrt(shape)
    else:
        errors = rng.normal(size=n)
    # `truth` has each target's true value, and `null` says whether the tested hypothesis holds.
    return Sample(shift + errors, truth={"mean": shift}, null={"mean": shift == 0})


# A method takes the data and returns an Estimate for each target. Every field is optional.
def t_interval(data: np.ndarray, *, level: float = 0.95) -> dict[str, Estimate]:
    mean, se, df = data.mean(), data.std(ddof=1) / np.sqrt(len(data)), len(data) - 1
    half = special.stdtrit(df, (1 + level) / 2) * se
    p = 2 * special.stdtr(df, -abs(mean / se))
    return {"mean": Estimate(mean, se=se, lower=mean - half, upper=mean + half, p_value=p)}


# A method that names `rng` gets a generator of its own.
def bootstrap(
    data: np.ndarray, *, rng: np.random.Generator, resamples: int, level: float = 0.95
) -> dict[str, Estimate]:
    means = rng.choice(data, size=(resamples, len(data))).mean(axis=1)
    lower, upper = np.quantile(means, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    return {"mean": Estimate(data.mean(), lower=lower, upper=upper, reject=not lower <= 0 <= upper)}

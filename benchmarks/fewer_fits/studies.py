"""Six studies with a costly method and a quick one, and four that are meant to mislead the view.

Each has one target, `effect`, and the methods `slow`, `quick` and `moments`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize
from scipy.special import expit

import simstudy
from simstudy import Estimate, Sample, Study
from simstudy._measures.outcomes import Floats

_Data = dict[str, Floats]
_Answer = dict[str, Estimate]


def _sample(effect: float, **columns: Any) -> Sample:
    return Sample(columns, truth={"effect": effect}, null={"effect": effect == 0})


def _with_intercept(*columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns[0])), *columns])


def _least_squares(design: Floats, y: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients, the inverse of X′X and the residual variance."""
    inverse: Any = np.linalg.inv(design.T @ design)
    beta = inverse @ (design.T @ y)
    residuals = y - design @ beta
    return beta, inverse, float(residuals @ residuals) / (len(y) - len(beta))


def _slope(y: Floats, *columns: Floats) -> _Answer:
    beta, inverse, variance = _least_squares(_with_intercept(*columns), y)
    se = np.sqrt(variance * inverse[1, 1])
    return {"effect": Estimate.wald(beta[1], se, df=len(y) - len(beta))}


def ordinary(data: _Data) -> _Answer:
    return _slope(data["y"], data["x"])


# REML for twelve clusters of unequal size, from a t test on their means.


def clusters(rng: Generator, effect: float) -> Sample:
    cluster = np.repeat(np.arange(12), 2 + rng.negative_binomial(3, 1 / 7, 12))
    x = cluster % 2
    y = effect * x + rng.normal(0, 0.1**0.5, 12)[cluster] + rng.normal(0, 0.9**0.5, len(x))
    return _sample(effect, y=y, x=x, cluster=cluster)


def cluster_means(data: _Data) -> _Answer:
    cluster = data["cluster"].astype(int)
    return _slope(np.bincount(cluster, data["y"]) / np.bincount(cluster), np.arange(12.0) % 2)


def reml(data: _Data) -> _Answer:
    y, cluster, arm = data["y"], data["cluster"].astype(int), np.arange(12) % 2
    sizes = np.bincount(cluster)
    means = np.bincount(cluster, y) / sizes
    within = np.sum((y - means[cluster]) ** 2)

    def profile(ratio: float) -> tuple[float, float, float]:
        """The deviance, estimate and SE at this ratio of the variances between and within."""
        weights = sizes / (1 + ratio * sizes)
        totals = np.bincount(arm, weights)
        centres = np.bincount(arm, weights * means) / totals
        variance = (within + weights @ (means - centres[arm]) ** 2) / (len(y) - 2)
        determinants = np.log1p(ratio * sizes).sum() + np.log(totals).sum()
        se = np.sqrt(variance * np.sum(1 / totals))
        return (len(y) - 2) * np.log(variance) + determinants, centres[1] - centres[0], se

    best = optimize.minimize_scalar(lambda ratio: profile(ratio)[0], bounds=(0, 5))
    _, estimate, se = profile(best.x)
    return {"effect": Estimate.wald(estimate, se, df=10)}


# Multiple imputation of a mean, from the complete cases.


def incomplete(rng: Generator, effect: float) -> Sample:
    x = rng.normal(size=100)
    y = effect + 0.6 * x + 0.8 * rng.normal(size=100)
    return _sample(effect, x=x, y=np.where(rng.random(100) < expit(x - 0.8), np.nan, y))


def plain_mean(data: _Data) -> _Answer:
    y = data["y"][~np.isnan(data["y"])]
    return {"effect": Estimate.wald(y.mean(), y.std(ddof=1) / np.sqrt(len(y)), df=len(y) - 1)}


def imputation(data: _Data, rng: Generator) -> _Answer:
    y, design, seen, count = data["y"], _with_intercept(data["x"]), ~np.isnan(data["y"]), 20
    beta, inverse, variance = _least_squares(design[seen], y[seen])
    sds = np.sqrt(variance * (seen.sum() - 2) / rng.chisquare(seen.sum() - 2, (count, 1)))
    betas = beta + sds * rng.normal(size=(count, 2)) @ np.linalg.cholesky(inverse).T
    filled = np.where(seen, y, rng.normal(betas @ design.T, sds))
    within = filled.var(axis=1, ddof=1).mean() / len(y)
    between = (1 + 1 / count) * filled.mean(axis=1).var(ddof=1)
    df = min((count - 1) * (1 + within / between) ** 2, len(y) - 1)
    return {"effect": Estimate.wald(filled.mean(), np.sqrt(within + between), df=df)}


# Cox's regression for Weibull times, from an exponential model.


def survival(rng: Generator, effect: float) -> Sample:
    x = np.arange(150) % 2
    time = (rng.exponential(size=150) / (0.1 * np.exp(effect * x))) ** (1 / 1.5)
    return _sample(effect, x=x, time=np.minimum(time, 5), died=time < 5)


def exponential(data: _Data) -> _Answer:
    arm = data["x"].astype(int)
    deaths = np.bincount(arm, data["died"])
    rates = deaths / np.bincount(arm, data["time"])
    return {"effect": Estimate.wald(np.log(rates[1] / rates[0]), np.sqrt(np.sum(1 / deaths)))}


def cox(data: _Data) -> _Answer:
    order = np.argsort(-data["time"])
    x, died, beta = data["x"][order], data["died"][order] == 1, 0.0
    for _ in range(8):
        risks = np.exp(beta * x)
        treated = (np.cumsum(risks * x) / np.cumsum(risks))[died]
        information = np.sum(treated * (1 - treated))
        beta += np.sum(x[died] - treated) / information
    return {"effect": Estimate.wald(beta, information**-0.5)}


# Firth's logistic regression, from least squares on the 0s and 1s.


def binary(rng: Generator, effect: float) -> Sample:
    x, z = rng.normal(size=(2, 100))
    return _sample(effect, x=x, z=z, y=1.0 * (rng.random(100) < expit(effect * x + 0.5 * z - 1)))


def linear_probability(data: _Data) -> _Answer:
    return _slope(data["y"], data["x"], data["z"])


def firth(data: _Data) -> _Answer:
    design, beta = _with_intercept(data["x"], data["z"]), np.zeros(3)
    for _ in range(10):
        chance = expit(design @ beta)
        weighted = design * (chance * (1 - chance))[:, None]
        inverse = np.linalg.inv(weighted.T @ design)
        leverage = np.sum(weighted @ inverse * design, axis=1)
        beta += inverse @ (design.T @ (data["y"] - chance + leverage * (0.5 - chance)))
    return {"effect": Estimate.wald(beta[1], np.sqrt(inverse[1, 1]))}


# A percentile bootstrap of a trimmed mean, from the mean.


def symmetric(rng: Generator, effect: float) -> Sample:
    return _sample(effect, y=effect + rng.standard_t(5, 40))


def bootstrap(data: _Data, rng: Generator) -> _Answer:
    y = data["y"]
    trimmed = np.sort(y[rng.integers(40, size=(999, 40))])[:, 4:-4].mean(axis=1)
    lower, upper = np.sort(trimmed)[[24, -25]]
    p_value = min(2 * (1 + min(np.sum(trimmed <= 0), np.sum(trimmed >= 0))) / 1000, 1)
    estimate = np.sort(y)[4:-4].mean()
    return {
        "effect": Estimate(estimate, se=trimmed.std(), lower=lower, upper=upper, p_value=p_value)
    }


# Huber's regression, from least squares.


def line(rng: Generator, effect: float) -> Sample:
    x = rng.normal(size=50)
    return _sample(effect, x=x, y=effect * x + rng.standard_t(4, 50))


def huber(data: _Data) -> _Answer:
    y, design, weights = data["y"], _with_intercept(data["x"]), np.ones(50)
    for _ in range(10):
        weighted = design.T * weights
        beta = np.linalg.solve(weighted @ design, weighted @ y)
        residuals = y - design @ beta
        limit = 1.345 * np.sort(np.abs(residuals))[24:26].mean() / 0.6745
        weights = limit / np.maximum(np.abs(residuals), limit)
    variance = np.sum((weights * residuals) ** 2) / 48 / np.mean(weights == 1) ** 2
    se = np.sqrt(variance * np.linalg.inv(design.T @ design)[1, 1])
    return {"effect": Estimate.wald(beta[1], se, df=48)}


# The cases that are meant to mislead.


def fragile_reml(data: _Data, rng: Generator) -> _Answer:
    """It fails on about 4% of the data sets, mostly on those with a large estimate."""
    answer = reml(data)
    if rng.random() < expit(8 * (np.asarray(answer["effect"].estimate) - 1.05)):
        return {"effect": Estimate(converged=False)}
    return answer


def skewed(rng: Generator, effect: float) -> Sample:
    """Lognormal errors, and so few of them that the slope has heavy tails too."""
    x = rng.normal(size=10)
    return _sample(effect, x=x, y=effect * x + rng.lognormal(size=10))


def through_halves(data: _Data) -> _Answer:
    """Wald's slope, through the means of the lower and the upper half of x."""
    low, high = np.split(np.argsort(data["x"]), 2)
    rise, run = (data[key][high].mean() - data[key][low].mean() for key in "yx")
    return {"effect": Estimate(rise / run)}


def few_binary(rng: Generator, effect: float) -> Sample:
    """So few outcomes that some data sets are nearly separated."""
    x, z = rng.normal(size=(2, 40))
    return _sample(effect, x=x, z=z, y=1.0 * (rng.random(40) < expit(effect * x + 0.5 * z - 1)))


def logistic(data: _Data) -> _Answer:
    design, beta = _with_intercept(data["x"], data["z"]), np.zeros(3)
    for _ in range(15):
        chance = expit(design @ beta)
        inverse = np.linalg.inv(design.T * (chance * (1 - chance)) @ design)
        step = inverse @ (design.T @ (data["y"] - chance))
        beta += step
        if np.abs(step).max() < 1e-6:
            return {"effect": Estimate.wald(beta[1], np.sqrt(inverse[1, 1]))}
    return {"effect": Estimate(converged=False)}


def noise(data: _Data, rng: Generator) -> _Answer:
    return {"effect": Estimate.wald(rng.normal(), 1)}


def _study(
    model: Callable[..., Sample],
    slow: Callable[..., _Answer],
    quick: Callable[..., _Answer],
    effects: list[float],
    *,
    moments: bool = True,
) -> Study:
    methods: dict[str, Any] = {"slow": slow, "quick": quick}
    if moments:
        methods["moments"] = simstudy.moments
    return Study(model=model, methods=methods, grid={"effect": effects})


# Each effect gives a power of roughly a half.
VARIED = {
    "REML": _study(clusters, reml, cluster_means, [0, 0.5]),
    "imputation": _study(incomplete, imputation, plain_mean, [0, 0.25]),
    "Cox": _study(survival, cox, exponential, [0, 0.4]),
    "Firth": _study(binary, firth, linear_probability, [0, 0.5]),
    "bootstrap": _study(symmetric, bootstrap, plain_mean, [0, 0.4]),
    "Huber": _study(line, huber, ordinary, [0, 0.35]),
}
MISLEADING = {
    "failed fits": _study(clusters, fragile_reml, cluster_means, [0.5]),
    "heavy tails": _study(skewed, ordinary, through_halves, [1]),
    "near separation": _study(few_binary, logistic, linear_probability, [1]),
    "a useless predictor": _study(line, huber, noise, [0.35], moments=False),
}

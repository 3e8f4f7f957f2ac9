"""Weighting by the propensity score, to estimate a marginal risk difference."""

import numpy as np
from scipy import optimize, special, stats
from statsmodels.api import WLS, Logit, add_constant

from simstudy import Estimate, Sample, Truth


def covariates(rng, size: int, shape: float | None):
    if shape is None:
        return rng.normal(size=(size, 3))
    return (rng.gamma(shape, size=(size, 3)) - shape) / shape**0.5


def risk(x, treated):
    return special.expit(-1 + x @ [0.6, 0.4, 0] + 0.8 * treated)


def population(rng, *, prevalence: float, shape: float | None = None):
    x = covariates(rng, 200_000, shape)
    pull, gains = x @ [0.5, 0, 0.5], risk(x, 1) - risk(x, 0)
    intercept = optimize.brentq(lambda a: special.expit(a + pull).mean() - prevalence, -9, 9)
    return {"intercept": intercept, "marginal": Truth(gains.mean(), mcse=stats.sem(gains))}


def cohort(rng, *, n: int, intercept: float, marginal: Truth, shape: float | None = None):
    x = covariates(rng, n, shape)
    treated = rng.random(n) < special.expit(intercept + x @ [0.5, 0, 0.5])
    return Sample((x, treated, rng.random(n) < risk(x, treated)), truth={"difference": marginal})


def weighted(data, *, truncate: float):
    x, treated, outcome = data
    score = Logit(treated, add_constant(x)).fit(disp=False).predict()
    weights = 1 / np.where(treated, score, 1 - score)
    weights = np.minimum(weights, np.quantile(weights, 1 - truncate))
    fit = WLS(outcome * 1.0, add_constant(treated * 1.0), weights).fit(cov_type="HC1")
    return {"difference": Estimate.wald(fit.params[1], fit.bse[1])}

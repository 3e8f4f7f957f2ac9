"""The mean of an outcome with missing values, by complete cases and by multiple imputation."""

import numpy as np
from scipy.special import expit

from simstudy import Estimate, Sample


def model(rng, *, n, mechanism: str):
    """About a third of y is missing: at random, by the covariate x, or by y itself."""
    x, noise, chance = rng.normal(size=n), rng.normal(size=n), rng.random(n)
    y = 0.6 * x + 0.8 * noise
    driver = {"MCAR": np.zeros(n), "MAR": x, "MNAR": y}[mechanism]
    observed = np.where(chance < expit(driver - 0.8), np.nan, y)
    return Sample((x, observed), truth={"mean": 0})


def complete_cases(data):
    y = data[1][~np.isnan(data[1])]
    return {"mean": Estimate.wald(y.mean(), y.std(ddof=1) / np.sqrt(len(y)), df=len(y) - 1)}


def imputation(data, *, rng, imputations=20):
    """Draw each missing y from the posterior of its regression on x, and pool by Rubin's rules."""
    x, y = data
    design, seen = np.column_stack([np.ones(len(x)), x]), ~np.isnan(y)
    beta, (squares,), *_ = np.linalg.lstsq(design[seen], y[seen])
    root = np.linalg.cholesky(np.linalg.inv(design[seen].T @ design[seen]))
    sds = np.sqrt(squares / rng.chisquare(seen.sum() - 2, (imputations, 1)))
    betas = beta + sds * rng.normal(size=(imputations, 2)) @ root.T
    filled = np.where(seen, y, rng.normal(betas @ design.T, sds))

    means = filled.mean(axis=1)
    within = filled.var(axis=1, ddof=1).mean() / len(y)
    between = (1 + 1 / imputations) * means.var(ddof=1)
    df = (imputations - 1) * (1 + within / between) ** 2
    return {"mean": Estimate.wald(means.mean(), np.sqrt(within + between), df=min(df, len(y) - 1))}

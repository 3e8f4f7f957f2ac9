"""Least squares with classical and robust errors, against the lasso, on a fixed design."""

import numpy as np
from sklearn.linear_model import Lasso
from statsmodels.regression.linear_model import OLS

from simstudy import Each, Estimate, Sample


def design(rng, *, n: int):
    return {"x": rng.normal(size=(n, 4))}


def model(rng, *, x, unequal: bool):
    beta = np.array([1, 0.5, 0, 0])
    y, y_new = x @ beta + rng.normal(size=(2, len(x))) * (np.abs(x[:, 0]) if unequal else 1)
    return Sample(y, truth={"beta": Each(beta)}, null={"beta": beta == 0}, hidden=y_new)


def least_squares(y, *, x):
    return OLS(y, x).fit()


def classical(y, *, fit):
    return {"beta": Estimate.wald(fit.params, fit.bse, df=fit.df_resid)}


def robust(y, *, fit):
    return {"beta": Estimate.wald(fit.params, fit.HC3_se, df=fit.df_resid)}


def lasso(y, *, x, penalty: float):
    beta = Lasso(penalty, fit_intercept=False).fit(x, y).coef_
    return {"beta": Estimate(beta), "selected": np.count_nonzero(beta)}


def prediction_error(result, sample, *, x):
    return np.mean((sample.hidden - x @ result["beta"].estimate) ** 2)

"""Three fits to a trial with a survival outcome (Morris, White & Crowther 2019, section 7)."""

import numpy as np
from scipy import optimize
from statsmodels.duration.hazard_regression import PHReg

from simstudy import Estimate, Sample


def trial(rng, *, gamma: float, patients: int, rate: float, log_hr: float, follow_up: float):
    treated = rng.integers(2, size=patients)
    times = (rng.exponential(size=patients) / (rate * np.exp(log_hr * treated))) ** (1 / gamma)
    data = np.minimum(times, follow_up), times < follow_up, treated
    return Sample(data, truth={"log_hr": log_hr})


def exponential(data):
    times, died, treated = data
    deaths, exposure = np.bincount(treated, died), np.bincount(treated, times)
    return {"log_hr": Estimate.wald(*np.diff(np.log(deaths / exposure)), np.sum(1 / deaths) ** 0.5)}


def weibull(data):
    times, died, treated = data
    x = np.column_stack([np.ones_like(times), treated, np.log(times)])  # log H(t) = x @ b
    deaths, shape = died.sum(), np.array([0, 0, 1])
    fit = optimize.root(lambda b: (died - np.exp(x @ b)) @ x + shape * deaths / b[2], [-2, 0, 1])
    information = (x.T * np.exp(x @ fit.x)) @ x + np.diag(shape) * deaths / fit.x[2] ** 2
    if not fit.success:
        return {"log_hr": Estimate(converged=False)}
    return {"log_hr": Estimate.wald(fit.x[1], np.linalg.inv(information)[1, 1] ** 0.5)}


def cox(data):
    times, died, treated = data
    fit = PHReg(times, treated[:, None], status=died).fit()
    return {"log_hr": Estimate.wald(fit.params[0], fit.bse[0])}

"""How well a logistic prediction model is calibrated in new patients."""

import numpy as np
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from simstudy import Sample


def patients(rng, size: int, predictors: int):
    x = rng.normal(size=(size, predictors))
    return x, rng.random(size) < special.expit(-1 + x[:, :3] @ [0.8, 0.6, 0.4])


def development(rng, *, n: int, predictors: int):
    return Sample(patients(rng, n, predictors), hidden=patients(rng, 5000, predictors))


def logistic(data, *, penalty: float):
    return {"fit": LogisticRegression(C=1 / penalty if penalty else np.inf).fit(*data)}


def validation(result, sample):
    x, outcomes = sample.hidden
    log_odds = result["fit"].decision_function(x)
    recalibrated = LogisticRegression(C=np.inf).fit(log_odds[:, None], outcomes)
    return {"slope": recalibrated.coef_.item(), "c_statistic": roc_auc_score(outcomes, log_odds)}

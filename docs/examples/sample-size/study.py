"""The two-sample t test, to find the size of each group that gives a stated power."""

import numpy as np

from simstudy import Estimate, Sample


def two_groups(rng, *, n: int, effect: float):
    data = rng.normal([[0], [effect]], 1, (2, n))
    return Sample(data, truth={"difference": effect}, null={"difference": effect == 0})


def t_test(data):
    (control, treated), n = data.mean(axis=1), data.shape[1]
    se = np.sqrt(data.var(axis=1, ddof=1).sum() / n)
    return {"difference": Estimate.wald(treated - control, se, df=2 * n - 2)}

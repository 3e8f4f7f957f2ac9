"""Three tests of an indirect effect, after MacKinnon, Lockwood & Williams (2004)."""

import numpy as np
from scipy import stats

from simstudy import Estimate, Sample


def mediation(rng, *, n: int, a: float, b: float):
    x = rng.normal(size=n)
    mediator = a * x + rng.normal(size=n)
    data = x, mediator, b * mediator + rng.normal(size=n)
    return Sample(data, truth={"indirect": a * b}, null={"indirect": a * b == 0})


def paths(data):
    """The two slopes and their standard errors, and the share of the mediator that x explains."""
    x, mediator, y = data
    first = stats.linregress(x, mediator)
    rest = mediator - first.slope * x
    second = stats.linregress(rest, y - stats.linregress(x, y).slope * x)
    errors = [first.stderr, second.stderr * ((len(x) - 2) / (len(x) - 3)) ** 0.5]
    return np.array([first.slope, second.slope]), np.array(errors), first.rvalue**2


def sobel(data, *, paths):
    slopes, errors, r2 = paths
    return {"indirect": Estimate.wald(slopes.prod(), np.hypot(*slopes * errors[::-1])), "r2": r2}


def monte_carlo(data, *, paths, rng):
    lower, upper = np.quantile(rng.normal(*paths[:2], (1000, 2)).prod(axis=1), [0.025, 0.975])
    return {"indirect": Estimate(lower=lower, upper=upper, reject=lower > 0 or upper < 0)}


def joint(data, *, paths):
    smaller = np.abs(paths[0] / paths[1]).min()
    return {"indirect": Estimate(p_value=2 * stats.t.sf(smaller, len(data[0]) - 3))}

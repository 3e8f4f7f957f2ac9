"""Benjamini & Hochberg's procedure against Bonferroni's, on independent z tests."""

import numpy as np
from scipy import special, stats

from simstudy import Each, Estimate, Sample


def z_scores(rng, *, tests: int, signals: int, effect: float):
    means = np.where(np.arange(tests) < signals, effect, 0)
    return Sample(rng.normal(means), null={"z": Each(means == 0)})


def p_values(z):
    return 2 * special.ndtr(-np.abs(z))


def benjamini_hochberg(z, *, p, q: float):
    return {"z": Estimate(reject=stats.false_discovery_control(p) <= q)}


def bonferroni(z, *, p, q: float):
    return {"z": Estimate(reject=p <= q / len(p))}

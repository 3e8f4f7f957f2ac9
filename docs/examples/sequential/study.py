"""A two-arm trial that looks at its data three times, and may stop early for benefit."""

import numpy as np

from simstudy import Estimate, Sample

# The critical values of z at each look, for a one-sided level of 2.5% (Jennison & Turnbull 2000).
BOUNDS = {"obrien_fleming": 2.004 * np.sqrt(3 / np.arange(1, 4)), "pocock": np.full(3, 2.289)}


def trial(rng, *, effect, per_look):
    """The difference between the arms' means in each stage. An outcome has an SD of 1."""
    stages = rng.normal(effect, np.sqrt(2 / per_look), 3)
    return Sample(stages, truth={"effect": effect}, null={"effect": effect == 0})


def sequential(stages, *, per_look, bounds):
    """Stop at the first look that crosses its bound, and estimate as if there had been no other."""
    looks = np.arange(1, 4)
    means, errors = stages.cumsum() / looks, np.sqrt(2 / (per_look * looks))
    crossed = means / errors > BOUNDS[bounds]
    last = crossed.argmax() if crossed.any() else 2
    return {
        "effect": Estimate(means[last], se=errors[last], reject=crossed.any()),
        "early": last < 2,
        "patients": 2 * per_look * looks[last],
    }

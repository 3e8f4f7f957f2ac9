"""Quick studies as users write them, in which the engine's own cost shows.

This uses only what every release offers, so that `last_release.py` can run it under an earlier one.
As a script it runs the study of each name that it reads, and prints the seconds of a replicate.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import simstudy
from simstudy import Each, Estimate, Sample, Study

IN_R = f"{Path(__file__).parent / 'r/first_value.R'}:first_value"


def shifted(rng: np.random.Generator, n: int, shift: Any) -> Sample:
    return Sample(rng.normal(shift, 1, n), truth={"mean": shift}, null={"mean": shift == 0})


def t_interval(data: np.ndarray) -> dict[str, Estimate]:
    n, mean = len(data), data.mean()
    se = data.std(ddof=1) / np.sqrt(n)
    half = special.stdtrit(n - 1, 0.975) * se
    p_value = 2 * special.stdtr(n - 1, -abs(mean / se))
    return {"mean": Estimate(mean, se=se, lower=mean - half, upper=mean + half, p_value=p_value)}


def median(data: np.ndarray) -> dict[str, float]:
    return {"mean": np.median(data)}


def wrapped_median(data: np.ndarray) -> dict[str, Estimate]:
    middle = np.asarray(np.median(data))
    return {"mean": Estimate(middle, se=np.float32(0.3), converged=np.isfinite(middle))}


def genes(rng: np.random.Generator) -> Sample:
    return Sample(rng.normal(size=200), truth={"gene": Each(np.zeros(200))})


def z_tests(data: np.ndarray) -> dict[str, Estimate]:
    return {"gene": Estimate(data, p_value=2 * special.ndtr(-abs(data)))}


def frame(rng: np.random.Generator) -> Sample:
    data = pd.DataFrame({"group": ["a", "b"] * 10, "y": rng.normal(size=20)})
    return Sample(data, truth={"mean": 0})


def normal(rng: np.random.Generator) -> Sample:
    return Sample(rng.normal(0, 1, 10), truth={"mean": 0}, null={"mean": True})


def mean(data: np.ndarray) -> dict[str, Estimate]:
    centre = data.mean()
    return {"mean": Estimate(centre, se=0.3, lower=centre - 0.6, upper=centre + 0.6, p_value=0.5)}


_TWO_SHIFTS = {"n": [20], "shift": [0, 0.5]}
STUDIES = {
    "one very quick method": Study(normal, [mean], replicates=30_000),
    "a t interval and a median": Study(
        shifted, [t_interval, median], _TWO_SHIFTS, replicates=4_000
    ),
    "wrapped numbers": Study(shifted, [t_interval, wrapped_median], _TWO_SHIFTS, replicates=4_000),
    "Each of 200 elements": Study(genes, [z_tests], replicates=5_000),
    "a method in R": Study(frame, {"m": IN_R}, replicates=2_000),
}


def seconds(name: str) -> float:
    """By the clock, for one replicate of a study that is run in this process."""
    began = time.perf_counter()
    if name in STUDIES:
        results = simstudy.run(STUDIES[name], jobs=1, progress=False)
    else:
        overrides = ["grid.design=1,9", "grid.subjects=20", "grid.readings=3", "replicates=1000"]
        results = simstudy.run(name, overrides, jobs=1, progress=False)
    return (time.perf_counter() - began) / results.manifest["study"]["replicates"]


if __name__ == "__main__":
    for line in sys.stdin:
        print(seconds(line.strip()), flush=True)

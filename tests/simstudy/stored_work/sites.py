"""A small study of three sites, and ways to edit it and look at its stored work."""

from pathlib import Path

import pandas as pd

import simstudy
from tests.support import edit, run

STUDY = """
    import functools, glob, os
    from pathlib import Path
    import numpy as np
    from simstudy import Estimate, Sample

    HERE = Path(__file__).parent
    OFFSET = 0

    def model(rng, *, site): return Sample(rng.normal(size=5), truth={"mu": 0})
    def helper(x): return x.mean() + OFFSET
    def mean(x): return {"mu": Estimate(helper(x))}
    def median(x): return {"mu": Estimate(np.median(x))}
"""
YAML = """
    model: study.py:model
    methods: {mean: study.py:mean, median: study.py:median}
    grid: {site: [0, 1, 2]}
    replicates: 10
"""


def reading(expression, before=""):
    """Make the method `mean` add the value of this expression."""
    edit("study.py", "def mean(x): ", f"{before}\ndef mean(x, site): ")
    edit("study.py", "Estimate(helper(x))", f"Estimate(helper(x) + {expression})")


def assert_is_right(*overrides, source="study.yaml"):
    found, expected = simstudy.load("out"), run(source, *overrides)
    pd.testing.assert_frame_equal(found.summary, expected.summary, check_exact=True)


def work_files():
    return {file.name: file.read_bytes() for file in Path("out/.simstudy/work").iterdir()}

"""A small study of three sites, and ways to edit it and look at its stored work."""

import importlib
import shutil
from pathlib import Path

import pandas as pd

import simstudy
from tests.support import edit, run, write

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


def install(name, code, *, version=1, requires="", source="index"):
    """Put a package in the folder site-packages, as pip would from this kind of source."""
    for old in Path("site-packages").glob(f"{name}*"):
        shutil.rmtree(old)
    write(f"site-packages/{name}/__init__.py", code)
    record = f"site-packages/{name}-{version}.dist-info"
    write(
        f"{record}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"
    )
    write(f"{record}/INSTALLER", "pip\n")
    if source == "wheel":
        write(f"{record}/WHEEL", "Tag: py3-none-any\n")
    if source == "folder":
        write(f"{record}/direct_url.json", '{"url": "file:///source", "dir_info": {}}')
    importlib.invalidate_caches()

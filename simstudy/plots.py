"""Plots of a study's results.

Each takes `ax=` and returns it. `where` keeps the results with the given value, or one of several,
for each of its keys: the grid's, "method" and "target". `facets` repeats a plot in panels.
"""

from simstudy._report.plots.facets import facets
from simstudy._report.plots.lines import line, power_curve
from simstudy._report.plots.lollipops import lollipop
from simstudy._report.plots.overviews import heat_map, nested_loop
from simstudy._report.plots.replicates import distribution, zip_plot
from simstudy._report.plots.uniformity import uniformity

__all__ = [
    "distribution",
    "facets",
    "heat_map",
    "line",
    "lollipop",
    "nested_loop",
    "power_curve",
    "uniformity",
    "zip_plot",
]

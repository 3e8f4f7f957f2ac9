"""Figures 1 and 2."""

import numpy as np
from matplotlib.figure import Figure

from estimators import Readings, tdi
from experiments.colours import BLUE, GREEN, GREY, ORANGE
from simstudy import Results
from simstudy.extend import Plot

_STYLES = {"bootstrap": (ORANGE, "s"), "bootstrap_t": (GREEN, "^"), "gci": (BLUE, "o")}


def rejection_rates(size: Results) -> Plot:
    rates = size.summary[size.summary["measure"] == "rejection_rate"]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = rates.groupby("subjects")
    axes = figure.subplots(ncols=len(panels), sharey=True, squeeze=False)[0]
    readings = sorted(rates["readings"].unique())
    for ax, (subjects, panel) in zip(axes, panels, strict=True):
        for shift, (method, (colour, marker)) in enumerate(_STYLES.items(), start=-1):
            rows = panel[panel["method"] == method]
            x = np.searchsorted(readings, rows["readings"]) + shift / 4
            ax.scatter(x, rows["value"], s=16, color=colour, marker=marker, alpha=0.7, label=method)
        ax.axhline(0.05, color=GREY, linewidth=0.8, linestyle="--")
        ax.set_xticks(range(len(readings)), readings)
        ax.set(title=f"{subjects} subjects", xlabel="Readings")
    axes[0].set(ylabel="Rejection rate", ylim=(0, None))
    axes[-1].legend(frameon=False)
    caption = (
        "Figure 1. Rejection rates at a tolerance of 10, one point a design; the line is the "
        "stated size. In designs 5, 6 and 9 the TDI is just under 10, so their rates are power."
    )
    return Plot("figure-1", caption, figure)


def differences(data: Readings, tolerance: float) -> Plot:
    figure = Figure(figsize=(6, 4), layout="constrained")
    tdi.plot_differences(data, tolerance=tolerance, ax=figure.subplots())
    return Plot("figure-2", "Figure 2. Peak flow in l/min: difference against average.", figure)

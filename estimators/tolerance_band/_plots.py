"""The plots of Choudhary & Ng (2006), Figures 1 and 2."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import DataError
from estimators._core.plotting import BLUE, GREEN, GREY, ORANGE, PURPLE, axes, literal
from estimators.tolerance_band._all_pairs import ALL_PAIRS
from estimators.tolerance_band._bands import Band
from estimators.tolerance_band._constant import constant_interval
from estimators.tolerance_band._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ((ORANGE, "-"), (GREEN, "--"), (PURPLE, "-."))


def plot_band(
    band: Band, *others: Band, tolerance: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The differences with one or more bands of a fit, beside the constant interval.

    The numbers drawn are those of each band, and of `constant_interval` at the first one's levels.
    """
    ax, fit, bands = axes(ax), band.fit, (band, *others)
    _against_averages(ax, fit, fit.differences)
    mixed = len({(each.content, each.confidence_level) for each in bands}) > 1
    for each, (colour, style) in zip(bands, itertools.cycle(_STYLES)):
        order = np.argsort(each.at)
        label = f"{each.method} band" + (f", {_levels(each)}" if mixed else "")
        _mirrored(ax, each.at[order], each.upper[order], colour, style, label)
    ends = np.array([fit.averages.min(), fit.averages.max()])
    try:
        constant = constant_interval(
            fit.data, content=band.content, confidence_level=band.confidence_level
        )
        if band.method != ALL_PAIRS:  # the constant interval needs independent pairs
            _mirrored(ax, ends, np.full(2, constant.upper), GREY, ":", "constant interval")
    except DataError:
        pass  # too few pairs for it
    if tolerance is not None:
        _mirrored(ax, ends, np.full(2, tolerance), "black", "--", f"±{tolerance:g}")
    _legend(ax, None if mixed else _levels(band))
    return ax


def plot_panels(
    band: Band,
    *others: Band,
    tolerance: float | None = None,
    ax: "Sequence[Axes] | np.ndarray | None" = None,
) -> "list[Axes]":
    """The paper's four panels: the readings, the fit, the residuals and the bands.

    `ax` is four axes, such as those of `figure.subplots(2, 2)`. The numbers drawn are those of
    `band.fit` and of `plot_band`.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(2, 2, figsize=(9, 7.5), layout="constrained")
    panels = list(np.ravel(np.array(ax, dtype=object)))
    if len(panels) != 4:
        raise ValueError(f"ax must hold four axes, not {len(panels)}")
    _readings(panels[0], band.fit)
    _mean_and_sd(panels[1], band.fit)
    _against_averages(panels[2], band.fit, band.fit.residuals)
    panels[2].set_ylabel("Standardised residual")
    plot_band(band, *others, tolerance=tolerance, ax=panels[3])
    for letter, panel in zip("abcd", panels, strict=True):
        panel.annotate(f"({letter})", (0, 1), (-30, 8), "axes fraction", "offset points")
    return panels


def _readings(ax: "Axes", fit: Fit) -> None:
    reference, test = fit.data.reference[:, 0], fit.data.test[:, 0]
    _scatter(ax, reference, test)
    ends = [min(reference.min(), test.min()), max(reference.max(), test.max())]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="equality")
    ax.set(xlabel=literal(fit.data.methods[0]), ylabel=literal(fit.data.methods[1]))
    if fit.scale == "log" and ends[0] > 0:
        ax.set(xscale="log", yscale="log")
    _legend(ax)


def _mean_and_sd(ax: "Axes", fit: Fit) -> None:
    _against_averages(ax, fit, fit.differences)
    spaced = np.geomspace if fit.scale == "log" else np.linspace
    x = spaced(fit.averages.min(), fit.averages.max(), 400)
    ax.plot(x, fit.mean(x), color=ORANGE, label="fitted mean")
    ax.plot(x, fit.mean(x) + fit.sd(x), color=ORANGE, linestyle=":", label="mean ± SD")
    ax.plot(x, fit.mean(x) - fit.sd(x), color=ORANGE, linestyle=":")
    _legend(ax)


def _against_averages(ax: "Axes", fit: Fit, values: Floats) -> None:
    _scatter(ax, fit.averages, values)
    ax.axhline(0, color=GREY, linewidth=0.6)
    reference, test = map(literal, fit.data.methods)
    ax.set(xlabel=f"Average of {test} and {reference}", ylabel=f"{test} − {reference}")
    ax.set_xscale(fit.scale)


def _scatter(ax: "Axes", x: Floats, y: Floats) -> None:
    crowded = len(x) > 1000
    size, alpha = (4, 0.3) if crowded else (14, 0.7)
    ax.scatter(x, y, s=size, color=BLUE, alpha=alpha, linewidths=0, rasterized=crowded)


def _mirrored(ax: "Axes", x: Floats, y: Floats, colour: str, style: str, label: str) -> None:
    ax.plot(x, y, color=colour, linestyle=style, label=label)
    ax.plot(x, -y, color=colour, linestyle=style)


def _levels(band: Band) -> str:
    return f"content {band.content:g}, {100 * band.confidence_level:g}% confidence"


def _legend(ax: "Axes", title: str | None = None) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, title=title)

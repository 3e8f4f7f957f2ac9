"""The plots of Stevens, Steiner & MacKay (2017), Figures 1, 2, 4 and 5."""

from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from estimators._core.arrays import Floats, Seed
from estimators._core.errors import DataError, check_choice, check_count
from estimators._core.plotting import BLUE, GREY, axes, literal
from estimators._core.readings import Readings
from estimators.probability_of_agreement._agreement import Agreement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Side: TypeAlias = Literal["reference", "test"]

_METHODS = {"logit": "logit", "wald": "Wald"}
_TAIL_POINTS, _BODY_POINTS = 50, 200  # of a simulated sample, enough to draw its whole line


def plot_agreement(curve: Agreement, *, ax: "Axes | None" = None) -> "Axes":
    """Figures 2, 4 and 5: a curve and its intervals, against the true value or the tolerance."""
    if np.ndim(curve.estimate) == 0:
        raise ValueError("a plot needs agreement at several true values or several tolerances")
    ax, frame = axes(ax), curve.to_frame()
    if np.ndim(curve.tolerance):
        along, xlabel = "tolerance", "Tolerance"
        label = "over all subjects" if curve.at is None else f"at a true value of {curve.at:.4g}"
    else:
        along, xlabel, label = "at", "True value", f"within ±{curve.tolerance:g}"
    frame = frame.sort_values(along)
    ax.plot(frame[along], frame["estimate"], color=BLUE, label=label)
    label = f"{100 * curve.confidence_level:g}% pointwise {_METHODS[curve.method]} interval"
    band = frame[along], frame["lower"], frame["upper"]
    ax.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.set(xlabel=xlabel, ylabel="Probability of agreement", ylim=(-0.02, 1.02))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def plot_normality(
    data: Readings,
    *,
    of: Side = "reference",
    draws: int = 50,
    rng: Seed = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Figure 1's modified QQ plot: the subjects' means by one method, against normal quantiles.

    The grey lines are `draws` normal samples of that size, with the means' own mean and SD.
    """
    from scipy.special import ndtri

    check_count("draws", draws)
    name, readings = _one_method(data, of, fewest=1)
    means = np.sort(np.nanmean(readings, axis=1))
    if (size := len(means)) < 2:
        raise DataError(f"a QQ plot needs at least 2 subjects with readings by {name}")
    ax, quantiles = axes(ax), ndtri((np.arange(size) + 0.5) / size)
    samples = np.random.default_rng(rng).normal(means.mean(), means.std(ddof=1), (size, draws))
    ranks = np.arange(size)
    drawn = (np.minimum(ranks, ranks[::-1]) < _TAIL_POINTS) | (
        ranks % (1 + size // _BODY_POINTS) == 0
    )
    ax.plot(quantiles[drawn], np.sort(samples, axis=0)[drawn], color=GREY, alpha=0.2, linewidth=1.5)
    ax.scatter(quantiles, means, s=12, color=BLUE, linewidths=0, zorder=3)
    ax.set(title=literal(name), xlabel="Standard normal quantile", ylabel="Subject's mean")
    return ax


def plot_repeatability(
    data: Readings, *, of: Side = "reference", ax: "Axes | None" = None
) -> "Axes":
    """Figure 1's repeatability plot: each repeated reading less its subject's mean, against it."""
    name, readings = _one_method(data, of, fewest=2)
    if not len(readings):
        raise DataError(f"a repeatability plot needs repeated readings by {name}")
    ax, means = axes(ax), np.nanmean(readings, axis=1, keepdims=True)
    x = np.broadcast_to(means, readings.shape)
    ax.scatter(x, readings - means, s=12, color=BLUE, alpha=0.6, linewidths=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set(title=literal(name), xlabel="Subject's mean", ylabel="Reading − subject's mean")
    return ax


def _one_method(data: Readings, of: Side, *, fewest: int) -> tuple[str, Floats]:
    """Its name, and the rows of the subjects that have enough readings by it."""
    check_choice("of", of, ("reference", "test"))
    readings = data.test if of == "test" else data.reference
    return data.methods[of == "test"], readings[(~np.isnan(readings)).sum(axis=1) >= fewest]

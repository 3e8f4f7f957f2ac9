"""The difference plot: Figure 3 of Stevens, Steiner & MacKay (2017)."""

from typing import TYPE_CHECKING

from estimators._core.errors import check_positive
from estimators._core.plotting import BLUE, GREEN, GREY, ORANGE, axes, literal
from estimators.limits_of_agreement._limits import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_differences(
    limits: Limits, *, tolerance: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each subject's difference against its average, with the bias, the limits and ±tolerance.

    The confidence intervals are shaded. With repeated readings the points are means, and so
    scatter less than the single readings that the limits are for.
    """
    ax = axes(ax)
    ax.scatter(limits.averages, limits.differences, s=16, color=BLUE, alpha=0.7, lw=0, zorder=2)
    low, high = limits.lower_limit, limits.upper_limit
    for line, colour, style, label in (
        (limits.bias, GREY, "-", f"bias {limits.bias.estimate:.3g}"),
        (low, ORANGE, "--", f"limits {low.estimate:.4g} to {high.estimate:.4g}"),
        (high, ORANGE, "--", None),
    ):
        ax.axhline(line.estimate, color=colour, linestyle=style, linewidth=1.2, label=label)
        shade = ax.axhspan(line.lower, line.upper, color=colour, alpha=0.15, linewidth=0)
    shade.set_label(f"{100 * limits.confidence_level:g}% intervals")
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        ax.axhline(tolerance, color=GREEN, linestyle=":", label=f"±{tolerance:g}")
        ax.axhline(-tolerance, color=GREEN, linestyle=":")
    reference, test = map(literal, limits.data.methods)
    of_means = ", subjects' means" if limits.data.test.shape[1] > 1 else ""
    ax.set(xlabel=f"Average of {test} and {reference}", ylabel=f"{test} − {reference}{of_means}")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax

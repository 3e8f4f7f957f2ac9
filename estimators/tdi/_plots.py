"""The plot of Quiroz & Burdick (2009), Figure 2."""

from typing import TYPE_CHECKING

from estimators._core.plotting import BLUE, GREEN, GREY, ORANGE, axes, literal
from estimators._core.readings import Readings
from estimators.tdi._model import fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_differences(
    data: Readings,
    *,
    content: float = 0.9,
    tolerance: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each pair's difference against its average, with lines at ±TDI and at ±tolerance.

    The numbers drawn are `data.averages`, `data.differences` and those of `fit`.
    """
    ax = axes(ax)
    fitted = fit(data, content=content)
    ax.scatter(data.averages, data.differences, s=18, color=BLUE, alpha=0.7, linewidths=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    lines = [(fitted.tdi, ORANGE, "--", f"±TDI({content:g}) = {fitted.tdi:.4g}")]
    if tolerance is not None:
        share = fitted.coverage_probability(tolerance)
        lines.append((tolerance, GREEN, ":", f"±{tolerance:g}: an estimated {share:.1%} within"))
    for height, colour, style, label in lines:
        ax.axhline(height, color=colour, linestyle=style, label=label)
        ax.axhline(-height, color=colour, linestyle=style)
    reference, test = map(literal, data.methods)
    ax.set(xlabel=f"Average of {test} and {reference}", ylabel=f"{test} − {reference}")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax

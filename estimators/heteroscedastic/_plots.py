"""The plots of Nawarathna & Choudhary (2013), Figures 1 to 4."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from estimators._core.errors import check_choice
from estimators._core.plotting import BLUE, GREY, ORANGE, axes, literal
from estimators._core.readings import Readings
from estimators.heteroscedastic._agreement import TRANSFORMS, Band
from estimators.heteroscedastic._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ((BLUE, "o"), (ORANGE, "^"))
_MOST_LABELS = 30
_TRANSFORMED = {
    "identity": "{}",
    "log": "log {}",
    "fisher_z": "Fisher's z of {}",
    "logit": "logit {}",
}


def plot_trellis(data: Readings, *, ax: "Axes | None" = None) -> "Axes":
    """Figure 1: every reading, in a row for each subject, with the subjects in order of mean."""
    ax = axes(ax)
    order = np.argsort(np.nanmean(np.hstack([data.reference, data.test]), axis=1), kind="stable")
    rows = np.broadcast_to(np.arange(1, len(data) + 1)[:, None], data.test.shape)
    both = data.reference[order], data.test[order]
    for name, values, (colour, marker) in zip(data.methods, both, _STYLES, strict=True):
        x, y, label = values.ravel(), rows.ravel(), literal(name)
        ax.plot(x, y, marker, color=colour, markersize=4, mew=0.7, fillstyle="none", label=label)
    if len(data) <= _MOST_LABELS:
        ax.set_yticks(rows[:, 0], [literal(data.subjects[i]) for i in order], fontsize="small")
        ax.grid(axis="y", linewidth=0.3)
    ax.set(xlabel="Reading", ylabel="Subject, in order of mean")
    ax.legend(loc="lower right", frameon=False)
    return ax


def plot_residuals(
    fit: Fit, *, of: Literal["reference", "test"] = "reference", ax: "Axes | None" = None
) -> "Axes":
    """Figures 2 and 3: one method's standardised residuals, from `fit.residuals()`."""
    check_choice("of", of, ("reference", "test"))
    ax, place = axes(ax), int(of == "test")
    frame, name = fit.residuals(), fit.data.methods[place]
    rows = frame[frame["method"] == name]
    colour, marker = _STYLES[place]
    ax.scatter(rows["fitted"], rows["residual"], s=12, c=colour, marker=marker, alpha=0.6, lw=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set(title=literal(name), xlabel="Fitted value", ylabel="Standardised residual")
    return ax


def plot_agreement(band: Band, *, transformed: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Figure 4: a measure and its bound, with the estimate ± one standard error shaded.

    The shading is found on the transformed scale, on which `transformed` draws everything.
    """
    ax, order = axes(ax), np.argsort(band.at)
    forward, back = TRANSFORMS[band.transform]
    shown = np.positive if transformed else back
    at, se = band.at[order], band.transformed_se[order]
    estimate, bound = forward(band.estimate[order]), forward(band.bound[order])
    low, high = shown(estimate - se), shown(estimate + se)
    ax.plot(at, shown(estimate), color=BLUE, label="estimate")
    ax.fill_between(at, low, high, color=BLUE, alpha=0.15, linewidth=0, label="± SE")
    label = f"{100 * band.confidence_level:g}% pointwise {band.side} bound"
    ax.plot(at, shown(bound), color=ORANGE, linestyle="--", label=label)
    quantity = _TRANSFORMED[band.transform if transformed else "identity"].format(band.quantity)
    ax.set(xlabel="Magnitude", ylabel=literal(quantity))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    return ax

"""The empirical distribution of p-values or ranks, against the uniform one."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._errors import StudyError
from simstudy._measures.outcomes import Floats
from simstudy._report.plots.common import (
    GREY,
    NothingToDraw,
    Where,
    axes,
    label_of,
    legend,
    prepared,
    rows_of,
    style,
)
from simstudy._report.plots.replicates import replicates_of
from simstudy._report.selection import kinds, select_rows
from simstudy._results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200
_SIMULATIONS = 4000
_LEVEL = 0.95


def uniformity(
    results: Stored,
    *,
    ranks: tuple[int, int] | None = None,
    where: Where = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each method's share of p-values at or below every level, with a simultaneous 95% band.

    Under the null that is the test's size at each level. If `where` names an output as the target,
    its values are drawn instead: shares between 0 and 1, or whole-number ranks. `ranks` gives the
    least and the greatest rank that is possible, which by default are those that were seen.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, _ = prepared(results, "failure_rate", where)
    chosen = select_rows(results.summary, [*results.grid_keys, "target", "method"], where or {})
    is_output = (kinds(results, chosen) == "output").all()
    measure, column = ("mean", "estimate") if is_output else ("rejection_rate", "p_value")
    rows = replicates_of(results, rows_of(results, measure, where, ["method"])).dropna(
        subset=column
    )
    if rows.empty:
        raise NothingToDraw("there are no p-values to draw; name an output as the target for ranks")
    if is_output:
        values, levels, label = _of_output(rows[column], ranks)
    else:
        values = rows[column]
        levels = np.linspace(0, 1, _POINTS + 1)
        label = "Level"

    ax = axes(ax, results)
    samples = values.groupby(rows["method"], sort=False)
    fewest = int(samples.size().min())
    name = "95% band" if samples.size().nunique() == 1 else f"95% band for {fewest:,} replicates"
    ax.fill_between(levels, *band(levels, fewest), color=GREY, alpha=0.2, linewidth=0, label=name)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    for (method, own), dashes in zip(
        samples, itertools.cycle(["-", "--", ":", "-."]), strict=False
    ):
        shares = np.searchsorted(np.sort(own), levels + 1e-12, "right") / len(own)
        look = {"color": style(results, method)["color"], "linestyle": dashes, "linewidth": 1.4}
        ax.plot(levels, shares, label=label_of(results, "method", method), **look)
    ax.set(xlabel=label, ylabel="Share of replicates at or below", xlim=(0, 1), ylim=(0, 1))
    legend(ax)
    return ax


def _of_output(values: pd.Series, ranks: tuple[int, int] | None) -> tuple[pd.Series, Floats, str]:
    """The values on a scale from 0 to 1, the levels at which they are uniform, and their label."""
    if ranks is None and (values % 1 != 0).any():
        if not values.between(0, 1).all():
            raise StudyError("uniformity needs whole-number ranks, or shares between 0 and 1")
        return values, np.linspace(0, 1, _POINTS + 1), "Level"
    least, most = ranks or (int(values.min()), int(values.max()))
    if not values.between(least, most).all() or (values % 1 != 0).any():
        raise StudyError(f"some of the values are not whole numbers from {least} to {most}")
    count = most - least + 1
    levels = np.unique(np.linspace(0, count, _POINTS + 1).round()) / count
    return (values - least + 1) / count, levels, f"Share of the ranks {least} to {most}"


def band(levels: Floats, n: int) -> tuple[Floats, Floats]:
    """Limits within which the whole distribution of n uniform values lies with probability 95%.

    Each level gets the same binomial tail, whose size is found by simulation (Säilynoja, Bürkner &
    Vehtari 2022). So the band is narrow near 0, where tests are used.
    """
    from scipy.stats import binom

    inner = levels[1:-1]
    counts = (
        np.random.default_rng(0).multinomial(n, np.diff(levels), _SIMULATIONS).cumsum(1)[:, :-1]
    )
    tails = np.minimum(binom.cdf(counts, n, inner), binom.sf(counts - 1, n, inner))
    tail = np.quantile(tails.min(axis=1, initial=0.5), 1 - _LEVEL) * (1 - 1e-9)
    lower, upper = binom.ppf(tail, n, inner) / n, binom.isf(tail, n, inner) / n
    return np.r_[0, lower, 1], np.r_[0, upper, 1]

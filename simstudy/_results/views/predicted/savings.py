"""What a slow study could save by predicting its slowest method.

If the predictors explain a share R² of the variance of a method's errors, then n real fits among N
replicates give its bias a variance in proportion to (1 − R²)/n + R²/N. For a given variance the
cost is least where N/n = √(r·R²/(1 − R²)), and r is a fit's cost over that of a replicate without
it (Peherstorfer, Willcox & Gunzburger 2016).
"""

import math
import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from simstudy._results.labels import labels_of
from simstudy._results.stored import Stored
from simstudy._results.views.predicted.cells import Cell, Replicates
from simstudy._results.views.predicted.measures import LEAST_FITS

_SLOW_STUDY = 60  # seconds in the methods
_QUICK = 0.1  # a predictor's time, at most, as a share of the slow method's
_SCENARIOS = 3  # that are tried, from those in which the slow method is slowest
_TARGETS = 5  # that are tried in each
_WORTH_SAYING = 0.5  # the share of the time that would still be needed, at most
_SECONDS_OF_DATA = 1e-3  # for the model and the engine, whose time is not stored by itself


class Design(NamedTuple):
    """So many real fits among so many replicates, and their time as a share of the present."""

    fits: int
    replicates: int
    time: float


def describe_savings(results: Stored) -> Iterator[str]:
    """A line, if one method takes most of a slow study's time and others predict it well."""
    manifest = results.manifest
    if "views" in manifest or "partial" in manifest or not manifest["study"]["keep_replicates"]:
        return
    costs = _costs(results)
    totals = (costs["seconds"] * costs["replicates"]).groupby(costs["method"], sort=False).sum()
    if totals.sum() < _SLOW_STUDY or totals.max() <= totals.sum() / 2:
        return
    slow, seconds = str(totals.idxmax()), costs.groupby("method", sort=False)["seconds"].mean()
    quick = seconds.index[seconds <= _QUICK * seconds[slow]].tolist()
    if not quick:
        return
    slowest = costs[costs["method"] == slow].nlargest(_SCENARIOS, "seconds").index
    cells = [_cell(results, results.timings.loc[[row]], slow, quick) for row in slowest]
    explained = min(_explained_share(*each) for each in cells)
    if not explained:
        return

    flag = "report --predicted " + shlex.quote(f"{slow}={','.join(quick)}")
    verb = "predicts" if len(quick) == 1 else "predict"
    start = (
        f"{slow} takes {totals[slow] / totals.sum():.0%} of the methods' time, and "
        f"{' and '.join(quick)} {verb} {math.floor(100 * explained)}% of the variance of its "
        "errors"
    )
    if not any(cell.obstacle() for cell, _ in cells):
        yield f"{start}, so {flag} makes its figures more precise at no further cost."
        return
    ratio = seconds[slow] / (seconds.drop(slow).sum() + _SECONDS_OF_DATA)
    design = cheapest_design(max(len(cell.fitted) for cell, _ in cells), explained, ratio)
    if design and design.time <= _WORTH_SAYING:
        yield (
            f"{start}, so its bias would be as precise in about {design.time:.0%} of the time with "
            f"replicates: {design.replicates}, _replicates_: {design.fits} under {slow}, and "
            f"{flag}. Its coverage and power would be less precise."
        )


def cheapest_design(plain_fits: int, explained: float, cost_ratio: float) -> Design | None:
    """The design that gives the bias the error which it has with so many plain fits."""
    unexplained = 1 - explained
    best = plain_fits * (unexplained + math.sqrt(unexplained * explained / cost_ratio))
    fits = max(_rounded_up(best), LEAST_FITS)
    if fits >= plain_fits:
        return None
    replicates = _rounded_up(explained / (1 / plain_fits - unexplained / fits))
    time = (fits * cost_ratio + replicates) / (plain_fits * (cost_ratio + 1))
    return Design(fits, replicates, time)


def _rounded_up(count: float) -> int:
    return 100 * math.ceil(count / 100)


def _costs(results: Stored) -> pd.DataFrame:
    """For each row of the timings its method, its seconds and its number of replicates."""
    cell, summary = [*results.manifest["grid_keys"], "method"], results.summary
    counts = summary.groupby(cell, sort=False, dropna=False)["n_used"].max().reset_index()
    timings = results.timings
    replicates = timings[cell].merge(counts, "left")["n_used"].fillna(0).to_numpy()
    seconds = timings.iloc[:, len(cell)]  # which has another name if a grid key has this one
    return pd.DataFrame({"method": timings["method"], "seconds": seconds, "replicates": replicates})


def _cell(
    results: Stored, timing: pd.DataFrame, slow: str, quick: Sequence[str]
) -> tuple[Cell, list[str]]:
    """The slow method in the scenario of this row of the timings, with some of its targets."""
    keys = results.manifest["grid_keys"]
    (scenario,) = labels_of(timing, keys)
    where = {key: [value] for key, value in zip(keys, scenario, strict=True)}
    rows = Replicates(results.source.replicates(where), results.manifest)
    return Cell(rows, rows, scenario, slow, quick), rows.targets(scenario, slow)[:_TARGETS]


def _explained_share(cell: Cell, targets: Sequence[str]) -> float:
    """For the target that is predicted worst. It is 0 if the view would not predict one."""
    shares = []
    for fits in map(cell.fits, targets):
        can_predict = "estimate" in fits.answers and not fits.obstacle()
        shares.append(fits.explained_share() if can_predict else 0.0)
    return min(shares, default=0.0)

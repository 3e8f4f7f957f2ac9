"""Ratios of one figure to another, with paired Monte Carlo errors by the delta method."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._measures.outcomes import Floats
from simstudy._measures.table import SMOOTH
from simstudy._results.influence import Influence
from simstudy._results.labels import group_numbers

# Columns that say which figures have an error in common. No key of a study can have these names.
DRAWS, TRUTHS = "shared draws", "shared truths"


def ratios(
    ours: pd.DataFrame,
    theirs: pd.DataFrame,
    replicates: pd.DataFrame,
    manifest: Mapping[str, Any],
    keys: list[str],
) -> pd.DataFrame:
    """The ratio of each figure of `ours` to that in the same row of `theirs`.

    Both have the columns that `with_sources` adds. Where the `keys` leave several scenarios
    together, it is the ratio of their two means. Each pair uses the replicates that both have.
    """
    influence, figure = Influence(replicates, manifest), [*keys, "method", "target", "measure"]
    can_divide = ours["measure"].isin(SMOOTH) & np.isfinite(ours["value"] + theirs["value"])
    parts = [
        _of_measure(str(measure), own, theirs.loc[own.index], influence, figure)
        for measure, own in ours[can_divide].groupby("measure", sort=False)
    ]
    if not parts:
        return ours[[*figure, "value", "mcse", "n_used"]].iloc[:0]
    frame = pd.concat(parts).sort_index()
    return frame[np.isfinite(frame["value"])].reset_index(drop=True)


def _of_measure(
    measure: str, ours: pd.DataFrame, theirs: pd.DataFrame, influence: Influence, figure: list[str]
) -> pd.DataFrame:
    terms = influence.terms(measure, ours, theirs)
    above, below = terms.sides
    groups, is_known = group_numbers(ours, figure), terms.counts > 0

    def totals(values: Any) -> np.ndarray:
        return np.bincount(groups, np.where(is_known, values, 0))

    with np.errstate(all="ignore"):
        denominators = totals(below.values)
        values = totals(above.values) / denominators
        # These are the slopes of the ratio in each of the figures above and below the line.
        weights = 1 / denominators[groups], -values[groups] / denominators[groups]
        linear = weights[0][terms.figures] * above.terms + weights[1][terms.figures] * below.terms
        sets = group_numbers(ours, [*figure, DRAWS])
        variances = terms.variances(linear, sets)
    of_set = groups[np.unique(sets, return_index=True)[1]]
    variances = np.bincount(of_set, variances)
    counts = totals(terms.counts).astype(int)
    variances[totals(terms.counts == 1) > 0] = np.nan  # one replicate cannot show a spread

    frame = ours[figure].iloc[np.unique(groups, return_index=True)[1]]
    frame = frame.assign(value=values, mcse=np.sqrt(variances), n_used=counts)
    if "truth_effect" in ours:
        sides = pd.concat([ours, theirs])
        moves = np.where(np.tile(is_known, 2), np.concatenate(weights) * sides["truth_effect"], 0)
        effects = combined_truth_effects(np.tile(groups, 2), sides[TRUTHS], moves)
        frame = frame.assign(mcse=np.hypot(frame["mcse"], effects), truth_effect=effects)
    return frame


def combined_truth_effects(groups: np.ndarray, truths: pd.Series, moves: Floats) -> Floats:
    """For each group, the moves that one simulated truth causes add up, and others are apart."""
    summed = pd.Series(moves).groupby([groups, truths.to_numpy()]).sum()
    sizes = np.sqrt((summed**2).groupby(level=0).sum())
    return np.copysign(sizes, summed.groupby(level=0).sum()).to_numpy()

"""What a measure should be, and how far chance can take it from there."""

import numpy as np
import pandas as pd

from simstudy._measures.table import PROPORTIONS, TABLE
from simstudy._results.stored import Stored

_Z = 1.959963984540054


def nominal(results: Stored, rows: pd.DataFrame) -> pd.Series:
    """For each row of a summary its nominal level, or NaN where it has none."""
    levels = pd.Series(np.nan, rows.index)
    for name in TABLE.keys() & set(rows["measure"].unique()):
        ideal = TABLE[name].ideal
        if ideal is not None:
            level = stated(results, rows, ideal) if isinstance(ideal, str) else ideal
            levels = levels.mask(rows["measure"] == name, level)
    return levels


def stated(results: Stored, rows: pd.DataFrame, key: str) -> pd.Series:
    """The study's `alpha` or `nominal_coverage` for each row."""
    level = results.manifest["study"][key]
    return rows[level] if isinstance(level, str) else pd.Series(level, rows.index, dtype=float)


def effective_replicates(rows: pd.DataFrame) -> pd.Series:
    """An average or a simulated truth makes a share as exact as one from so many replicates."""
    share = rows["value"].where(rows["value"].between(0, 1, "neither"))
    return (share * (1 - share) / rows["mcse"] ** 2).fillna(rows["n_used"])


def intervals(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """95% Monte Carlo intervals: Wilson's for a share, which stay between 0 and 1."""
    is_share, value = rows["measure"].isin(PROPORTIONS), rows["value"]
    share = value.where(is_share)
    pull = _Z**2 / effective_replicates(rows)
    centre = ((share + pull / 2) / (1 + pull)).where(is_share, value)
    half = (np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)).where(
        is_share, _Z * rows["mcse"]
    )
    return centre - half, centre + half

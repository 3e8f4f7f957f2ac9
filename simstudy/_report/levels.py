"""What a measure should be, and how far chance can take it from there."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._measures.formulas import PROPORTIONS

if TYPE_CHECKING:
    from simstudy._results import Results

_Z = 1.959963984540054
_CENTRED = ("bias", "relative_bias", "relative_se_error", "relative_precision")


def nominal(results: "Results", rows: pd.DataFrame) -> pd.Series:
    """For each row of a summary its nominal level, or NaN where it has none."""
    study = results.manifest["study"]
    levels = rows["measure"].map({**dict.fromkeys(_CENTRED, 0.0), "type_i_error": study["alpha"]})
    coverage = study["nominal_coverage"]
    coverage = rows[coverage] if isinstance(coverage, str) else coverage or np.nan
    return levels.astype(float).mask(rows["measure"].str.endswith("coverage"), coverage)


def intervals(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """95% Monte Carlo intervals: Wilson's for a share, whose plain error is 0 at 0 and 1."""
    is_share, value = rows["measure"].isin(PROPORTIONS), rows["value"]
    share, pull = value.where(is_share), _Z**2 / rows["n_used"]
    centre = ((share + pull / 2) / (1 + pull)).where(is_share, value)
    half = (np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)).where(
        is_share, _Z * rows["mcse"]
    )
    return centre - half, centre + half

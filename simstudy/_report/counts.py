"""Which figures rest on fewer than all of a scenario's replicates, so that a table can say so."""

import pandas as pd

from simstudy._results.stored import Stored, replicates_wanted

NOTE = (
    "A number in square brackets is how many replicates a figure rests on, where that is not all."
)


def short_counts(results: Stored, rows: pd.DataFrame) -> pd.Series:
    """For rows of a summary or of paired differences, `n_used` where it falls short, and else 0."""
    is_short = (rows["n_used"] < replicates_wanted(results, rows)) & (rows["measure"] != "n_used")
    return rows["n_used"].where(is_short, 0)

"""Which figures rest on fewer than all of a scenario's replicates, so that a table can say so."""

import pandas as pd

from simstudy._results.stored import Stored, unviewed

NOTE = (
    "A number in square brackets is how many replicates a figure rests on, where that is not all."
)


def short_counts(results: Stored, rows: pd.DataFrame) -> pd.Series:
    """For rows of a summary or of paired differences, `n_used` where it falls short, and else 0."""
    is_short = (rows["n_used"] < _wanted(results, rows)) & (rows["measure"] != "n_used")
    return rows["n_used"].where(is_short, 0)


def _wanted(results: Stored, rows: pd.DataFrame) -> pd.Series | int:
    """The replicates of each row's scenario, before any view and at the end of the run."""
    manifest, keys = results.manifest, results.manifest["grid_keys"]
    study, whole = manifest["study"], unviewed(results).summary
    if study["precision"] and "partial" in manifest:
        return study["precision"]["maximum"]
    if study["model"] and not (study["precision"] or "solved" in manifest):
        return study["replicates"]
    if not keys:
        return whole["n_used"].max()
    most = whole.groupby(keys, sort=False)["n_used"].max().rename("wanted")
    return rows[keys].join(most, on=keys)["wanted"]

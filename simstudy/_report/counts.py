"""Which figures rest on fewer than all of a scenario's replicates, so that a table can say so."""

import pandas as pd

from simstudy._checks import REPLICATES
from simstudy._results.stored import Stored, unviewed
from simstudy._study import models_of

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
    has_own_counts = any(REPLICATES in row for row in study.get("scenarios") or ())
    if models_of(study) and not (study["precision"] or "solved" in manifest or has_own_counts):
        return study["replicates"]
    if not keys:
        return whole["n_used"].max()
    most = whole.groupby(keys, sort=False, dropna=False, as_index=False)["n_used"].max()
    return rows[keys].merge(most, "left")["n_used"].set_axis(rows.index)

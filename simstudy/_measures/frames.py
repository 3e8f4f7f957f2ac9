"""Paired comparisons from a stored table of replicates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstudy._measures.formulas import differences
from simstudy._measures.outcomes import ANSWERS, Outcomes
from simstudy._measures.sums import summed
from simstudy._store.columns import TABLES

_STORED = (*ANSWERS, "truth", "null", "covered", "squared_error")


def paired(
    replicates: pd.DataFrame, keys: Sequence[str], reference: str, alpha: float
) -> pd.DataFrame:
    rows = []
    for (*scenario, target), group in replicates.groupby([*keys, "target"], sort=False):
        methods = {
            name: _outcomes(target, part) for name, part in group.groupby("method", sort=False)
        }
        theirs = methods.pop(reference, None)
        for name, ours in methods.items():
            series = summed(ours, alpha, theirs).targets.get(target, {})
            rows += [(*scenario, name, target, reference, *found) for found in differences(series)]
    return pd.DataFrame(rows, columns=[*keys, *TABLES["comparisons"]])


def _outcomes(target: str, rows: pd.DataFrame) -> Outcomes:
    """Every method has a row for each replicate of a scenario, in the same order."""
    columns = {name: rows[name].to_numpy(float, na_value=np.nan) for name in _STORED}
    return Outcomes(0, len(rows), {target: {k: v for k, v in columns.items() if (v == v).any()}})

"""Which grid keys drive a measure, by the share of its variation that each explains."""

import numpy as np
import pandas as pd

from simstudy._report.names import Names
from simstudy._report.table import Table

METHOD = (
    "A share is a key's main effect in an analysis of variance over the scenarios, pooled over the "
    "methods, after what Monte Carlo error would give is taken from both sums of squares. Keys "
    "that do not vary independently explain the same variation, so their shares can add up to "
    "more than 100%."
)
_SURE = 3  # standard deviations by which the variation must exceed Monte Carlo error


def shares(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """For the rows of one measure, largest first. They are NaN where nothing varies beyond chance.

    Each target counts equally, since targets may have different scales.
    """
    rows = rows[np.isfinite(rows["value"]) & np.isfinite(rows["mcse"])]
    cell = rows.groupby(["target", "method"], sort=False).ngroup()
    value, noise = rows["value"], rows["mcse"] ** 2
    size = value.groupby(cell).transform("size")
    centred = value - value.groupby(cell).transform("mean")

    def by_target(values: pd.Series) -> pd.Series:
        return values.groupby(rows["target"], sort=False).sum()

    total = by_target(centred**2 - noise * (1 - 1 / size))
    floor = _SURE * np.sqrt(2 * by_target(noise**2 * (size > 1))) + 1e-20 * by_target(value**2)
    by_key = {}
    for key in keys:
        groups = centred.groupby([cell, rows[key]], sort=False)
        explained = groups.transform("mean") ** 2 - noise * (
            1 / groups.transform("size") - 1 / size
        )
        by_key[key] = (by_target(explained) / total)[total > floor].clip(0, 1).mean()
    return pd.Series(by_key, dtype=float).sort_values(ascending=False, kind="stable")


def table(by_key: dict[str, pd.Series], keys: list[str], names: Names) -> Table:
    """`by_key` has the shares for each row's label."""
    rows = []
    for label, own in by_key.items():
        rest = max(1 - own.sum(), 0)
        cells = [f"{share:.0%}" for share in (*own[keys], rest)]
        nothing = [""] * len(keys) + ["no variation beyond chance"]
        rows.append([label, *(nothing if own.isna().all() else cells)])
    header = ["Measure", *map(names.key, keys), "Interactions"]
    return Table(
        "The share of each measure's variation that a key explains", [header], rows, 1, [METHOD]
    )

"""Matching each scenario with the one that has some given values, and is otherwise the same."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy._checks import MODEL
from simstudy._errors import StudyError, unknown
from simstudy._results.labels import among, labels_of, levels_in
from simstudy._values import matching_levels, text

Partners: TypeAlias = dict[tuple[Any, ...], tuple[Any, ...]]  # by the labels of the scenarios


def describe_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={text(value)}" for key, value in values.items())


def partners(
    summary: pd.DataFrame,
    keys: Sequence[str],
    manifest: Mapping[str, Any],
    values: Mapping[str, Any],
) -> Partners:
    """`keys` are the summary's grid keys, among which may be the parameters of named settings."""
    for key in values:
        if key not in keys:
            raise unknown("grid key", key, keys)
    if not values:
        raise StudyError("name the scenarios to compare with, as in {'effect': 0}")
    scenarios = summary.drop_duplicates(manifest["grid_keys"])
    has_values = np.ones(len(scenarios), dtype=bool)
    for key, value in values.items():
        levels = levels_in(scenarios[key])
        if not matching_levels(value, levels):
            raise unknown(key, value, levels, "in these results")
        has_values &= among(scenarios[key], matching_levels(value, levels))

    others = [k for k in keys if k not in values and not _names_rows(scenarios, k, manifest)]
    if MODEL in values:  # a key of another model alone does not stand in the way
        others = [key for key in others if scenarios.loc[has_values, key].notna().any()]
    labels, settings = labels_of(scenarios, manifest["grid_keys"]), labels_of(scenarios, others)
    chosen = {settings[place]: labels[place] for place in np.flatnonzero(has_values)}
    if len(chosen) < has_values.sum():
        raise StudyError(
            f"several scenarios with {describe_values(values)} match; name further values"
        )
    return {own: chosen[key] for own, key in zip(labels, settings, strict=True) if key in chosen}


def _names_rows(scenarios: pd.DataFrame, key: str, manifest: Mapping[str, Any]) -> bool:
    """Whether this is a column of a table of scenarios with other text in each of its rows."""
    rows = manifest["study"].get("scenarios") or ()
    of_table = [name for name in manifest["grid_keys"] if any(name in row for row in rows)]
    if key not in of_table or pd.api.types.is_numeric_dtype(scenarios[key]):
        return False
    return scenarios[key].nunique() == len(scenarios.drop_duplicates(of_table))

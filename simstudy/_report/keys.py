"""How the keys of a study vary over its scenarios, judged from the scenarios alone.

A key is missing in a scenario to which it does not apply, such as one of another model.
"""

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from simstudy._measures.outcomes import Floats
from simstudy._report.names import Names
from simstudy._report.rich import joined
from simstudy._report.selection import is_determined
from simstudy._results.labels import group_numbers, varies
from simstudy._results.stored import Stored

_FEWEST_SAMPLED = 6  # values of a key that is sampled together with others
_FEWEST_IRREGULAR = 10  # values, for their spacing alone to show that they were sampled
_UNEVEN = 1.4  # the ratio of two neighbouring gaps, which rounding an even grid seldom reaches
_SAMPLED: WeakKeyDictionary[Stored, list[str]] = WeakKeyDictionary()  # as every panel asks


def varying(rows: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """The keys in which some of these rows differ."""
    return [key for key in keys if varies(rows[key])]


def describe(results: Stored, names: Names, levels: Mapping[str, Any]) -> str:
    """Such as "n=10, rho=0.5", without the keys that do not apply.

    A table's random value is cut to four digits, since the rest mean nothing to a reader. Those of
    the study's own `sample` are short already, and stay as a user must type them.
    """
    pairs, cut = [], set(sampled_keys(results)) - set(_declared_keys(results))
    for key, level in levels.items():
        level = level.item() if isinstance(level, np.generic) else level
        if isinstance(level, float) and level % 1 and key in cut:
            level = float(f"{level:.4g}")
        if not pd.isna(level):
            pairs.append(names.pair(key, level))
    return joined(*pairs, between=", ")


def is_numeric(values: pd.Series) -> bool:
    """Whether a key can be laid along an axis of numbers, where it applies."""
    return values.dtype.kind in "iuf" and not np.isinf(values).any()


def is_logarithmic(values: Floats) -> bool:
    """Whether these values are spread more evenly on a log scale than on their own."""
    low, middle, high = np.nanquantile(values, [0, 0.5, 1])
    return bool(0 < 4 * low < high and middle < (np.sqrt(low * high) + (low + high) / 2) / 2)


def sampled_keys(results: Stored) -> list[str]:
    """The numeric keys whose values were drawn, by the study's `sample` or for a table.

    A grid takes a key through its values while the other keys stand still, and a sample does not.
    A key that was sampled alone shows it by the irregular gaps between its values.
    """
    if results not in _SAMPLED:
        _SAMPLED[results] = _find_sampled_keys(results)
    return _SAMPLED[results]


def _declared_keys(results: Stored) -> list[str]:
    return [*(results.manifest["study"].get("sample") or {}).get("keys", ())]


def _find_sampled_keys(results: Stored) -> list[str]:
    keys = results.grid_keys
    scenarios = results.summary[keys].drop_duplicates()
    many_valued = [
        key
        for key in keys
        if is_numeric(scenarios[key]) and scenarios[key].nunique() >= _FEWEST_SAMPLED
    ]
    # A key that a view has derived changes with the others, even in a grid.
    stored = [key for key in keys if key in results.manifest["grid_keys"]]
    declared = _declared_keys(results)
    drawn = [
        key
        for key in many_valued
        if key in declared or (key in stored and _is_drawn(scenarios, key, stored))
    ]
    return [key for key in many_valued if key in drawn or (drawn and key not in stored)]


def keys_of_sample(rows: pd.DataFrame, keys: Sequence[str], sampled: Sequence[str]) -> list[str]:
    """The sampled keys that vary in these rows, and the keys of few values drawn with them."""
    drawn = [key for key in sampled if rows[key].nunique() > 1]
    if not drawn:
        return []
    return [key for key in varying(rows, keys) if key in drawn or is_determined(rows, key, drawn)]


def _is_drawn(scenarios: pd.DataFrame, key: str, keys: Sequence[str]) -> bool:
    scenarios = scenarios.dropna(subset=key)
    values = np.unique(scenarios[key].to_numpy(float))
    others = group_numbers(scenarios, [other for other in keys if other != key])
    return np.bincount(others).max() <= len(values) / 2 or _is_irregular(values)


def _is_irregular(values: Floats) -> bool:
    """Whether the gaps between sorted values often widen and often narrow."""
    if len(values) < _FEWEST_IRREGULAR:
        return False
    gaps = np.diff(values)
    ratios = gaps[1:] / gaps[:-1]
    return bool(min(np.mean(ratios > _UNEVEN), np.mean(ratios < 1 / _UNEVEN)) >= 0.15)

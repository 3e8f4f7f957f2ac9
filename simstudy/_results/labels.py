"""The labels of a table's rows, where a key may be missing because it does not apply.

pandas marks such a key with NaN, which equals nothing. So these tuples have None in its place.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Labels: TypeAlias = tuple[Any, ...]


def levels_in(column: pd.Series) -> list[Any]:
    """The values of a key in their order, with None if it is missing in any row."""
    return labels_in(column.drop_duplicates())


def labels_in(column: pd.Series) -> list[Any]:
    if not column.hasnans:
        return column.tolist()
    return column.astype(object).where(column.notna(), None).tolist()


def labels_of(frame: pd.DataFrame, keys: Sequence[str]) -> list[Labels]:
    """The values of these keys in each row."""
    if not keys:
        return [()] * len(frame)
    return list(zip(*(labels_in(frame[key]) for key in keys), strict=True))


def group_numbers(frame: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """For each row a number that it shares with the rows that agree in these keys, from 0 on."""
    if not keys:
        return np.zeros(len(frame), dtype=int)
    return frame.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()


def places_among(known: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """For each row, the place of the first `known` row that agrees in these keys, or else -1."""
    numbers = group_numbers(pd.concat([known[list(keys)], rows[list(keys)]]), keys)
    places = np.full(numbers.max(initial=0) + 1, -1)
    own, firsts = np.unique(numbers[: len(known)], return_index=True)
    places[own] = firsts
    return places[numbers[len(known) :]]


def places_by_labels(frame: pd.DataFrame, keys: Sequence[str]) -> dict[Labels, np.ndarray]:
    """The places of the rows that have each combination of these keys, as those first occur."""
    numbers = group_numbers(frame, keys)
    order = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    labels = labels_of(frame[list(keys)].iloc[order[starts]], keys)
    return dict(zip(labels, np.split(order, starts[1:]), strict=False))


def with_key_types(frame: pd.DataFrame, like: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A table that was made from labels, with each key of numbers or text typed as it was."""
    return frame.astype({key: like[key].dtype for key in keys if like[key].dtype.kind != "b"})


def varies(column: pd.Series) -> bool:
    return column.nunique(dropna=False) > 1


def among(column: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """A mask of the rows that have one of these levels, of which None is the missing one."""
    mask = column.isin([level for level in levels if level is not None]).to_numpy(bool)
    return mask | column.isna().to_numpy() if None in levels else mask

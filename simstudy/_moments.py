"""`moments`, a method that describes the data, so that a slow method can be predicted from it."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simstudy._errors import StudyError

_Column: TypeAlias = tuple[str, NDArray[Any]]  # with its name

_MOST_COLUMNS = 20  # which give 230 outputs for each replicate
_MOST_LEVELS = 5  # a factor with more is taken to label subjects or clusters


def moments(data: Any) -> dict[str, float]:
    """The means, variances and covariances of the data's columns, as outputs.

    Name it as a method, `moments: simstudy.moments`, and then as a predictor in
    `Results.predicted`. Many estimates are nearly linear in these figures.

    data: an array with a row for each observation, a DataFrame, or a mapping, tuple or dataclass
        of such things. Columns without names are numbered from 0.

    A missing or infinite value counts as 0, and its column gains an indicator such as `y_missing`.
    A factor or text of up to five levels gives an indicator for each level after the first. Other
    columns that are not numbers are left out. Only columns of one length have a covariance, and
    the divisor is that length.

    >>> moments({"x": [1, 3], "y": [2, 6]})  # doctest: +NORMALIZE_WHITESPACE
    {'data_mean_x': 2.0, 'data_mean_y': 4.0,
     'data_var_x': 1.0, 'data_cov_x_y': 2.0, 'data_var_y': 4.0}
    """
    every_column = (each for column in _columns("", data) for each in _as_numbers(*column))
    columns = list(itertools.islice(every_column, _MOST_COLUMNS + 1))
    if len(columns) > _MOST_COLUMNS:
        raise StudyError(
            f"moments takes up to {_MOST_COLUMNS} columns, and these data have more; write a "
            "method that passes it those that matter, as in simstudy.moments(data[['x', 'y']])"
        )
    if not columns and not hasattr(data, "__len__"):
        raise StudyError(
            f"moments finds no columns in a {type(data).__name__}; write a method that passes it "
            "some, as in simstudy.moments({'x': data.x, 'y': data.y})"
        )
    outputs: dict[str, float] = {}
    for length in dict.fromkeys(len(values) for _, values in columns):
        outputs |= _of_equal_columns([column for column in columns if len(column[1]) == length])
    return outputs


def _of_equal_columns(columns: list[_Column]) -> dict[str, float]:
    names = [name for name, _ in columns]
    table = np.array([values for _, values in columns], float)
    length = table.shape[1]
    means = table.sum(axis=1) / length
    outputs = {f"data_mean_{name}": mean for name, mean in zip(names, means.tolist(), strict=True)}
    if length > 1:
        table -= means[:, None]
        covariances = (table @ table.T / length).tolist()
        for i, j in itertools.combinations_with_replacement(range(len(names)), 2):
            name = f"data_var_{names[i]}" if i == j else f"data_cov_{names[i]}_{names[j]}"
            outputs[name] = covariances[i][j]
    return outputs


def _columns(name: str, data: Any) -> Iterator[_Column]:
    """The vectors within the data, each named by the keys that lead to it."""
    parts: Any
    if hasattr(data, "items") and getattr(data, "ndim", 2) == 2:  # a mapping or a DataFrame
        parts = data.items()
    elif dataclasses.is_dataclass(data):
        parts = ((field.name, getattr(data, field.name)) for field in dataclasses.fields(data))
    elif isinstance(data, tuple | list) and not all(map(_is_single, data)):
        parts = zip(getattr(data, "_fields", itertools.count()), data, strict=False)
    elif (values := _as_array(data)).ndim > 1:
        parts = enumerate(np.moveaxis(values, 1, 0))
    else:
        if values.size:
            yield name or "0", values.reshape(-1)
        return
    for key, part in parts:
        yield from _columns(f"{name}_{key}" if name else str(key), part)


def _is_single(entry: Any) -> bool:
    return entry is None or np.isscalar(entry)


def _as_array(data: Any) -> NDArray[Any]:
    """Numbers as floats with NaN where they are missing, and a factor as text."""
    if not hasattr(data, "to_numpy"):
        return np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
    if data.dtype.kind in "biuf":
        return data.to_numpy(float, na_value=np.nan)
    if data.dtype.kind != "O":
        return data.to_numpy()
    if data.dtype.name != "category":
        return data.to_numpy(object, na_value=None)
    factor = getattr(data, "array", data)
    if len(factor.categories) > _MOST_LEVELS:
        return np.empty(0)
    return np.array([*map(str, factor.categories), None])[factor.codes]


def _as_numbers(name: str, values: NDArray[Any]) -> Iterator[_Column]:
    """The column itself or its levels' indicators, and then any indicator of missing values."""
    if values.dtype.kind in "OU":
        entries = values.tolist()
        if levels := sorted({entry for entry in entries if isinstance(entry, str)}):
            if len(levels) <= _MOST_LEVELS:
                yield from ((f"{name}_{level}", values == level) for level in levels[1:])
                if not all(isinstance(entry, str) for entry in entries):
                    yield f"{name}_missing", np.array([not isinstance(e, str) for e in entries])
            return
        try:
            values = values.astype(float)
        except (TypeError, ValueError):
            return
    if values.dtype.kind in "biuf":
        is_known = np.isfinite(values)
        if is_known.all():
            yield name, values
        else:
            yield name, np.where(is_known, values, 0)
            yield f"{name}_missing", ~is_known

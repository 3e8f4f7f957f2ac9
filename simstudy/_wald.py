"""The arithmetic of `Estimate.wald`."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from simstudy._errors import StudyError
from simstudy._labelled import Labels, places, split, taken

_NUMBER = (float, int, np.integer)


def wald(estimate: Any, se: Any, df: Any, level: float, null: Any) -> tuple[Any, Any, Any, Any]:
    """The standard error, the bounds and the p-value, each labelled as the estimate is."""
    if not 0 < level < 1:
        raise StudyError(f"level must lie strictly between 0 and 1, not {level!r}")
    if (
        all(isinstance(x, _NUMBER) for x in (estimate, se, null, 0 if df is None else df))
        and se > 0
    ):
        half, z = _multiplier(df, level) * se, abs(estimate - null) / se
        p_value = math.erfc(z / math.sqrt(2)) if df is None else 2 * special.stdtr(df, -z)
        return se, estimate - half, estimate + half, p_value
    centre, labels = _split(estimate)
    se, null = _matched(se, labels), _matched(null, labels)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.abs(centre - null) / se
        if df is None:
            half, p_value = _multiplier(None, level) * se, 2 * special.ndtr(-z)
        else:
            df = _matched(df, labels)
            half, p_value = special.stdtrit(df, (1 + level) / 2) * se, 2 * special.stdtr(df, -z)
        fields = np.broadcast_to(se, z.shape), centre - half, centre + half, p_value
    se, lower, upper, p_value = (_like(estimate, values) for values in fields)
    return se, lower, upper, p_value


@functools.lru_cache(maxsize=256)
def _multiplier(df: float | None, level: float) -> float:
    share = (1 + level) / 2
    return float(special.ndtri(share) if df is None else special.stdtrit(df, share))


def _split(value: Any) -> tuple[np.ndarray, Labels | None]:
    values, labels = split(value, in_block=hasattr(value, "columns"))
    return values.astype(float, copy=False), labels


def _matched(value: Any, labels: Labels | None) -> np.ndarray:
    values, own = _split(value)
    return values if own is None or labels is None else taken(values, places(own, labels))


def _like(model: Any, values: np.ndarray) -> Any:
    if isinstance(model, Mapping):
        return dict(zip(model, values.T, strict=True))
    return type(model)(values, *model.axes) if hasattr(model, "axes") else values

"""What the page is told of the results: their keys, and each measure's figures in compact form."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy._report.keys import is_logarithmic, is_numeric, sampled_keys
from simstudy._report.levels import intervals, nominal
from simstudy._report.names import Names, marks, names_of
from simstudy._results.labels import group_numbers
from simstudy._results.stored import Stored
from simstudy._values import text

MOST_FIGURES = 500_000


def describe_results(
    results: Stored, rows: pd.DataFrame, axes: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    """These rows of the summary as plain data, which `data.js` reads.

    `axes` has the main measures in their order, each with the keys that best deserve its axis.
    """
    names = names_of(results)
    order = [*dict.fromkeys([*axes, *rows["measure"].unique()])]
    rows, left_out = _within_limit(rows, order, names)
    keys, sampled = results.grid_keys, sampled_keys(results)
    rows = rows.assign(_scenario=group_numbers(rows, keys))
    scenarios = rows.drop_duplicates("_scenario")
    methods, method_names = pd.factorize(rows["method"])
    targets, target_names = pd.factorize(rows["target"])
    low, high = intervals(rows)
    figures = pd.DataFrame(
        {
            "scenario": rows["_scenario"],
            "method": methods,
            "target": targets,
            **rows[["value", "mcse", "n_used"]],
            "low": low,
            "high": high,
            "nominal": nominal(results, rows),
        }
    )
    by_measure = dict(iter(figures.groupby(rows["measure"])))
    return {
        "keys": [_describe_key(scenarios[key], names, key in sampled) for key in keys],
        "method": _describe_levels("method", method_names.tolist(), names),
        "target": _describe_levels("target", target_names.tolist(), names),
        "columns": figures.columns.tolist(),
        "measures": [
            {
                "name": measure,
                "label": names.measure(measure),
                "axes": axes.get(measure, next(iter(axes.values()))),
                "figures": _pack(by_measure[measure]),
            }
            for measure in order
            if measure in by_measure
        ],
        "leftOut": left_out,
        "note": "; ".join(marks(results)),
    }


def _within_limit(rows: pd.DataFrame, order: list[str], names: Names) -> tuple[pd.DataFrame, str]:
    """The rows of the first measures that fit, and a sentence on what is left out."""
    if len(rows) <= MOST_FIGURES:
        return rows, ""
    counts = rows["measure"].value_counts().reindex(order).dropna().astype(int)
    kept = counts.index[: max((counts.cumsum() <= MOST_FIGURES).sum(), 1)]
    dropped = [names.measure(measure) for measure in counts.index[len(kept) :]]
    losses = [f"these measures: {', '.join(dropped)}"] if dropped else []
    if (excess := counts.iloc[0] - MOST_FIGURES) > 0:
        losses.insert(0, f"the last {excess:,} figures of {names.in_sentence(kept[0])}")
    sentence = (
        f"This page holds at most {MOST_FIGURES:,} figures, and the results have {len(rows):,}. It "
        f"leaves out {', and '.join(losses)}. To choose what it holds, give simstudy report "
        "--measure or KEY=VALUE."
    )
    return rows[rows["measure"].isin(kept)].head(MOST_FIGURES), sentence


def _describe_key(values: pd.Series, names: Names, is_sampled: bool) -> dict[str, Any]:
    """`codes` has the number of each scenario's level, or −1 where the key does not apply."""
    has_numbers = is_numeric(values) and bool(values.notna().any())
    codes, levels = pd.factorize(values, sort=has_numbers)
    return {
        **_describe_levels(str(values.name), levels.tolist(), names, is_sampled),
        "codes": codes.tolist(),
        "isNumeric": has_numbers,
        "isSampled": is_sampled,
        "isLogarithmic": is_sampled and has_numbers and is_logarithmic(levels.to_numpy(float)),
    }


def _describe_levels(
    key: str, levels: list[Any], names: Names, is_sampled: bool = False
) -> dict[str, Any]:
    """The page rounds the values of a sampled key itself, so they need no labels."""
    labels = {} if is_sampled else names.levels(key, levels)
    return {
        "name": key,
        "label": names.key(key),
        "levels": [text(level) for level in levels],
        "labels": [*labels.values()],
    }


def _pack(figures: pd.DataFrame) -> str:
    """The columns one after another, as doubles, compressed and in base 64."""
    doubles = np.ascontiguousarray(figures.to_numpy(float).T, dtype="<f8")
    return base64.b64encode(zlib.compress(doubles.tobytes(), level=1)).decode()

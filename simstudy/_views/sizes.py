"""Size-adjusted power: matching each scenario with the one in which the null holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._measures.size_adjusted import size_adjusted_power
from simstudy._store.columns import TABLES
from simstudy._store.stored import Stored
from simstudy._values import meant, text


def size_adjusted(results: Stored, null: Mapping[str, Any]) -> pd.DataFrame:
    """Rows for the summary. `null` has the grid values of the scenarios that give the sizes."""
    keys, alpha = results.manifest["grid_keys"], results.manifest["study"]["alpha"]
    partners = _partners(results, null)
    rows = results.replicates
    tested = rows[rows["p_value"].notna()]
    if tested.empty:
        raise StudyError("size-adjusted power needs p-values, and no method gives any")
    p_values, is_false = tested["p_value"].to_numpy(), tested["null"].eq(False).fillna(False)
    cells = tested.groupby([*keys, "method", "target"], sort=False).indices
    samples = {cell: np.sort(p_values[places]) for cell, places in cells.items()}
    not_null = {cell for cell, places in cells.items() if is_false.to_numpy()[places].any()}

    found = []
    for cell, sample in samples.items():
        scenario = cell[: len(keys)]
        partner = (*partners.get(scenario, ()), *cell[len(keys) :])
        size = scenario[keys.index(alpha)] if alpha in keys else alpha
        if partner in samples and partner not in not_null and len(samples[partner]) * size >= 1:
            found.append((*cell, *size_adjusted_power(sample, samples[partner], size), 0))
    if not found:
        raise StudyError(
            f"no test has a true null and at least 1/alpha p-values where {described(null)}"
        )
    return pd.DataFrame(found, columns=[*keys, *TABLES["summary"]])


def described(null: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={text(value)}" for key, value in null.items())


def _partners(results: Stored, null: Mapping[str, Any]) -> dict[tuple[Any, ...], tuple[Any, ...]]:
    """For each scenario, the one that has the null's values and is otherwise the same."""
    stored_keys = results.manifest["grid_keys"]
    widened, _ = results._unviewed._with(None, null)
    scenarios = widened.summary.drop_duplicates(stored_keys) if stored_keys else widened.summary
    is_null = np.ones(len(scenarios), dtype=bool)
    for key, value in null.items():
        if key not in widened.grid_keys:
            raise unknown("grid key", key, widened.grid_keys)
        levels = scenarios[key].unique().tolist()
        if not meant(value, levels):
            raise unknown(key, value, levels, "in these results")
        is_null &= scenarios[key].isin(meant(value, levels)).to_numpy()
    # A column that only names the rows of a table of scenarios is no reason to keep two apart.
    others = [
        k for k in widened.grid_keys if k not in null and not _names_rows(scenarios, k, results)
    ]
    labels = list(scenarios[stored_keys].itertuples(index=False, name=None))
    settings = [tuple(row) for row in scenarios[others].to_numpy(object)]
    nulls = {settings[place]: labels[place] for place in np.flatnonzero(is_null)}
    if len(nulls) < is_null.sum():
        raise StudyError(f"several scenarios with {described(null)} match; name further values")
    return {own: nulls[key] for own, key in zip(labels, settings, strict=True) if key in nulls}


def _names_rows(scenarios: pd.DataFrame, key: str, results: Stored) -> bool:
    """Whether this is a column of a table of scenarios with other text in each of its rows."""
    axes = results.manifest["study"]["grid"]
    of_table = [name for name in results.manifest["grid_keys"] if name not in axes]
    if key not in of_table or pd.api.types.is_numeric_dtype(scenarios[key]):
        return False
    return scenarios[key].nunique() == len(scenarios.drop_duplicates(of_table))

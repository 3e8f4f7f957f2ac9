"""The view that has further keys, which are computed from the table of scenarios."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._results.provide import named_settings, with_keys
from simstudy._results.source import altered, refuse_if_summarised, unviewed
from simstudy._results.stored import AnyResults
from simstudy._results.views.condition import Condition, values_in
from simstudy._store.columns import RESERVED
from simstudy._values import tidy


def derived(results: AnyResults, formulas: Mapping[str, str]) -> AnyResults:
    """A formula may use the keys that are derived before it."""
    refuse_if_summarised(results, "derive")
    if not formulas:
        raise StudyError("name a key and its formula, as in derive(no_effect='a * b == 0')")
    scenarios = results.scenarios
    for axis, parameters in named_settings(results).items():
        scenarios = scenarios.join(parameters.drop(columns=scenarios, errors="ignore"), on=axis)
    for name, formula in formulas.items():
        if name in RESERVED or name in scenarios or not str(name).isidentifier():
            raise StudyError(
                f"a derived key needs a name of its own, and cannot be called {name!r}"
            )
        scenarios = scenarios.assign(**{name: _labels(formula, scenarios)})
    view = with_keys(results, scenarios[[*results.manifest["grid_keys"], *formulas]])
    return altered(view, unviewed=unviewed(results))


def _labels(formula: str, scenarios: pd.DataFrame) -> Any:
    condition = Condition(formula, functools.partial(_column, scenarios))
    values = pd.Series(np.broadcast_to(condition.values(), len(scenarios)), scenarios.index)
    if not pd.api.types.is_numeric_dtype(values):
        return values
    if condition.is_yes_or_no():
        flags = values == 1
        return flags.astype(object).where(values.notna(), None) if values.hasnans else flags
    values = values.map(tidy, na_action="ignore")  # so that 3 × 0.1 and 0.3 are one value
    return values.astype(int) if (values.abs() < 2**53).all() and not (values % 1).any() else values


def _column(scenarios: pd.DataFrame, name: str) -> np.ndarray:
    if name not in scenarios:
        raise unknown("name", name, scenarios, "in the formula")
    return values_in(scenarios[name])

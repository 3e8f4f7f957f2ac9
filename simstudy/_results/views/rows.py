"""What each view does to the table of replicates."""

import contextlib
import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._measures.outcomes import ANSWERS
from simstudy._measures.series import with_decisions
from simstudy._results.labels import group_numbers
from simstudy._results.stored import Stored
from simstudy._results.views.condition import Condition, values_in

_OF_AN_ANSWER = (*ANSWERS, "error", "covered", "curve_points", "squared_error")


def given(results: Stored, condition: str) -> pd.DataFrame:
    """The rows for which the condition holds.

    It is judged for each target. The outputs of a replicate stay if it holds for any target.
    """
    names = _Variables(results)
    holds = np.broadcast_to(Condition(condition, names.value_of).holds(), len(names.rows))
    calls, is_output = names.calls, names.is_output
    has_target = np.bincount(calls, ~is_output)[calls] > 0
    for_a_target = np.bincount(calls, holds & ~is_output)[calls] > 0
    return names.rows[np.where(is_output & has_target, for_a_target, holds)]


def listwise(results: Stored) -> pd.DataFrame:
    """The rows of the data sets on which no method failed."""
    rows = results.replicates
    data_sets = _numbered(results, "replicate")
    return rows[np.bincount(data_sets, rows["error"].notna())[data_sets] == 0]


def fallback(results: Stored, stand_ins: Mapping[str, str]) -> pd.DataFrame:
    """The rows, with each failed answer replaced by its stand-in's, or by that one's in turn."""
    methods = results.manifest["study"]["methods"]
    if not isinstance(stand_ins, Mapping) or not stand_ins:
        raise StudyError("fallback maps a method to the one that stands in, as in {'lmm': 't'}")
    for method, other in stand_ins.items():
        for name in (method, other):
            if str(name) not in methods:
                raise unknown("method", name, methods)
        if method == other:
            raise StudyError(f"{method} cannot stand in for itself")

    rows = results.replicates
    answers = _numbered(results, "replicate", "target")
    failed = rows["error"].notna().to_numpy()
    is_target = ~_is_output(results)
    sources = np.arange(len(rows))  # for each row, the row whose answer it gets
    for method, other in [*stand_ins.items()] * len(stand_ins):
        offered = np.full(answers.max() + 1, -1)
        theirs = (rows["method"] == other).to_numpy() & ~failed[sources]
        offered[answers[theirs]] = sources[theirs]
        needy = (rows["method"] == method).to_numpy() & failed[sources] & is_target
        sources = np.where(needy & (offered[answers] >= 0), offered[answers], sources)
    for method, other in stand_ins.items():
        shared = (
            answers[(rows["method"] == name).to_numpy() & is_target] for name in (method, other)
        )
        if not np.isin(*shared).any():
            raise StudyError(f"{other} cannot stand in for {method}, as they share no target")
    columns = [*_OF_AN_ANSWER, *rows.columns[rows.columns.get_loc("squared_error") + 1 :]]
    return rows.assign(**{name: rows[name].array.take(sources) for name in columns})


class _Variables:
    """What a condition may name: the columns, the outputs and scores, `reject` and `warned`."""

    def __init__(self, results: Stored) -> None:
        self._results, self.rows = results, results.replicates
        self.calls = _numbered(results, "replicate", "method")
        self.is_output = _is_output(results)
        self._outputs = _outputs(results)
        self.value_of = functools.cache(self._value_of)

    def _value_of(self, name: str) -> np.ndarray:
        rows = self.rows
        if name in self._outputs:
            is_in_use = name in rows and name not in ("error", "warning") and rows[name].count()
            if is_in_use:
                raise StudyError(f"{name} names both an output and a column; rename the output")
            return self._output(name)
        if name == "warned" and name not in rows:
            return self._warned()
        if name not in rows:
            raise unknown("name", name, [*rows, *self._outputs, "warned"], "in the condition")
        if name == "reject":
            rows = with_decisions(rows, self._results.manifest["study"]["alpha"])
        values = values_in(rows[name])
        if values.dtype == object and name in self._results.grid_keys:
            # A value null makes text of an axis of numbers.
            with contextlib.suppress(ValueError):
                return rows[name].replace("null", "nan").to_numpy(object).astype(float)
        return values

    def _output(self, name: str) -> np.ndarray:
        own = (self.rows["target"] == name).to_numpy()
        of_call = np.full(self.calls.max() + 1, np.nan)
        of_call[self.calls[own]] = self.rows["estimate"].to_numpy()[own]
        return of_call[self.calls]

    def _warned(self) -> np.ndarray:
        results = self._results
        if results.manifest["format_version"] >= 3:
            return self.rows["warning"].notna().to_numpy(float)
        if (results.failures["severity"] == "warning").any():
            raise StudyError(
                "these results are of a format that does not say which replicates warned; run the "
                "study again"
            )
        return np.zeros(len(self.rows))


def _numbered(results: Stored, *columns: str) -> np.ndarray:
    """For each row, a number that it shares with the rows of its scenario that agree in these."""
    return group_numbers(results.replicates, [*results.manifest["grid_keys"], *columns])


def _outputs(results: Stored) -> list[str]:
    kinds = results.manifest.get("target_kinds", {})
    return [name for name, kind in kinds.items() if kind == "output"]


def _is_output(results: Stored) -> np.ndarray:
    return results.replicates["target"].isin(_outputs(results)).to_numpy()

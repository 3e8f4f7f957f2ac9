"""A study's own `tables`: checking them before a run, and making them from its results."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy._checks import function_name
from simstudy._errors import StudyError, unknown
from simstudy._measures.table import (
    MEASURES,
    N_USED,
    NEED_ROWS,
    SIZE_ADJUSTED,
    check_paired,
    lacking,
    unknown_measure,
)
from simstudy._plan.plan import Plan
from simstudy._report.names import OWN_KEYS
from simstudy._report.numbers import Style
from simstudy._report.table import Table
from simstudy._results.results import Results, apply_views
from simstudy._results.scenarios import truth_column
from simstudy._results.source import altered
from simstudy._results.views.condition import Condition
from simstudy._results.views.over import SUMMARIES
from simstudy._results.views.predicted.view import check_predictors
from simstudy._store.columns import TABLES
from simstudy._study import SIMDESIGN
from simstudy._values import matching_levels, split_outside_brackets

_STYLE = ("digits", "percent", "labels", "mcse", "scale")
_OF_ROWS = ("fallback", "listwise", "given")
_OF_REPLICATES = (*_OF_ROWS, "predicted", "size_adjusted")
_VIEWS = (*_OF_REPLICATES, "derive", "over", "summary")
_ARGUMENTS = ("measures", "rows", "columns", "where", "reference", "ratio", *_STYLE, *_VIEWS)
_KINDS: dict[str, Any] = dict.fromkeys(("where", "labels", "fallback", "size_adjusted"), dict)
_KINDS |= {"derive": dict, "scale": dict, "summary": str, "ratio": bool}
_KINDS |= dict.fromkeys(("measures", "rows", "columns", "given", "over"), str | list | tuple)
_KINDS |= {"reference": str | dict, "listwise": bool, "percent": bool | str | list | tuple}


def named_table(results: Results, name: str) -> Table:
    """It has its own name as its title, so that it stays the same wherever it is made."""
    described = results.manifest["study"].get("tables", {})
    if name not in described:
        raise unknown("table", name, described)
    given = described[name]
    _check_form(name, given)
    view = apply_views(results, **{k: v for k, v in given.items() if k in _VIEWS})
    view = altered(view, {"name": name})
    return view.table(**{k: v for k, v in given.items() if k not in _VIEWS})


def named_tables(results: Results) -> tuple[dict[str, Table], list[str]]:
    """The tables that can be made, and a sentence about each that cannot."""
    tables, faults = {}, []
    for name in results.manifest["study"].get("tables", {}):
        try:
            tables[name] = named_table(results, name)
        except StudyError as error:
            faults.append(f"The table {name} cannot be made: {error}")
    return tables, faults


def check_tables(plan: Plan) -> None:
    """Refuse whatever is sure to be wrong. The names of targets and outputs are not known yet."""
    for name, given in plan.study.tables.items():
        try:
            _check_form(name, given)
            Style(**{k: v for k, v in given.items() if k in _STYLE})
            _check_measures(plan, given)
            _check_keys(plan, given)
            _check_views(plan, given)
        except StudyError as error:
            raise StudyError(f"in the table {name}: {error}") from None


def _check_form(name: str, given: Any) -> None:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise StudyError("its name becomes a file's, so it may have only letters, digits, _ and -")
    if not isinstance(given, Mapping):
        raise StudyError("give its arguments as a mapping, as in {measures: [bias], rows: [n]}")
    for key, value in given.items():
        if key not in _ARGUMENTS:
            raise unknown("argument", key, _ARGUMENTS)
        is_flag_form = (
            key != "given" and isinstance(value, str) and split_outside_brackets(value, "=")[1:]
        )
        if is_flag_form or not (value is None or isinstance(value, _KINDS.get(key, object))):
            mend = "; write a=b as {a: b}" if is_flag_form else ""
            raise StudyError(f"{key} cannot be {value!r}{mend}")


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _check_measures(plan: Plan, given: Mapping[str, Any]) -> None:
    study = plan.study
    if any(f":{SIMDESIGN}" in str(measure) for measure in study.measures):
        return  # the script's summary names its own
    own = [name for name in map(function_name, study.measures) if name not in (*MEASURES, N_USED)]
    changes_rows = any(given.get(view) for view in _OF_ROWS)
    for name in (name for name in _as_list(given.get("measures")) if ":" in str(name)):
        raise StudyError(f"list {name} under the study's measures, and give only its name here")
    names = [str(name).rpartition(".")[2] for name in _as_list(given.get("measures"))]
    for name in names:
        if name == "relative_precision" and not study.reference:
            raise lacking(name)
        if name == SIZE_ADJUSTED and not given.get("size_adjusted"):
            raise StudyError(f"{name} needs the view size_adjusted")
        if name not in (*MEASURES, N_USED, SIZE_ADJUSTED, *own):
            raise unknown_measure(name, [*MEASURES, N_USED, *own])
        if name in own and changes_rows:
            raise StudyError(f"a view runs none of your code, so it cannot have the measure {name}")
        if name in NEED_ROWS and not study.keep_replicates:
            raise StudyError(f"{name} needs the replicates; set keep_replicates=true")
    if given.get("ratio") and not (given.get("reference") or study.reference):
        raise StudyError("a ratio needs a reference, which is a method or some grid values")
    if given.get("reference") is not None or given.get("ratio"):
        check_paired(names, ratio=bool(given.get("ratio")))


def _check_keys(plan: Plan, given: Mapping[str, Any]) -> None:
    levels: dict[str, list[Any]] = {axis.key: axis.labels for axis in plan.grid.axes}
    for axis in (axis for axis in plan.grid.axes if axis.named):
        for key in {key for each in axis.values for key in each} - {axis.key}:
            levels[key] = [each.get(key) for each in axis.values]
    placed = [*_as_list(given.get("rows")), *_as_list(given.get("columns"))]
    derived, over = given.get("derive") or {}, _as_list(given.get("over"))
    known = [*levels, *derived, *OWN_KEYS]
    for key in (*placed, *(given.get("where") or ()), *over):
        if key not in known and not _may_be_of_scenario(plan, key):
            raise unknown("key", key, known)
        if key in over and key in (*placed, *(given.get("where") or ())):
            raise StudyError(f"{key} is summarised over, so it cannot also be placed or filtered")
        if placed.count(key) > 1:
            raise StudyError(f"{key} is placed twice")

    reference = given.get("reference")
    scenario = reference if isinstance(reference, dict) else {}
    for key in (*scenario, *(given.get("size_adjusted") or ())):
        if key not in levels:
            raise unknown("grid key", key, levels)
    levels["method"] = list(plan.functions.methods)
    for name in plan.functions.methods:  # which stands for its variants in `where`
        levels["method"].append(name.partition("(")[0])
    methods = [*_as_list(None if scenario else reference)]
    methods += [name for pair in (given.get("fallback") or {}).items() for name in pair]
    for chosen in (given.get("where"), scenario, given.get("size_adjusted"), {"method": methods}):
        for key, wanted in (chosen or {}).items():
            if key not in levels or matching_levels(wanted, levels[key]):
                continue
            for value in _as_list(wanted):
                if not matching_levels(value, levels[key]):
                    raise unknown(key, value, levels[key])


def _may_be_of_scenario(plan: Plan, name: str) -> bool:
    """Whether the table of scenarios may have this column, as a truth or from the set-up."""
    if not isinstance(name, str):
        return False
    return name.startswith(truth_column("")) or bool(
        plan.study.setup and plan.functions.mention(name)
    )


def _check_views(plan: Plan, given: Mapping[str, Any]) -> None:
    is_paired_anew = given.get("reference") not in (None, plan.study.reference)
    if not plan.study.keep_replicates and (
        is_paired_anew or any(map(given.get, (*_OF_REPLICATES, "ratio")))
    ):
        raise StudyError(
            "a view, a ratio or another reference needs the replicates; set keep_replicates=true"
        )
    if given.get("predicted") is not None:
        check_predictors(given["predicted"], list(plan.functions.methods))
    texts = [key for key, kind in TABLES["replicates"].items() if kind == "string"]
    texts += [axis.key for axis in plan.grid.axes if _has_words(axis.labels)]
    values = (pair for model in plan.functions.models for pair in plan.grid.offered_to(model))
    texts += [key for key, value in values if _has_words([value])]
    known = [*TABLES["replicates"], *plan.grid.keys, *plan.functions.scores, "warned"]
    known += given.get("derive") or ()
    if given.get("summary") not in (None, *SUMMARIES):
        raise unknown("summary", given["summary"], SUMMARIES)

    def no_values(name: str) -> np.ndarray:
        """Any other name may be an output's, unless it is all but one of ours."""
        near = difflib.get_close_matches(name, known, 1, cutoff=0.85)
        if name not in known and near and not plan.functions.mention(name):
            raise unknown("name", name, known, "in the condition")
        return np.array([], dtype=object if name in texts else float)

    for condition in _as_list(given.get("given")):
        Condition(condition, no_values).holds()
    for formula in (given.get("derive") or {}).values():
        Condition(
            formula, lambda name: np.array([], dtype=object if name in texts else float)
        ).values()


def _has_words(labels: list[Any]) -> bool:
    return any(isinstance(x, str) and not re.fullmatch(r"null|[-+.\de]+", x) for x in labels)

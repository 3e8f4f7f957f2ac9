"""The checks that the keys of `Study` declare.

A check takes the key's name, its value, and the whole study, in which the keys before it have been
checked already. It returns the value in its usual form, or raises `StudyError`.

`import simstudy` must not wait for NumPy, so the table of measures is imported where it is used.
"""

import math
import os
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeAlias

from simstudy._errors import StudyError, unknown

Check: TypeAlias = Callable[[str, Any, dict[str, Any]], Any]

TARGET = "_target_"
GRID = "_grid_"  # under a model or a method: the keys that it alone varies
REPLICATES = "_replicates_"  # under a method, or in a row of the table of scenarios
MODEL = "model"  # the key of the results that names one of several models
MOST_SCENARIOS = 1_000_000
MOST_REPLICATES = 10**10
_PRECISION = {"measure": "coverage", "mcse": None, "minimum": 200, "maximum": 100_000}


def function_name(function: Any) -> str:
    """The last word of a reference, or the name of a function itself."""
    if isinstance(function, str):
        return re.split(r"[.:]", re.sub(r"(:SimDesign\.\w+)\.\d+$", r"\1", function))[-1]
    return getattr(function, "__name__", "")


def is_variant(name: str, method: str) -> bool:
    """Whether this is a name such as trimmed(trim=0.05), for the method trimmed."""
    return name.startswith(f"{method}(") and name.endswith(")") and "=" in name


def options_of(spec: Mapping[str, Any]) -> dict[str, Any]:
    """What stands under a function's name, without the entries that are for simstudy."""
    return {key: value for key, value in spec.items() if key not in (TARGET, GRID, REPLICATES)}


def optional(check: Check) -> Check:
    """The same check for a key that may also be null."""
    return lambda key, value, study: None if value is None else check(key, value, study)


def checked_later(key: str, value: Any, study: dict[str, Any]) -> Any:
    """For a key that can be judged only when the grid is laid out."""
    return value


def flag(key: str, value: Any, study: dict[str, Any]) -> bool:
    value = _as_flag(value)
    if not isinstance(value, bool):
        raise StudyError(f"{key} is true or false, not {value!r}")
    return value


def text(key: str, value: Any, study: dict[str, Any]) -> str:
    return str(value or "")


def one_of(*choices: str) -> Check:
    def check(key: str, value: Any, study: dict[str, Any]) -> str:
        if value not in choices:
            raise unknown(key, value, choices)
        return str(value)

    return check


def whole(least: int, most: float = math.inf) -> Check:
    def check(key: str, value: Any, study: dict[str, Any]) -> int:
        if not (_is_finite(value) and value == int(value) and least <= value <= most):
            span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
            raise StudyError(f"{key} must be a whole number {span}, not {value!r}")
        return int(value)

    return check


def positive(what: str = "number") -> Check:
    def check(key: str, value: Any, study: dict[str, Any]) -> float:
        if not (_is_finite(value) and value > 0):
            raise StudyError(f"{key} must be a positive {what}, not {value!r}")
        return value

    return check


def share(key: str, value: Any) -> float:
    if not (_is_finite(value) and 0 < value < 1):
        raise StudyError(f"{key} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def level(key: str, value: Any, study: dict[str, Any]) -> float | str:
    """A share, or the grid key that has one for each scenario."""
    if isinstance(value, list):
        raise StudyError(f"{key} is one number, or the name of a grid key that has several")
    if not isinstance(value, str):
        return share(key, value)
    keys = [*study["grid"], *(name for row in study["scenarios"] or () for name in row)]
    if value not in keys:
        raise unknown("grid key", value, keys, f"for {key}")
    return str(value)


def mapping(key: str, value: Any, study: dict[str, Any]) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise StudyError(f"{key} must be a mapping of names to values, not {value!r}")
    return value


def grid(key: str, value: Any, study: dict[str, Any]) -> Mapping[str, Any]:
    if hasattr(value, "columns") or isinstance(value, list):
        raise StudyError("the grid maps each key to its values; a table of rows goes in scenarios")
    return mapping(key, value, study)


def exclude(key: str, value: Any, study: dict[str, Any]) -> Any:
    """`Grid` checks the entries."""
    return value or []


def labels(key: str, value: Any, study: dict[str, Any]) -> dict[str, str]:
    return {str(name): str(label) for name, label in mapping(key, value, study).items()}


def tables(key: str, value: Any, study: dict[str, Any]) -> dict[str, Any]:
    """With their yes and no read as true and false. `named_tables.py` checks the rest."""

    def with_flags(table: Any) -> Any:
        if not isinstance(table, Mapping):
            return {} if table is None else table
        return {argument: _as_flag(given) for argument, given in table.items()}

    return {str(name): with_flags(table) for name, table in mapping(key, value, study).items()}


def names(key: str, value: Any, study: dict[str, Any]) -> list[str]:
    if not all(isinstance(name, str) for name in _as_list(value)):
        raise StudyError(f"{key} is a list of names, not {value!r}")
    return [str(name) for name in _as_list(value)]


def paths(key: str, value: Any, study: dict[str, Any]) -> list[str]:
    for pattern in _as_list(value):
        if not isinstance(pattern, str | os.PathLike):
            raise StudyError(f"{key} is a list of files or patterns, and has {pattern!r}")
    return [os.fspath(pattern) for pattern in _as_list(value)]


def function(what: str, value: Any, study: dict[str, Any]) -> dict[str, Any]:
    """Its usual form is a mapping that has `_target_`."""
    spec = dict(value) if isinstance(value, Mapping) else {TARGET: value}
    if TARGET not in spec:
        raise StudyError(f"{what} needs a {TARGET} beside its options")
    if not (isinstance(spec[TARGET], str) or callable(spec[TARGET])):
        raise StudyError(f"{what} must be file.py:name or an import path, not {spec[TARGET]!r}")
    return spec


def functions(role: str) -> Check:
    """Functions by name. One that is null is left out, which lets an override remove it."""
    return lambda key, value, study: {
        name: function(f"{role} {name!r}", given, study)
        for name, given in value.items()
        if given is not None
    }


def model(key: str, value: Any, study: dict[str, Any]) -> dict[str, Any] | None:
    has_several = any(spec is not None for spec in study["models"].values())
    if value is None and not has_several:
        raise StudyError("the study has no model; give one, as in `model: study.py:normal`")
    if value is None:
        return None
    if has_several:
        raise StudyError("the study has both model and models; list every model under models")
    if isinstance(value, list) or (isinstance(value, Mapping) and TARGET not in value):
        raise StudyError(
            f"model is one function, with a {TARGET} if it has options; several go under models, "
            "as in `models: {normal: study.py:normal, skewed: study.py:skewed}`"
        )
    return function("the model", value, study)


def methods(key: str, value: Any, study: dict[str, Any]) -> dict[str, Any]:
    checked = functions("method")(key, value, study)
    if not checked:
        raise StudyError("the study has no methods; give one, as in `t: study.py:t_interval`")
    for name, spec in checked.items():
        count = spec.pop(REPLICATES, None)
        if _as_flag(count) is not None:
            spec[REPLICATES] = whole(1, MOST_REPLICATES)(f"{key}.{name}.{REPLICATES}", count, study)
    return checked


def sample(key: str, value: Any, study: dict[str, Any]) -> Mapping[str, Any]:
    """`sampled.py` checks the ranges."""
    if not (isinstance(value, Mapping) and value.keys() == {"scenarios", "keys"}):
        raise StudyError(
            "sample has a number of scenarios and the ranges of their keys, as in "
            "{scenarios: 100, keys: {rho: {uniform: [0, 0.8]}}}"
        )
    count = whole(1, MOST_SCENARIOS)("sample.scenarios", value["scenarios"], study)
    if not mapping("sample.keys", value["keys"], study):
        raise StudyError("sample.keys is empty; give a key, as in {rho: {uniform: [0, 0.8]}}")
    return {"scenarios": count, "keys": value["keys"]}


def reference(key: str, value: Any, study: dict[str, Any]) -> str:
    if str(value) in study["methods"]:
        return str(value)
    if variants := [name for name in study["methods"] if is_variant(name, str(value))]:
        raise StudyError(f"the reference must be one variant of {value}, such as {variants[0]!r}")
    raise unknown("reference method", str(value), study["methods"])


def precision(key: str, value: Any, study: dict[str, Any]) -> dict[str, Any]:
    from simstudy._measures.table import MEASURES, unknown_measure

    if not isinstance(value, Mapping):
        raise StudyError("precision must be a mapping, as in {measure: coverage, mcse: 0.002}")
    keys = [*_PRECISION, "target"]
    for name in value:
        if name not in keys:
            raise unknown("key", name, keys, "in precision")
    rule: dict[str, Any] = _PRECISION | dict(value)
    known = [*MEASURES, *map(function_name, _as_list(study["measures"]))]
    if rule["measure"] not in known:
        raise unknown_measure(rule["measure"], known, "in precision")
    positive()("precision.mcse", rule["mcse"], study)
    rule["maximum"] = whole(2, MOST_REPLICATES)("precision.maximum", rule["maximum"], study)
    minimum = value.get("minimum", min(rule["minimum"], rule["maximum"]))
    rule["minimum"] = whole(2, rule["maximum"])("precision.minimum", minimum, study)
    return rule


def measures(key: str, value: Any, study: dict[str, Any]) -> list[Any]:
    """Names of ours, and the user's functions or references to them.

    One that appears in any case is left out, and the one that `precision` needs is added.
    """
    from simstudy._measures.table import (
        FURTHER,
        MEASURES,
        N_USED,
        NEED_ROWS,
        ON_REQUEST,
        unknown_measure,
    )

    asked = [each for each in _as_list(value) if each in ON_REQUEST or each not in MEASURES]
    needed = (study["precision"] or {}).get("measure")
    if needed in FURTHER and needed not in asked:
        asked.append(needed)
    called = [function_name(measure) for measure in asked]
    for measure, name in zip(asked, called, strict=True):
        if not (callable(measure) or isinstance(measure, str)):
            raise StudyError(f"a measure is a name or a function, not {measure!r}")
        if measure == name and name not in (*ON_REQUEST, N_USED):
            raise unknown_measure(name, [*FURTHER, N_USED])
        # A function may take the name of a further measure, so that adding one breaks no study.
        if measure != name and (not name.isidentifier() or name in {*MEASURES} - {*FURTHER}):
            raise StudyError(f"a function of your own needs a name of its own, not {name!r}")
        if called.count(name) > 1:
            raise StudyError(f"two of the measures are called {name!r}")
        if not study["keep_replicates"] and (measure != name or name in NEED_ROWS):
            raise StudyError(f"the measure {name} needs the replicates; set keep_replicates=true")
    return asked


def _as_flag(value: Any) -> Any:
    """An unquoted yes or no is a `Word`, whose `switch` is what it means."""
    return getattr(value, "switch", value)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

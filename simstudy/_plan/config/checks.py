"""Checking the values of a study's keys."""

import math
import os
from collections.abc import Mapping
from typing import Any

from simstudy._errors import StudyError, unknown
from simstudy._measures.names import FURTHER, MEASURES, N_USED, NEED_ROWS, USUAL
from simstudy._study import NAMED_FUNCTIONS, TARGET, Study, function_name
from simstudy._values import Word, is_number

MOST_REPLICATES = 10**10
_PRECISION = {"measure": "coverage", "mcse": None, "minimum": 200, "maximum": 100_000}
_ROLES = {"methods": "method", "shared": "shared step", "scores": "score"}


def checked(config: dict[str, Any]) -> Study:
    """The study, with each function but the measures as a mapping that has `_target_`."""
    if config["model"] is None:
        raise StudyError("the study has no model; give one, as in `model: study.py:normal`")
    if hasattr(config["grid"], "columns") or isinstance(config["grid"], list):
        raise StudyError("the grid maps each key to its values; a table of rows goes in scenarios")
    for key in ("grid", "options", "labels", "tables"):
        if not isinstance(config[key], Mapping):
            raise StudyError(f"{key} must be a mapping of names to values, not {config[key]!r}")
    changed: dict[str, Any] = {
        key: {
            name: _function(f"{_ROLES[key]} {name!r}", given)
            for name, given in config[key].items()
            if given is not None
        }
        for key in NAMED_FUNCTIONS
    }
    if not changed["methods"]:
        raise StudyError("the study has no methods; give one, as in `t: study.py:t_interval`")
    reference = None if config["reference"] is None else str(config["reference"])
    if reference is not None and reference not in changed["methods"]:
        raise unknown("reference method", reference, changed["methods"])
    keep = config["keep_replicates"]
    if isinstance(keep, Word):
        keep = keep.switch
    if not isinstance(keep, bool):
        raise StudyError(f"keep_replicates is true or false, not {keep!r}")
    if config["empirical_se_mcse"] not in ("normal", "kurtosis"):
        raise unknown("empirical_se_mcse", config["empirical_se_mcse"], ("normal", "kurtosis"))
    timeout, nominal = config["timeout"], config["nominal_coverage"]
    if not (timeout is None or (_is_finite(timeout) and timeout > 0)):
        raise StudyError(f"timeout must be a positive number of seconds, not {timeout!r}")
    measures = _measures(config["measures"], keep)
    precision = None if config["precision"] is None else _precision(config["precision"], measures)
    if precision and precision["measure"] in FURTHER and precision["measure"] not in measures:
        measures = _measures([*measures, precision["measure"]], keep)
    changed |= {
        "model": _function("the model", config["model"]),
        "setup": None if config["setup"] is None else _function("setup", config["setup"]),
        "reference": reference,
        "keep_replicates": keep,
        "replicates": _whole("replicates", config["replicates"], 1, MOST_REPLICATES),
        "seed": _whole("seed", config["seed"], 0),
        "alpha": _level("alpha", config),
        "nominal_coverage": None if nominal is None else _level("nominal_coverage", config),
        "measures": measures,
        "precision": precision,
        "inputs": _inputs(config["inputs"]),
        "same_draws": _names("same_draws", config["same_draws"]),
        "tables": {str(name): _table(given) for name, given in config["tables"].items()},
        "exclude": config["exclude"] or [],
        "description": str(config["description"] or ""),
        "labels": {str(key): str(label) for key, label in config["labels"].items()},
    }
    return Study(**config | changed)


def _inputs(given: Any) -> list[str]:
    patterns = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for pattern in patterns:
        if not isinstance(pattern, str | os.PathLike):
            raise StudyError(f"inputs is a list of files or patterns, and has {pattern!r}")
    return [os.fspath(pattern) for pattern in patterns]


def _names(key: str, given: Any) -> list[str]:
    names = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(name, str) for name in names):
        raise StudyError(f"{key} is a list of names, not {given!r}")
    return [str(name) for name in names]


def _table(given: Any) -> Any:
    """With its yes and no read as true and false. `_named_tables.py` checks the rest."""
    if not isinstance(given, Mapping):
        return {} if given is None else given
    return {key: value.switch if isinstance(value, Word) else value for key, value in given.items()}


def _level(key: str, config: dict[str, Any]) -> float | str:
    """A share, or the grid key that has one for each scenario."""
    given = config[key]
    if not isinstance(given, str):
        if isinstance(given, list):
            raise StudyError(f"{key} is one number, or the name of a grid key that has several")
        return share(key, given)
    keys = [*config["grid"], *(name for row in config["scenarios"] or () for name in row)]
    if given not in keys:
        raise unknown("grid key", given, keys, f"for {key}")
    return str(given)


def _measures(given: Any, keep_replicates: bool) -> list[Any]:
    """The further measures: names of ours, and the user's functions or references to them."""
    measures = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    measures = [measure for measure in measures if measure not in USUAL]
    names = [function_name(measure) for measure in measures]
    for measure, name in zip(measures, names, strict=True):
        if not (callable(measure) or isinstance(measure, str)):
            raise StudyError(f"a measure is a name or a function, not {measure!r}")
        if measure == name and name not in (*FURTHER, N_USED):
            raise unknown("measure", name, [*FURTHER, N_USED])
        if measure != name and (name in MEASURES or not name.isidentifier()):
            raise StudyError(f"a function of your own needs a name of its own, not {name!r}")
        if names.count(name) > 1:
            raise StudyError(f"two of the measures are called {name!r}")
        if not keep_replicates and (measure != name or name in NEED_ROWS):
            raise StudyError(f"the measure {name} needs the replicates; set keep_replicates=true")
    return measures


def _function(what: str, given: Any) -> dict[str, Any]:
    spec = dict(given) if isinstance(given, Mapping) else {TARGET: given}
    if TARGET not in spec:
        raise StudyError(f"{what} needs a {TARGET} beside its options")
    if not (isinstance(spec[TARGET], str) or callable(spec[TARGET])):
        raise StudyError(f"{what} must be file.py:name or an import path, not {spec[TARGET]!r}")
    return spec


def _precision(given: Any, measures: list[Any]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise StudyError("precision must be a mapping, as in {measure: coverage, mcse: 0.002}")
    keys = [*_PRECISION, "target"]
    for key in given:
        if key not in keys:
            raise unknown("key", key, keys, "in precision")
    rule: dict[str, Any] = _PRECISION | dict(given)
    known = [*MEASURES, *map(function_name, measures)]
    if rule["measure"] not in known:
        raise unknown("measure", rule["measure"], known, "in precision")
    if not (_is_finite(rule["mcse"]) and rule["mcse"] > 0):
        raise StudyError(f"precision.mcse must be a positive number, not {rule['mcse']!r}")
    rule["maximum"] = _whole("precision.maximum", rule["maximum"], 2, MOST_REPLICATES)
    minimum = given.get("minimum", min(rule["minimum"], rule["maximum"]))
    rule["minimum"] = _whole("precision.minimum", minimum, 2, rule["maximum"])
    return rule


def _is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _whole(key: str, value: Any, least: int, most: float = math.inf) -> int:
    if not (_is_finite(value) and value == int(value) and least <= value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise StudyError(f"{key} must be a whole number {span}, not {value!r}")
    return int(value)


def share(key: str, value: Any) -> float:
    if not (_is_finite(value) and 0 < value < 1):
        raise StudyError(f"{key} must lie strictly between 0 and 1, not {value!r}")
    return float(value)

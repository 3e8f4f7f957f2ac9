"""Checking the values of a study's keys."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from simstudy._errors import StudyError, unknown
from simstudy._measures.formulas import MEASURES
from simstudy._study import TARGET, Study

MOST_REPLICATES = 10**10
_PRECISION = {"measure": "coverage", "mcse": None, "minimum": 200, "maximum": 100_000}


def checked(config: dict[str, Any]) -> Study:
    """The study, with its model and each method as a mapping that has `_target_`."""
    if config["model"] is None:
        raise StudyError("the study has no model; give one, as in `model: study.py:normal`")
    for key in ("methods", "grid", "options"):
        if not isinstance(config[key], Mapping):
            raise StudyError(f"{key} must be a mapping of names to values, not {config[key]!r}")
    methods = {
        str(name): _function(f"method {name!r}", method)
        for name, method in config["methods"].items()
        if method is not None
    }
    if not methods:
        raise StudyError("the study has no methods; give one, as in `t: study.py:t_interval`")
    reference = None if config["reference"] is None else str(config["reference"])
    if reference is not None and reference not in methods:
        raise unknown("reference method", reference, methods)
    if not isinstance(config["keep_replicates"], bool):
        raise StudyError(f"keep_replicates is true or false, not {config['keep_replicates']!r}")
    if config["empirical_se_mcse"] not in ("normal", "kurtosis"):
        raise unknown("empirical_se_mcse", config["empirical_se_mcse"], ("normal", "kurtosis"))
    nominal = config["nominal_coverage"]
    if isinstance(nominal, str) and nominal not in config["grid"]:
        raise unknown("grid key", nominal, config["grid"], "for nominal_coverage")
    if not (nominal is None or isinstance(nominal, str)):
        nominal = share("nominal_coverage", nominal)
    changed: dict[str, Any] = {
        "model": _function("the model", config["model"]),
        "methods": methods,
        "reference": reference,
        "replicates": _whole("replicates", config["replicates"], 1, MOST_REPLICATES),
        "seed": _whole("seed", config["seed"], 0),
        "alpha": share("alpha", config["alpha"]),
        "nominal_coverage": nominal,
        "precision": None if config["precision"] is None else _precision(config["precision"]),
        "exclude": config["exclude"] or [],
        "description": str(config["description"] or ""),
    }
    return Study(**config | changed)


def _function(what: str, given: Any) -> dict[str, Any]:
    spec = dict(given) if isinstance(given, Mapping) else {TARGET: given}
    if TARGET not in spec:
        raise StudyError(f"{what} needs a {TARGET} beside its options")
    if not (isinstance(spec[TARGET], str) or callable(spec[TARGET])):
        raise StudyError(f"{what} must be file.py:name or an import path, not {spec[TARGET]!r}")
    return spec


def _precision(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise StudyError("precision must be a mapping, as in {measure: coverage, mcse: 0.002}")
    for key in given:
        if key not in _PRECISION:
            raise unknown("key", key, _PRECISION, "in precision")
    rule: dict[str, Any] = _PRECISION | dict(given)
    if rule["measure"] not in MEASURES:
        raise unknown("measure", rule["measure"], MEASURES, "in precision")
    if not (_is_number(rule["mcse"]) and rule["mcse"] > 0):
        raise StudyError(f"precision.mcse must be a positive number, not {rule['mcse']!r}")
    rule["maximum"] = _whole("precision.maximum", rule["maximum"], 2, MOST_REPLICATES)
    minimum = given.get("minimum", min(rule["minimum"], rule["maximum"]))
    rule["minimum"] = _whole("precision.minimum", minimum, 2, rule["maximum"])
    return rule


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _whole(key: str, value: Any, least: int, most: float = math.inf) -> int:
    if not (_is_number(value) and value == int(value) and least <= value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise StudyError(f"{key} must be a whole number {span}, not {value!r}")
    return int(value)


def share(key: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < 1):
        raise StudyError(f"{key} must lie strictly between 0 and 1, not {value!r}")
    return float(value)

"""A plan as the plain data that a results folder keeps, and the way back from that to a plan."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._checks import TARGET
from simstudy._code.digests import digest_of
from simstudy._code.references import split_file
from simstudy._config.anchors import anchor
from simstudy._config.exclude import in_effect
from simstudy._config.resolve import Resolved, resolve
from simstudy._errors import StudyError
from simstudy._freshness.record.dependencies import ENGINE_NUMBER
from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._freshness.record.modules import is_installed
from simstudy._measures.table import NEED_ROWS, ON_REQUEST
from simstudy._plan.plan import Plan
from simstudy._store.stored_plan import StoredPlan
from simstudy._study import NAMED_FUNCTIONS, SINGLE_FUNCTIONS, Study, defaults, models_of
from simstudy._text import relative

_MOST_VALUES = 100_000  # of an array that is written out
_NOT_FINITE = {".inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}  # spelt as in YAML


def stored_plan(plan: Plan, counts: Sequence[int], described: dict[str, Any]) -> StoredPlan:
    """All that the store and the publishing step need to know of a plan."""
    return StoredPlan(
        description=described,
        labels=plan.grid.columns(),
        cells=plan.cells,
        counts=list(counts),
        fewer={
            cells[method]: count
            for method, count in plan.fewer.items()
            for cells in plan.cells
            if method in cells
        },
        unit=next(iter(plan.units.values()), None),
        units=plan.units,
        smallest_job=plan.smallest_job(tuple(plan.functions.methods)),
        given_alphas={
            cells[method]: alphas
            for scenario, cells in enumerate(plan.cells)
            for method, alphas in plan.given_alphas(scenario).items()
        },
    )


def description(resolved: Resolved, plan: Plan, folder: Path) -> dict[str, Any]:
    """The part of a manifest that is known before any work."""
    functions = plan.functions
    return {
        "name": resolved.name,
        "command": resolved.source and ["run", resolved.source, *resolved.overrides],
        "study": described_study(plan, folder),
        "study_folder": relative(resolved.folder, folder.resolve()).as_posix(),
        "study_file": resolved.file_name,
        "grid_keys": plan.grid.keys,
        "setting_labels": {
            key: list(axis) for key, axis in plan.study.grid.items() if isinstance(axis, dict)
        },
        "scenarios": len(plan.grid),
        "shared_draws": shared_draws(plan),
        "fingerprints": {
            "engine": ENGINE_NUMBER,
            "data": data_digest(plan),
            "model": functions.models[""].fingerprint.digest if plan.study.model else None,
            "models": {name: each.fingerprint.digest for name, each in functions.models.items()},
            "methods": {name: each.fingerprint.digest for name, each in functions.methods.items()},
            "measures": measure_digests(plan),
        },
        "warnings": [*resolved.warnings, *plan.warnings],
    }


def shared_draws(plan: Plan) -> list[list[int]]:
    """The numbers of the scenarios in each set that draws from the same generators."""
    sets: dict[str, list[int]] = {}
    for scenario, stream in enumerate(plan.streams):
        sets.setdefault(stream, []).append(scenario)
    return [scenarios for scenarios in sets.values() if len(scenarios) > 1]


def measure_fingerprints(plan: Plan) -> dict[str, Fingerprint]:
    """Of the user's own measures, on which the results depend although no work does."""
    return {
        name: getattr(function, "fingerprint", None) or Fingerprint(function)
        for name, function in plan.resampled.items()
        if function is not None
    }


def measure_digests(plan: Plan) -> dict[str, str]:
    return {name: fingerprint.digest for name, fingerprint in measure_fingerprints(plan).items()}


def study_keys(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a stored study, with what JSON had turned into text restored."""
    study = defaults() | _with_floats(manifest["study"])
    for key, labels in manifest.get("setting_labels", {}).items():
        study["grid"][key] = dict(zip(labels, study["grid"][key].values(), strict=True))
    return study | {"exclude": in_effect(study)}


def rebuilt_plan(manifest: Mapping[str, Any], folder: Path) -> Plan:
    """The plan of stored results, with the user's code as it is now."""
    study = resolve(_rebuilt_study(manifest, folder.absolute())).study
    plan = Plan(study, (folder / manifest.get("study_folder", ".")).resolve())
    if data_digest(plan) != manifest["fingerprints"]["data"]:
        raise StudyError(
            "the model's parameters are not those of the stored run, so it would draw other "
            "data; run the study again first"
        )
    return plan


def described_study(plan: Plan, relative_to: Path) -> dict[str, Any]:
    """Files are named from `relative_to`. What JSON cannot hold becomes "<its name>"."""

    def reference(target: Any) -> Any:
        target = target if isinstance(target, str) else _reference(target)
        parts = split_file(target) if isinstance(target, str) else None
        if not parts:
            return target
        return f"{relative(parts[0], relative_to.resolve()).as_posix()}:{parts[1]}"

    def function(spec: Any) -> dict[str, Any] | None:
        return spec and {**spec, TARGET: reference(spec[TARGET])}

    study = dict(vars(plan.study))
    study |= {key: function(study[key]) for key in SINGLE_FUNCTIONS}
    study |= {key: {k: function(v) for k, v in study[key].items()} for key in NAMED_FUNCTIONS}
    return _plain(study | {"measures": [reference(measure) for measure in study["measures"]]})


def _rebuilt_study(manifest: Mapping[str, Any], folder: Path) -> Study:
    """The study, without what only its summary needs."""
    study = study_keys(manifest)
    if not models_of(study):
        raise StudyError("these results came from another program, so there is nothing to run")

    def function(spec: Any) -> Any:
        if spec and spec[TARGET].startswith("<"):
            raise StudyError(
                f"{spec[TARGET]} was defined in a notebook or script, and cannot be loaded; "
                "move it to a file of its own, and name it as file.py:name"
            )
        return anchor(spec, folder)

    study |= {key: function(study[key]) for key in SINGLE_FUNCTIONS}
    study |= {key: {k: function(v) for k, v in study[key].items()} for key in NAMED_FUNCTIONS}
    if rule := study["precision"]:
        study["replicates"] = rule["maximum"]
    of_sums = [m for m in study["measures"] if m in ON_REQUEST and m not in NEED_ROWS]
    study |= {"measures": of_sums, "precision": None}
    return Study(**study)


def data_digest(plan: Plan) -> str:
    """Two plans with this in common give their models the same parameters and generators."""
    return digest_of(plan.streams)


def _reference(function: Any) -> Any:
    """The reference that loads a function again, where there is one."""
    name, module = getattr(function, "__name__", ""), getattr(function, "__module__", None)
    home = sys.modules.get(module or "")
    if module == "__main__" or getattr(home, name, None) is not function:
        return function
    file = getattr(home, "__file__", None)
    return (
        f"{module}.{name}" if is_installed(module) or not file else f"{Path(file).resolve()}:{name}"
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or (
        isinstance(value, np.ndarray) and value.size <= _MOST_VALUES
    ):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return re.sub("(inf|nan)", r".\1", str(value))
    if value is None or isinstance(value, bool):
        return value
    for kind in (int, float, str):
        if isinstance(value, kind):
            return kind(value)
    return f"<{getattr(value, '__name__', type(value).__name__).strip('<>')}>"


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_floats(item) for item in value]
    return _NOT_FINITE.get(value, value) if isinstance(value, str) else value

"""A study as the plain JSON of a manifest, and back."""

import math
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._code.fingerprint import digest_of
from simstudy._code.imports import is_installed
from simstudy._code.references import split_file
from simstudy._config.overrides import anchor
from simstudy._engine.plan import Plan
from simstudy._errors import StudyError
from simstudy._study import TARGET, Study

_NOT_FINITE = {".inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}  # spelt as in YAML


def described_study(plan: Plan, relative_to: Path) -> dict[str, Any]:
    """Files are named from `relative_to`. What JSON cannot hold becomes "<its name>"."""

    def function(spec: Any) -> dict[str, Any]:
        target = spec[TARGET] if isinstance(spec[TARGET], str) else _reference(spec[TARGET])
        if isinstance(target, str) and (parts := split_file(target)):
            target = (
                f"{Path(os.path.relpath(parts[0], relative_to.resolve())).as_posix()}:{parts[1]}"
            )
        return {**spec, TARGET: target}

    methods: Any = plan.study.methods
    functions = {
        "model": function(plan.study.model),
        "methods": {k: function(v) for k, v in methods.items()},
    }
    return _plain(vars(plan.study) | functions)


def rebuilt_study(manifest: Mapping[str, Any], folder: Path) -> Study:
    study = _with_floats(manifest["study"])
    if study["model"] is None:
        raise StudyError("these results came from another program, so there is nothing to run")
    for spec in (study["model"], *study["methods"].values()):
        if spec[TARGET].startswith("<"):
            raise StudyError(
                f"{spec[TARGET]} was defined in a notebook or script, and cannot be loaded; "
                "call simstudy.run with jobs=1 to debug it there"
            )
    study["model"] = anchor(study["model"], folder)
    study["methods"] = {name: anchor(spec, folder) for name, spec in study["methods"].items()}
    for key, labels in manifest["setting_labels"].items():  # JSON turned them into text
        study["grid"][key] = dict(zip(labels, study["grid"][key].values(), strict=True))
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
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return re.sub("(inf|nan)", r".\1", str(value))
    if value is None or isinstance(value, int | float | str):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__).strip('<>')}>"


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_floats(item) for item in value]
    return _NOT_FINITE.get(value, value) if isinstance(value, str) else value

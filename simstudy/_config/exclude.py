"""Refusing the entries of `exclude` that are misspelt."""

from collections.abc import Iterable, Mapping
from typing import Any

from simstudy._checks import GRID, MODEL
from simstudy._config.variants import method_names
from simstudy._errors import StudyError, unknown
from simstudy._values import matching_levels, text


def named_values(config: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The methods of a study under "method", and the levels of each of its axes."""
    grid = config["grid"] if isinstance(config["grid"], Mapping) else {}
    known = {key: _listed(levels) for key, levels in grid.items()}
    for name, spec in config.get("models", {}).items():
        known.setdefault(MODEL, []).append(name)
        for key, levels in spec.get(GRID, {}).items() if isinstance(spec, Mapping) else ():
            known.setdefault(key, []).extend([*_listed(levels), None])
    rows = config.get("scenarios") or []
    for key in {key: None for row in rows for key in row}:
        known.setdefault(key, []).extend(row.get(key) for row in rows)
    return known | {"method": method_names(config["methods"])}


def refuse_misspelt(exclude: Any, *versions: Mapping[str, list[Any]]) -> None:
    """A value counts as known if the study had it before the overrides, or has it after them."""
    for entry in exclude if isinstance(exclude, list | tuple) else ():
        for key, wanted in entry.items() if isinstance(entry, Mapping) else ():
            levels = [level for known in versions for level in known.get(key, ())]
            for value in _unknown(wanted, levels):
                error = unknown(key, value, map(text, levels), "in exclude")
                raise StudyError(f"an entry leaves nothing out, so mend or remove it: {error}")


def in_effect(study: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A stored study's `exclude`, without the values that an override had taken off the grid."""
    known, entries = named_values(study), []
    for entry in study["exclude"]:
        kept = dict(entry)
        for key, wanted in entry.items():
            if gone := _unknown(wanted, known.get(key, [])):
                kept[key] = [value for value in _values(wanted) if value not in gone]
        if [] not in kept.values():
            entries.append(kept)
    return entries


def _unknown(wanted: Any, levels: list[Any]) -> list[Any]:
    if not levels or matching_levels(wanted, levels):
        return []
    return [value for value in _values(wanted) if not matching_levels(value, levels)]


def _values(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def _listed(levels: Any) -> list[Any]:
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        return [levels]
    return list(levels[:100_000] if isinstance(levels, range) else levels)

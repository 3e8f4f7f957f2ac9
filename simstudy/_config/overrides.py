"""Applying an override to a study's keys."""

import dataclasses
from pathlib import Path
from typing import Any

from simstudy._checks import GRID, MODEL, TARGET
from simstudy._config.anchors import anchor
from simstudy._config.hydra import Override
from simstudy._config.places import with_nulls
from simstudy._errors import StudyError, unknown
from simstudy._study import NAMED_FUNCTIONS, SINGLE_FUNCTIONS
from simstudy._values import matching_levels, text


def sets_an_axis(override: Override) -> bool:
    path = override.path
    return (len(path) == 2 and path[0] == "grid") or (len(path) == 4 and path[2] == GRID)


def apply(config: dict[str, Any], override: Override) -> None:
    """Change `config` in place. Options need no +, since the functions' signatures check them."""
    *parents, last = path = override.path
    override = dataclasses.replace(override, value=with_nulls(override.value, path))
    if parents == ["grid"]:
        _refuse_key_from_elsewhere(config, last)
    if parents == ["grid"] and last in _columns(config.get("scenarios")):
        config["scenarios"] = _picked(config["scenarios"], override)
        return
    if path[0] in NAMED_FUNCTIONS and len(path) > 2:
        _with_target(config[path[0]], _key(config[path[0]], path[1], override, path[:1]))
    elif path[0] in SINGLE_FUNCTIONS and len(path) > 1:
        _with_target(config, path[0])
    elif path[0] in ("precision", "sample") and len(path) > 1 and config[path[0]] is None:
        config[path[0]] = {}

    node = config
    for depth, name in enumerate(parents):
        node = node.setdefault(_key(node, name, override, path[:depth]), {})
        if not isinstance(node, dict):
            raise StudyError(f"{override.text}: {'.'.join(path[: depth + 1])} has no keys to set")
    key = _key(node, last, override, path[:-1])

    if override.deletes:
        _delete(node, key, override)
    elif sets_an_axis(override):
        node[key] = _axis(node.get(key), override)
    elif path[0] in (*SINGLE_FUNCTIONS, *NAMED_FUNCTIONS, "measures"):
        value = _anchored(override)
        if isinstance(value, dict) and isinstance(node.get(key), dict) and TARGET not in value:
            value = node[key] | value
        node[key] = value
    else:
        node[key] = override.value


def _refuse_key_from_elsewhere(config: dict[str, Any], key: str) -> None:
    """The results show these as keys of the grid, though the study sets them in another place."""
    models = config["models"] if isinstance(config.get("models"), dict) else {}
    if key == MODEL and models:
        raise StudyError("to keep some of the models, write models=NAME,…")
    sampled = config["sample"].get("keys") if isinstance(config.get("sample"), dict) else None
    if isinstance(sampled, dict) and key in sampled:
        raise StudyError(f"{key} is sampled; to fix it, write ~sample.keys.{key} +grid.{key}=…")
    for name, spec in models.items():
        if isinstance(spec, dict) and key in (spec.get(GRID) or ()):
            raise StudyError(f"{key} belongs to one model; write models.{name}.{GRID}.{key}=…")


def _columns(scenarios: Any) -> set[str]:
    rows = scenarios if isinstance(scenarios, list) else []
    return {column for row in rows if isinstance(row, dict) for column in row}


def _picked(rows: list[dict[str, Any]], override: Override) -> list[dict[str, Any]]:
    """The rows of `scenarios` that have one of the values in a column, or after ~ the others."""
    column = override.path[1]
    levels, picked = [row[column] for row in rows if column in row], []
    for value in override.value if isinstance(override.value, list) else [override.value]:
        if not matching_levels(value, levels):
            raise unknown(column, value, map(text, levels), f"in {override.text}, which picks rows")
        picked += matching_levels(value, levels)
    return [row for row in rows if (column in row and row[column] in picked) != override.deletes]


def _delete(node: dict[str, Any], key: str, override: Override) -> None:
    """With a value, an axis loses just that level, and any other key must have that value."""
    current, given = node[key], override.value
    if "=" not in override.text or current == given:
        del node[key]
        return
    if not (sets_an_axis(override) and isinstance(current, dict | list)):
        raise StudyError(f"{override.text}: its value is {current!r}; leave that out to remove it")
    gone = []
    for value in given if isinstance(given, list) else [given]:
        if not matching_levels(value, current):
            raise unknown(key, value, current, f"in {override.text}")
        gone += matching_levels(value, current)
    kept = [level for level in current if level not in gone]
    node[key] = {label: current[label] for label in kept} if isinstance(current, dict) else kept


def _with_target(node: dict[str, Any], key: str) -> None:
    if key in node and not isinstance(node[key], dict):
        node[key] = {TARGET: node[key]}


def _key(node: dict[Any, Any], name: str, override: Override, above: tuple[str, ...]) -> Any:
    """The key of `node` that `name` spells, or `name` itself where it may be new."""
    for key in node:
        if str(key) == name:
            return key
    top = above[0] if above else None
    open_to_any = (*SINGLE_FUNCTIONS, "options", "precision", "sample", "labels", "tables")
    is_option = top in open_to_any or (top in NAMED_FUNCTIONS and len(above) > 1)
    if not override.deletes and (name == GRID or (above and (override.adds or is_option))):
        return name
    kind = {"grid": "grid key", "methods": "method", "models": "model"}.get(".".join(above), "key")
    error = unknown(kind, name, node, f"in {override.text}")
    for holder in ("grid", "options"):
        if not above and isinstance(node[holder], dict) and name in node[holder]:
            raise StudyError(f"{name} is a key of the study's {holder}; write {holder}.{name}=…")
    if above and not override.deletes:
        raise StudyError(f"{error} (+{'.'.join(override.path)}=… adds it)")
    raise error


def _axis(current: Any, override: Override) -> Any:
    if isinstance(override.value, dict):
        return override.value
    values = override.value if isinstance(override.value, list) else [override.value]
    if not isinstance(current, dict):
        return values
    for value in values:
        if not matching_levels(value, current):
            raise unknown(override.path[-1], value, current, f"in {override.text}")
    return {label: current[label] for value in values for label in matching_levels(value, current)}


def _anchored(override: Override) -> Any:
    """The value, with any file reference in it taken from the working folder."""
    value, here = override.value, Path.cwd()
    if len(override.path) == 1 and override.path[0] in NAMED_FUNCTIONS and isinstance(value, dict):
        return {name: anchor(function, here) for name, function in value.items()}
    depth = 2 if override.path[0] in NAMED_FUNCTIONS else 1
    is_function = len(override.path) == depth or override.path[depth:] == (TARGET,)
    return anchor(value, here) if is_function else value

"""Applying an override to a study's keys."""

from pathlib import Path
from typing import Any

from simstudy._code.references import anchored
from simstudy._config.hydra import Override
from simstudy._errors import StudyError, unknown
from simstudy._study import TARGET


def sets_an_axis(override: Override) -> bool:
    return len(override.path) == 2 and override.path[0] == "grid"


def apply(config: dict[str, Any], override: Override) -> None:
    """Change `config` in place. Options need no +, since the functions' signatures check them."""
    *parents, last = path = override.path
    if path[0] == "methods" and len(path) > 2:
        _with_target(config["methods"], _key(config["methods"], path[1], override, path[:1]))
    elif path[0] == "model" and len(path) > 1:
        _with_target(config, "model")
    elif path[0] == "precision" and len(path) > 1 and config["precision"] is None:
        config["precision"] = {}

    node = config
    for depth, name in enumerate(parents):
        node = node.setdefault(_key(node, name, override, path[:depth]), {})
        if not isinstance(node, dict):
            raise StudyError(f"{override.text}: {'.'.join(path[: depth + 1])} has no keys to set")
    key = _key(node, last, override, path[:-1])

    if override.deletes:
        del node[key]
    elif sets_an_axis(override):
        node[key] = _axis(node.get(key), override)
    elif path[0] in ("model", "methods"):
        value = _anchored(override)
        if isinstance(value, dict) and isinstance(node.get(key), dict) and TARGET not in value:
            value = node[key] | value
        node[key] = value
    else:
        node[key] = override.value


def _with_target(node: dict[str, Any], key: str) -> None:
    if key in node and not isinstance(node[key], dict):
        node[key] = {TARGET: node[key]}


def _key(node: dict[Any, Any], name: str, override: Override, above: tuple[str, ...]) -> Any:
    """The key of `node` that `name` spells, or `name` itself where it may be new."""
    for key in node:
        if str(key) == name:
            return key
    is_option = above[:1] in (("model",), ("options",), ("precision",)) or (
        above[:1] == ("methods",) and len(above) > 1
    )
    if above and not override.deletes and (override.adds or is_option):
        return name
    kind = {(): "key", ("grid",): "grid key", ("methods",): "method"}.get(above, "key")
    error = unknown(kind, name, node, f"in {override.text}")
    if above and not override.deletes:
        raise StudyError(f"{error} (+{'.'.join(override.path)}=… adds it)")
    raise error


def _axis(current: Any, override: Override) -> Any:
    if isinstance(override.value, dict):
        return override.value
    values = override.value if isinstance(override.value, list) else [override.value]
    if not isinstance(current, dict):
        return values
    labels = {str(label): label for label in current}
    chosen = [value if value in list(current) else labels.get(str(value)) for value in values]
    if None in chosen:
        raise unknown(override.path[1], values[chosen.index(None)], current, f"in {override.text}")
    return {labels.get(str(label), label): current[label] for label in chosen}


def _anchored(override: Override) -> Any:
    """The value, with any file reference in it taken from the working folder."""
    value, here = override.value, Path.cwd()
    if override.path == ("methods",) and isinstance(value, dict):
        return {name: anchor(function, here) for name, function in value.items()}
    depth = 1 if override.path[0] == "model" else 2
    is_function = len(override.path) == depth or override.path[depth:] == (TARGET,)
    return anchor(value, here) if is_function else value


def anchor(function: Any, folder: Path) -> Any:
    """A model or method, with its file reference made absolute."""
    if isinstance(function, dict) and TARGET in function:
        return {**function, TARGET: anchor(function[TARGET], folder)}
    return anchored(function, folder) if isinstance(function, str) else function

"""Keeping only some of a study's methods or models, as the override `methods=t,trimmed` does."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from simstudy._checks import GRID, MODEL, is_variant
from simstudy._config.hydra import Override
from simstudy._errors import StudyError, listed, unknown
from simstudy._values import Word, text

SELECTABLE = {"methods": "method", "models": "model"}


def selects(override: Override) -> bool:
    """Whether this names functions of the study. A list in brackets may also give new ones."""
    if len(override.path) != 1 or override.path[0] not in SELECTABLE or override.deletes:
        return False
    if isinstance(override.value, list) and not override.sweeps:
        return not any("." in text(name) for name in override.value)
    return not (override.value is None or isinstance(override.value, dict))


def select(config: dict[str, Any], override: Override) -> dict[str, Any]:
    """Change `config` in place. Returns the functions that are left out, by their names."""
    key, given = override.path[0], override.value
    names = [*map(text, given if isinstance(given, list) else [given])]
    if isinstance(given, Word) and given.switch is None and given not in config[key]:
        config[key] = {}  # as in models=null, which makes room for one `model`
        return {}
    for name in (name for name in names if name not in config[key]):
        for whole in (whole for whole in config[key] if is_variant(name, whole)):
            raise StudyError(
                f"{override.text} names a variant; keep {whole}, and choose its values with "
                f"{key}.{whole}.{GRID}.KEY=VALUE,…"
            )
        raise unknown(SELECTABLE[key], name, config[key], f"in {override.text}")
    left_out = {name: spec for name, spec in config[key].items() if name not in names}
    config[key] = {name: spec for name, spec in config[key].items() if name in names}
    if key == "models" and config["scenarios"]:
        rows = config["scenarios"]
        config["scenarios"] = [row for row in rows if text(row.get(MODEL, "")) not in left_out]
    return left_out


def without_names(
    study: Mapping[str, Any], gone: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """The study without what needs these methods, models or keys, and a remark on each loss."""

    def is_gone(name: Any) -> bool:
        return any(name == each or is_variant(text(name), each) for each in gone)

    changed, remarks = dict(study), []
    if study["reference"] is not None and is_gone(study["reference"]):
        changed["reference"] = None
        remarks.append(f"the reference {study['reference']} is left out, so nothing is compared")
    if isinstance(study["tables"], Mapping):
        lost = [name for name, table in study["tables"].items() if any(map(is_gone, _words(table)))]
        changed["tables"] = {k: table for k, table in study["tables"].items() if k not in lost}
        if lost:
            remarks.append(f"these tables need what is left out, and are not made: {listed(lost)}")
    if isinstance(study["exclude"], list | tuple):
        changed["exclude"] = [
            entry
            for entry in study["exclude"]
            if not (isinstance(entry, Mapping) and any(key in gone for key in entry))
        ]
    if isinstance(study["same_draws"], list | tuple):
        changed["same_draws"] = [name for name in study["same_draws"] if name not in gone]
    return changed, remarks


def _words(table: Any) -> Iterator[Any]:
    """The keys and values within a table's arguments."""
    if isinstance(table, Mapping):
        yield from table
        table = list(table.values())
    if isinstance(table, list | tuple):
        yield from (word for part in table for word in _words(part))
    else:
        yield table

"""Finding the entries of `exclude` that are misspelt."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from simstudy._errors import unknown
from simstudy._values import meant, text


def named_values(config: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The methods of a study under "method", and the levels of each of its axes."""
    grid = config["grid"] if isinstance(config["grid"], Mapping) else {}
    known = {key: _listed(levels) for key, levels in grid.items()}
    for row in config["scenarios"] or []:
        for key, value in row.items():
            known.setdefault(key, []).append(value)
    return known | {"method": _listed(config["methods"])}


def misspelt(exclude: Any, *versions: Mapping[str, list[Any]]) -> Iterator[str]:
    """A value counts as known if the study had it before the overrides, or has it after them."""
    if not isinstance(exclude, list | tuple):
        return
    for entry in exclude:
        if not isinstance(entry, Mapping):
            continue
        for key, wanted in entry.items():
            levels = [level for known in versions for level in known.get(key, ())]
            if levels and not meant(wanted, levels):
                for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
                    if not meant(value, levels):
                        error = unknown(key, value, map(text, levels), "in exclude")
                        yield f"an entry leaves nothing out: {error}"


def _listed(levels: Any) -> list[Any]:
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        return [levels]
    return list(levels[:100_000] if isinstance(levels, range) else levels)

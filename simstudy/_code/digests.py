"""Values as the plain JSON from which the keys of stored work and of generators are made."""

import enum
import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._freshness.record.modules import is_installed

_JSON = json.JSONEncoder(sort_keys=True, check_circular=False)
_DEEPEST = 3


def digest_of(*plain: Any) -> str:
    return hashlib.sha256(_JSON.encode(plain).encode()).hexdigest()[:32]


def joined_digest(*lines: str) -> str:
    """Quicker than `digest_of`, for texts without a line break."""
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:32]


def canonical(
    value: Any, of_object: Callable[[Any], Any], of_text: Callable[[str], str] | None = None
) -> Any:
    """The same for 10 and 10.0 and for any order of a mapping. `of_object` does all the rest."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if value is None or isinstance(value, int | str):
        return of_text(value) if of_text and isinstance(value, str) else value
    if isinstance(value, list | tuple):
        return [canonical(item, of_object, of_text) for item in value]
    if isinstance(value, Mapping):
        return {str(key): canonical(item, of_object, of_text) for key, item in value.items()}
    return of_object(value)


def outline(value: Any, depth: int = 0) -> Any:
    """What tells an object from most others, and stays the same when a library is upgraded.

    It keys random draws, so it must never change. Two objects with one outline share their draws,
    which does no harm.
    """

    def inner(*parts: Any) -> Any:
        return canonical(parts, lambda part: outline(part, depth + 1)) if depth < _DEEPEST else None

    if hasattr(value, "columns") and hasattr(value, "items"):
        return [[str(name), _contents(column)] for name, column in value.items()]
    if hasattr(value, "__array__") and not isinstance(value, type):
        return _contents(value)
    if isinstance(value, functools.partial):
        return inner(value.func, value.args, value.keywords)
    if isinstance(value, enum.Enum):
        return value.name
    name = getattr(value, "__name__", None)
    if isinstance(name, str):
        return name
    if all(hasattr(value, part) for part in ("dist", "args", "kwds")):  # a frozen distribution
        return inner(getattr(value.dist, "name", None), value.args, value.kwds)
    if is_installed(type(value).__module__):
        fingerprint = Fingerprint(value)
        return fingerprint.digest if fingerprint.lasting else type(value).__name__.lstrip("_")
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return inner(type(value).__name__, public)


def _contents(array: Any) -> str:
    values = np.asarray(array)
    if values.dtype.kind in "biuf":
        numbers = np.nan_to_num(values.astype("<f8"), nan=1e308)  # NaN has many spellings in bits
        return hashlib.sha256(numbers.tobytes()).hexdigest()
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[s]").astype(np.int64)
    return digest_of(
        [item if isinstance(item, str | int) else None for item in values.ravel().tolist()]
    )

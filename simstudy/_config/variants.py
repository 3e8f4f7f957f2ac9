"""The variants of a method, each of which becomes a method of its own."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from simstudy._checks import GRID, REPLICATES, TARGET, is_variant
from simstudy._config.axes import levels_of, make_axis
from simstudy._config.places import Place
from simstudy._errors import StudyError
from simstudy._study import KEYS, NAMED_FUNCTIONS, SINGLE_FUNCTIONS
from simstudy._values import assignments

MOST_METHODS = 1000
_HOLDERS = {GRID: ("models", "methods"), REPLICATES: ("methods",)}
_RIGHT_PLACE = {
    GRID: (
        f"it goes directly under one of the models or methods, as in `methods: {{trimmed: "
        f"{{{TARGET}: study.py:trimmed, {GRID}: {{trim: [0.05, 0.2]}}}}}}`, and keys for the whole "
        "study go under `grid`"
    ),
    REPLICATES: (
        f"it goes directly under a method, as in `methods: {{bayes: {{{TARGET}: study.py:bayes, "
        f"{REPLICATES}: 200}}}}`, and a table of scenarios may have a column `replicates`"
    ),
}


def refuse_misplaced(config: Mapping[str, Any]) -> None:
    """Refuse a `_grid_` or a `_replicates_` that stands where it would have no meaning."""
    searched = (*SINGLE_FUNCTIONS, *NAMED_FUNCTIONS, "grid", "options", "sample")
    parts = {key: value for key, value in config.items() if key in searched or key not in KEYS}
    for place, value in _entries(parts):
        key = place[-1]
        if key in _HOLDERS and not (len(place) == 3 and place[0] in _HOLDERS[key]):
            raise StudyError(f"{'.'.join(place)} is misplaced; {_RIGHT_PLACE[key]}")
        if key == GRID and not isinstance(value, dict):
            raise StudyError(f"{'.'.join(place)} must map keys to values; {_RIGHT_PLACE[key]}")


def _entries(node: Any, above: Place = ()) -> Iterator[tuple[Place, Any]]:
    for key, value in node.items() if isinstance(node, dict) else ():
        yield (*above, str(key)), value
        yield from _entries(value, (*above, str(key)))


def with_variants(config: dict[str, Any]) -> dict[str, Any]:
    """The study with a method for each variant. In `exclude` a method stands for all of its own."""
    count = sum(_count(name, spec) for name, spec in config["methods"].items() if spec is not None)
    if count > MOST_METHODS:
        raise StudyError(
            f"the study has {count:,} methods, counting every variant; the limit is "
            f"{MOST_METHODS:,}"
        )
    methods: dict[str, Any] = {}
    for name, spec in config["methods"].items():
        has_grid = isinstance(spec, dict) and GRID in spec
        for variant, own in _variants(name, spec) if has_grid else [(name, spec)]:
            if variant in methods:
                raise StudyError(f"two methods are called {variant!r}")
            methods[variant] = own
    return config | {"methods": methods, "exclude": _for_variants(config["exclude"], methods)}


def method_names(methods: Mapping[str, Any]) -> list[str]:
    """The names of the methods, and of their variants where those are within the limit."""
    variants = (
        variant
        for name, spec in methods.items()
        if isinstance(spec, dict) and GRID in spec and _count(name, spec) <= MOST_METHODS
        for variant, _ in _variants(name, spec)
    )
    return [*methods, *variants]


def _place(method: str) -> str:
    return f"methods.{method}.{GRID}"


def _count(name: str, spec: Any) -> int:
    grid = spec.get(GRID, {}) if isinstance(spec, dict) else {}
    return math.prod(len(levels_of(key, given, _place(name))) for key, given in grid.items())


def _variants(name: str, spec: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A name keys a method's work and draws, so its keys go by the alphabet, however written."""
    fixed = {key: value for key, value in spec.items() if key != GRID}
    axes = [make_axis(str(key), given, _place(name)) for key, given in spec[GRID].items()]
    for levels in itertools.product(*(range(len(axis.labels)) for axis in axes)):
        labels, options = {}, {}
        for axis, level in zip(axes, levels, strict=True):
            labels[axis.key], values = axis.labels[level], axis.values[level]
            is_setting = axis.named and len(values) > 1  # whose name is only a label
            for key in (key for key in values if not (is_setting and key == axis.key)):
                if key in fixed or key in options:
                    raise StudyError(f"method {name!r} has {key} twice, once in its {GRID}")
                options[key] = values[key]
        own = ",".join(assignments(dict(sorted(labels.items()))))
        yield f"{name}({own})" if own else name, fixed | options


def _for_variants(exclude: Any, methods: Mapping[str, Any]) -> Any:
    def widened(entry: Any) -> Any:
        if not (isinstance(entry, Mapping) and "method" in entry):
            return entry
        given = entry["method"]
        names = [*given] if isinstance(given, list | tuple) else [given]
        each = [
            [name] if name in methods else [m for m in methods if is_variant(m, str(name))]
            for name in names
        ]
        variants = [v for name, own in zip(names, each, strict=True) for v in own or [name]]
        return entry if variants == names else {**entry, "method": variants}

    return [*map(widened, exclude)] if isinstance(exclude, list | tuple) else exclude

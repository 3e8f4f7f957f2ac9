"""From a name, a file or a `Study`, and some overrides, to the studies to run."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy._checks import GRID, function_name, whole
from simstudy._config import catalog, hydra, links, overrides, selection
from simstudy._config.anchors import anchor
from simstudy._config.exclude import named_values, refuse_misspelt
from simstudy._config.hydra import Override
from simstudy._config.places import with_nulls
from simstudy._config.scenarios import scenario_rows, with_model_column
from simstudy._config.variants import refuse_misplaced, with_variants
from simstudy._config.yaml_file import read_value, read_yaml
from simstudy._errors import StudyError, unknown
from simstudy._r import SUFFIXES, study_of
from simstudy._study import (
    KEYS,
    NAMED_FUNCTIONS,
    SINGLE_FUNCTIONS,
    USUAL_ALPHA,
    Study,
    check_study,
    defaults,
)
from simstudy._values import WholeAxis, Word

_MOST_RUNS = 1000


@dataclass(frozen=True)
class Resolved:
    """A checked study, with the name or file and the overrides that give it again."""

    study: Study
    name: str
    folder: Path  # of its file, or else the working folder
    source: str | None = None
    overrides: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    file_name: str | None = None
    variant: str = ""  # which run of a sweep this is
    # Under "methods" and "models", those that an override has not kept.
    left_out: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)


def resolve(source: Study | str | Path, texts: Sequence[str] = ()) -> Resolved:
    return _resolve(source, [_single(hydra.parse_override(text)) for text in texts])


def resolve_sweep(source: str | Path, texts: Sequence[str]) -> list[Resolved]:
    """One study for each combination of the sweeps over keys outside the grid."""
    parsed = [hydra.parse_override(text) for text in texts]
    choices = [_choices(each) if _makes_runs(each) else [each] for each in parsed]
    count = math.prod(map(len, choices))
    if count > _MOST_RUNS:
        raise StudyError(f"the sweeps make {count:,} runs; the limit is {_MOST_RUNS:,}")
    runs: dict[str, Resolved] = {}
    for chosen in itertools.product(*choices):
        swept = (one.text for one, each in zip(chosen, parsed, strict=True) if _makes_runs(each))
        variant = re.sub(r"[^\w.,=-]+", "_", ",".join(text.lstrip("+") for text in swept))
        if variant in runs:
            raise StudyError(f"two runs of the sweep would share the folder {variant}")
        runs[variant] = dataclasses.replace(_resolve(source, chosen), variant=variant)
    return list(runs.values())


def _makes_runs(override: Override) -> bool:
    return override.sweeps and not (overrides.sets_an_axis(override) or selection.selects(override))


def _single(override: Override) -> Override:
    if _makes_runs(override):
        axis = "" if override.path[0] in KEYS else f"; an axis is set as grid.{override.text}"
        if override.path[0] in selection.SELECTABLE and len(override.path) == 3:
            own = ".".join([*override.path[:2], GRID, override.path[2]])
            axis = f"; to vary it within one run, write {own}=…"
        raise StudyError(
            f"{override.text} sweeps a key outside the grid; `simstudy run -m` makes one run for "
            f"each value, and [a,b] is a list{axis}"
        )
    return override


def _choices(sweep: Override) -> list[Override]:
    key = sweep.text.partition("=")[0]
    return [
        dataclasses.replace(sweep, text=f"{key}={_spelt(value)}", value=value, sweeps=False)
        for value in sweep.value
    ]


def _spelt(value: Any) -> str:
    """A value in the override grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(_spelt, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_spelt(item)}' for key, item in value.items())}}}"
    if isinstance(value, str):
        bare = re.fullmatch(r"[a-zA-Z_/][\w./:-]*", value) and type(read_value(value)) is str
        return value if bare or isinstance(value, Word) else repr(value)
    return "null" if value is None else str(value).lower()


def _resolve(source: Study | str | Path, changes: Sequence[Override]) -> Resolved:
    texts = tuple(change.text for change in changes)
    remarks: list[str] = []
    if isinstance(source, Study):
        name, folder, config = "study", Path.cwd(), _copied(vars(source))
    elif isinstance(source, str | Path):
        name, file = catalog.find_study(source)
        folder = file.parent
        if file.suffix in SUFFIXES:
            call, seed = _whole_number("call", changes), _whole_number("seed", changes)
            changes = [change for change in changes if change.path != ("call",)]
            config, remarks = study_of(file, seed or 0, call)
            name = f"{name}-{call}" if call else name
        else:
            config = read_yaml(file)
        if "hydra" in config:
            raise StudyError(f"{file.name} has the key hydra, but {hydra.NO_SETTINGS}")
        if "defaults" in config:
            config, changes = _composed(config, folder, changes)
        config, changes = _with_added_groups(config, folder, changes, texts)
    else:
        raise StudyError(f"a study is a Study, a name or a path, not {type(source).__name__}")

    refuse_misplaced(config)
    for key in config:
        if key not in KEYS:
            raise unknown("key", key, KEYS, "" if isinstance(source, Study) else f"in {source}")
    config = _in_usual_form(defaults() | config, folder)
    before = named_values(config)
    left_out: dict[str, dict[str, Any]] = {}
    for change in changes:
        if selection.selects(change):
            left_out.setdefault(change.path[0], {}).update(selection.select(config, change))
        else:
            overrides.apply(config, change)
    refuse_misplaced(config)
    config = _in_usual_form(defaults() | config, Path.cwd())
    if left_out:
        names = {name for functions in left_out.values() for name in functions}
        keys = before.keys() - named_values(config).keys()  # which only those models had
        config, losses = selection.without_names(config, names | keys)
        remarks += losses
    usual_alpha = config["alpha"] is USUAL_ALPHA
    config = _linked(config | ({"alpha": float(USUAL_ALPHA)} if usual_alpha else {}))
    config = with_variants(config)
    study = check_study(config)
    refuse_misspelt(study.exclude, before, named_values(config))
    return Resolved(
        study=dataclasses.replace(study, alpha=USUAL_ALPHA) if usual_alpha else study,
        name=name,
        folder=folder,
        source=None if isinstance(source, Study) else str(source),
        overrides=texts,
        file_name=None if isinstance(source, Study) else file.name,
        warnings=tuple(remarks),
        left_out=left_out,
    )


def _whole_number(key: str, changes: Sequence[Override]) -> int | None:
    """The value that the overrides give a key which is needed before a script is loaded."""
    values = [change.value for change in changes if change.path == (key,)]
    return whole(1 if key == "call" else 0)(key, values[-1], {}) if values else None


def _in_usual_form(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """With functions named, their files taken from `folder`, and the scenarios as rows."""
    for key, default in defaults().items():
        config[key] = {} if config[key] is None and default == {} else config[key]
    config["grid"] = _with_lists(config["grid"])
    for key in (*SINGLE_FUNCTIONS, "measures"):
        config[key] = anchor(config[key], folder)
    for key in NAMED_FUNCTIONS:
        config[key] = {k: anchor(v, folder) for k, v in _named(key, config[key])}
        for spec in config[key].values():
            if isinstance(spec, dict) and GRID in spec:
                spec[GRID] = _with_lists(spec[GRID])
    table = config["scenarios"]
    config["scenarios"] = scenario_rows(folder / table if isinstance(table, str | Path) else table)
    if config["models"] and config["scenarios"]:
        config["scenarios"] = with_model_column(config["scenarios"])
    return config


def _with_lists(grid: Any) -> Any:
    """With the values of each range, and of each iterator, which can be read only once."""
    if not isinstance(grid, dict):
        return grid
    return {
        key: list(axis) if isinstance(axis, Iterator) else _ranged(key, axis)
        for key, axis in grid.items()
    }


def _ranged(key: str, axis: Any) -> Any:
    """The values of an axis that is written as range(start, stop, step), as in an override."""
    first = axis[0] if isinstance(axis, list) and axis else axis
    if not (isinstance(first, str) and re.match(r"range\(\s*[-+.\d]", first)):
        return axis
    if not first.endswith(")") or (first is not axis and len(axis) > 1):
        raise StudyError(f"write the axis {key} alone on its line, as `{key}: range(10, 60, 10)`")
    return hydra.parse_override(f"grid.{key}={first}").value


def _linked(config: dict[str, Any]) -> dict[str, Any]:
    """With every reference replaced by its value."""
    whole_axes = links.follow(config)
    resolved = hydra.interpolate(config)
    if resolved is config:  # it has no reference
        return config
    resolved = with_nulls(resolved)
    for key, default in defaults().items():  # the environment has only text
        if (
            isinstance(resolved[key], str)
            and not isinstance(default, str)
            and resolved[key] != config[key]
        ):
            resolved[key] = read_value(resolved[key])
    for (*above, last), key in whole_axes.items():
        node = functools.reduce(lambda node, name: node[_key_in(node, name)], above, resolved)
        node[_key_in(node, last)] = WholeAxis(key, node[_key_in(node, last)])
    return resolved


def _key_in(node: Any, name: str) -> Any:
    return int(name) if isinstance(node, list) else next(key for key in node if str(key) == name)


def _with_added_groups(
    config: dict[str, Any], folder: Path, changes: Sequence[Override], typed: Sequence[str]
) -> tuple[dict[str, Any], list[Override]]:
    """The config merged with files such as experiment/fast.yaml, for `+experiment=fast`.

    Returns it with the overrides that are still to apply. Those that were not `typed` stand for
    the file's own grid, and so go first.
    """
    added = [
        change.text
        for change in changes
        if change.adds and (folder / change.path[0] / f"{change.value}.yaml").is_file()
        if len(change.path) == 1
    ]
    if not added:
        return config, list(changes)
    config = {"grid": {}} | config
    for change in (change for change in changes if change.text not in typed):
        overrides.apply(config, change)
    rest = [change for change in changes if change.text in typed and change.text not in added]
    return hydra.compose(config | {"defaults": []}, folder, added), rest


def _composed(
    config: dict[str, Any], folder: Path, changes: Sequence[Override]
) -> tuple[dict[str, Any], list[Override]]:
    """The config merged with its defaults list, and the overrides that are still to apply."""
    if not isinstance(config["defaults"], list):
        raise StudyError("defaults must be a list of studies or files")
    groups = hydra.config_groups(config)
    choices = [change.text for change in changes if ".".join(change.path) in groups]
    rest = [change for change in changes if change.text not in choices]
    grid = config.get("grid")
    if isinstance(grid, dict) and "_self_" not in config["defaults"][:-1]:
        # As an override, a list can pick among an included study's named settings.
        lists = {key: axis for key, axis in grid.items() if not isinstance(axis, dict)}
        rest[:0] = [
            Override(f"grid.{k}", ("grid", k), axis, adds=True) for k, axis in lists.items()
        ]
        config = config | {"grid": {key: grid[key] for key in grid if key not in lists}}
    return hydra.compose(config, folder, choices), rest


def _named(key: str, functions: Any) -> list[tuple[str, Any]]:
    """The functions with their names. Those in a list take their own."""
    if isinstance(functions, dict):
        return [(str(name), function) for name, function in functions.items()]
    if not isinstance(functions, list):
        raise StudyError(f"{key} must give each function a name, as in `t: study.py:t_interval`")
    names = [function_name(function) for function in functions]
    if "" in names or len(set(names)) < len(names):
        raise StudyError(f"the {key} in a list need different names; give them as a mapping")
    return list(zip(names, functions, strict=True))


def _copied(value: Any, depth: int = 0) -> Any:
    """A copy that overrides may change. Values below the study's own keys stay as they are."""
    if isinstance(value, Mapping) and depth < 4:
        return {key: _copied(item, depth + 1) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) and depth == 1 else value

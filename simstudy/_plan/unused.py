"""Keys and options that would have no effect, or that a function cannot take as they are."""

import dataclasses
import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy._checks import GRID
from simstudy._checks import functions as checked_functions
from simstudy._config.grid import Grid
from simstudy._config.selection import without_names
from simstudy._errors import StudyError, listed, unknown
from simstudy._freshness.record.files import Folders
from simstudy._plan.annotations import refuse_misfits
from simstudy._plan.functions import Functions
from simstudy._plan.signature import Signature
from simstudy._study import Study


def check_values(study: Study, functions: Functions, grid: Grid) -> None:
    """Refuse a value that no function takes, and one that is not what its taker wants."""
    wanted = {key for signature in functions for key in signature.parameters}
    labels = {axis.key for axis in grid.axes if axis.named and len(axis.values[0]) > 1}
    labels |= {study.alpha, *_row_names(study, grid, wanted)}  # type: ignore[arg-type]
    for kind, keys in (("grid key", grid.parameters), ("option", study.options)):
        for key in keys:
            if key in functions.shared:
                raise StudyError(f"{key!r} is both a shared step and a {kind}; rename one")
            if key not in labels:
                _check_taken(kind, key, [*functions], "neither the model nor a method takes it")

    options = [pair for pair in study.options.items() if pair[0] not in grid.parameters]
    for name, model in functions.models.items():
        on_grid, used = grid.offered_to(name), _used_with(model, functions)
        for key in (key for key, _ in on_grid if key in model.options):
            raise StudyError(f"{key!r} is both in the grid and an option of {model.what}")
        for key in (key for key in _own_keys(study, name) if key not in labels):
            _check_taken("key", key, used, f"neither {model.what} nor a method takes it")
        for each in used:
            offered = (pair for pair in (*on_grid, *options) if pair[0] not in each.options)
            refuse_misfits(each.what, each.parameters, [*each.options.items(), *offered])


def repeating_keys(study: Study, functions: Functions) -> Iterator[str]:
    """A remark for each key that varies, and that only some of the models have any use for."""
    mends = {
        key: f"put it in a {GRID} under each model that takes it"
        for key, levels in study.grid.items()
        if isinstance(levels, list) and levels[1:]
    }
    mends |= dict.fromkeys(
        study.sample["keys"] if study.sample else (), "give such a model a study of its own"
    )
    for key, mend in mends.items():
        without = [
            model.what
            for model in functions.models.values()
            if not any(each.takes(key) for each in _used_with(model, functions))
        ]
        if 0 < len(without) < len(functions.models):
            yield (
                f"{key} is not taken by {listed(without)}, whose figures are repeated for each of "
                f"its values; {mend}"
            )


def without_keys_of(
    left_out: Mapping[str, Any], study: Study, functions: Functions, folders: Folders
) -> tuple[Study, list[str]]:
    """The study without the options and axes that only the functions `left_out` took."""
    given: Any = study
    grids = {name: spec.get(GRID, {}) for name, spec in given.models.items()}
    axes = [pair for grid in (study.grid, *grids.values()) for pair in grid.items()]
    plain = [key for key, levels in axes if not isinstance(levels, dict) and key != study.alpha]
    idle = [key for key in (*study.options, *plain) if not functions.take(key)]
    if not idle:
        return study, []
    others = {key: checked_functions(key[:-1])(key, specs, {}) for key, specs in left_out.items()}
    theirs = Functions(dataclasses.replace(study, **others), folders)
    gone = {key for key in idle if theirs.take(key)}

    def kept(values: Any) -> dict[str, Any]:
        return {key: value for key, value in values.items() if key not in gone}

    keys, remarks = without_names(vars(study), gone)
    models = {k: spec | {GRID: kept(grids[k])} for k, spec in given.models.items()}
    changed: dict[str, Any] = {
        "options": kept(study.options),
        "grid": kept(study.grid),
        "models": models,
    }
    return dataclasses.replace(study, **(keys | changed)), remarks


def _used_with(model: Signature, functions: Functions) -> list[Signature]:
    return [each for each in functions if each is model or each.call.role != "model"]


def _own_keys(study: Any, model: str) -> list[str]:
    return [*study.models[model].get(GRID, ())] if model else []


def _check_taken(kind: str, key: str, functions: Sequence[Signature], fault: str) -> None:
    takers = [each for each in functions if each.takes(key)]
    if not takers:
        wanted = {name for each in functions for name in each.parameters}
        raise unknown(kind, key, wanted, f"({fault})")
    if all(key in each.options for each in takers):
        raise StudyError(
            f"the {kind} {key!r} has no effect, as {takers[0].what} sets its own {key}"
        )


def _row_names(study: Any, grid: Grid, wanted: set[str]) -> list[str]:
    """The columns of `scenarios` that just name its rows, and look like no misspelling."""
    rows = study.scenarios or []
    columns, unset = {key for row in rows for key in row}, [*wanted - grid.parameters.keys()]
    return [
        axis.key
        for axis in grid.axes
        if axis.key in columns and len(axis.labels) == len(rows)
        if isinstance(axis.labels[0], str) or axis.labels == [*range(1, len(rows) + 1)]
        if not difflib.get_close_matches(axis.key.lower(), unset, cutoff=0.7)
    ]

"""The grid: the scenarios that a study's models, table, sample and axes make together."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from simstudy._checks import GRID, MODEL, MOST_REPLICATES, MOST_SCENARIOS, REPLICATES, whole
from simstudy._config.axes import Axis, Label, check_key, levels_of, make_axis
from simstudy._config.sampled import sampled_rows
from simstudy._errors import StudyError, unknown
from simstudy._study import Study
from simstudy._values import describe_scenario, text

_Rows = Sequence[Mapping[str, Any]]


class _Factor(NamedTuple):
    """Axes that vary together, with a row of their levels for each combination that occurs."""

    axes: list[Axis]
    levels: np.ndarray


class Grid:
    """The scenarios: models, table, sample and axes are crossed, the last changing fastest.

    `levels` has a row for each scenario, with its level on each of the `axes`. `parameters` has
    each name that the grid gives to functions, with the key of the axis that sets it.
    """

    def __init__(self, study: Study) -> None:
        """Take a study that has been through `resolve`."""
        given: Any = study
        table = given.scenarios or [{}]
        _refuse_repeated_keys(given)
        _refuse_too_many(given)
        self._has_models = bool(given.models)
        if self._has_models:
            table, first = _of_models(given.models, table)
        else:
            first = _of_table(table)
        factors = [first, _of_table(sampled_rows(given.sample, study.seed))]
        for axis in (make_axis(key, levels) for key, levels in study.grid.items()):
            factors.append(_Factor([axis], np.arange(len(axis.labels), dtype=np.int32)[:, None]))
        self.axes = [axis for factor in factors for axis in factor.axes]
        self.keys = [axis.key for axis in self.axes]
        self.parameters = _parameters(self.axes)

        shape = [len(factor.levels) for factor in factors]
        numbers = np.arange(math.prod(shape), dtype=np.int32)
        rows = [numbers // math.prod(shape[i + 1 :]) % size for i, size in enumerate(shape)]
        self.levels = np.hstack([f.levels[own] for f, own in zip(factors, rows, strict=True)])
        self._replicates = np.array([_replicates_in(row) for row in table])[rows[0]]
        self._only: list[Sequence[str]] | None = None
        self._left_out: dict[str, np.ndarray] = {}
        self._exclude(study.exclude)

    def __len__(self) -> int:
        return len(self.levels)

    def with_points(self, key: str, points: Sequence[tuple[int, float, Sequence[str]]]) -> Self:
        """Other scenarios. Each is one of these, with a value of `key` and the methods to run."""
        grid, column = copy.copy(self), self.keys.index(key)
        values = sorted({x for _, x, _ in points})
        grid.axes = [make_axis(key, values) if axis.key == key else axis for axis in self.axes]
        grid._keep([scenario for scenario, _, _ in points])
        grid.levels[:, column] = [values.index(x) for _, x, _ in points]
        grid._only = [methods for _, _, methods in points]
        grid._left_out = {}
        return grid

    def leaves_out(self, method: str, scenario: int) -> bool:
        if self._only is not None:
            return method not in self._only[scenario]
        return method in self._left_out and bool(self._left_out[method][scenario])

    def model(self, scenario: int) -> str:
        """The name of a scenario's model, which is "" if the study has only `model`."""
        return str(self.axes[0].labels[self.levels[scenario, 0]]) if self._has_models else ""

    def offered_to(self, model: str) -> list[tuple[str, Any]]:
        """Each parameter with each value that it has in any scenario of this model."""
        own = self.levels[self.matching({MODEL: model}, "")] if model else self.levels
        return [
            pair
            for column, axis in enumerate(self.axes)
            for level in np.unique(own[:, column]).tolist()
            for pair in axis.values[level].items()
        ]

    def replicates(self, usual: int) -> list[int]:
        """For each scenario, the number that the table of scenarios gives it, or else `usual`."""
        return [count or usual for count in self._replicates.tolist()]

    def columns(self) -> dict[str, list[Any]]:
        """By key, the label of each scenario."""
        return {
            axis.key: [axis.labels[level] for level in self.levels[:, column].tolist()]
            for column, axis in enumerate(self.axes)
        }

    def labels(self, scenario: int) -> dict[str, Label]:
        return {axis.key: axis.labels[level] for axis, level in self._of(scenario)}

    def values(self, scenario: int) -> dict[str, Any]:
        arguments: dict[str, Any] = {}
        for axis, level in self._of(scenario):
            arguments |= axis.values[level]
        return arguments

    def matching(self, cell: Mapping[str, Any], where: str) -> np.ndarray:
        """A mask of the scenarios that have the given value, or one of several, for each key."""
        if not (isinstance(cell, Mapping) and cell):
            raise StudyError(f"each entry {where} must give values of grid keys, not {cell!r}")
        mask = np.ones(len(self), dtype=bool)
        for key, wanted in cell.items():
            if key not in self.keys:
                raise unknown("grid key", key, self.keys, where)
            column = self.keys.index(key)
            choices = [wanted, *wanted] if isinstance(wanted, list | tuple) else [wanted]
            levels = [self.axes[column].level(choice) for choice in choices]
            mask &= np.isin(self.levels[:, column], [i for i in levels if i is not None])
        return mask

    def _of(self, scenario: int) -> Iterable[tuple[Axis, int]]:
        return zip(self.axes, self.levels[scenario].tolist(), strict=True)

    def _keep(self, scenarios: Any) -> None:
        self.levels, self._replicates = self.levels[scenarios], self._replicates[scenarios]

    def _exclude(self, exclude: Any) -> None:
        if not isinstance(exclude, list | tuple):
            raise StudyError("exclude must be a list of cells, as in [{n: 10, shift: 0}]")
        of_methods = [cell for cell in exclude if isinstance(cell, Mapping) and "method" in cell]
        for cell in exclude:
            if cell not in of_methods:
                self._keep(~self.matching(cell, "in exclude"))
        for cell in of_methods:
            keys, names = {k: v for k, v in cell.items() if k != "method"}, cell["method"]
            for name in map(str, names if isinstance(names, list | tuple) else [names]):
                earlier = self._left_out.get(name, False)
                self._left_out[name] = self.matching(keys, "in exclude") | earlier
        if not len(self):
            raise StudyError("exclude leaves no scenario")


def _columns(table: _Rows) -> list[str]:
    return [*{key: None for row in table for key in row if key != REPLICATES}]


def _refuse_repeated_keys(study: Any) -> None:
    """Several models may each vary a key of one name. Otherwise a key is set in one place."""
    columns = _columns(study.scenarios or [])
    sources = {
        "a column of scenarios": [key for key in columns if not (study.models and key == MODEL)],
        "a key of sample": [*study.sample["keys"]] if study.sample else [],
        f"in a model's {GRID}": [key for m in study.models.values() for key in m.get(GRID, ())],
        "a key of the grid": [*study.grid],
        "the key that names the models": [MODEL] if study.models else [],
    }
    places: dict[str, str] = {}
    for place, keys in sources.items():
        for key in keys:
            check_key(key)
            if places.setdefault(key, place) != place:
                raise StudyError(f"{key!r} is both {places[key]} and {place}")


def _refuse_too_many(study: Any) -> None:
    def combinations(axes: Mapping[str, Any], place: str) -> int:
        return math.prod(len(levels_of(key, given, place)) for key, given in axes.items())

    table = study.scenarios or [{}]
    of_models = sum(
        len(_rows_for(name, table)) * combinations(spec.get(GRID, {}), f"models.{name}.{GRID}")
        for name, spec in study.models.items()
    )
    sampled = study.sample["scenarios"] if study.sample else 1
    size = (of_models or len(table)) * sampled * combinations(study.grid, "grid")
    if size > MOST_SCENARIOS:
        raise StudyError(f"the grid has {size:,} scenarios; the limit is {MOST_SCENARIOS:,}")


def _parameters(axes: Sequence[Axis]) -> dict[str, str]:
    parameters: dict[str, str] = {}
    for axis in axes:
        for name in {name: None for values in axis.values for name in values}:
            if parameters.setdefault(name, axis.key) != axis.key:
                raise StudyError(f"grid.{parameters[name]} and grid.{axis.key} both set {name!r}")
    return parameters


def _replicates_in(row: Mapping[str, Any]) -> int:
    """0 where the row does not say."""
    if row.get(REPLICATES) is None:
        return 0
    return whole(1, MOST_REPLICATES)("the replicates of a scenario", row[REPLICATES], {})


def _rows_for(model: str, table: _Rows) -> _Rows:
    """A row of the table is for every model, unless it names one."""
    return [row for row in table if text(row.get(MODEL, model)) == model]


def _of_models(models: Mapping[str, Any], table: _Rows) -> tuple[_Rows, _Factor]:
    """Each model with each combination of its own keys, and each of its rows of the table."""
    for row in table:
        if MODEL in row and text(row[MODEL]) not in models:
            raise unknown("model", text(row[MODEL]), models, "in scenarios")
    rows: list[dict[str, Any]] = []
    settings: dict[tuple[str, str], dict[str, Any]] = {}  # by key and label
    for name, spec in models.items():
        if not _rows_for(name, table):
            raise StudyError(f"no row of scenarios is for the model {name!r}")
        place = f"models.{name}.{GRID}"
        axes = [make_axis(key, given, place) for key, given in spec.get(GRID, {}).items()]
        for axis in (axis for axis in axes if axis.named):
            for label, values in zip(axis.labels, axis.values, strict=True):
                if repr(settings.setdefault((axis.key, text(label)), values)) != repr(values):
                    raise StudyError(f"two models have different settings {label} of {axis.key}")
        cells = [
            axis.labels if axis.named else [values[axis.key] for values in axis.values]
            for axis in axes
        ]
        for combination in itertools.product(*cells):
            own = {MODEL: name} | {axis.key: x for axis, x in zip(axes, combination, strict=True)}
            rows += [{**row, **own} for row in _rows_for(name, table)]
    own_keys = [key for spec in models.values() for key in spec.get(GRID, ())]
    factor = _of_table(rows, first=[MODEL, *own_keys])
    factor.axes[0] = Axis(MODEL, [*models], [{} for _ in models], named=False)
    for column, axis in enumerate(factor.axes):
        places = [(axis.key, text(label)) for label in axis.labels]
        if any(place in settings for place in places):
            by_level = [*map(settings.get, places, axis.values)]
            factor.axes[column] = Axis(axis.key, axis.labels, by_level, named=True)
    return rows, factor


def _of_table(table: _Rows, first: Sequence[str] = ()) -> _Factor:
    """An axis for each column. A key that a row lacks does not apply to it."""
    keys = [*dict.fromkeys([*first, *_columns(table)])]
    axes, levels = [], np.empty((len(table), len(keys)), dtype=np.int32)
    for column, key in enumerate(keys):
        cells = [text(row[key]) if key in row else None for row in table]
        distinct = {cell: row[key] for cell, row in zip(cells, table, strict=True) if key in row}
        axis = make_axis(key, list(distinct.values()))
        if None in cells:
            axis = Axis(key, [*axis.labels, None], [*axis.values, {}], named=False)
        places = {cell: place for place, cell in enumerate([*distinct, None])}
        levels[:, column] = [places[cell] for cell in cells]
        axes.append(axis)
    numbers: dict[bytes, int] = {}
    for number, row in enumerate(levels):
        if numbers.setdefault(row.tobytes(), number) != number:
            raise StudyError(f"scenarios has this row twice: {describe_scenario(table[number])}")
    return _Factor(axes, levels)

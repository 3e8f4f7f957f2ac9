"""The grid: its axes, and the scenarios that they make."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from simstudy._errors import StudyError, unknown
from simstudy._store.columns import RESERVED
from simstudy._values import describe_scenario, is_number, matching_levels, text

MOST_SCENARIOS = 1_000_000

Label: TypeAlias = bool | int | float | str


@dataclass(frozen=True)
class Axis:
    """For each level, its label in the results and the values that it gives to functions."""

    key: str
    labels: list[Label]
    values: list[dict[str, Any]]
    named: bool

    def level(self, wanted: Any) -> int | None:
        """The place of the level that a user means by `wanted`."""
        return next(
            (self.labels.index(label) for label in matching_levels(wanted, self.labels)), None
        )


class Grid:
    """The scenarios: each row of `table` crossed with the axes, the last changing fastest."""

    def __init__(
        self,
        axes: Mapping[str, Any],
        exclude: Sequence[Mapping[str, Any]] = (),
        table: Any = None,
    ) -> None:
        """`table` is a list of mappings, as `resolve` leaves a study's scenarios."""
        levels = {key: _levels(key, given) for key, given in axes.items()}
        columns, rows = _columns(table or [{}])
        shape = [len(rows), *(len(given) for given in levels.values())]
        size = math.prod(shape)
        if size > MOST_SCENARIOS:
            raise StudyError(f"the grid has {size:,} scenarios; the limit is {MOST_SCENARIOS:,}")
        twice = [axis.key for axis in columns if axis.key in levels]
        if twice:
            raise StudyError(f"{twice[0]!r} is both a column of scenarios and a key of the grid")
        self.axes = [*columns, *(_axis(key, given) for key, given in levels.items())]
        self.keys = [axis.key for axis in self.axes]
        self.parameters: dict[str, str] = {}  # each name that the grid sets, with its axis
        for axis in self.axes:
            for name in {name: None for values in axis.values for name in values}:
                if self.parameters.setdefault(name, axis.key) != axis.key:
                    raise StudyError(
                        f"grid.{self.parameters[name]} and grid.{axis.key} both set {name!r}"
                    )
        places = np.arange(size, dtype=np.int32)
        first, *others = (places // math.prod(shape[i + 1 :]) % n for i, n in enumerate(shape))
        self.levels = np.column_stack([rows[first], *others])
        if not isinstance(exclude, list | tuple):
            raise StudyError("exclude must be a list of cells, as in [{n: 10, shift: 0}]")
        of_methods = [cell for cell in exclude if isinstance(cell, Mapping) and "method" in cell]
        for cell in exclude:
            if cell not in of_methods:
                self.levels = self.levels[~self.matching(cell, "in exclude")]
        self._only: list[Sequence[str]] | None = None
        self._left_out: dict[str, np.ndarray] = {}
        for cell in of_methods:
            keys, names = {k: v for k, v in cell.items() if k != "method"}, cell["method"]
            for name in map(str, names if isinstance(names, list | tuple) else [names]):
                earlier = self._left_out.get(name, False)
                self._left_out[name] = self.matching(keys, "in exclude") | earlier
        if not len(self):
            raise StudyError("exclude leaves no scenario")

    def __len__(self) -> int:
        return len(self.levels)

    def with_points(self, key: str, points: Sequence[tuple[int, float, Sequence[str]]]) -> Self:
        """Other scenarios. Each is one of these, with a value of `key` and the methods to run."""
        grid, column = copy.copy(self), self.keys.index(key)
        values = sorted({x for _, x, _ in points})
        grid.axes = [_axis(key, values) if axis.key == key else axis for axis in self.axes]
        grid.levels = self.levels[[scenario for scenario, _, _ in points]]
        grid.levels[:, column] = [values.index(x) for _, x, _ in points]
        grid._only = [methods for _, _, methods in points]
        grid._left_out = {}
        return grid

    def leaves_out(self, method: str, scenario: int) -> bool:
        if self._only is not None:
            return method not in self._only[scenario]
        return method in self._left_out and bool(self._left_out[method][scenario])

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


def _columns(table: Sequence[Mapping[str, Any]]) -> tuple[list[Axis], np.ndarray]:
    """An axis for each column of a table, and each row's level on each of them."""
    keys = list(dict.fromkeys(key for row in table for key in row))
    axes, rows = [], np.empty((len(table), len(keys)), dtype=np.int32)
    for column, key in enumerate(keys):
        cells = [row.get(key) for row in table]
        distinct = {text(cell): cell for cell in cells}
        axis = _axis(key, _levels(key, list(distinct.values())))
        axes.append(axis)
        places = {name: place for place, name in enumerate(distinct)}
        rows[:, column] = [places[text(cell)] for cell in cells]
        if any(key not in row for row in table):
            axis.values[places["null"]].clear()
    first: dict[bytes, int] = {}
    for number, row in enumerate(rows):
        if first.setdefault(row.tobytes(), number) != number:
            raise StudyError(f"scenarios has this row twice: {describe_scenario(table[number])}")
    return axes, rows


def _levels(key: Any, given: Any) -> Any:
    if not isinstance(key, str):
        raise StudyError(f"the grid key {key!r} must be a name")
    if key in RESERVED:
        raise StudyError(f"the grid key {key!r} is a column of the results; give it another name")
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    levels = given if isinstance(given, Mapping | range) else list(given)
    if not levels:
        raise StudyError(f"grid.{key} has no values")
    return levels


def _axis(key: str, levels: Any) -> Axis:
    named = isinstance(levels, Mapping)
    raw = [level.item() if isinstance(level, np.generic) else level for level in levels]
    if any(isinstance(level, float) and math.isnan(level) for level in raw):
        raise StudyError(f"grid.{key} has a value that is not a number")
    labels = _labels(raw)
    if any(" at 0x" in str(label) for label in labels):
        raise StudyError(f"the values of grid.{key} have no names; give it as {{name: value, …}}")
    if named:
        values = [_setting(key, label, levels[label]) for label in levels]
    else:
        fractional = any(isinstance(label, float) for label in labels)
        values = [{key: float(level) if fractional else level} for level in raw]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise StudyError(f"grid.{key} has the value {twice!r} twice")
    return Axis(key, labels, values, named)


def _setting(key: str, label: Any, setting: Any) -> dict[str, Any]:
    """A setting fixes several parameters. Anything else is a labelled value of the key itself."""
    return {key: label, **setting} if isinstance(setting, Mapping) else {key: setting}


def _labels(levels: list[Any]) -> list[Label]:
    """Labels of one type, so that they make one column."""
    if all(isinstance(level, bool) for level in levels):
        return levels
    if all(map(is_number, levels)):
        whole = all(abs(level) < 2**63 and level == int(level) for level in levels)
        return [int(level) if whole else float(level) for level in levels]
    return [text(level) for level in levels]

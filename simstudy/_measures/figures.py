"""The figures of many cells, from their sums. Each measure is computed for all of them at once."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from simstudy._measures import formulas
from simstudy._measures.formulas import Result
from simstudy._measures.moments import Moments, Series
from simstudy._measures.outcomes import Floats, Mask, element_name
from simstudy._measures.sums import Sums
from simstudy._measures.table import MEASURES, NEED_ROWS, PROPORTIONS, TABLE, Measure
from simstudy._measures.truth_error import MOVES, truth_effect, unmarked

TargetKind: TypeAlias = Literal["number", "curve", "each", "element", "output"]
# The columns of a table of figures. The first, "place", has the place of each row's `Target`.
Rows: TypeAlias = dict[str, np.ndarray]

_NONE = Moments()
_COLUMNS = ("place", "measure", "value", "mcse", "n_used", "truth_effect")
_FROM_SUMS = [TABLE[name] for name in MEASURES if name not in (*NEED_ROWS, "failure_rate")]


class Figure(NamedTuple):
    """The value of a measure, with its Monte Carlo error and the replicates that it uses."""

    name: str
    value: float
    mcse: float
    n_used: int
    truth_effect: float = 0.0  # the part of `mcse` that is due to a simulated truth, with a sign


class Target(NamedTuple):
    """A target or an output of one cell, and on how many of its replicates it failed."""

    cell: int  # the place of its cell among those that were given
    name: str
    kind: TargetKind
    failed: int
    replicates: int


def attempted(sums: Sums) -> list[str]:
    """The targets to report, and then the outputs.

    A method that failed throughout has shown no target, and failed on those of the model.
    """
    series = sums.targets
    outputs = sorted(name for name, own in series.items() if own.get("output", _NONE).n)
    shown = [
        t for t in sums.known if t in series and (series[t]["answered"].n or "failed" in series[t])
    ]
    return [*shown, *outputs] or sums.known or [""]


class Figures:
    """All that is reported of some cells.

    The study's keys say which further measures are wanted, and how spreads are judged.
    """

    def __init__(self, cells: Sequence[Sums], study: Mapping[str, Any]) -> None:
        self.targets: list[Target] = []
        self._added: list[tuple[int, Figure]] = []
        self._series = self._gathered(cells)
        self._kinds = np.array([target.kind for target in self.targets], dtype="U7")
        self._errors = self._series["error"]
        if study.get("empirical_se_mcse") != "kurtosis":
            self._series.update({k: m._replace(m4=0 * m.n) for k, m in self._series.items()})
        self._asked = study.get("measures", ())
        self._wanted = [m for m in _FROM_SUMS if m.appears == "always" or m.name in self._asked]

    def add(self, place: int, figures: Iterable[Figure]) -> None:
        """Give the target at this place further figures, such as those that need every row."""
        self._added += [(place, figure) for figure in figures]

    def add_target(self, target: Target, figures: Iterable[Figure]) -> None:
        """Give a cell a target that its sums do not have."""
        self.targets.append(target)
        self.add(len(self.targets) - 1, figures)

    def places_by_cell(self) -> dict[int, list[int]]:
        by_cell = defaultdict(list)
        for place, target in enumerate(self.targets):
            by_cell[target.cell].append(place)
        return by_cell

    def summary(self) -> Rows:
        """The figures of each cell in turn. Each target's failure rate comes last."""
        parts = self._with_truth_error(self._measures)
        if self._added:
            places, figures = zip(*self._added, strict=True)
            names, *numbers = zip(*figures, strict=True)
            columns = [np.array(places), np.array(names, object), *map(np.array, numbers)]
            parts.append(dict(zip(_COLUMNS, columns, strict=True)))
        failed, replicates = np.reshape([target[3:] for target in self.targets], (-1, 2)).T
        has_rate = np.array([target.kind != "output" for target in self.targets], dtype=bool)
        has_rate[[place for place, figure in self._added if figure.name == "failure_rate"]] = False
        parts.append(_rows("failure_rate", has_rate, formulas.share_of(failed, replicates)))
        rows = self._in_order(parts)
        return rows | {"n_failed": failed[rows["place"]].astype(int)}

    def comparisons(self) -> Rows:
        """Each method minus the reference, with the Monte Carlo error of a paired difference."""
        return self._in_order(self._with_truth_error(self._differences))

    def diagnostics(self) -> Rows:
        errors = self._errors
        places = np.flatnonzero((errors.m2 > 0) & (self._kinds != "curve"))
        counts = errors.n[places].astype(int)
        return {"place": places, "estimate_kurtosis": errors.kurtosis[places], "n_used": counts}

    def of_measure(self, name: str) -> Iterator[tuple[Target, Figure]]:
        rows = self.summary()
        own = (rows[column][rows["measure"] == name].tolist() for column in _COLUMNS)
        for place, *figure in zip(*own, strict=True):
            yield self.targets[place], Figure(*figure)

    def _gathered(self, cells: Sequence[Sums]) -> Series:
        """List the targets, and give each series its moments as arrays over them."""
        # By the names of their series, the places and the moments of the single targets.
        alike: dict[tuple[str, ...], tuple[list[int], list[Moments]]] = {}
        families: list[tuple[slice, Series]] = []
        for cell, sums in enumerate(cells):
            count = sums.stop - sums.start
            for name in attempted(sums):
                series = sums.targets.get(name, {})
                places, moments = alike.setdefault(tuple(series), ([], []))
                places.append(len(self.targets))
                moments += series.values()
                kind = _kind(name, sums)
                self.targets.append(Target(cell, name, kind, _failed(sums, series, kind), count))
                if kind == "each":
                    first, each = len(self.targets), sums.each.get(name, {})
                    failed = np.broadcast_to(_failed(sums, each, kind), len(sums.elements[name]))
                    self.targets += [
                        Target(cell, element_name(name, element), "element", int(lost), count)
                        for element, lost in zip(sums.elements[name], failed, strict=True)
                    ]
                    families.append((slice(first, len(self.targets)), each))

        size, fields = len(self.targets), len(Moments._fields)
        gathered: Series = defaultdict(lambda: Moments(*np.zeros((fields, size))))
        for names, (places, moments) in alike.items():
            numbers = np.fromiter(itertools.chain.from_iterable(moments), float)
            by_series = numbers.reshape(len(places), len(names), fields).transpose(1, 2, 0)
            for name, own in zip(names, by_series, strict=True):
                for field, values in zip(gathered[name], own, strict=True):
                    field[places] = values
        for elements, each in families:
            for name, of_elements in each.items():
                for field, values in zip(gathered[name], of_elements, strict=True):
                    field[elements] = values
        return gathered

    def _with_truth_error(self, compute: Callable[[Series], Iterator[Any]]) -> list[Rows]:
        """`compute` gives the same measures in the same order, whatever the series."""
        versions = [self._series]
        for mark in (
            MOVES if "truth_mcse" in self._series and self._series["truth_mcse"].n.any() else ()
        ):
            moved = {unmarked(k): each for k, each in self._series.items() if k.endswith(mark)}
            versions.append(self._series | moved)
        parts = []
        with np.errstate(all="ignore"):
            for (name, applies, result), *others in zip(*map(compute, versions), strict=True):
                ends = [
                    np.where(counts > 0, values, np.nan) for _, _, (values, _, counts) in others
                ]
                effects = truth_effect(result[0], *ends) if ends else None
                parts.append(_rows(name, applies, result, effects))
        return parts

    def _measures(self, series: Series) -> Iterator[tuple[str, Mask, Result]]:
        yield "mean", self._kinds == "output", formulas.mean(series["output"], series)
        for measure in self._wanted:
            for own, applies in self._uses(measure):
                for needed in filter(None, [own, *(each.__name__ for each in measure.also)]):
                    applies = applies & (series[needed].n > 0)
                yield measure.name, applies, measure.formula(series[own], series)

    def _differences(self, series: Series) -> Iterator[tuple[str, Mask, Result]]:
        yield "mean", self._kinds == "output", formulas.mean(series["paired_output"], series)
        # A method that never tests has made no discoveries, but has no rate of them either.
        both_test = (series["tested"].n > 0) & (series["reference_tested"].n > 0)
        for measure in (measure for measure in self._wanted if measure.paired):
            for own, applies in self._uses(measure):
                applies = applies & (self._kinds != "output")
                if measure.also:
                    applies &= both_test | (self._kinds != "each")
                mean, error, n = formulas.mean(series[f"paired_{own}"], series)
                if measure.name in PROPORTIONS:  # two methods may disagree more rarely than 1 in n
                    error = np.where(error == 0, formulas.least_error(n), error)
                yield measure.name, applies, (mean, error, n)

    def _uses(self, measure: Measure) -> Iterator[tuple[str, Mask]]:
        """The name of each series that the measure has, with the targets that it is for."""
        kinds = ["number", "element"]
        if measure.for_curves:
            kinds.append("curve")
        if measure.needs_only_estimates and measure.name in self._asked:
            kinds.append("output")
        if measure.series or not measure.of_family:
            yield measure.series.__name__ if measure.series else "", np.isin(self._kinds, kinds)
        if measure.of_family:
            yield measure.of_family.__name__, self._kinds == "each"

    def _in_order(self, parts: list[Rows]) -> Rows:
        rows = {name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS}
        cells = np.array([target.cell for target in self.targets], dtype=int)
        order = np.lexsort((rows["place"], cells[rows["place"]]))
        return {name: column[order] for name, column in rows.items()}


def _rows(name: str, applies: Mask, result: Result, effects: Floats | None = None) -> Rows:
    values, errors, counts = result
    places = np.flatnonzero(applies & (counts > 0))
    own = np.zeros(len(places)) if effects is None else effects[places]
    names, errors = np.full(len(places), name, dtype=object), np.hypot(errors[places], own)
    columns = places, names, values[places], errors, counts[places].astype(int), own
    return dict(zip(_COLUMNS, columns, strict=True))


def _kind(target: str, sums: Sums) -> TargetKind:
    series = sums.targets.get(target, {})
    if target in sums.elements:
        return "each"
    return "output" if "output" in series else "curve" if "points" in series else "number"


def _failed(sums: Sums, series: Series, kind: TargetKind) -> Any:
    """The number of replicates on which a target failed, or that for each element of a family."""
    if sums.selects or kind == "output":
        return sums.lost + series.get("failed", _NONE).n - series.get("spared", _NONE).n
    return sums.stop - sums.start - series.get("answered", _NONE).n - series.get("absent", _NONE).n

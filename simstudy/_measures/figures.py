"""A cell's sums as the figures of each of its targets."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from simstudy._measures import formulas
from simstudy._measures.moments import Moments, Series
from simstudy._measures.outcomes import element_name
from simstudy._measures.sums import Sums
from simstudy._measures.table import MEASURES, NEED_ROWS, TABLE, Measure
from simstudy._measures.truth_error import MOVES, unmarked

TargetKind: TypeAlias = Literal["number", "curve", "each", "element", "output"]

_NONE = Moments()
_ROUNDING = 1e-12
_FROM_SUMS = [TABLE[name] for name in MEASURES if name not in (*NEED_ROWS, "failure_rate")]


class Figure(NamedTuple):
    """The value of a measure, with its Monte Carlo error and the replicates that it rests on."""

    name: str
    value: float
    mcse: float
    n_used: int
    truth_effect: float = 0.0  # the part of `mcse` that is due to a simulated truth, with a sign

    def allowing_for(self, low: float, high: float) -> "Figure":
        """With the error of a simulated truth, from the values that moving it gives."""
        effect = (high - low) / 2
        if not _ROUNDING * abs(self.value) < abs(effect) < math.inf:
            return self
        return self._replace(mcse=math.hypot(self.mcse, effect), truth_effect=effect)


class Figures(NamedTuple):
    """All that is reported of one target of one method in one scenario."""

    target: str
    kind: TargetKind
    measures: list[Figure]
    differences: list[Figure]  # from the reference method
    failed: int
    error: Moments


def attempted(sums: Sums) -> list[str]:
    """The targets to report, and then the outputs.

    A method that failed throughout has shown no target, and failed on those of the model.
    """
    outputs = sorted(name for name, series in sums.targets.items() if series.get("output", _NONE).n)
    shown = {t for t, s in sums.targets.items() if s["answered"].n or "failed" in s}
    targets = [target for target in sums.known if target in shown]
    return [*targets, *outputs] or sums.known or [""]


def failure_rate(failed: float, count: int) -> Figure:
    return Figure("failure_rate", *formulas.share_of(failed, count))


def figures(sums: Sums, study: Mapping[str, Any]) -> Iterator[Figures]:
    """The study's keys say which further measures are wanted, and how spreads are judged."""
    count, asked = sums.stop - sums.start, study.get("measures", ())
    wanted = [each for each in _FROM_SUMS if each.appears == "always" or each.name in asked]

    def of(target: str, kind: TargetKind, series: Series) -> Figures:
        if sums.selects or kind == "output":
            failed = sums.lost + series.get("failed", _NONE).n - series.get("spared", _NONE).n
        else:
            failed = count - series.get("answered", _NONE).n - series.get("absent", _NONE).n
        errors = series.get("error", _NONE)
        series = {name: moments for name, moments in series.items() if moments.n}
        if study.get("empirical_se_mcse") != "kurtosis":
            series |= {k: moments._replace(m4=0.0) for k, moments in series.items() if moments.m4}
        if kind == "output":
            own = [each for each in wanted if each.needs_only_estimates and each.name in asked]
            values = [*_mean_of("output", series), *_values(own, kind, series)]
            return Figures(target, kind, values, _mean_of("paired_output", series), failed, _NONE)
        own = [each for each in wanted if each.for_curves] if kind == "curve" else wanted
        values = _with_truth_error(lambda each: [*_values(own, kind, each)], series)
        differences = _with_truth_error(lambda each: _differences(own, kind, each), series)
        values.append(failure_rate(failed, count))
        return Figures(target, kind, values, differences, failed, errors)

    for target in attempted(sums):
        series = sums.targets.get(target, {})
        if target in sums.elements:
            yield of(target, "each", series)
            names = sums.elements[target]
            for name, own in zip(names, _split(sums.each.get(target, {}), len(names)), strict=True):
                yield of(element_name(target, name), "element", own)
        elif "output" in series:
            yield of(target, "output", series)
        else:
            yield of(target, "curve" if "points" in series else "number", series)


def _with_truth_error(figures_of: Callable[[Series], list[Figure]], series: Series) -> list[Figure]:
    moved = [{unmarked(k): v for k, v in series.items() if k.endswith(mark)} for mark in MOVES]
    if not any(moved):
        return figures_of(series)
    low, high = ({f.name: f.value for f in figures_of(series | each)} for each in moved)
    return [
        figure.allowing_for(low.get(figure.name, math.nan), high.get(figure.name, math.nan))
        for figure in figures_of(series)
    ]


def _mean_of(name: str, series: Series) -> list[Figure]:
    return [Figure("mean", *formulas.mean(series[name], series))] if name in series else []


def _values(wanted: list[Measure], kind: TargetKind, series: Series) -> Iterator[Figure]:
    for measure in wanted:
        own = measure.of_family if kind == "each" else measure.series
        if measure.series or measure.of_family:
            if not own or own.__name__ not in series:
                continue
            if measure.also and any(each.__name__ not in series for each in measure.also):
                continue
        result = measure.formula(series[own.__name__] if own else _NONE, series)
        if result:
            yield Figure(measure.name, *result)


def _differences(wanted: list[Measure], kind: TargetKind, series: Series) -> list[Figure]:
    """This method minus the reference, each with the Monte Carlo error of a paired difference."""
    differences = []
    for measure in wanted:
        own = measure.of_family if kind == "each" else measure.series
        moments = own and measure.paired and series.get(f"paired_{own.__name__}")
        # A method that never tests has made no discoveries, but has no rate of them either.
        is_of_tests = kind == "each" and measure.also
        if moments and (not is_of_tests or {"tested", "reference_tested"} <= series.keys()):
            differences.append(Figure(measure.name, *formulas.mean(moments, series)))
    return differences


def _split(series: Series, size: int) -> list[Series]:
    """The series of each element, in plain numbers."""
    elements: list[Series] = [{} for _ in range(size)]
    for name, moments in series.items():
        n, *rest = (np.broadcast_to(values, size) for values in moments)
        rows = zip(n.astype(int).tolist(), *(values.tolist() for values in rest), strict=True)
        for element, row in zip(elements, rows, strict=True):
            element[name] = Moments(*row)
    return elements

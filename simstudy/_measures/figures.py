"""A cell's sums as the figures of each of its targets."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from simstudy._measures.formulas import Measure, differences, measures, share
from simstudy._measures.moments import Moments
from simstudy._measures.outcomes import element_name
from simstudy._measures.series import OF_TESTS
from simstudy._measures.sums import Series, Sums

Kind: TypeAlias = Literal["number", "curve", "each", "element", "output"]

_NONE = Moments()


class Figures(NamedTuple):
    """All that is reported of one target of one method in one scenario."""

    target: str
    kind: Kind
    measures: list[Measure]
    differences: list[Measure]  # from the reference method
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


def figures(sums: Sums, *, kurtosis: bool = False) -> Iterator[Figures]:
    count = sums.stop - sums.start

    def of(target: str, kind: Kind, series: Series) -> Figures:
        if sums.selects or kind == "output":
            failed = sums.lost + series.get("failed", _NONE).n - series.get("spared", _NONE).n
        else:
            failed = count - series.get("answered", _NONE).n - series.get("absent", _NONE).n
        found = measures(series, kurtosis=kurtosis)
        if kind != "output":
            found.append(share("failure_rate", failed / count, count))
        return Figures(target, kind, found, differences(series), failed, series.get("error", _NONE))

    for target in attempted(sums):
        series = sums.targets.get(target, {})
        if target in sums.elements:
            yield of(target, "each", _if_tested(series))
            names = sums.elements[target]
            for name, own in zip(names, _split(sums.each.get(target, {}), len(names)), strict=True):
                yield of(element_name(target, name), "element", own)
        elif "output" in series:
            yield of(target, "output", series)
        else:
            yield of(target, "curve" if "points" in series else "number", series)


def _if_tested(series: Series) -> Series:
    """A method that never tests has made no discoveries, but has no rate of them either."""
    paired = [f"paired_{name}" for name in OF_TESTS]
    if not series.get("tested", _NONE).n:
        unwanted = [*OF_TESTS, *paired]
    else:
        unwanted = [] if series.get("reference_tested", _NONE).n else paired
    return {name: found for name, found in series.items() if name not in unwanted}


def _split(series: Series, size: int) -> list[Series]:
    """The series of each element, in plain numbers."""
    elements: list[Series] = [{} for _ in range(size)]
    for name, found in series.items():
        n, *rest = (np.broadcast_to(values, size) for values in found)
        rows = zip(n.astype(int).tolist(), *(values.tolist() for values in rest), strict=True)
        for element, row in zip(elements, rows, strict=True):
            element[name] = Moments(*row)
    return elements

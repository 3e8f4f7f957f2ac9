"""What every measure is computed from: the moments of a few series over the replicates."""

import functools
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstudy._errors import StudyError
from simstudy._measures.moments import (
    Moments,
    Series,
    counts_of_rows,
    moments,
    moments_of_rows,
    of_lists,
    shares,
    shares_of_rows,
)
from simstudy._measures.outcomes import (
    Columns,
    Halt,
    Mask,
    Note,
    Outcomes,
    any_of,
    check_same_elements,
    concatenate,
)
from simstudy._measures.series import (
    SeriesFunction,
    Values,
    judged_by_p,
    points,
    truth,
    truth_mcse,
    unbounded,
)
from simstudy._measures.table import NEED_ROWS, ON_REQUEST, PROPORTIONS, TABLE
from simstudy._measures.truth_error import MOVES, unmarked, with_truth_moved

# The series of 0 and 1, which are quicker to count than to sum.
_FLAGS = {"unbounded", "judged_by_p", "tested"} | {
    each.__name__
    for name in PROPORTIONS
    for each in (TABLE[name].series, TABLE[name].of_family)
    if each
}
# The series whose third and fourth moments are needed, for the errors of spreads.
_HIGHER = {"error", "paired_error", "joint_error", "joint_reference_error", "joint_sum"}
_PAIRED = {"output"} | {
    each.__name__ for m in TABLE.values() if m.paired for each in (m.series, m.of_family) if each
}
_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?\d[\d.,]*(e[-+]?\d+)?")
_MOST_KINDS = 20
SHORT = 1000  # replicates


class Tally(NamedTuple):
    """How often a kind of failure or warning was met, with the first replicate and its words."""

    first: int
    message: str
    times: int
    halt: Halt | None = None


class Rules(NamedTuple):
    """What a study decides about its sums in one scenario."""

    alpha: float
    further: tuple[str, ...] = ()  # the measures that are asked for, and that come from sums
    level: float | None = None  # the nominal coverage, if one of those measures uses it

    @classmethod
    def of(cls, study: Mapping[str, Any], scenario: Mapping[str, Any]) -> "Rules":
        """From the keys of a study, and the grid's values in a scenario."""
        asked = study.get("measures", ())
        further = tuple(name for name in ON_REQUEST if name in asked and name not in NEED_ROWS)
        level = None
        for name in (name for name in ON_REQUEST if name in asked and TABLE[name].uses_level):
            if study["nominal_coverage"] is None:
                raise StudyError(f"{name} needs the level of the intervals; set nominal_coverage")
            level = _share("nominal_coverage", study, scenario)
        return cls(_share("alpha", study, scenario), further, level)


def _share(key: str, study: Mapping[str, Any], scenario: Mapping[str, Any]) -> float:
    """A key of the study that is a number, or names the grid key that has one."""
    given = study[key]
    if not isinstance(given, str):
        return float(given)
    value = scenario[given]
    if not (isinstance(value, float) and 0 < value < 1):
        raise StudyError(
            f"{given}, which is the study's {key}, must lie strictly between 0 and 1, not {value!r}"
        )
    return float(value)


class Summand(NamedTuple):
    """What is summed: a method's outcomes, the rules, and the reference's outcomes."""

    outcomes: Outcomes
    rules: Rules
    reference: Outcomes | None


@dataclass
class Sums:
    """A mergeable summary of one method over the replicates `start` to `stop`.

    An `Each` has the series of its family in `targets`, and those of its elements in `each`.
    """

    start: int
    stop: int
    targets: dict[str, Series] = field(default_factory=dict)
    tallies: dict[tuple[str, str], Tally] = field(default_factory=dict)  # by kind and pattern
    known: list[str] = field(default_factory=list)  # the model's targets, attempted or not
    each: dict[str, Series] = field(default_factory=dict)
    elements: dict[str, list[str]] = field(default_factory=dict)
    lost: int = 0  # replicates on which the method failed altogether
    selects: bool = False  # whether it ever returned no target
    setup: dict[str, float] = field(default_factory=dict)  # as `Outcomes` has it

    def merged(self, following: "Sums") -> "Sums":
        for target in self.elements.keys() & following.elements.keys():
            check_same_elements(target, self.elements[target], following.elements[target])
        both = Sums(
            self.start,
            following.stop,
            _merged(self.targets, following.targets),
            dict(self.tallies),
            list(dict.fromkeys(self.known + following.known)),
            _merged(self.each, following.each),
            self.elements | following.elements,
            self.lost + following.lost,
            self.selects or following.selects,
            self.setup,
        )
        for (kind, pattern), tally in following.tallies.items():
            both.count(kind, pattern, tally)
        return both

    def count(self, kind: str, pattern: str, tally: Tally) -> None:
        if (kind, pattern) not in self.tallies and len(self.tallies) >= _MOST_KINDS:
            pattern, tally = "", tally._replace(message="other messages")
        if earlier := self.tallies.get((kind, pattern)):
            tally = min(earlier, tally)._replace(times=earlier.times + tally.times)
        self.tallies[kind, pattern] = tally


def _merged(first: dict[str, Series], second: dict[str, Series]) -> dict[str, Series]:
    both = first | second
    for target in first.keys() & second.keys():
        a, b = first[target], second[target]
        both[target] = a | b | {name: a[name].merged(b[name]) for name in a if name in b}
    return both


def pattern_of(message: str) -> str:
    """Messages that differ only in their numbers are of one kind."""
    return _NUMBER.sub("#", message)


def sum_outcomes(outcomes: Outcomes, rules: Rules, reference: Outcomes | None = None) -> Sums:
    return sum_together([Summand(outcomes, rules, reference)])[0]


def sum_together(runs: Sequence[Summand]) -> list[Sums]:
    """The sums of each of many runs, which are the same to the last digit as it has alone."""
    by_place: dict[int, Sums] = {}
    for places, whole in end_to_end(runs):
        own = sum_runs(whole, len(places), [runs[place].outcomes for place in places])
        by_place.update(zip(places, own, strict=True))
    return [by_place[place] for place in range(len(runs))]


def end_to_end(runs: Sequence[Summand]) -> Iterator[tuple[list[int], Summand]]:
    """The places of the runs that have one form, and those runs as one.

    For a short run NumPy's cost is that of its calls, which the runs then share. A reference that
    has only the first replicates of a run pairs with those.
    """
    alike: dict[Hashable, list[int]] = {}
    references: list[Any] = []
    for place, (outcomes, rules, reference) in enumerate(runs):
        if reference is not None and reference.stop < outcomes.stop:
            reference = concatenate([reference, Outcomes(reference.stop, outcomes.stop)])
        references.append(reference)
        forms = _form(outcomes), () if reference is None else _form(reference)
        alike.setdefault(place if None in forms else (rules, forms), []).append(place)
    for places in alike.values():
        own, theirs = [runs[place].outcomes for place in places], [references[p] for p in places]
        reference = None if theirs[0] is None else _joined(theirs)
        yield places, Summand(_joined(own), runs[places[0]].rules, reference)


def _form(outcomes: Outcomes) -> Hashable | None:
    if outcomes.elements or len(outcomes) > SHORT:
        return None
    noted = outcomes.notes and frozenset((note.kind, note.target) for note in outcomes.notes)
    layout = ((target, *columns) for target, columns in outcomes.targets.items())
    return len(outcomes), noted or None, *layout


def _joined(each: Sequence[Outcomes]) -> Outcomes:
    if len(each) == 1:
        return each[0]
    targets = {
        target: {k: np.concatenate([part.targets[target][k] for part in each]) for k in columns}
        for target, columns in each[0].targets.items()
    }
    size = len(each[0])
    notes = [
        note._replace(replicates=[i - part.start + place * size for i in note.replicates])
        for place, part in enumerate(each)
        for note in part.notes
    ]
    return Outcomes(0, len(each) * size, targets, notes)


def sum_runs(summand: Summand, runs: int, each: Sequence[Outcomes] = ()) -> list[Sums]:
    """The sums of so many equal runs that lie end to end. There are several only without elements.

    If `each` has the runs by themselves, the sums get their numbers, tallies and set-ups.
    """
    whole, rules, reference = summand
    known = [name for name, columns in whole.targets.items() if "output" not in columns]
    by_run = [
        Sums(0, len(whole) // runs, known=known, elements=whole.elements) for _ in range(runs)
    ]
    for sums, own in zip(by_run, each, strict=False):
        sums.start, sums.stop, sums.setup = own.start, own.stop, own.setup
        if own.notes:
            _tally(sums, own)
    lost = whole.lost() if whole.notes else None
    if lost is not None:
        for sums, count in zip(by_run, counts_of_rows(lost.reshape(runs, -1)), strict=True):
            sums.lost = count
    noted = {note.target for note in whole.notes if note.kind == "failure"}
    with np.errstate(all="ignore"):
        for target, columns in whole.targets.items():
            states = {"answered": whole.answered(target)}
            if "absent" in columns:
                states["absent"] = columns["absent"] == 1
            if lost is not None and target in noted:
                unanswered = ~np.logical_or.reduce(list(states.values()))
                states["failed"] = (unanswered.T & whole.failed(target) & ~lost).T
            if lost is not None and "output" in columns:
                states["spared"] = states["answered"] & lost
            if len(states) == 1 and not states["answered"].any():
                continue
            ours = _series(whole, target, rules)
            if reference is not None and target in reference.targets:
                for series, theirs in zip(ours, _series(reference, target, rules), strict=False):
                    series |= _paired(series, theirs)
            if target in whole.elements:
                by_run[0].each[target] = _of_elements(ours[0], states)
                states = _of_whole(states)
            for sums, by_name in zip(by_run, _of_runs(ours[-1], states, runs), strict=True):
                if len(states) > 1 or by_name["answered"].n:
                    sums.targets[target] = by_name
    return by_run


def _series(outcomes: Outcomes, target: str, rules: Rules) -> list[Columns]:
    """The target's series, and after them for an `Each` those of its family."""
    columns = outcomes.targets[target]
    if "output" in columns:
        finite = np.where(np.isinf(columns["output"]), np.nan, columns["output"])
        values = Values({"estimate": finite}, rules.alpha, rules.level)
        return [{"output": finite} | values.those_of(_wanted(rules.further, "output"))]
    values = Values(columns, rules.alpha, rules.level)
    kinds = ["curve" if "points" in columns else "number"]
    if target in outcomes.elements:
        kinds.append("each")
    by_kind = [values.those_of(_wanted(rules.further, kind)) for kind in kinds]
    for mark in MOVES if "truth_mcse" in columns else ():
        moved = Values(with_truth_moved(columns, mark), rules.alpha, rules.level)
        for series, kind in zip(by_kind, kinds, strict=True):
            made = moved.those_of(_wanted(rules.further, kind))
            series |= {name + mark: each for name, each in made.items()}
    return by_kind


@functools.cache
def _wanted(further: tuple[str, ...], kind: str) -> list[SeriesFunction]:
    """The series that are summed for this kind of target."""
    wanted: list[SeriesFunction] = []
    if kind in ("number", "curve"):
        wanted += [points, unbounded, judged_by_p]  # which are no measure's own
    if kind == "number":
        wanted += [truth, truth_mcse]  # for the table of scenarios
    for measure in TABLE.values():
        own = measure.of_family if kind == "each" else measure.series
        is_asked = measure.name in further or (measure.appears == "always" and kind != "output")
        if own and is_asked and (measure.for_curves or kind != "curve"):
            wanted += [own, *measure.also]
    return list(dict.fromkeys(wanted))


def _paired(ours: Columns, theirs: Columns) -> Columns:
    """Differences from the reference method, on the replicates where both have a value."""
    paired = [name for name in ours if name in theirs and unmarked(name) in _PAIRED]
    series = {f"paired_{name}": ours[name] - theirs[name] for name in paired}
    if "paired_error" in series:
        difference = series["paired_error"]  # adding 0 times this keeps the replicates in common
        series["joint_error"] = ours["error"] + 0 * difference
        series["joint_reference_error"] = theirs["error"] + 0 * difference
        series["joint_sum"] = ours["error"] + theirs["error"]
    if "tested" in theirs:
        series["reference_tested"] = theirs["tested"]
    return series


def _of_whole(states: dict[str, Mask]) -> dict[str, Mask]:
    """A family has the first of these states that any of its elements has."""
    whole: dict[str, Mask] = {}
    for state, mask in states.items():
        whole[state] = any_of(mask) & ~np.logical_or.reduce([*whole.values()])
    return whole


def _of_elements(series: Columns, states: dict[str, Mask]) -> Series:
    return {
        name: shares(values) if name in _FLAGS else moments(values, higher=name in _HIGHER)
        for name, values in series.items()
    } | {state: Moments(mask.sum(0, dtype=float)) for state, mask in states.items()}


def _of_runs(series: Columns, states: dict[str, Mask], runs: int) -> list[Series]:
    """The moments in each of so many equal runs."""
    by_series = {}
    for name, values in series.items():
        rows = values.reshape(runs, -1)
        by_series[name] = (
            shares_of_rows(rows)
            if name in _FLAGS
            else moments_of_rows(rows, higher=name in _HIGHER)
        )
    for state, mask in states.items():
        by_series[state] = of_lists(counts_of_rows(mask.reshape(runs, -1)))
    return [dict(zip(by_series, run, strict=True)) for run in zip(*by_series.values(), strict=True)]


def _tally(sums: Sums, outcomes: Outcomes) -> None:
    met: dict[tuple[str, str], dict[int, Note]] = {}
    for note in outcomes.notes:
        if note.kind == "selects":
            sums.selects = True
        else:
            replicates = met.setdefault((note.kind, pattern_of(note.message)), {})
            replicates.update(dict.fromkeys(note.replicates, note))
    for (kind, pattern), replicates in sorted(met.items(), key=lambda item: min(item[1])):
        first = min(replicates)
        note = replicates[first]
        sums.count(kind, pattern, Tally(first, note.message, len(replicates), note.halt))


def merge_in_tree(parts: list[Sums], unit: int) -> list[Sums]:
    """Merge consecutive sums wherever two make a whole node of a binary tree over the units.

    Floating-point sums depend on their order. This fixes the order, whoever computed each unit.
    """
    done: list[Sums] = []
    for part in parts:
        done.append(part)
        while len(done) > 1 and _are_siblings(done[-2], done[-1], unit):
            done[-2:] = [done[-2].merged(done[-1])]
    return done


def _are_siblings(left: Sums, right: Sums, unit: int) -> bool:
    size = left.stop - left.start
    twins = left.stop == right.start and right.stop - right.start == size
    return twins and size % unit == 0 and left.start % (2 * size) == 0

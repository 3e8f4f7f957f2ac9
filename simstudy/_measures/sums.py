"""What every measure is computed from: the moments of a few series over the replicates."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from simstudy._measures.moments import Moments, moments, shares
from simstudy._measures.outcomes import Columns, Outcomes

Series: TypeAlias = dict[str, Moments]

_SHARES = {"covered", "rejected", "rejected_under_null", "unbounded"}
_PAIRED = ("error", "squared_error", "covered", "width", "rejected")
_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?\d[\d.,]*(e[-+]?\d+)?")
_MOST_KINDS = 20


class Tally(NamedTuple):
    """How often a kind of failure or warning was met, with the first replicate and its words."""

    first: int
    message: str
    times: int


@dataclass
class Sums:
    """A mergeable summary of one method over the replicates `start` to `stop`."""

    start: int
    stop: int
    targets: dict[str, Series] = field(default_factory=dict)
    tallies: dict[tuple[str, str], Tally] = field(default_factory=dict)  # by kind and pattern
    known: list[str] = field(default_factory=list)  # the model's targets, attempted or not

    def merged(self, following: "Sums") -> "Sums":
        known = list(dict.fromkeys(self.known + following.known))
        both = Sums(self.start, following.stop, {}, dict(self.tallies), known)
        for target in self.targets | following.targets:
            a, b = self.targets.get(target, {}), following.targets.get(target, {})
            both.targets[target] = {
                name: a.get(name, Moments()).merged(b.get(name, Moments())) for name in a | b
            }
        for (kind, pattern), tally in following.tallies.items():
            both.count(kind, pattern, tally)
        return both

    def count(self, kind: str, pattern: str, tally: Tally) -> None:
        if (kind, pattern) not in self.tallies and len(self.tallies) >= _MOST_KINDS:
            pattern, tally = "", tally._replace(message="other messages")
        if earlier := self.tallies.get((kind, pattern)):
            tally = min(earlier, tally)._replace(times=earlier.times + tally.times)
        self.tallies[kind, pattern] = tally


def pattern_of(message: str) -> str:
    """Messages that differ only in their numbers are of one kind."""
    return _NUMBER.sub("#", message)


def summed(outcomes: Outcomes, alpha: float, reference: Outcomes | None = None) -> Sums:
    sums = Sums(outcomes.start, outcomes.stop, known=list(outcomes.targets))
    with np.errstate(all="ignore"):
        failed = {note.target for note in outcomes.notes if note.kind == "failure"}
        for target, columns in outcomes.targets.items():
            answered = int(np.count_nonzero(outcomes.answered(target)))
            if not (answered or target in failed):
                continue
            series = dict(_series(columns, alpha))
            if reference is not None and target in reference.targets:
                series |= _paired(series, dict(_series(reference.targets[target], alpha)))
            sums.targets[target] = {
                name: shares(values) if name in _SHARES else moments(values, higher=name == "error")
                for name, values in series.items()
            } | {"answered": Moments(answered)}
    met: dict[tuple[str, str], dict[int, str]] = {}
    for note in outcomes.notes:
        replicates = met.setdefault((note.kind, pattern_of(note.message)), {})
        replicates.update(dict.fromkeys(note.replicates, note.message))
    for (kind, pattern), replicates in sorted(met.items(), key=lambda item: min(item[1])):
        sums.count(
            kind, pattern, Tally(first := min(replicates), replicates[first], len(replicates))
        )
    return sums


def _series(columns: Columns, alpha: float) -> Iterator[tuple[str, np.ndarray]]:
    truth, estimate = columns.get("truth"), columns.get("estimate")
    for name in ("points", "covered", "estimate", "se"):
        if name in columns:
            yield name, columns[name]
    if estimate is not None:
        # Without a truth the spread is that of the estimates themselves.
        yield "error", (error := estimate if truth is None else estimate - truth)
        if truth is not None:
            yield "squared_error", columns.get("squared_error", error * error)
            yield (
                "relative_error",
                error / (truth if truth.all() else np.where(truth, truth, np.nan)),
            )
    if "se" in columns:
        yield "variance", columns["se"] * columns["se"]
    if "lower" in columns and "upper" in columns:
        width = columns["upper"] - columns["lower"]
        if (unbounded := np.isinf(width)).any():
            yield "unbounded", np.where(unbounded, 1.0, np.nan)
            width[unbounded] = np.nan
        yield "width", width
    rejected = columns.get("reject")
    if (p := columns.get("p_value")) is not None:
        by_p = np.where(p == p, p <= alpha, np.nan)
        rejected = by_p if rejected is None else np.where(rejected == rejected, rejected, by_p)
    if rejected is not None:
        yield "rejected", rejected
        if "null" in columns:
            yield "rejected_under_null", np.where(columns["null"] == 1, rejected, np.nan)


def _paired(ours: Columns, theirs: Columns) -> Columns:
    """Differences from the reference method, on the replicates where both have a value."""
    series = {f"paired_{k}": ours[k] - theirs[k] for k in _PAIRED if k in ours and k in theirs}
    if (difference := series.get("paired_error")) is not None:
        series["joint_error"] = ours["error"] + 0 * difference
        series["joint_reference_error"] = theirs["error"] + 0 * difference
    return series


def merged_in_tree(parts: list[Sums], leaf: int) -> list[Sums]:
    """Merge consecutive sums wherever two make a whole node of a binary tree over the leaves.

    Floating-point sums depend on their order. This fixes the order, whoever computed each leaf.
    """
    done: list[Sums] = []
    for part in parts:
        done.append(part)
        while len(done) > 1 and _are_siblings(done[-2], done[-1], leaf):
            done[-2:] = [done[-2].merged(done[-1])]
    return done


def _are_siblings(left: Sums, right: Sums, leaf: int) -> bool:
    size = left.stop - left.start
    twins = left.stop == right.start and right.stop - right.start == size
    return twins and size % leaf == 0 and left.start % (2 * size) == 0

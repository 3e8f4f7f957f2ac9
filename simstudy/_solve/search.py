"""Finding where a noisy measure meets a goal.

A coarse grid brackets the answer, and bisection narrows the bracket until Monte Carlo error blurs
it. Then each round puts most of its replicates at the present answer, and the rest on either side
to give the slope, with ever more replicates and ever closer. A parabola through the points near the
answer gives its tangent there, and the interval is Fieller's for that line. A share is fitted on
the probit scale, on which a power curve is nearly straight, and a wide range on a log scale.
"""

import itertools
import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from simstudy._measures.figures import Figure

Points: TypeAlias = dict[float, Figure]
# Yields the replicates wanted at each value of the key, and is sent the measure where there is one.
Steps: TypeAlias = Generator[dict[float, int], Points, None]

EFFORT = 16  # the answer rests on as many replicates as this many scenarios of a run
_COARSE = 7
_APART = 3  # standard errors between the answer and the points beside it
_BESIDE = 4  # times fewer replicates for each of those
_SURE = 3.5
_Z = 1.959963984540054
_MOST_STEPS = 30


class Answer(NamedTuple):
    """The value that reaches the goal, with its interval, or a note of why there is none."""

    solution: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""


@dataclass(frozen=True)
class Problem:
    """The goal that a measure should reach, and the range in which to look.

    `replicates` are those of one scenario of a run, unless `mcse` says what that would reach.

    `higher_is_better` is None for a measure that is not better at either end. With `same_data`
    every value of the key sees the same replicates.
    """

    goal: float
    low: float
    high: float
    is_whole: bool
    is_share: bool
    replicates: int
    mcse: float | None = None
    block: int = 1
    higher_is_better: bool | None = True
    same_data: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether the key is searched on a log scale."""
        return 0 < 5 * self.low <= self.high

    def place(self, x: float) -> float:
        """A value of the key on the scale of the search."""
        return math.log(x) if self.is_wide else x

    def value(self, place: float) -> float:
        if not self.is_wide or math.isinf(place):
            return place
        return math.exp(min(place, 700))

    def within(self, x: float) -> float:
        return min(max(x, self.low), self.high)


class _Line(NamedTuple):
    """The measure less the goal near the answer, with the variances of its level and slope."""

    middle: float
    level: float
    slope: float
    level_variance: float
    slope_variance: float

    def error_at(self, x: float) -> float:
        return math.sqrt(self.level_variance + self.slope_variance * (x - self.middle) ** 2)

    @property
    def root(self) -> float:
        return self.middle - self.level / self.slope if self.slope else self.middle

    @property
    def is_sloped(self) -> bool:
        return self.slope**2 > _SURE**2 * self.slope_variance

    def interval(self, z: float) -> tuple[float, float]:
        """The values of the key at which the line is within `z` errors of the goal."""
        a, b = self.slope**2 - z * z * self.slope_variance, self.level * self.slope
        if a <= 0:
            return -math.inf, math.inf
        half = math.sqrt(max(b * b - a * (self.level**2 - z * z * self.level_variance), 0))
        return self.middle - (b + half) / a, self.middle - (b - half) / a


class Search:
    """The search for one problem, which asks for simulations and learns from each."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.points, self.answer = problem, Points(), Answer()
        self._counts: dict[float, int] = {}
        self._count = max(problem.replicates // 4, 50)

    def steps(self) -> Steps:
        """Run it to its end, and then read `answer`."""
        yield from self._ask(dict.fromkeys(coarse(self.problem), self._count))
        if len(self.points) < 2:
            failed = self._failed(-math.inf, math.inf)
            self.answer = Answer(note=f"the search could not go beyond {failed}")
            return
        bracket = self._bracket()
        # An end that is near the goal needs more replicates to say which side of it it is on.
        for _ in range(4):
            nearest = min(self.points, key=lambda x: abs(self._z(x)))
            if bracket or abs(self._z(nearest)) > _SURE:
                break
            yield from self._ask({nearest: self._counts[nearest]})
            bracket = self._bracket()
        if bracket:
            bracket = yield from self._bisect(*bracket)
            self.answer = self._answer((yield from self._refine(*bracket)))
        else:
            self.answer = Answer(note=self._outside())
        if turn := self._turn():
            first = "; this is the first value at which it meets the goal" if bracket else ""
            self.answer = self.answer._replace(
                note="; ".join(filter(None, [self.answer.note, turn + first]))
            )

    def _ask(self, more: Mapping[float, float]) -> Steps:
        """Add these replicates to those that each value has."""
        block = self.problem.block
        wanted = {x: self._counts.get(x, 0) + math.ceil(n / block) * block for x, n in more.items()}
        self._counts |= wanted
        evaluated = yield wanted
        self.points = dict(sorted((self.points | evaluated).items()))

    def _gap(self, x: float) -> float:
        """The measure less the goal, on the scale of the fit."""
        value, n = self.points[x].value, self.points[x].n_used
        if not self.problem.is_share:
            return value - self.problem.goal
        return float(special.ndtri((value * n + 0.5) / (n + 1)) - special.ndtri(self.problem.goal))

    def _variance(self, values: list[float]) -> float:
        """Of one replicate near the goal, on the scale of the fit."""
        if self.problem.is_share:
            goal = self.problem.goal
            return goal * (1 - goal) * 2 * math.pi * math.exp(special.ndtri(goal) ** 2)
        points = [self.points[x] for x in values]
        return sum((p.mcse * p.n_used) ** 2 for p in points) / sum(p.n_used for p in points)

    def _z(self, x: float) -> float:
        return self._gap(x) / (math.sqrt(self._variance([x]) / self.points[x].n_used) or 1e-300)

    def _bracket(self) -> tuple[float, float] | None:
        pairs = itertools.pairwise(self.points)
        return next(((a, b) for a, b in pairs if self._gap(a) * self._gap(b) <= 0), None)

    def _bisect(
        self, low: float, high: float
    ) -> Generator[dict[float, int], Points, tuple[float, float]]:
        for _ in range(_MOST_STEPS):
            middle = self._rounded(
                self.problem.value(sum(map(self.problem.place, (low, high))) / 2)
            )
            error = math.sqrt(self._variance([low, high]) / self._count)
            if middle in (low, high) or abs(self._gap(high) - self._gap(low)) <= 4 * _APART * error:
                break
            yield from self._ask({middle: self._count})
            if middle not in self.points:
                break
            low, high = (low, middle) if self._gap(low) * self._gap(middle) <= 0 else (middle, high)
        return low, high

    def _refine(self, low: float, high: float) -> Generator[dict[float, int], Points, _Line]:
        problem, near, count = self.problem, [low, high], _BESIDE * self._count
        start, stop, least, most = map(problem.place, (low, high, problem.low, problem.high))
        line = self._line(near, start)
        centre, reach = min(max(line.root, start), stop), stop - start
        for _ in range(_MOST_STEPS):
            variance = self._variance(near)
            if variance <= (1e-12 * problem.goal) ** 2:
                break  # the measure has no error, so bisection has found the answer
            # The least slope that is likely, so that the points beside are far enough to show it.
            slope = max(abs(line.slope) - math.sqrt(line.slope_variance), 1e-300)
            apart = _APART * math.sqrt(variance * _BESIDE / count) / slope
            shortest = reach / 2 if len(near) > 2 else 0
            reach = min(max(apart, shortest), 2 * reach, most - least)
            design = self._design(centre, reach, count)
            yield from self._ask(design)
            start, stop = problem.place(min(design)), problem.place(max(design))
            near = [
                x
                for x in self.points
                if abs(2 * problem.place(x) - start - stop) <= 1.5 * (stop - start)
            ]
            if len(near) < 2:
                break
            line = self._line(near, centre)
            line = self._line(near, min(max(line.root, start), stop))
            centre = min(max(line.root, start - reach, least), stop + reach, most)
            wanted = self._wanted_variance(variance)
            error_here = line.error_at(min(max(centre, start), stop)) ** 2
            is_inside = start <= line.root <= stop or centre in (least, most)
            ends = map(problem.value, line.interval(_SURE))
            is_certain = problem.is_whole and len({*map(self._whole, ends)}) == 1
            if (
                is_inside and line.is_sloped and (error_here <= wanted or is_certain)
            ) or count > self._most():
                break
            lacking = variance / wanted
            if not problem.same_data:  # or else the earlier points add nothing to the next ones
                lacking -= variance / error_here
            count = int(min(2 * count, max(1.2 * lacking, count / 2)))
        return line

    def _most(self) -> int:
        return (
            4 * EFFORT * max(self.problem.replicates, 200) if self.problem.mcse is None else 10**8
        )

    def _wanted_variance(self, variance: float) -> float:
        problem = self.problem
        if problem.mcse is None:
            return variance / (EFFORT * problem.replicates)
        scale = variance / (problem.goal * (1 - problem.goal)) if problem.is_share else 1
        return problem.mcse**2 * scale / EFFORT

    def _design(self, centre: float, reach: float, count: int) -> dict[float, float]:
        """The replicates for each value in one round."""
        problem = self.problem
        low, middle, high = (problem.value(centre + side * reach) for side in (-1, 0, 1))
        if problem.is_whole and high - low < 3:  # what matters is which two the answer lies between
            below = min(math.floor(problem.within(middle)), problem.high - 1)
            return dict.fromkeys((below, below + 1), count / 2)
        digits = None if problem.is_whole else 2 - math.floor(math.log10(middle - low))
        low, middle, high = (problem.within(round(float(x), digits)) for x in (low, middle, high))
        return {low: count / _BESIDE, high: count / _BESIDE, middle: count}

    def _rounded(self, x: float) -> float:
        return round(x) if self.problem.is_whole else float(f"{x:.9g}")

    def _line(self, values: list[float], at: float) -> _Line:
        """The tangent of a parabola fitted by weighted least squares, or the line through two."""
        y = np.array([self._gap(x) for x in values])
        n = np.array([self.points[x].n_used for x in values], dtype=float)
        places = np.array([*map(self.problem.place, values)])
        span = places[-1] - places[0]
        terms = np.vander((places - at) / span, min(len(values), 3), increasing=True)
        weights = np.linalg.pinv(terms * np.sqrt(n)[:, None])[:2] * np.sqrt(n) / [[1], [span]]
        # About this point the level and the slope are uncorrelated.
        shift = -(weights[0] / n @ weights[1]) / (weights[1] / n @ weights[1])
        level, slope = weights[0] + shift * weights[1], weights[1]
        inverse = level / n @ level
        if self.problem.same_data:  # at worst, points with the same replicates have the same error
            inverse = max(inverse, level @ (1 / np.maximum.outer(n, n)) @ level)
        variance = self._variance(values)
        return _Line(
            at + shift, level @ y, slope @ y, variance * inverse, variance * (slope / n @ slope)
        )

    def _whole(self, x: float, *, down: bool = False) -> float:
        return x if math.isinf(x) else math.floor(x + 1e-9) if down else math.ceil(x - 1e-9)

    def _answer(self, line: _Line) -> Answer:
        problem = self.problem
        lower, upper = map(problem.value, line.interval(_Z))
        if upper < problem.low or lower > problem.high:
            return Answer(note=self._outside())
        note = ""
        if lower < problem.low or upper > problem.high:
            note = "the interval reaches past an end of the range, so the answer may lie outside it"
        below = max((x for x in self.points if x <= lower), default=-math.inf)
        above = min((x for x in self.points if x >= upper), default=math.inf)
        if failed := self._failed(below, above):
            note = "; ".join(filter(None, [f"the answer may lie among {failed}", note]))
        values = [
            problem.within(problem.value(line.root)),
            lower if lower >= problem.low else -math.inf,
            upper if upper <= problem.high else math.inf,
        ]
        if problem.is_whole:  # the nearest number on the side where the goal is met
            down = problem.higher_is_better == (line.slope < 0)
            values = [self._whole(x, down=down) for x in values]
        return Answer(values[0], values[1], values[2], note)

    def _outside(self) -> str:
        (low, first), *_, (high, last) = self.points.items()
        ends = f"the measure is {first.value:.3g} at {low:g} and {last.value:.3g} at {high:g}"
        if failed := self._failed(-math.inf, math.inf):
            return f"the search could not go beyond {failed}: {ends}"
        return f"the goal lies outside the range: {ends}"

    def _failed(self, low: float, high: float) -> str:
        """Words for the values between these two that gave no figure, if there are any."""
        failed = sorted(x for x in self._counts if x not in self.points and low < x < high)
        values = ", ".join(f"{x:g}" for x in failed)
        return values and f"the values at which the method failed or gave no figure ({values})"

    def _turn(self) -> str:
        """Says so if the measure both rises and falls by more than chance allows."""
        pairs = [*itertools.combinations(self.points.items(), 2)]
        limit = -special.ndtri(0.002 / len(pairs))
        moves = [(_standardised(a, b, self.problem.is_share), x, y) for (x, a), (y, b) in pairs]
        (fall, *falls), (rise, *rises) = min(moves), max(moves)
        if min(rise, -fall) <= limit:
            return ""
        up, down = (f"from {start:g} to {stop:g}" for start, stop in (rises, falls))
        return f"the measure is not monotone: it rises {up} and falls {down}"


def coarse(problem: Problem) -> list[float]:
    """Evenly spread values, on a log scale where the range spans a factor of five or more."""
    low, high = problem.low, problem.high
    inner = (np.geomspace if problem.is_wide else np.linspace)(low, high, _COARSE)[1:-1]
    digits = 2 - math.floor(math.log10(min(high - low, low if problem.is_wide else math.inf)))
    return sorted(
        {low, *(round(x) if problem.is_whole else round(x, digits) for x in inner.tolist()), high}
    )


def _standardised(first: Figure, second: Figure, is_share: bool) -> float:
    if not is_share:
        error = math.hypot(first.mcse, second.mcse) + 1e-12 * abs(first.value) + 1e-300
        return (second.value - first.value) / error
    both = (first.value * first.n_used + second.value * second.n_used + 2) / (
        first.n_used + second.n_used + 4
    )
    return (second.value - first.value) / math.sqrt(
        both * (1 - both) * (1 / first.n_used + 1 / second.n_used)
    )

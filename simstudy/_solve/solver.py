"""A schedule that chooses its own scenarios, to find where a measure meets a goal."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy._checks import GRID, function_name
from simstudy._compute.computer import Computer
from simstudy._compute.schedule import Schedule
from simstudy._config.grid import Grid
from simstudy._config.resolve import Resolved
from simstudy._errors import StudyError, listed, unknown
from simstudy._measures.figures import Figure
from simstudy._measures.table import (
    FURTHER,
    MEASURES,
    NEED_ROWS,
    PROPORTIONS,
    TABLE,
    lacking,
    unknown_measure,
)
from simstudy._plan.description import description, shared_draws, stored_plan
from simstudy._plan.plan import Plan
from simstudy._results.cell_figures import figures_of
from simstudy._solve.search import Points, Problem, Search
from simstudy._study import Study
from simstudy._values import describe_scenario, is_number

FILE = "solution.parquet"
_MOST_TARGETS = 20
_USUAL_EFFORT = 30  # times the replicates of one scenario


@dataclass(frozen=True)
class Goal:
    """The `measure` is to equal `value` at some value of `key` between the two ends."""

    key: str
    value: float
    between: Sequence[float]
    measure: str
    target: str | None = None

    def __post_init__(self) -> None:
        ends = self.between if isinstance(self.between, Sequence) else ()
        finite = len(ends) == 2 and all(is_number(x) and math.isfinite(x) for x in ends)
        if not (finite and ends[0] < ends[1]):
            raise StudyError(f"between needs a lower and a higher number, not {self.between!r}")
        if not (is_number(self.value) and math.isfinite(self.value)):
            raise StudyError(f"the goal must be a number, not {self.value!r}")
        if self.measure in PROPORTIONS and not 0 < self.value < 1:
            raise StudyError(
                f"a goal for {self.measure} must lie between 0 and 1, not {self.value:g}"
            )


class _Curve(NamedTuple):
    """What one search is for."""

    scenario: int  # of the other keys
    method: str
    target: str


class _Request(NamedTuple):
    """So many replicates at the value `x` of the key."""

    scenario: int
    x: float
    replicates: int


def _with_axis(study: Any, key: str, values: list[float]) -> Study:
    """With these values of a key. If only some models have that key, the others are left out."""
    own = {name: spec for name, spec in study.models.items() if key in spec.get(GRID, ())}
    if not own:
        return dataclasses.replace(study, grid={**study.grid, key: values})
    models = {name: spec | {GRID: spec[GRID] | {key: values}} for name, spec in own.items()}
    return dataclasses.replace(study, models=models)


class Solver(Schedule):
    """Runs one search for each method, target and scenario of the other keys, side by side.

    Its choices follow from the results alone, so the same command goes on from the store.
    """

    can_be_split = False

    def __init__(self, goal: Goal, resolved: Resolved, out: Path) -> None:
        study, self._goal = resolved.study, goal
        self._resolved, self._out = resolved, out
        known = [*MEASURES, *map(function_name, study.measures)]
        if goal.measure not in known:
            raise unknown_measure(goal.measure, known)
        if goal.measure in NEED_ROWS and not study.keep_replicates:
            raise StudyError(
                f"the measure {goal.measure} needs the replicates; set keep_replicates=true"
            )
        is_further = goal.measure in FURTHER and goal.measure not in study.measures
        changed = dataclasses.replace(
            _with_axis(study, goal.key, [goal.between[0]]),
            exclude=[entry for entry in study.exclude if goal.key not in entry],
            measures=[*study.measures, goal.measure] if is_further else study.measures,
        )
        # The other keys, at one end of the range.
        self._others = Plan(changed, resolved.folder, resolved.left_out)
        given: Any = study
        holders = (study.grid, *(m.get(GRID, {}) for m in given.models.values()), study.options)
        self._problem = self._posed(next((h[goal.key] for h in holders if goal.key in h), None))
        self._usual_counts = self._others.grid.replicates(study.replicates)
        self._searches: dict[_Curve, Search] = {}
        self._visited: dict[tuple[int, float], dict[str, int]] = {}
        self._description = description(resolved, self._others, out) | {"solved": None}
        self._first: dict[_Request, list[str]] = {}
        for scenario, cells in enumerate(self._others.cells):
            for method in cells:
                for x, count in next(self._search(scenario, method).steps()).items():
                    self._first.setdefault(_Request(scenario, x, count), []).append(method)
        self._ask_for(self._first)

    def size(self) -> tuple[str, int]:
        """As a search usually turns out, if each method has one target."""
        searches = sum(map(len, self._others.cells))
        count = _USUAL_EFFORT * self._others.study.replicates
        words = f"{searches:,} search{'es' if searches > 1 else ''} of about {count:,} replicates"
        return words, searches * count

    def _posed(self, usual: Any) -> Problem:
        """`usual` is what the study itself gives for the key."""
        goal, plan, rule = self._goal, self._others, self._others.study.precision
        types = {s.types.get(goal.key) for s in plan.functions}
        defaults = [s.defaults[goal.key] for s in plan.functions if goal.key in s.defaults]
        values = [
            *goal.between,
            *(usual if isinstance(usual, list | range) else [usual]),
            *defaults,
        ]
        is_whole = int in types or (
            float not in types
            and goal.between[1] - goal.between[0] > 1
            and not any(isinstance(value, float) for value in values)
        )
        low, high = (
            (math.ceil(goal.between[0]), math.floor(goal.between[1]))
            if is_whole
            else map(float, goal.between)
        )
        if low >= high:
            raise StudyError(f"{goal.key} is a whole number, so its range must hold at least two")
        ends = plan.on(
            plan.grid.with_points(
                goal.key, [(0, x, [*plan.functions.methods]) for x in (low, high)]
            )
        )
        has_rule = rule is not None and rule["measure"] == goal.measure
        better = TABLE[goal.measure].better if goal.measure in TABLE else None
        return Problem(
            goal=goal.value,
            low=low,
            high=high,
            is_whole=is_whole,
            is_share=goal.measure in PROPORTIONS,
            replicates=plan.study.replicates,
            mcse=rule["mcse"] if rule and has_rule else None,
            block=max(plan.units.values(), default=1),
            higher_is_better=better == "higher" if better else None,
            same_data=ends.streams[0] == ends.streams[1],
        )

    def _search(self, scenario: int, method: str) -> Search:
        """A method or a scenario with fewer replicates gets a search of less effort."""
        count = min(self._usual_counts[scenario], self._others.fewer.get(method, math.inf))
        return Search(dataclasses.replace(self._problem, replicates=int(count)))

    def complete(self, computer: Computer) -> None:
        computer.progress.leave_open()
        evaluated = self._evaluate(computer, self._first)
        self._searches = {curve: self._search(*curve[:2]) for curve in self._curves(evaluated)}
        steps = {curve: search.steps() for curve, search in self._searches.items()}
        next_points = {curve: next(each) for curve, each in steps.items()}
        while next_points:
            requests: dict[_Request, list[str]] = {}
            for curve, asked in next_points.items():
                for x, count in asked.items():
                    requests.setdefault(_Request(curve.scenario, x, count), []).append(curve.method)
            evaluated = self._evaluate(computer, requests)
            for curve, asked in [*next_points.items()]:
                own = {
                    x: evaluated.get((_Request(curve.scenario, x, n), *curve[1:]))
                    for x, n in asked.items()
                }
                points: Points = {x: each for x, each in own.items() if each}
                try:
                    next_points[curve] = steps[curve].send(points)
                except StopIteration:
                    del next_points[curve]
        visited = sorted(self._visited.items())
        self._ask_for({_Request(*at, max(n.values())): [*n] for at, n in visited})
        for cells, (_, counts) in zip(self.plan.cells, visited, strict=True):
            for method in counts.keys() & self.plan.fewer.keys():
                self.wanted.fewer[cells[method]] = counts[method]
        computer.fill(self.plan, self.wanted)
        self.wanted.description = self._final_description()

    def _ask_for(self, requests: Mapping[_Request, list[str]]) -> None:
        """Make these the scenarios. The reference method runs in each, for its comparisons."""
        others = self._others
        reference = others.study.reference
        points = [
            (scenario, x, [*methods, *(k for k in others.cells[scenario] if k == reference)])
            for (scenario, x, _), methods in requests.items()
        ]
        self.plan = others.on(others.grid.with_points(self._goal.key, points))
        counts = [request.replicates for request in requests]
        self.wanted = stored_plan(self.plan, counts, self._description)
        for cells, methods in zip(self.plan.cells, requests.values(), strict=True):
            for method in methods:  # which has as many replicates as its own search asks for
                self.wanted.fewer.pop(cells[method], None)

    def _evaluate(
        self, computer: Computer, requests: Mapping[_Request, list[str]]
    ) -> dict[tuple[Any, ...], Figure]:
        """The measure for each request, method and target that has it."""
        self._ask_for(requests)
        computer.fill(self.plan, self.wanted)
        work = computer.validity.work(self.wanted)
        name = self._goal.measure
        from_rows = self.plan.resampled if name in self.plan.resampled else {}
        evaluated, in_order = {}, list(requests)
        for cell, count in work.cells():
            request = in_order[cell.scenario]
            seen = self._visited.setdefault((request.scenario, request.x), {})
            seen[cell.method] = max(seen.get(cell.method, 0), count)
        for batch in figures_of(self.wanted, work.cells(), from_rows):
            for target, figure in batch.figures.of_measure(name):
                cell = batch.cells[target.cell]
                if math.isfinite(figure.value + figure.mcse):
                    evaluated[in_order[cell.scenario], cell.method, target.name] = figure
        return evaluated

    def _curves(self, evaluated: Mapping[tuple[Any, ...], Figure]) -> list[_Curve]:
        curves = [*dict.fromkeys(_Curve(request.scenario, *rest) for request, *rest in evaluated)]
        targets = [*dict.fromkeys(curve.target for curve in curves)]
        named = self._goal.target
        if not curves:
            raise lacking(self._goal.measure)
        if named is not None and named not in targets:
            raise unknown("target", named, targets, f"with the measure {self._goal.measure}")
        if named is None and len(targets) > _MOST_TARGETS:
            raise StudyError(
                f"{len(targets)} targets have that measure; name one of {listed(targets, 4)}"
            )
        return [curve for curve in curves if named in (None, curve.target)]

    def _labels(self, scenario: int) -> dict[str, Any]:
        return {k: v for k, v in self._others.grid.labels(scenario).items() if k != self._goal.key}

    def _warnings(self) -> list[str]:
        lines = []
        for curve, search in self._searches.items():
            if search.answer.note:
                labels = self._labels(curve.scenario)
                at = f" at {describe_scenario(labels)}" if labels else ""
                lines.append(f"{curve.method}, {curve.target}{at}: {search.answer.note}")
        return lines

    def further_files(self) -> Mapping[str, bytes]:
        rows = [
            {**self._labels(curve.scenario), "method": curve.method, "target": curve.target}
            | {
                f"{k}_" if k in self._labels(0) else k: v
                for k, v in search.answer._asdict().items()
            }
            for curve, search in self._searches.items()
        ]
        frame = pd.DataFrame(rows)
        return {
            FILE: frame.astype(dict.fromkeys(frame.columns[-4:-1], float)).to_parquet(index=False)
        }

    def _final_description(self) -> dict[str, Any]:
        """As if every value visited were crossed with the other keys, which lets `replay` work."""
        goal, crossed = self._goal, self._others
        study = _with_axis(crossed.study, goal.key, sorted({x for _, x in self._visited}))
        crossed = crossed.on(Grid(study))
        crossed.study = study
        contents = description(self._resolved, crossed, self._out)
        if contents["command"]:
            flags = [f"--goal={goal.value}", f"--between={goal.between[0]},{goal.between[1]}"]
            flags.append(f"--measure={goal.measure}")
            if goal.target:
                flags.append(f"--target={goal.target}")
            contents["command"][:2] = ["solve", contents["command"][1], goal.key, *flags]
        solved = {
            "key": goal.key,
            "goal": goal.value,
            "measure": goal.measure,
            "is_whole": self._problem.is_whole,
        }
        return contents | {
            "scenarios": len(self.plan.grid),
            "shared_draws": shared_draws(self.plan),
            "most_replicates": max(self.wanted.counts),
            "warnings": [*self._warnings(), *contents["warnings"]],
            "solved": solved,
        }

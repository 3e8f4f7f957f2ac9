"""Which replicates a spot check runs again, and whether they came out as before."""

from collections.abc import Iterable, Sequence

import numpy as np

from simstudy._measures.outcomes import ANSWERS, Floats, Outcomes, any_of
from simstudy._plan.config.grid import Grid

_MOST_SCENARIOS = 200
# Two values are alike if they differ by less than this share of the spread over the replicates,
# or of their own size. That allows for the last digits of another processor.
_OF_SPREAD, _OF_SIZE, _NOISE = 1e-6, 1e-9, 1e-13
_COMPARED = (*ANSWERS, "truth", "null", "covered", "squared_error", "output", "absent")


def spread_out(grid: Grid, scenarios: Iterable[int]) -> list[int]:
    """Some of these scenarios, in an order that soon reaches every level of every axis."""
    numbers = np.unique(np.fromiter(scenarios, int))
    numbers = np.random.default_rng(0).permutation(numbers)
    axes = sorted(grid.levels[numbers].T, key=lambda levels: len(np.unique(levels)))
    firsts = [np.sort(np.unique(levels, return_index=True)[1]) for levels in axes]
    places = np.concatenate([*firsts, np.arange(min(len(numbers), _MOST_SCENARIOS))])
    return [*dict.fromkeys(numbers[places].tolist())][:_MOST_SCENARIOS]


def ends(start: int, stop: int, count: int) -> list[tuple[int, int]]:
    """About `count` replicates from both ends of a run, with the last ones first."""
    count = min(count, stop - start)
    runs = (stop - (count + 1) // 2, stop), (start, start + count // 2)
    return [run for run in runs if run[0] < run[1]]


def is_discrete(outcomes: Outcomes) -> bool:
    columns = (
        v
        for each in outcomes.targets.values()
        for k, v in each.items()
        if k in (*ANSWERS, "output")
    )
    return not any((values[np.isfinite(values)] % 1).any() for values in columns)


def same_sketch(first: Floats, second: Floats) -> bool:
    if first.shape != second.shape:
        return False
    noise = _NOISE * np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=_OF_SIZE, atol=noise, equal_nan=True)


def difference(
    first: Outcomes, second: Outcomes, skipped: Sequence[bool]
) -> tuple[str, int] | None:
    """A target and a replicate in which two runs of the same replicates differ, if any."""
    if first.elements != second.elements:
        return next(iter(first.elements | second.elements)), first.start
    for target in first.targets | second.targets:
        missing = np.full(first.shape(target), np.nan)
        pairs = [
            [found.targets.get(target, {}).get(name, missing) for found in (first, second)]
            for name in _COMPARED
        ]
        largest = max(np.abs(a[np.isfinite(a)]).max(initial=0) for a, _ in pairs[:4])
        for a, b in pairs:
            if a.tobytes() == b.tobytes():
                continue
            if (differs := any_of(~_alike(a, b, _NOISE * largest)) & ~np.asarray(skipped)).any():
                return target, first.start + int(differs.argmax())
    return None


def _alike(a: Floats, b: Floats, noise: float) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(np.nan_to_num(a, posinf=0, neginf=0))
        spread = np.nan_to_num(a, posinf=0, neginf=0).std(axis=0)
        scale = np.where(
            spread > 0, np.minimum(spread, np.maximum(size, np.median(size, axis=0))), size
        )
        close = np.abs(a - b) <= _OF_SPREAD * scale + _OF_SIZE * size + noise
    return close | (a == b) | (np.isnan(a) & np.isnan(b))

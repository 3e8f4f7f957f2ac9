"""Whether two runs of the same replicates came out alike."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simstudy._measures.outcomes import ANSWERS, Floats, Outcomes, any_of

_COMPARED = (
    *ANSWERS,
    "truth",
    "truth_mcse",
    "null",
    "covered",
    "squared_error",
    "output",
    "absent",
)
_R_HEADER = 14  # bytes
_OF_ERROR = 0.01  # a difference below this share of the Monte Carlo error is no difference
_OF_SIZE, _ROUNDING = 1e-12, 1e-13  # nor is one in the last digits of a value, or of its estimate


class Mismatch(NamedTuple):
    """A target or an output that differs, and the first replicate in which it does."""

    name: str
    replicate: int
    is_output: bool = False
    is_discrete: bool = False  # as a decision is, so that two runs can agree by chance
    is_negligible: bool = False


def mismatches(
    first: Outcomes, second: Outcomes, sample: Callable[[], Outcomes], count: int
) -> Iterator[Mismatch]:
    """Replicates on which either run failed altogether are left out.

    The Monte Carlo error of `count` replicates is judged from a `sample` of them.
    """
    if first.elements != second.elements:
        yield from (Mismatch(name, first.start) for name in first.elements | second.elements)
        return
    for target in first.targets | second.targets:
        columns = [each.targets.get(target, {}) for each in (first, second)]
        missing = np.full(first.shape(target), np.nan)
        differing = []
        for name in (name for name in _COMPARED if any(name in each for each in columns)):
            a, b = (each.get(name, missing) for each in columns)
            if a.tobytes() == b.tobytes():
                continue
            answered = ~(first.failed(None) | second.failed(None))
            tolerance = _tolerance(sample().targets.get(target, {}), name, a, count)
            for is_negligible, within in ((False, tolerance), (True, 0)):
                with np.errstate(invalid="ignore", over="ignore"):
                    alike = (np.abs(a - b) <= within) | (a == b) | (np.isnan(a) & np.isnan(b))
                if (differs := any_of(~alike) & answered).any():
                    is_discrete = not _has_fractions(b)
                    replicate, is_output = first.start + int(differs.argmax()), name == "output"
                    differing.append(
                        Mismatch(target, replicate, is_output, is_discrete, is_negligible)
                    )
        if differing:
            yield min(differing, key=lambda each: (each.is_negligible, each.is_discrete))
    failed = first.failed(None) | second.failed(None) if first.values or second.values else ()
    for replicate, has_failed in enumerate(failed, first.start):
        # The start of each names the version of R.
        values = (each.values.get(replicate, b"")[_R_HEADER:] for each in (first, second))
        if not has_failed and len(set(values)) > 1:
            yield Mismatch("what it returns", replicate, is_output=True)
            break


def is_continuous(outcomes: Outcomes) -> bool:
    """Whether a method gives more than decisions or counts, which seldom show a small change."""
    columns = (
        each.get(name) for each in outcomes.targets.values() for name in (*ANSWERS, "output")
    )
    return any(_has_fractions(values) for values in columns if values is not None)


def _has_fractions(values: Floats) -> bool:
    return bool((values[np.isfinite(values)] % 1).any())


def _tolerance(columns: dict[str, Floats], name: str, values: Floats, count: int) -> Floats:
    """With heavy tails the SD says little, so it counts for no more than a typical value."""
    size = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    others = np.nan_to_num(columns.get(name, values), posinf=0, neginf=0)
    estimates = np.abs(np.nan_to_num(columns.get("estimate", values), posinf=0, neginf=0))
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.fmin(others.std(axis=0), np.maximum(size, np.median(np.abs(others), axis=0)))
    return _OF_ERROR * spread / count**0.5 + _OF_SIZE * size + _ROUNDING * np.median(estimates)

"""Whether two runs of the same replicates came out alike."""

from typing import NamedTuple

import numpy as np

from simstudy._measures.outcomes import ANSWERS, Floats, Outcomes, any_of

# Two values are alike if they differ by less than this share of the spread over the replicates,
# or of their own size. That allows for the last digits of another processor.
_OF_SPREAD, _OF_SIZE, _NOISE = 1e-6, 1e-9, 1e-13
_COMPARED = (*ANSWERS, "truth", "null", "covered", "squared_error", "output", "absent")


class Differences(NamedTuple):
    """The targets and the outputs that differ, each with the first replicate in which it does.

    A method that has no targets lives by its outputs. If most of them differ, they count as
    targets.
    """

    targets: dict[str, int]
    outputs: dict[str, int]


def differences(first: Outcomes, second: Outcomes) -> Differences:
    """Replicates on which either run failed altogether are left out."""
    if first.elements != second.elements:
        return Differences(dict.fromkeys(first.elements | second.elements, first.start), {})
    skipped = first.failed(None) | second.failed(None)
    found, outputs, has_targets = Differences({}, {}), 0, False
    for target in first.targets | second.targets:
        columns = [each.targets.get(target, {}) for each in (first, second)]
        is_output = any("output" in each for each in columns)
        outputs += is_output
        has_targets |= any(name in each for each in columns for name in ANSWERS)
        missing = np.full(first.shape(target), np.nan)
        pairs = [[each.get(name, missing) for each in columns] for name in _COMPARED]
        largest = max(np.abs(a[np.isfinite(a)]).max(initial=0) for a, _ in pairs[:4])
        for a, b in (pair for pair in pairs if pair[0].tobytes() != pair[1].tobytes()):
            differs = any_of(~_alike(a, b, _NOISE * largest)) & ~skipped
            if differs.any():
                where = found.outputs if is_output else found.targets
                where[target] = first.start + int(differs.argmax())
                break
    if not has_targets and len(found.outputs) > outputs / 2:
        return Differences(found.targets | found.outputs, {})
    return found


def is_discrete(outcomes: Outcomes) -> bool:
    """Whether a method gives only decisions or counts, which seldom show a small change."""
    columns = (
        values
        for each in outcomes.targets.values()
        for name, values in each.items()
        if name in (*ANSWERS, "output")
    )
    return not any((values[np.isfinite(values)] % 1).any() for values in columns)


def same_data(first: Floats, second: Floats) -> bool:
    """Whether the numbers that stand for two data sets are alike."""
    if first.shape != second.shape:
        return False
    if (first == second).all():  # the usual case, which a job array meets thousands of times
        return True
    noise = _NOISE * np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=_OF_SIZE, atol=noise, equal_nan=True)


def _alike(a: Floats, b: Floats, noise: float) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.nan_to_num(a, posinf=0, neginf=0)
        size, spread = np.abs(finite), finite.std(axis=0)
        typical = np.maximum(size, np.median(size, axis=0))
        scale = np.where(spread > 0, np.minimum(spread, typical), size)
        close = np.abs(a - b) <= _OF_SPREAD * scale + _OF_SIZE * size + noise
    return close | (a == b) | (np.isnan(a) & np.isnan(b))

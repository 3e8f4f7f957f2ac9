"""The series over the replicates whose moments give the measures. NaN marks an unused value."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from simstudy._measures.outcomes import Columns, Floats, Mask, any_of

# The series that are 0 or 1.
FLAGS = {
    *("covered", "rejected", "rejected_under_null", "unbounded", "judged_by_p", "tested"),
    *("miss_below", "miss_above", "any_false_discovery", "all_covered"),
}
OF_TESTS = ("false_discovery_share", "any_false_discovery", "true_discovery_share")
# A p-value of 1/20 is at 0.05, even if it comes as 1 − 0.95 or in single precision.
_ROUNDING = 1e-6
_PAIRED = (
    *("error", "squared_error", "absolute_error", "covered", "width", "rejected", "output"),
    *("miss_below", "miss_above", "mean_squared_error", "all_covered", *OF_TESTS),
)


def of_target(columns: Columns, alpha: float, further: Collection[str]) -> Columns:
    kept = ("points", "covered", "estimate", "se", "output")
    series = {name: columns[name] for name in kept if name in columns}
    series.update((*_of_estimates(columns), *_of_intervals(columns), *_of_tests(columns, alpha)))
    if further and "truth" in columns and "points" not in columns:
        series.update(_further(series, columns, further))
    return series


def _of_estimates(columns: Columns) -> Iterator[tuple[str, Floats]]:
    truth, estimate = columns.get("truth"), columns.get("estimate")
    if estimate is not None:
        # Without a truth the spread is that of the estimates themselves.
        error = estimate if truth is None else estimate - truth
        yield "error", error
        if truth is not None:
            yield "squared_error", columns.get("squared_error", error * error)
            divisor = truth if truth.all() else np.where(truth, truth, np.nan)
            yield "relative_error", error / divisor
    if "se" in columns:
        yield "variance", columns["se"] * columns["se"]


def _of_intervals(columns: Columns) -> Iterator[tuple[str, Floats]]:
    if "lower" in columns and "upper" in columns:
        width = columns["upper"] - columns["lower"]
        unbounded = np.isinf(width)
        if unbounded.any():
            yield "unbounded", np.where(unbounded, 1.0, np.nan)
            width[unbounded] = np.nan
        yield "width", width


def _of_tests(columns: Columns, alpha: float) -> Iterator[tuple[str, Floats]]:
    rejected = columns.get("reject")
    if "p_value" in columns:
        p = columns["p_value"]
        undecided = p == p if rejected is None else (p == p) & np.isnan(rejected)
        by_p = _flags(p <= alpha * (1 + _ROUNDING), undecided)
        yield "judged_by_p", by_p
        rejected = by_p if rejected is None else np.where(rejected == rejected, rejected, by_p)
    if rejected is not None:
        yield "rejected", rejected
        if "null" in columns:
            yield "rejected_under_null", np.where(columns["null"] == 1, rejected, np.nan)


def decisions(columns: Columns, alpha: float) -> Floats:
    """Whether each replicate rejects, by the method's own decision or else by its p-value."""
    return dict(_of_tests(columns, alpha))["rejected"]


def with_decisions(rows: Any, alpha: float | str) -> Any:
    """A table of replicates whose `reject` has the decisions that `rejection_rate` counts."""
    given = {name: rows[name].to_numpy(float, na_value=np.nan) for name in ("reject", "p_value")}
    level: Any = rows[alpha].to_numpy(float) if isinstance(alpha, str) else alpha
    rejected = decisions(given, level)
    flags = rows["reject"].astype("boolean").fillna(False) | (rejected == 1)
    return rows.assign(reject=flags.mask(np.isnan(rejected)))


def _further(
    series: Columns, columns: Columns, wanted: Collection[str]
) -> Iterator[tuple[str, Floats]]:
    if "mae" in wanted and "error" in series:
        yield "absolute_error", np.abs(series["error"])
    if "covered" in series:
        covered = series["covered"]
        below = columns.get("upper", np.inf) < columns["truth"]
        above = columns.get("lower", -np.inf) > columns["truth"]
        for name, missed in (("miss_below", below), ("miss_above", above)):
            if name in wanted:
                yield name, _flags(missed, covered == covered)


def of_family(series: Columns, columns: Columns, answered: Mask) -> Columns:
    """One value in each replicate for an `Each` as a whole, from the series of its elements.

    An element without a decision is not rejected, and a replicate that rejects nothing has a
    false discovery share of 0 (Benjamini & Hochberg 1995).
    """
    family = {}
    if "squared_error" in series:
        squares = series["squared_error"]
        family["mean_squared_error"] = np.nansum(squares, axis=1) / (squares == squares).sum(axis=1)
    if "covered" in series:
        covered = series["covered"]
        family["all_covered"] = _flags(~any_of(covered == 0), any_of(covered == covered))
    if "null" in columns:
        null = columns["null"]
        rejected = series.get("rejected", np.full(null.shape, np.nan))
        tested = any_of(rejected == rejected)
        chose_none = (
            any_of(columns["absent"] == 1) & ~any_of(answered) if "absent" in columns else 0
        )
        usable = tested | chose_none
        false, true = (((rejected == 1) & (null == holds)).sum(axis=1) for holds in (1, 0))
        shares = false / np.maximum(false + true, 1), false > 0, true / (null == 0).sum(axis=1)
        family |= {name: _flags(v, usable) for name, v in zip(OF_TESTS, shares, strict=True)}
        family["tested"] = _flags(tested, tested)
    return family


def paired(ours: Columns, theirs: Columns) -> Columns:
    """Differences from the reference method, on the replicates where both have a value."""
    series = {f"paired_{k}": ours[k] - theirs[k] for k in _PAIRED if k in ours and k in theirs}
    if "paired_error" in series:
        difference = series["paired_error"]  # adding 0 times this keeps the replicates in common
        series["joint_error"] = ours["error"] + 0 * difference
        series["joint_reference_error"] = theirs["error"] + 0 * difference
    if "tested" in theirs:
        series["reference_tested"] = theirs["tested"]
    return series


def _flags(values: np.ndarray, known: np.ndarray) -> Floats:
    return np.where(known, values, np.nan)

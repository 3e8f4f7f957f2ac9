"""The series from which measures are computed. Each has a value for every replicate.

A series is a function of a target's `Values`, and NaN marks a replicate that it leaves out. Stored
sums name a series as its function is named, so these names must stay.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from simstudy._errors import StudyError
from simstudy._measures.outcomes import Columns, Floats, Mask, answered, any_of

SeriesFunction: TypeAlias = Callable[["Values"], Floats | None]

# A p-value of 1/20 is at 0.05, even if it comes as 1 − 0.95 or in single precision.
_ROUNDING = 1e-6


class Values:
    """One target's columns, which `Outcomes` describes, and the series that are made from them.

    `values["lower"]` is a column, and `values.of(error)` is a series. Both raise KeyError if the
    method or the model has not given what is needed, and the measure then does not appear.
    """

    def __init__(self, columns: Columns, alpha: Any, level: float | None = None) -> None:
        """`alpha` is the size of the tests, and `level` the nominal coverage of the intervals."""
        self.columns, self.alpha, self._level = columns, alpha, level
        self._made: Columns = {}

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    @property
    def level(self) -> float:
        assert self._level is not None, "a measure that uses the level must set uses_level"
        return self._level

    def of(self, series: SeriesFunction) -> Floats:
        name = series.__name__
        if name not in self._made:
            made = series(self)
            if made is None:
                raise KeyError(name)
            self._made[name] = np.asarray(made, float)
        return self._made[name]

    def those_of(self, wanted: Iterable[SeriesFunction]) -> Columns:
        """By name, the series that can be made."""
        made = {}
        for series in wanted:
            with contextlib.suppress(KeyError):
                made[series.__name__] = self.of(series)
        return made


def estimate(values: Values) -> Floats:
    return values["estimate"]


def truth(values: Values) -> Floats:
    return values["truth"]


def truth_mcse(values: Values) -> Floats:
    return values["truth_mcse"]


def error(values: Values) -> Floats:
    """Without a truth this is the estimate itself, which still has a spread."""
    has_truth = "truth" in values.columns
    return values["estimate"] - values["truth"] if has_truth else values["estimate"]


def squared_error(values: Values) -> Floats | None:
    if "truth" not in values.columns:
        return None
    errors = values.of(error)
    return values["squared_error"] if "squared_error" in values.columns else errors * errors


def absolute_error(values: Values) -> Floats | None:
    return np.abs(values.of(error)) if "truth" in values.columns else None


def relative_error(values: Values) -> Floats:
    true = values["truth"]
    return values.of(error) / (true if true.all() else np.where(true, true, np.nan))


def se(values: Values) -> Floats:
    return values["se"]


def variance(values: Values) -> Floats:
    return values["se"] * values["se"]


def covered(values: Values) -> Floats:
    return values["covered"]


def length(values: Values) -> Floats:
    """The width of each interval, which may be infinite."""
    return values["upper"] - values["lower"]


def unbounded(values: Values) -> Floats | None:
    is_infinite = np.isinf(values.of(length))
    return np.where(is_infinite, 1.0, np.nan) if is_infinite.any() else None


def width(values: Values) -> Floats:
    """The finite widths. `unbounded` counts the others, which would spoil the sums."""
    lengths = values.of(length)
    is_infinite = np.isinf(lengths)
    return np.where(is_infinite, np.nan, lengths) if is_infinite.any() else lengths


def miss_below(values: Values) -> Floats:
    is_below = values.columns.get("upper", np.inf) < values["truth"]
    return flags(is_below, ~np.isnan(values["covered"]))


def miss_above(values: Values) -> Floats:
    is_above = values.columns.get("lower", -np.inf) > values["truth"]
    return flags(is_above, ~np.isnan(values["covered"]))


def interval_score(values: Values) -> Floats:
    """The width, and a penalty for the distance by which it misses (Gneiting & Raftery 2007)."""
    true = values["truth"]
    distance = np.maximum(values["lower"] - true, 0) + np.maximum(true - values["upper"], 0)
    return values.of(width) + 2 / (1 - values.level) * distance


def judged_by_p(values: Values) -> Floats:
    """The decisions of the replicates that have a p-value and no decision of their own."""
    p_values = values["p_value"]
    is_undecided = ~np.isnan(p_values)
    if "reject" in values.columns:
        is_undecided &= np.isnan(values["reject"])
    return flags(p_values <= values.alpha * (1 + _ROUNDING), is_undecided)


def rejected(values: Values) -> Floats:
    """Whether each replicate rejects, by the method's own decision or else by its p-value."""
    if "p_value" not in values.columns:
        return values["reject"]
    if "reject" not in values.columns:
        return values.of(judged_by_p)
    return np.where(np.isnan(values["reject"]), values.of(judged_by_p), values["reject"])


def rejected_under_null(values: Values) -> Floats:
    return np.where(values["null"] == 1, values.of(rejected), np.nan)


def points(values: Values) -> Floats:
    """Only a curve has this."""
    return values["points"]


# The series of a family take values with a column for each element, and give one for the whole.


def mean_squared_error(values: Values) -> Floats:
    squares = values.of(squared_error)
    return np.nansum(squares, axis=1) / (~np.isnan(squares)).sum(axis=1)


def all_covered(values: Values) -> Floats:
    each = values["covered"]
    return flags(~any_of(each == 0), any_of(~np.isnan(each)))


def tested(values: Values) -> Floats:
    has_decision = any_of(~np.isnan(values.of(_decisions)))
    return flags(has_decision, has_decision)


def false_discovery_share(values: Values) -> Floats:
    """It is 0 for a replicate that rejects nothing (Benjamini & Hochberg 1995)."""
    false = values.of(_false_discoveries)
    return false / np.maximum(false + values.of(_true_discoveries), 1)


def any_false_discovery(values: Values) -> Floats:
    return np.minimum(values.of(_false_discoveries), 1)


def true_discovery_share(values: Values) -> Floats:
    return values.of(_true_discoveries) / (values["null"] == 0).sum(axis=1)


def _decisions(values: Values) -> Floats:
    undecided = np.full(values["null"].shape, np.nan)
    return values.those_of([rejected]).get("rejected", undecided)


def _false_discoveries(values: Values) -> Floats:
    return _rejections(values, values["null"] == 1)


def _true_discoveries(values: Values) -> Floats:
    return _rejections(values, values["null"] == 0)


def _rejections(values: Values, among: Mask) -> Floats:
    """Their number, where the method tested some element or chose to give none at all."""
    is_usable = values.of(tested) == 1
    if "absent" in values.columns:
        is_usable |= any_of(values["absent"] == 1) & ~any_of(answered(values.columns, among.shape))
    return flags(((values.of(_decisions) == 1) & among).sum(axis=1), is_usable)


def flags(values: np.ndarray, known: np.ndarray) -> Floats:
    """1 or 0 for the replicates in which the answer is `known`, and NaN for the others."""
    return np.where(known, values, np.nan)


def refuse_unclear_alpha(method: str, alpha: float, *, is_grid_key: bool) -> NoReturn:
    """For a method whose p-values would be judged at 0.05, though it is given another alpha."""
    own = "alpha=alpha" if is_grid_key else f"alpha={alpha:g}"
    raise StudyError(
        f"method {method!r} is given alpha={alpha:g}, but the study does not say at which size its "
        f"p-values reject; set {own} if that is the size of its tests, and otherwise alpha=0.05"
    )


def with_decisions(rows: Any, alpha: float | str) -> Any:
    """A table of replicates whose `reject` has the decisions that `rejection_rate` counts."""
    given = {name: rows[name].to_numpy(float, na_value=np.nan) for name in ("reject", "p_value")}
    size = rows[alpha].to_numpy(float) if isinstance(alpha, str) else alpha
    decisions = Values(given, size).of(rejected)
    rejects = rows["reject"].astype("boolean").fillna(False) | (decisions == 1)
    return rows.assign(reject=rejects.mask(np.isnan(decisions)))

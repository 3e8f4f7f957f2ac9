"""What every method's `estimate_block` shares: what it is asked, and what it answers."""

import contextlib
import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators._core.arrays import Bools, Floats, Seed
from estimators._core.errors import (
    DataError,
    FitError,
    check_choice,
    check_positive,
    check_probability,
)
from estimators._core.result import Interval, Result

COMMON = ("bias", "tdi", "coverage_probability")


@dataclass(frozen=True, repr=False, eq=False)
class BlockEstimate(Result):
    """What a method found for one target, with the data sets along the first axis.

    A field that the method does not give is None, and one bound alone is one-sided. `failure` maps
    each reason to a mask of the data sets that it applies to, whose values are NaN. The fields are
    those of `simstudy.Estimate`, so a study's method can return `Estimate(**vars(found))`.
    """

    estimate: Floats | None = None
    se: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    p_value: Floats | None = None
    failure: Mapping[str, Bools] = field(default_factory=dict)


class Request:
    """The targets that are wanted of a block, their checked options, and the failures so far."""

    def __init__(
        self,
        size: int,
        targets: str | Sequence[str],
        own: Collection[str],
        content: float,
        tolerance: float | None,
        confidence_level: float,
    ) -> None:
        """`own` has the targets that the method offers beside the common ones."""
        self.targets = [targets] if isinstance(targets, str) else list(targets)
        for target in self.targets:
            check_choice("a target", target, (*COMMON, *own))
        check_probability("content", content)
        check_probability("confidence_level", confidence_level)
        if tolerance is not None:
            check_positive("tolerance", tolerance)
        elif "coverage_probability" in self.targets:
            raise ValueError("the target 'coverage_probability' needs a tolerance")
        self.size, self.content, self.confidence_level = size, content, confidence_level
        self.tolerance = np.nan if tolerance is None else tolerance
        self.failure: dict[str, Bools] = {}

    @classmethod
    def of_own(
        cls, size: int, targets: str | Sequence[str], own: Collection[str], confidence_level: float
    ) -> "Request":
        """For a method that offers none of the common targets, and so needs no content."""
        for target in [targets] if isinstance(targets, str) else targets:
            check_choice("a target", target, own)
        return cls(size, targets, own, 0.5, None, confidence_level)

    def wants(self, *targets: str) -> bool:
        return any(target in self.targets for target in targets)

    def only(self, target: str) -> "Request":
        """A request for a target whose failures are its own."""
        own = copy.copy(self)
        own.targets, own.failure = [target], {}
        return own

    def fail(self, reason: str, which: int | Bools) -> None:
        if isinstance(which, int) or which.any():
            self.failure.setdefault(reason, np.zeros(self.size, dtype=bool))[which] = True

    def not_failed(self) -> list[int]:
        """The data sets that have no failure so far."""
        return np.flatnonzero(~np.any([np.zeros(self.size), *self.failure.values()], 0)).tolist()

    @contextlib.contextmanager
    def trying(self, data_set: int) -> Iterator[None]:
        """What would raise an error for one data set fails it, and the block goes on."""
        try:
            yield
        except (DataError, FitError) as error:
            self.fail(str(error), data_set)

    def generators(self, rngs: Sequence[Seed] | None) -> Sequence[Seed]:
        if rngs is not None and len(rngs) != self.size:
            raise ValueError(f"rngs must have one generator for each of the {self.size} data sets")
        return [None] * self.size if rngs is None else rngs

    def answer(self, found: Mapping[str, BlockEstimate]) -> dict[str, BlockEstimate]:
        """The targets that were asked for, each with its own failures and the block's."""
        return {target: self.with_failures(found[target]) for target in self.targets}

    def with_failures(self, found: BlockEstimate) -> BlockEstimate:
        """With the block's failures beside its own, and NaN for each data set that failed."""
        failure = {**found.failure}
        failure |= {
            reason: mask | failure.get(reason, False) for reason, mask in self.failure.items()
        }
        if not failure:
            return found
        failed = np.any(list(failure.values()), axis=0)
        fields = {k: v.copy() for k, v in vars(found).items() if isinstance(v, np.ndarray)}
        for values in fields.values():
            values[failed] = np.nan
        return BlockEstimate(**fields, failure=failure)


def two_sided(estimate: Floats, se: Floats, df: Floats | float, level: float) -> BlockEstimate:
    """The t interval, or with infinite `df` Wald's."""
    from scipy.special import stdtrit

    margin = stdtrit(df, (1 + level) / 2) * se
    return BlockEstimate(estimate, se, estimate - margin, estimate + margin)


def only_interval(found: BlockEstimate) -> Interval:
    """What was found in a block of one data set, whose failure is then an error."""
    for reason in found.failure:
        raise DataError(reason)
    fields = found.estimate, found.se, found.lower, found.upper
    return Interval(*(np.nan if values is None else values.item() for values in fields))

"""What a model and a method return, and how either says that it works on blocks."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from simstudy._errors import StudyError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_Function = TypeVar("_Function", bound=Callable[..., Any])

BLOCK_MARK = "_simstudy_block_size"


@dataclass(frozen=True, slots=True, eq=False)
class Each:
    """A vector of truths or nulls, each element of which is a target of its own.

    values: one value for each element, as an array, a Series or a mapping. A block-wise model may
        give one vector for all its replicates, or a matrix with a row for each replicate.
    names: a name for each element, which gives targets such as `beta[age]`. By default they are the
        labels of a Series or mapping, and otherwise `beta[0]`, `beta[1]` and so on.
    """

    values: "ArrayLike | Mapping[Any, ArrayLike]"
    names: Sequence[Hashable] | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        from simstudy._labelled import split

        return split(self.values, in_block=True)[0].astype(dtype or float)


@dataclass(frozen=True, slots=True, eq=False)
class Truth:
    """A true value that was itself found by simulation, usually in `setup`.

    Its error is added to the Monte Carlo error of every measure that uses the truth.

    value: a number, or an `Each`. It must be the same in every replicate of a scenario.
    mcse: its Monte Carlo standard error, with one for each element of an `Each`.
    """

    value: "float | Each"
    mcse: "ArrayLike"


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """A simulated data set, with what is true of the model that drew it.

    data: any object, which each method gets as its first argument.
    truth: each target's true value, as a number, a vector for a curve, an `Each` or a `Truth`.
    null: for each tested target, whether its null hypothesis holds.
    hidden: anything that scores may see and methods may not.
    """

    data: Any
    truth: "Mapping[str, ArrayLike | Each | Truth]" = field(default_factory=dict)
    null: "Mapping[str, ArrayLike | Each]" = field(default_factory=dict)
    hidden: Any = None


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """What a method found for one target. Give the fields that it has.

    estimate: the point estimate.
    se: its standard error.
    lower, upper: the bounds of an interval. One alone makes a one-sided interval.
    p_value: the test rejects when this is at or below the study's `alpha`.
    reject: a test's decision, which is used in place of `p_value` if both are given.
    converged: false marks the replicate as failed.
    failure: marks the replicate as failed, for this reason.

    A block-wise method gives each field as an array with one value for each replicate. Its
    `failure` maps each reason to a Boolean array that marks the replicates which failed for it.
    """

    estimate: "ArrayLike | None" = None
    _: KW_ONLY
    se: "ArrayLike | None" = None
    lower: "ArrayLike | None" = None
    upper: "ArrayLike | None" = None
    p_value: "ArrayLike | None" = None
    reject: "ArrayLike | None" = None
    converged: "ArrayLike | None" = None
    failure: "str | Mapping[str, ArrayLike] | None" = None

    @classmethod
    def wald(
        cls,
        estimate: "ArrayLike",
        se: "ArrayLike",
        *,
        df: "ArrayLike | None" = None,
        level: float = 0.95,
        null: "ArrayLike" = 0,
    ) -> Self:
        """An `Estimate` with a Wald interval at `level` and a two-sided test of the value `null`.

        estimate, se: the point estimate and its standard error.
        df: the degrees of freedom of the t distribution to use. By default the normal is used.
        level: the confidence level.
        null: the value that is tested.

        >>> found = Estimate.wald(1.0, 0.5)
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}, p = {found.p_value:.4f}")
        0.020 to 1.980, p = 0.0455
        """
        from simstudy._wald import wald

        se, lower, upper, p_value = wald(estimate, se, df, level, null)
        return cls(estimate, se=se, lower=lower, upper=upper, p_value=p_value)


@overload
def blockwise(function: _Function, /) -> _Function: ...
@overload
def blockwise(*, size: int) -> Callable[[_Function], _Function]: ...
def blockwise(function: Any = None, /, *, size: int | None = None) -> Any:
    """Mark a model or method as working on a block of replicates, along the first axis.

    function: the model or method, where this is used as a bare decorator.
    size: the number of replicates in a block.

    A model is called as `model(rng, size, **parameters)`, and draws `size` data sets (100 by
    default). Changing its size changes the data that it draws.

    A method is called with the data of at most `size` replicates, which by default is the model's
    size. If it has a parameter `rngs`, it gets a list with one generator for each replicate. Its
    answer for one replicate must not depend on the others in the block.
    """
    if size is not None and not (isinstance(size, int) and size >= 1):
        raise StudyError(f"a block's size must be a whole number of at least 1, not {size!r}")

    def mark(marked: _Function) -> _Function:
        setattr(marked, BLOCK_MARK, size)
        return marked

    return mark if function is None else mark(function)

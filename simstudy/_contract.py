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
    """A truth or a null whose elements are targets of their own, such as `beta[0]`.

    `names`, the index of a Series or the keys of a mapping name them, as in `beta[age]`. In a block
    `values` is one vector for all the replicates, or has a row for each.
    """

    values: "ArrayLike | Mapping[Any, ArrayLike]"
    names: Sequence[Hashable] | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        from simstudy._labelled import split

        return split(self.values, in_block=True)[0].astype(dtype or float)


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """A simulated data set, with what is true of the model that drew it.

    `truth` gives each target's true value: a number, a vector for a curve, or an `Each`. `null`
    says for each tested target whether its null hypothesis holds. `hidden` is anything that scores
    may see and methods may not.
    """

    data: Any
    truth: "Mapping[str, ArrayLike | Each]" = field(default_factory=dict)
    null: "Mapping[str, ArrayLike | Each]" = field(default_factory=dict)
    hidden: Any = None


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """What a method found for one target. Give the fields that it has.

    One bound alone is a one-sided interval. `reject` is a test's decision; without it a p-value
    at or below the study's `alpha` rejects. `converged=False` fails the replicate, and so does
    `failure`, which says why. In a block every field has one value a replicate, and `failure`
    maps each reason to a mask of the replicates that it applies to.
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
        """With the interval at `level`, and the two-sided p-value for the value `null`.

        Both come from the t distribution with `df` degrees of freedom, or without it the normal.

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

    A model is called as `model(rng, size, **parameters)`. Its `size` (100 by default) is part of
    its definition: another size draws other data. A method is called with the data of at most
    `size` replicates (by default the model's), and with one generator for each if it names
    `rngs`. Its answer for one replicate must not depend on the others.
    """
    if size is not None and not (isinstance(size, int) and size >= 1):
        raise StudyError(f"a block's size must be a whole number of at least 1, not {size!r}")

    def mark(marked: _Function) -> _Function:
        setattr(marked, BLOCK_MARK, size)
        return marked

    return mark if function is None else mark(function)

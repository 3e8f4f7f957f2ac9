"""What a model and a method return, and how either says that it works on blocks."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, overload

from simstudy._errors import StudyError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_Function = TypeVar("_Function", bound=Callable[..., Any])

BLOCK_MARK = "_simstudy_block_size"


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """A simulated data set, with what is true of the model that drew it.

    `truth` gives each target's true value: a number, or a vector for a curve. `null` says for
    each tested target whether its null hypothesis holds.
    """

    data: Any
    truth: "Mapping[str, ArrayLike]" = field(default_factory=dict)
    null: "Mapping[str, ArrayLike]" = field(default_factory=dict)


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

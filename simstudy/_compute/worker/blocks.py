"""Moving between single data sets and blocks of them.

A block is an array, a dict or tuple of blocks, or an object with a length whose `[i]` gives a data
set and whose `[i:j]` gives a block. A data set's class may build one in `as_block(data_sets)`.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy._errors import StudyError
from simstudy._r import Encoded, RObject, for_python


def take(block: Any, index: int | slice) -> Any:
    """One data set of a block, or a smaller block."""
    if isinstance(block, Mapping):
        return {key: take(part, index) for key, part in block.items()}
    if isinstance(block, tuple):
        return _like(block, [take(part, index) for part in block])
    return block[index]


def check_size(block: Any, size: int, what: str) -> None:
    if isinstance(block, Mapping | tuple):
        for part in block.values() if isinstance(block, Mapping) else block:
            check_size(part, size, what)
    elif length(block) != size:
        actual = length(block)
        raise StudyError(f"{what} need {size} replicates, and have {actual} along the first axis")


def length(block: Any) -> int:
    try:
        return len(block)
    except TypeError:
        return 0


def copied(data: Any) -> Any:
    """A method's own copy, which it may sort or overwrite unseen by the others."""
    if type(data) is np.ndarray and data.dtype.kind != "O":
        return data.copy()
    if type(data) is tuple and all(type(x) is np.ndarray and x.dtype.kind != "O" for x in data):
        return tuple([part.copy("K") for part in data])
    return data if type(data) in (RObject, Encoded) else copy.deepcopy(data)


def stack(data_sets: Sequence[Any], copy: Callable[[Any], Any] = copied) -> Any:
    """A block from single data sets. Those that do not fit one array stay a list, of copies."""
    if isinstance(data_sets[0], RObject):
        data_sets = [for_python(data) for data in data_sets]
    first = data_sets[0]
    if isinstance(first, Mapping):
        return {key: stack([data[key] for data in data_sets], copy) for key in first}
    if isinstance(first, tuple):
        return _like(first, [stack(parts, copy) for parts in zip(*data_sets, strict=True)])
    if hasattr(first, "as_block"):
        return first.as_block(data_sets)
    is_array = type(first) is np.ndarray or np.isscalar(first)
    if is_array and all(np.shape(data) == np.shape(first) for data in data_sets):
        return np.array(data_sets)
    return copy(list(data_sets))


def aligned(start: int, stop: int, *sizes: int) -> Iterator[tuple[int, int]]:
    """The range, cut at every multiple of each size."""
    while start < stop:
        end = min(stop, *((start // size + 1) * size for size in sizes))
        yield start, end
        start = end


def _like(original: tuple[Any, ...], parts: list[Any]) -> tuple[Any, ...]:
    return type(original)(*parts) if hasattr(original, "_fields") else tuple(parts)

"""The errors and warnings of the estimators, and the checks of their options."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class DataError(ValueError):
    """The readings are malformed, or do not support the analysis asked for."""


class FitError(RuntimeError):
    """A fit gave no answer that can be trusted."""


class FitWarning(UserWarning):
    """A fit gave an answer that needs a second look."""


def check_probability(name: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 < value < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")


def check_positive(name: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive number, not {value!r}")


def check_count(name: str, value: int, *, minimum: int = 1) -> None:
    if not (isinstance(value, Integral) and value >= minimum):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")


def check_counts(**counts: int) -> None:
    for name, value in counts.items():
        check_count(name, value)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")

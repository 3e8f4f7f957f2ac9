"""Differences or ratios, and how each is put into words.

On the log scale every analysis runs on the readings' natural logarithms. A difference between two
of those is the logarithm of a ratio, and is turned back before anyone reads it.
"""

import math
from dataclasses import dataclass

_LARGEST_LOGARITHM = 700


@dataclass(frozen=True)
class Scale:
    logarithmic: bool

    @property
    def noun(self) -> str:
        return "ratio" if self.logarithmic else "difference"

    def contrast(self, methods: tuple[str, str]) -> str:
        return f"{methods[1]} {'/' if self.logarithmic else '−'} {methods[0]}"

    def restored(self, value: float) -> float:
        """A difference or a magnitude as the user knows it."""
        if not self.logarithmic:
            return value
        return math.inf if value > _LARGEST_LOGARITHM else math.exp(value)

    def difference(self, value: float) -> str:
        if self.logarithmic and abs(value) < 2:
            return f"{math.exp(value):.3f}"
        return number(self.restored(value))

    def span(self, lower: float, upper: float) -> str:
        return f"{self.difference(lower)} to {self.difference(upper)}"

    def within(self, bound: float) -> str:
        """A bound on absolute differences. ±10% means that neither reading is over 10% higher."""
        if self.logarithmic:
            return f"±{number(100 * (self.restored(bound) - 1), 3)}%"
        return f"±{number(bound)}"

    def tolerance(self, bound: float) -> str:
        """`within`, with all the digits that the user gave."""
        return f"±{100 * math.expm1(bound):g}%" if self.logarithmic else f"±{bound:g}"

    def magnitude(self, value: float) -> str:
        return number(self.restored(value), 4)


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, and no exponent for a number of everyday size."""
    rounded = float(f"{value:.{digits}g}")
    return f"{value:.0f}" if 10**digits <= abs(rounded) < 1e9 else f"{rounded:g}"

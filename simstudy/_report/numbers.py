"""Figures as text, with as many digits as their Monte Carlo errors warrant."""

import math
import statistics
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._measures.table import N_USED, PERCENTAGES, PROPORTIONS
from simstudy._values import is_number

_MCSE = ("brackets", "note", "none")
_MOST_DIGITS = 15


@dataclass(frozen=True)
class Style:
    """How a table shows its figures. `Results.table` explains the fields."""

    digits: int | Mapping[str, int] | None = None
    percent: bool | Collection[str] = False
    labels: Mapping[str, Any] | None = None
    mcse: str = "brackets"
    scale: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.mcse not in _MCSE:
            raise unknown("mcse", self.mcse, _MCSE)
        for name, factor in (self.scale or {}).items():
            if not (is_number(factor) and 0 < factor < math.inf):
                raise StudyError(f"the scale of {name} must be a positive number, not {factor!r}")
        given = self.digits.values() if isinstance(self.digits, Mapping) else [self.digits]
        for digits in given:
            if digits is not None and not (isinstance(digits, int) and 0 <= digits <= _MOST_DIGITS):
                raise StudyError(
                    f"digits must be a whole number from 0 to {_MOST_DIGITS}, not {digits!r}"
                )

    def check(self, names: Collection[str]) -> None:
        """Refuse a name that is neither a measure's nor a target's."""
        chosen = [*self.digits] if isinstance(self.digits, Mapping) else []
        for name in (*chosen, *self._percent_names(), *(self.scale or ())):
            if name != "*" and name not in names and not set(name.rsplit(".", 1)) <= set(names):
                raise unknown("measure", name, names)

    def is_percent(self, measure: str, target: str = "") -> bool:
        if isinstance(self.percent, bool):
            return self.percent and measure in PERCENTAGES
        return any(name in self._percent_names() for name in _names_of(measure, target))

    def factor(self, measure: str, target: str = "") -> float:
        """What the user's `scale` multiplies this measure of this target by."""
        scale = self.scale or {}
        return next((scale[name] for name in _names_of(measure, target) if name in scale), 1)

    def multiplier(self, measure: str, target: str = "") -> float:
        return self.factor(measure, target) * (100 if self.is_percent(measure, target) else 1)

    def unit(self, measure: str, target: str = "") -> str:
        """What follows the measure's name in a heading, such as " (%)" or " (×10)"."""
        factor = self.factor(measure, target)
        signs = ["%"] if self.is_percent(measure, target) else []
        signs += [f"×{factor:.15g}"] if factor != 1 else []
        return f" ({' '.join(signs)})" if signs else ""

    def places(self, measure: str, target: str) -> int | None:
        if not isinstance(self.digits, Mapping):
            return self.digits
        names = f"{target}.{measure}", measure, target, "*"
        return next((self.digits[name] for name in names if name in self.digits), None)

    def _percent_names(self) -> Collection[str]:
        given = self.percent
        return () if isinstance(given, bool) else [given] if isinstance(given, str) else given

    def texts(self, rows: pd.DataFrame) -> pd.Series:
        """The text of each row of a summary."""
        texts = pd.Series("", index=rows.index, dtype=object)
        # Shares have one scale whatever their target, and so have the elements of a family.
        scales = rows["target"].str.replace(r"\[.*\]$", "[]", regex=True)
        if not (isinstance(self.digits, Mapping) or self.scale or self._percent_names()):
            scales = scales.mask(rows["measure"].isin(PROPORTIONS), "")
        for (measure, target), group in rows.groupby(["measure", scales], sort=False):
            if measure == N_USED and group["mcse"].isna().all():
                texts[group.index] = [f"{count:.0f}" for count in group["value"]]
                continue
            scale = self.multiplier(measure, target)
            pairs = group["value"] * scale, group["mcse"] * scale
            formatted = with_errors(
                *pairs, self.places(measure, target), aligned=self.mcse != "brackets"
            )
            texts[group.index] = (
                formatted if self.mcse == "brackets" else [t.split()[0] for t in formatted]
            )
        return texts


PLAIN = Style()


def _names_of(measure: str, target: str) -> list[str]:
    """The names by which a style may mean a figure. An output's name stands for its mean."""
    return [f"{target}.{measure}", measure, *([target] if measure == "mean" else [])]


def with_errors(
    values: Iterable[float],
    errors: Iterable[float],
    digits: int | None = None,
    *,
    aligned: bool = False,
) -> list[str]:
    """Without `digits`, one or two of each error, or as many as its neighbours if that will do."""
    pairs = list(zip(values, errors, strict=True))
    own = [
        -math.floor(math.log10(e / 3)) if abs(v) * 1e-13 < e < math.inf else None for v, e in pairs
    ]
    known = [places for places in own if places is not None]
    usual = statistics.median_low(known) if known else None
    texts = []
    for (value, error), places in zip(pairs, own, strict=True):
        if digits is not None:
            places = digits if math.isfinite(value) else None
        elif usual is not None and places is None:
            places = usual if value in (0, 1, 100) else None
        elif (
            usual is not None
            and places is not None
            and (0.3 if aligned else 1) <= error * 10**usual < 300
        ):
            places = usual
        texts.append(_text(value, error, places, fixed=digits is not None))
    return [text.removeprefix("-") if float(text.split()[0]) == 0 else text for text in texts]


def _text(value: float, error: float, places: int | None, *, fixed: bool) -> str:
    if places is None:
        number, spread = f"{value:.4g}", "0"
    elif not value or (abs(value) < 1e12 and (fixed or -4 <= places <= 7)):
        decimals = max(places, 0) if places <= 7 or fixed else 0
        number, spread = (f"{round(x, places) + 0:.{decimals}f}" for x in (value, error))
        spread = spread if fixed or float(spread) else f"{error:.1e}" if error else spread
    else:
        digits = max(places + math.floor(math.log10(abs(value))), 0) if value else 0
        number, spread = f"{value:.{2 if fixed else digits}e}", f"{error:.1e}"
    if fixed and places and error > 0 and not float(spread):
        spread = f"<{10.0**-places:.{places}f}"
    return number if math.isnan(error) else f"{number} ({spread})"


def rounded_up(error: float) -> str:
    """To two significant digits at most, so that "at most" stays true."""
    if not error:
        return "0"
    places = -math.floor(math.log10(error / 3))
    bound = math.ceil(error * 10.0**places - 1e-9) / 10.0**places
    return f"{bound:.{max(places, 0)}f}" if -4 <= places <= 7 else f"{bound:.1e}"

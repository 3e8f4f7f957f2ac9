"""The options of `analyze`. The command reads its choices here, so this module imports little."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from experiments.analyze._scale import Scale
from simstudy import StudyError

CHOICES = {
    "only": (
        "limits",
        "tdi",
        "mixed",
        "heteroscedastic",
        "band",
        "probability",
        "concordance",
        "intraclass",
        "regression",
    ),
    "scale": ("linear", "log"),
    "limits_method": ("mover", "wald", "exact"),
    "tdi_method": ("gci", "bootstrap", "bootstrap_t", "lin", "distribution_free"),
    "heteroscedastic_method": ("ma_m", "ma_b", "la_l", "la_q"),
    "heteroscedastic_variance": ("power", "exponential", "constant_plus_power"),
    "heteroscedastic_covariate": ("reference", "average"),
    "band_method": ("bootstrap", "tube", "pointwise"),
    "band_variance": ("power", "exponential", "constant"),
    "probability_method": ("logit", "wald"),
}
_MARGINS = ("tolerance", "bias_margin")


def _between(low: float, high: float) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, Real) and low < float(value) < high


def _whole(least: int, most: float = math.inf) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, Integral) and least <= int(value) <= most


_RULES = {
    "content": (_between(0, 1), "lie strictly between 0 and 1"),
    "confidence_level": (_between(0, 1), "lie strictly between 0 and 1"),
    "ratio_margin": (_between(1, math.inf), "be a number over 1"),
    "variance_ratio": (_between(0, math.inf), "be a positive number"),
    "seed": (_whole(0), "be a whole number of at least 0"),
    "band_degree": (_whole(0, 5), "be a whole number from 0 to 5"),
    "replicates": (_whole(100), "be a whole number of at least 100"),
    "draws": (_whole(99), "be a whole number of at least 99"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each is a flag, which `simstudy analyze --help` describes. None leaves it to the data."""

    only: Sequence[str] = ()
    tolerance: float | str | None = None
    scale: str | None = None
    content: float = 0.95
    confidence_level: float = 0.95
    small_sample: bool = True
    robust: bool | None = None
    seed: int = 1
    draws: int | None = None
    linked: bool | None = None
    limits_method: Any = "mover"
    limits_within_pairs: bool | None = None
    tdi_method: Any = None
    bias_margin: float | str | None = None
    ratio_margin: float | None = None
    heteroscedastic_method: Any = "ma_m"
    heteroscedastic_variance: Any = None
    heteroscedastic_covariate: Any = "reference"
    band_method: Any = "bootstrap"
    band_variance: Any = None
    band_degree: int | None = None
    band_spline: bool = False
    probability_method: Any = "logit"
    gold_standard: bool = False
    variance_ratio: float | None = None
    at: Sequence[float] = ()
    replicates: int = 4000
    # No flag sets this. It is for the variance within subjects, where a visit has several pairs.
    within_df: float | None = None

    def __post_init__(self) -> None:
        only = [self.only] if isinstance(self.only, str) else self.only
        object.__setattr__(
            self, "only", [n.strip().lower() for text in only for n in text.split(",")]
        )
        object.__setattr__(self, "at", _decision_levels(self.at))
        if self.content is None:
            object.__setattr__(self, "content", Settings.content)
        for name, choices in CHOICES.items():
            values = self.only if name == "only" else [getattr(self, name)]
            for value in values:
                if value is not None and value not in choices:
                    raise _must(name, f"be one of {', '.join(map(repr, choices))}", value)
        for name, (holds, rule) in _RULES.items():
            value = getattr(self, name)
            if value is not None and not holds(value):
                raise _must(name, rule, value)
        for name in _MARGINS:
            self.margin(name)
        if self.gold_standard and self.variance_ratio is not None:
            raise StudyError("a gold standard has no error, so leave out --variance-ratio")
        if self.at and self.only and "regression" not in self.only:
            raise StudyError("the bias at --at comes from the lines, so add regression to --only")
        if self.units.logarithmic and min(self.at, default=1) <= 0:
            raise _must("at", "be above zero where ratios are analysed", min(self.at))

    @property
    def is_robust(self) -> bool:
        """Whether intervals are widened for untidy data. The papers' own intervals are not."""
        return self.small_sample if self.robust is None else self.robust

    @property
    def units(self) -> Scale:
        """A margin in percent asks for the log scale."""
        in_percent = any(_is_percent(getattr(self, name)) for name in _MARGINS)
        return Scale(self.scale == "log" if self.scale else in_percent)

    def margin(self, name: str = "tolerance") -> float | None:
        """The tolerance or the bias margin, as a difference on the scale of the analysis."""
        given = getattr(self, name)
        if given is None:
            return None
        try:
            size = float(str(given).strip().removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 < size < math.inf:
            raise _must(name, "be a positive number, or a percentage such as 10%", given)
        if self.units.logarithmic and not _is_percent(given):
            raise _must(name, "be a percentage, such as 10%, where ratios are analysed", given)
        if _is_percent(given) and not self.units.logarithmic:
            raise _must(name, "be in the readings' units on the linear scale", given)
        return math.log1p(size / 100) if self.units.logarithmic else size

    def interval(self, side: str, kind: str, *, widened: bool = False) -> str:
        """An interval in words, such as "two-sided 95% t interval"."""
        return (
            f"two-sided {self.level} {kind} interval"
            if side == "both"
            else f"one-sided {self.level} {side} {kind} bound"
        ) + (", widened for untidy data" if widened else "")

    @property
    def share(self) -> str:
        """The content, as a percentage."""
        return f"{100 * self.content:g}%"

    @property
    def level(self) -> str:
        return f"{100 * self.confidence_level:g}%"


def _decision_levels(given: Any) -> list[float]:
    """From a number, a list, or text such as "7,11.1"."""
    if given is None:
        return []
    parts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    try:
        levels = [float(word) for part in parts for word in str(part).split(",")]
    except ValueError:
        levels = [math.nan]
    if not all(map(math.isfinite, levels)):
        raise _must("at", "be numbers with commas between them, such as 7,11.1", given)
    return list(dict.fromkeys(levels))


def _is_percent(margin: object) -> bool:
    return str(margin).rstrip().endswith("%")


def _must(name: str, rule: str, value: object) -> StudyError:
    return StudyError(f"{name} must {rule}, not {value!r}")

"""The options of `analyze`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from estimators._core.errors import check_choice, check_count, check_positive, check_probability
from experiments.commands.analyze import CHOICES
from simstudy import StudyError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/analyze.md describes each, under the name of its flag."""

    only: Sequence[str] = ()
    tolerance: float | None = None
    content: float | None = None
    confidence_level: float = 0.95
    seed: int = 1
    draws: int | None = None
    linked: bool | None = None
    limits_method: Any = "mover"
    limits_within_pairs: bool = False
    tdi_method: Any = "gci"
    bias_margin: float | None = None
    ratio_margin: float | None = None
    heteroscedastic_method: Any = "ma_m"
    heteroscedastic_variance: Any = None
    heteroscedastic_covariate: Any = "reference"
    band_method: Any = "bootstrap"
    band_variance: Any = None
    band_degree: int = 1
    band_spline: bool = False
    probability_method: Any = "logit"
    gold_standard: bool = False
    replicates: int = 4000

    def __post_init__(self) -> None:
        only = [self.only] if isinstance(self.only, str) else self.only
        object.__setattr__(
            self, "only", [n.strip().lower() for text in only for n in text.split(",")]
        )
        try:
            self._check()
        except ValueError as error:
            raise StudyError(str(error)) from None

    def _check(self) -> None:
        for name, choices in CHOICES.items():
            for value in self.only if name == "only" else [getattr(self, name) or choices[0]]:
                check_choice(name, value, choices)
        for name in ("tolerance", "bias_margin"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        for name in ("content", "confidence_level"):
            if getattr(self, name) is not None:
                check_probability(name, getattr(self, name))
        if self.ratio_margin is not None and not 1 < self.ratio_margin < math.inf:
            raise ValueError(f"ratio_margin must be a number over 1, not {self.ratio_margin!r}")
        check_count("seed", self.seed, minimum=0)
        check_count("band_degree", self.band_degree, minimum=0)
        check_count("replicates", self.replicates, minimum=100)
        if self.draws is not None:
            check_count("draws", self.draws, minimum=99)

    def interval(self, side: str, kind: str) -> str:
        """An interval in words, such as "two-sided 95% t interval"."""
        level = f"{100 * self.confidence_level:g}%"
        return (
            f"two-sided {level} {kind} interval"
            if side == "both"
            else f"one-sided {level} {side} {kind} bound"
        )

"""The description of a study, as a user writes it in Python or in YAML."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias

TARGET = "_target_"

Function: TypeAlias = Callable[..., Any] | str | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """A model, some methods and a grid. The fields are the keys of a study file.

    A model or method is a callable, a reference such as "study.py:normal", or a mapping with one
    of those under `_target_` and its options beside it. docs/studies.md describes every key.
    """

    model: Function
    methods: Mapping[str, Function] | Sequence[Function]
    grid: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    replicates: int = 1000
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    exclude: Sequence[Mapping[str, Any]] = ()
    keep_replicates: bool = True
    reference: str | None = None
    precision: Mapping[str, Any] | None = None
    alpha: float = 0.05
    nominal_coverage: float | str | None = 0.95
    empirical_se_mcse: Literal["normal", "kurtosis"] = "normal"
    description: str = ""

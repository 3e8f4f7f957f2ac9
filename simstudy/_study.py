"""The description of a study, as a user writes it in Python or in YAML."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

TARGET = "_target_"
SIMDESIGN = "SimDesign."  # starts the name of a function that stands for part of such a script
# The keys of a study that hold one function, and those that hold several by name.
SINGLE_FUNCTIONS = ("model", "setup")
NAMED_FUNCTIONS = ("methods", "shared", "scores")


class _Usual(float):
    """A default, which can be told from the same number given by the user."""


USUAL_ALPHA = _Usual(0.05)

Function: TypeAlias = Callable[..., Any] | str | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """A model, some methods and a grid. The fields are the keys of a study file.

    Each function is a callable, a reference such as "study.py:normal", or a mapping with one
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
    alpha: float | str = USUAL_ALPHA
    nominal_coverage: float | str | None = 0.95
    empirical_se_mcse: Literal["normal", "kurtosis"] = "normal"
    description: str = ""
    setup: Function | None = None
    shared: Mapping[str, Function] | Sequence[Function] = field(default_factory=dict)
    scores: Mapping[str, Function] | Sequence[Function] = field(default_factory=dict)
    measures: Sequence[str | Callable[..., Any]] = field(default_factory=list)
    scenarios: "str | os.PathLike[str] | Sequence[Mapping[str, Any]] | pd.DataFrame | None" = None
    timeout: float | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    inputs: "Sequence[str | os.PathLike[str]]" = field(default_factory=list)
    same_draws: Sequence[str] = field(default_factory=list)
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def function_name(function: Any) -> str:
    """The last word of a reference, or the name of a function itself."""
    if isinstance(function, str):
        return re.split(r"[.:]", function)[-1]
    return getattr(function, "__name__", "")

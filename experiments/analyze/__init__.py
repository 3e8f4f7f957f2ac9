"""The application behind `simstudy analyze` and `simstudy plan`, for a user's own measurements.

`reader` finds the readings in a table, a module for each analysis (`limits`, `tdi` and so on) turns
them into findings, `report` puts those into words, and `commands` has the flags.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from experiments.analyze._analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]


def __getattr__(name: str) -> object:
    """They load on demand, so that `simstudy --help` can read `settings` without waiting."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}._analysis"), name)

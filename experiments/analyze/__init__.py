"""The papers' analyses of a user's own measurements."""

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

"""Monte Carlo studies of statistical methods.

A study is a model, some methods and a grid. `run` computes it and `load` opens stored results.
"""

import importlib
from typing import TYPE_CHECKING

from simstudy._contract import Each, Estimate, Sample, Truth, blockwise
from simstudy._errors import RunError, StudyError, StudyWarning
from simstudy._study import Study
from simstudy._version import __version__ as __version__

if TYPE_CHECKING:
    from simstudy._api import run, solve
    from simstudy._moments import moments
    from simstudy._results.results import Results, load

__all__ = [
    "Each",
    "Estimate",
    "Results",
    "RunError",
    "Sample",
    "Study",
    "StudyError",
    "StudyWarning",
    "Truth",
    "blockwise",
    "load",
    "moments",
    "run",
    "solve",
]

# These need NumPy or pandas, which `simstudy --help` should not wait for.
_ON_DEMAND = dict.fromkeys(("run", "solve"), "_api")
_ON_DEMAND |= dict.fromkeys(("load", "Results"), "_results.results")
_ON_DEMAND["moments"] = "_moments"


def __getattr__(name: str) -> object:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(importlib.import_module(f"simstudy.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return __all__

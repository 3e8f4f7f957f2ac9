"""Functions in R. Each gives the answer that it gives when its file is sourced in a new R.

So every file has an R process to itself (`session.py`, and on R's side `bridge.R`), which starts in
the study's folder. `function.py` makes one of its functions callable from Python.

The rest of the engine uses only the names below, and `lint-imports` holds it to that.
"""

from simstudy._r.from_r import for_python, single_number, unreadable
from simstudy._r.function import REPLICATION, BoundR, RFunction, Troubled, replayed, seed_from
from simstudy._r.objects import RObject, RVector
from simstudy._r.returned import NoResult, RResult
from simstudy._r.session import SUFFIXES, RDied, Script, end_sessions
from simstudy._r.simdesign import Summary, call_in, study_of
from simstudy._r.to_r import Encoded, argument
from simstudy._r.to_r import to_r as encode

__all__ = [
    "REPLICATION",
    "SUFFIXES",
    "BoundR",
    "Encoded",
    "NoResult",
    "RDied",
    "RFunction",
    "RObject",
    "RResult",
    "RVector",
    "Script",
    "Summary",
    "Troubled",
    "argument",
    "call_in",
    "encode",
    "end_sessions",
    "for_python",
    "replayed",
    "seed_from",
    "single_number",
    "study_of",
    "unreadable",
]

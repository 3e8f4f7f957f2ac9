"""Keeping a process that we start from outliving its parent."""

import ctypes
import signal
import sys

_SET_PARENT_DEATH_SIGNAL = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def end_with_parent() -> None:
    """Have Linux kill this process when its parent dies, even if it is stuck in compiled code."""
    if _prctl is not None:
        _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)

"""Keeping `cache=True` on a user's numba functions from running old code.

numba notices an edit to a function's own file, but not to a helper or a constant in another. So a
mark beside numba's files holds the fingerprint of the code from which they were compiled.
"""

import contextlib
import glob
import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from simstudy._freshness.record.fingerprint import Fingerprint


def refresh(functions: Iterable[Any]) -> bool:
    """Empty the cache of each function unless it was filled from the present code.

    A function must come after those that it calls. Returns whether any cache was emptied.
    """
    was_emptied = False
    for function in functions:
        folder = _cache_folder(function)
        if folder is None:
            continue
        code = inspect.unwrap(function).__code__
        source = Path(code.co_filename)
        name = f"{code.co_name}-{code.co_firstlineno}"
        mark = folder / f"{source.stem}.{name}.simstudy"
        now = f"{Fingerprint(function).digest} {source.exists() and source.stat().st_mtime_ns}"
        with contextlib.suppress(OSError):
            if mark.read_text() == now:
                continue
        with contextlib.suppress(OSError):
            # `guvectorize` has a second index, for its loop, and crashes if only one is there.
            for index in folder.glob(f"*{glob.escape(source.stem)}.*{name}.*.nbi"):
                index.unlink(missing_ok=True)
                was_emptied = True
            if hasattr(function, "recompile"):
                function.recompile()
            mark.write_text(now)
    return was_emptied


def _cache_folder(function: Any) -> Path | None:
    """A ufunc does not tell where it is cached, so a plain function of the same code is asked."""
    if not hasattr(function, "stats"):
        import numba

        try:
            function = numba.njit(inspect.unwrap(function), cache=True)
        except RuntimeError:  # numba has nowhere to keep it
            return None
    folder = function.stats.cache_path
    return None if folder is None else Path(folder)

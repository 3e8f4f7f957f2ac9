"""Keeping `cache=True` on a user's numba functions from running old code.

numba notices an edit to a function's own file, but not to a helper or a constant in another.
"""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from simstudy._code.fingerprint import Fingerprint


def refresh(functions: Iterable[Any]) -> None:
    """Empty the cache of each function unless it was filled from the present code.

    A function must come after those that it calls.
    """
    for function in functions:
        dispatcher = getattr(function, "_dispatcher", None) or getattr(
            getattr(function, "gufunc_builder", None), "nb_func", function
        )
        cache: Any = getattr(dispatcher, "_cache", None) or getattr(dispatcher, "cache", None)
        if not getattr(cache, "cache_path", None):
            continue
        code = function.__wrapped__.__code__
        source = Path(code.co_filename)
        mark = Path(
            cache.cache_path, f"{source.stem}.{code.co_name}-{code.co_firstlineno}.simstudy"
        )
        now = f"{Fingerprint(function).digest} {source.exists() and source.stat().st_mtime_ns}"
        with contextlib.suppress(OSError):
            if mark.read_text() == now:
                continue
        with contextlib.suppress(OSError):
            cache.flush()
            if hasattr(function, "recompile"):
                function.recompile()
            mark.write_text(now)

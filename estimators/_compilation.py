"""Knowing when the methods are about to be compiled, which happens once on each machine."""

import contextlib
from collections.abc import Callable, Iterator

from estimators._core.kernel_cache import on_miss


@contextlib.contextmanager
def before_compiling(prepare: Callable[[bool], None]) -> Iterator[None]:
    """Call `prepare` the first time that code inside the `with` block has to wait for the compiler.

    It is told whether compiled code can be kept on this machine. If so, it may have other processes
    make the same calls, and whatever they compile is then loaded here and not compiled again.
    """
    pending = [prepare]

    def once(kept: bool) -> None:
        if pending:
            pending.pop()(kept)

    token = on_miss.set(once)
    try:
        yield
    finally:
        on_miss.reset(token)

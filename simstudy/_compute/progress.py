"""Telling how far a run has come: a bar on a terminal, and plain lines elsewhere."""

import time
from collections import deque
from typing import TYPE_CHECKING

from rich.console import Console

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_LINE_SECONDS = 5
_RECENT_SECONDS = 60
_SETTLE_SECONDS, _SETTLE_TASKS = 3, 8  # before the time left is told


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class Progress:
    """Counts results, where one method on one replicate is a result."""

    def __init__(self, name: str, *, shown: bool) -> None:
        self._name = name
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, emoji=False, highlight=False
        )
        self._total = self.done = 0
        self._began = self._last_line = time.monotonic()
        self._recent: deque[tuple[float, int]] = deque()
        self._bar: Bar | None = None
        self._with_bar = shown and self._console.is_interactive

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def tell(self, text: str) -> None:
        """Say something of this run, after its name."""
        self.say(f"{self._name}: {text}")

    def expect(self, results: int) -> None:
        self._total += results
        if self._with_bar and self._bar is None:
            from rich.progress import BarColumn, TaskProgressColumn, TextColumn
            from rich.progress import Progress as Bar

            name, left = (
                TextColumn(f"{{task.{k}}}", markup=False) for k in ("description", "fields[left]")
            )
            self._bar = Bar(
                *(name, BarColumn(), TaskProgressColumn(), left),
                console=self._console,
                transient=True,
                refresh_per_second=4,
            )
            self._bar.add_task(self._name, total=self._total, left="")
            self._bar.start()

    def advance(self, results: int) -> None:
        now = time.monotonic()
        self.done += results
        self._recent.append((now, self.done))
        span = min(_RECENT_SECONDS, max(_SETTLE_SECONDS, (now - self._began) * 0.7))
        while len(self._recent) > _SETTLE_TASKS + 1 and now - self._recent[1][0] > span:
            self._recent.popleft()
        then, before = self._recent[0]
        left = ""
        # The first tasks import and compile, and say little of the rest.
        if (
            self.done > before
            and now - then > _SETTLE_SECONDS
            and len(self._recent) > _SETTLE_TASKS
        ):
            left = (
                f"{duration((self._total - self.done) * (now - then) / (self.done - before))} left"
            )
        if self._bar:
            self._bar.update(
                self._bar.task_ids[0], total=self._total, completed=self.done, left=left
            )
        elif now - self._last_line > max(_LINE_SECONDS, (now - self._began) / 10):
            self._last_line = now
            self.tell(f"{self.done / self._total:.0%} done, {left}".rstrip(", "))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

"""Telling how far a run has come: a bar on a terminal, and plain lines elsewhere."""

import time
from typing import TYPE_CHECKING

from rich.console import Console

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_LINE_SECONDS = 5


def duration(seconds: float) -> str:
    """A length of time as a reader would say it."""
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class Progress:
    """Says what a run is doing, and counts its results. One method on one replicate is a result.

    A run whose later work depends on its results is `open`. It shows a count, which cannot go
    backwards as a share of a growing total would.
    """

    def __init__(self, name: str, *, shown: bool) -> None:
        self._name = name
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, emoji=False, highlight=False
        )
        self._total = self.done = 0
        self._began = self._last_line = time.monotonic()
        self._is_open = False
        self._bar: Bar | None = None
        self._with_bar = shown and self._console.is_interactive

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def tell(self, text: str) -> None:
        """Say something of this run, after its name."""
        self.say(f"{self._name}: {text}")

    def leave_open(self) -> None:
        """Say that more will be expected than can be known yet."""
        self._is_open = True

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
            self._bar.add_task(self._name, total=None, left="")
            self._bar.start()

    def advance(self, results: int, seconds_left: float | None) -> None:
        now = time.monotonic()
        self.done += results
        if self._is_open:
            words = [f"{self.done:,} results so far"]
        else:
            words = [f"{self.done / self._total:.0%} done"]
            words += [] if seconds_left is None else [f"{duration(seconds_left)} left"]
        if self._bar:
            total, left = (None, words[0]) if self._is_open else (self._total, "".join(words[1:]))
            self._bar.update(self._bar.task_ids[0], total=total, completed=self.done, left=left)
        elif now - self._last_line > max(_LINE_SECONDS, (now - self._began) / 10):
            self._last_line = now
            self.tell(", ".join(words))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

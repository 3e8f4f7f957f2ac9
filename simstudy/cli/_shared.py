"""The flags and the printing that the commands share."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from simstudy._compute.schedule import Schedule
    from simstudy._report.table import Table
    from simstudy._results.results import Results
    from simstudy._run import Flags

_Command = Callable[..., None]

PATH = click.Path(path_type=Path)


class _Seconds(click.ParamType):  # type: ignore[type-arg]
    """A length of time, such as 90s, 5m, 1h30m or 2d, or as Slurm writes it."""

    name = "time"

    def __init__(self, *, needs_unit: bool) -> None:
        self._needs_unit = needs_unit

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        text = str(value).strip().lower()
        if re.fullmatch(_NUMBER, text):
            if self._needs_unit and float(text):
                self.fail(f"give a unit: {text}s, or {text}m as Slurm would read it", param, ctx)
            text += "s"
        amounts = []
        if re.fullmatch(f"(?:{_AMOUNT})+", text):
            amounts = re.findall(_AMOUNT, text)
        for form, units in _SLURM_FORMS.items():
            if clock := re.fullmatch(form.replace("#", r"(\d+)"), text):
                amounts = list(zip(clock.groups(), units, strict=True))
        seconds = sum(float(number) * _UNITS[unit[0]] for number, unit in amounts)
        if not seconds:
            self.fail(
                f"{value!r} is no length of time; write 90s, 5m, 2h, 1d or 1:30:00", param, ctx
            )
        return seconds


_NUMBER = r"\d+\.?\d*|\.\d+"
_AMOUNT = rf"({_NUMBER}) *(d|h|min|m|s) *"
# As the manual of sbatch lists them under --time.
_SLURM_FORMS = {"#:#": "ms", "#:#:#": "hms", "#-#": "dh", "#-#:#": "dhm", "#-#:#:#": "dhms"}
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
SECONDS, TIME_WITH_UNIT = _Seconds(needs_unit=False), _Seconds(needs_unit=True)


def out_option(default: str) -> Callable[[_Command], _Command]:
    return click.option("--out", type=PATH, metavar="DIR", help=f"Where to write [{default}].")


def worker_options(command: _Command) -> _Command:
    options = [
        click.option("--jobs", "-j", type=int, metavar="N", help="Worker processes [every core]."),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def run_options(command: _Command) -> _Command:
    dry_run = click.option("--dry-run", is_flag=True, help="Show the study and estimate its time.")
    fresh = click.option("--fresh", is_flag=True, help="Compute all again, and delete nothing.")
    reuse = click.option("--reuse", is_flag=True, help="Keep stored work after a harmless change.")
    return worker_options(fresh(reuse(dry_run(command))))


def show(item: "Table | str") -> None:
    click.echo(f"{item if isinstance(item, str) else item.to_text(_width())}\n")


def show_results(results: "Results", used: int = 0) -> None:
    """`used` is the number of lines that the command has printed already."""
    from simstudy._report.screen import LINES, screen

    show(screen(results, _width(), max(LINES - used, LINES // 2)))


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def show_dry_run(schedule: "Schedule", out: Path | None, flags: "Flags") -> None:
    """Print the resolved study, and what a run of it into `out` would do."""
    import yaml

    from simstudy._dry_run import dry_run
    from simstudy._plan.description import described_study
    from simstudy._report.table import plain

    study = described_study(schedule.plan, Path())
    click.echo(yaml.safe_dump(study, sort_keys=False, default_flow_style=None, allow_unicode=True))
    for line in dry_run(schedule, out, flags):
        click.echo(plain(f"{schedule.wanted.description['name']}: {line}"))

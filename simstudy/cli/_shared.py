"""The flags and the printing that the commands share."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from simstudy._plan.config.resolve import Resolved
    from simstudy._report.table import Table
    from simstudy._results import Results

_Command = Callable[..., None]

PATH = click.Path(path_type=Path)


def out_option(default: str) -> Callable[[_Command], _Command]:
    return click.option("--out", type=PATH, metavar="DIR", help=f"Where to write [{default}].")


def worker_options(command: _Command) -> _Command:
    options = [
        click.option("--jobs", "-j", type=int, metavar="N", help="Worker processes [every core]."),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        click.option("--fresh", is_flag=True, help="Discard the stored work first."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def run_options(command: _Command) -> _Command:
    dry_run = click.option("--dry-run", is_flag=True, help="Show the study and estimate its time.")
    return worker_options(dry_run(command))


def show(item: "Table | str") -> None:
    click.echo(f"{item if isinstance(item, str) else item.to_text(_width())}\n")


def show_results(results: "Results", used: int = 0) -> None:
    """`used` is the number of lines that the command has printed already."""
    from simstudy._report.screen import LINES, screen

    show(screen(results, _width(), max(LINES - used, LINES // 2)))


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def show_forecast(resolved: "Resolved", jobs: int, *, config: bool) -> None:
    import yaml

    from simstudy._compute.forecast import cpu_seconds
    from simstudy._compute.progress import duration
    from simstudy._errors import counted
    from simstudy._plan.description import described_study
    from simstudy._plan.plan import Plan

    plan, rule = Plan(resolved.study), resolved.study.precision
    if config:
        study = described_study(plan, Path())
        click.echo(
            yaml.safe_dump(study, sort_keys=False, default_flow_style=None, allow_unicode=True)
        )
    count = rule["maximum"] if rule else resolved.study.replicates
    seconds, bound = cpu_seconds(plan, count), "at most " if rule else ""
    size = f"{counted(len(plan.grid), 'scenario')} × {bound}{counted(count, 'replicate')}"
    click.echo(
        f"{resolved.name}: {size}; "
        f"estimated time {bound}{duration(seconds / jobs)} on {counted(jobs, 'worker')}, "
        "if nothing is stored"
    )

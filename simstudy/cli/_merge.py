"""`simstudy merge`."""

import shlex
from pathlib import Path

import click

from simstudy._errors import counted
from simstudy.cli._shared import PATH


@click.command("merge")
@click.argument("folders", metavar="DIR...", type=PATH, nargs=-1, required=True)
@click.option("--out", type=PATH, metavar="DIR", required=True, help="Where to gather the work.")
def command(folders: tuple[Path, ...], out: Path) -> None:
    """Gather the work of several folders in one.

    No code is run, and the folders stay as they are. An ordinary `run` into the new folder then
    computes whatever is missing, and writes the result files.
    """
    from simstudy._housekeeping.merge import merge
    from simstudy._report.table import plain

    merged = merge(folders, out)
    for line in merged.remarks:
        click.echo(plain(line))
    click.echo(f"Added the work of {counted(merged.runs, 'run')} to {out}. For the results:")
    click.echo(f"  simstudy run STUDY --out {shlex.quote(str(out))}")

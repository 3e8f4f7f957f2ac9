"""`simstudy prune`."""

from pathlib import Path

import click

from simstudy._errors import counted
from simstudy.cli._shared import PATH


@click.command("prune")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--all", "everything", is_flag=True, help="Also delete work that still fits the code."
)
def command(folder: Path, everything: bool) -> None:
    """Delete stored work that can no longer serve.

    That is the work of earlier code, data or libraries, and work that has been computed again. With
    --all, the work of other seeds, scenarios and methods goes too. The work behind the results
    always stays, and so does that of a run which is unfinished.
    """
    from rich.filesize import decimal

    from simstudy._housekeeping.prune import prune

    pruned = prune(folder, everything=everything)
    size = decimal(max(pruned.size, 0))
    click.echo(
        f"Deleted {counted(pruned.results, 'stored result')} from {folder}, which freed {size}."
    )
    if pruned.unfinished:
        click.echo(f"Kept {counted(pruned.unfinished, 'result')} of runs that are unfinished.")
    if pruned.still_fitting:
        click.echo(
            f"Kept {counted(pruned.still_fitting, 'result')} that the present results do not use, "
            "but that still fit the code; --all deletes those too."
        )

"""`simstudy prune`."""

from pathlib import Path

import click

from simstudy._errors import counted
from simstudy.cli._shared import PATH


@click.command("prune")
@click.argument("folder", metavar="DIR", type=PATH)
def command(folder: Path) -> None:
    """Delete the work that the results do not rest on.

    That is the work of other seeds, scenarios and methods, and of earlier code.
    """
    from rich.filesize import decimal

    from simstudy._store.prune import prune

    pruned = prune(folder)
    size = decimal(max(pruned.size, 0))
    click.echo(
        f"Deleted {counted(pruned.results, 'stored result')} from {folder}, which freed {size}."
    )
    if pruned.unfinished:
        click.echo(
            f"Kept {counted(pruned.unfinished, 'result')} of a later run that is unfinished."
        )

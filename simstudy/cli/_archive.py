"""`simstudy archive`."""

from pathlib import Path

import click

from simstudy._errors import listed
from simstudy.cli._shared import PATH


@click.command("archive")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--out", type=PATH, metavar="FILE.zip", help="The archive to write [DIR.zip].")
@click.option(
    "--include", multiple=True, metavar="FILE", help="A data file to put in; may be repeated."
)
@click.option("--include-all", is_flag=True, help="Put in every data file that is not left out.")
@click.option(
    "--leave-out", multiple=True, metavar="FILE", help="A data file to keep out; may be repeated."
)
@click.option(
    "--include-messages",
    is_flag=True,
    help="Publish the messages of failures and warnings although data are left out.",
)
def command(
    folder: Path,
    out: Path | None,
    include: tuple[str, ...],
    include_all: bool,
    leave_out: tuple[str, ...],
    include_messages: bool,
) -> None:
    """Pack a finished study for a journal, with its code, results and work.

    A reader can make its tables again, verify a sample of it, and add a method. If the study reads
    data files, each must be included or left out.
    """
    from rich.filesize import decimal

    from simstudy._archive.archive import archive
    from simstudy._archive.contents import Choice

    out = out or Path(f"{folder.resolve().name}.zip")
    made = archive(folder, out, Choice(include, leave_out, include_all, include_messages))
    click.echo(f"Wrote {out} ({decimal(out.stat().st_size)}).")
    if made.code:
        click.echo(f"Its code is {listed(made.code, len(made.code))}.")
    if made.data:
        click.echo("It has these data files:")
        click.echo("".join(f"  {name}\n" for name in made.data), nl=False)
    if made.left_out:
        click.echo(f"It leaves out {listed(made.left_out, len(made.left_out))}.")
    if made.with_paths:
        click.echo(
            f"warning: a folder of yours is spelt out in {listed(made.with_paths)}", err=True
        )

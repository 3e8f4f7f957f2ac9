"""`simstudy verify`."""

from pathlib import Path

import click

from simstudy.cli._shared import PATH, SECONDS, worker_options


@click.command("verify")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--time", "seconds", type=SECONDS, default="1m", help="How long to go on [1m].")
@worker_options
def command(folder: Path, seconds: float, jobs: int | None, scheduler: str | None) -> None:
    """Run stored replicates again, and compare them.

    The time is spread over every method, scenario and run that made the results. Nothing is
    changed. The exit status is 1 if any replicate differs, unless it was computed on another kind
    of processor and so cannot be compared here.
    """
    from simstudy._compute.pools.workers import Workers
    from simstudy._freshness.recheck.verify import verify
    from simstudy._report.table import plain

    verified = verify(folder, seconds, Workers(jobs, scheduler, isolated=True))
    for line in (
        *verified.remarks,
        verified.coverage,
        *verified.incomparable,
        *verified.differences,
    ):
        click.echo(plain(line))
    if verified.differences:
        raise click.exceptions.Exit(1)
    if verified.incomparable:
        click.echo(
            "These results cannot be compared here. Verify them on a processor of that kind."
        )
    else:
        click.echo("All of them came out as stored.")

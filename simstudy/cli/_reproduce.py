"""`simstudy reproduce`."""

from pathlib import Path

import click

from simstudy._errors import RunError, unknown
from simstudy.cli._shared import out_option, run_options, show, show_dry_run

_OUT = "results/reproduction"


@click.command("reproduce")
@click.argument("papers", nargs=-1)
@click.option("--scale", default=1.0, help="The share of each study's replicates to run [1].")
@click.option(
    "--data-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of data sets that simstudy cannot ship.",
)
@out_option(_OUT)
@run_options
def command(
    papers: tuple[str, ...],
    scale: float,
    data_dir: Path | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    reuse: bool,
    dry_run: bool,
) -> None:
    """Set the papers' printed figures beside ours.

    With no PAPERS, all of them. The exit status is 1 if our simulations depart from the reference
    simulations by more than chance allows.
    """
    from simstudy._compute.pools.workers import Workers
    from simstudy._compute.schedule import schedule_of
    from simstudy._config import catalog
    from simstudy._config.yaml_file import read_yaml
    from simstudy._reproduction.reproduce import Reproducer, scaled
    from simstudy._run import Flags

    workers, known = Workers(jobs, scheduler, isolated=True), catalog.papers()
    for name in papers:
        if name not in known:
            raise unknown("paper", name, known)
    names = list(papers or known)
    studies = [
        scaled(study, scale) for name in names for study in read_yaml(known[name])["studies"]
    ]
    if dry_run:
        for resolved in studies:
            show_dry_run(schedule_of(resolved, Path()), None, Flags(workers=workers))
        return
    out = out or Path(_OUT)
    reproducer = Reproducer(out, scale, Flags(workers=workers, fresh=fresh, reuse=reuse))
    outcome = reproducer.reproduce(names, data_dir, show)
    click.echo(f"The report, with every figure and any failed fits, is {out / 'report.html'}.")
    if outcome.faults:
        raise RunError(outcome.faults[0])

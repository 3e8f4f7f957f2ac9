"""`simstudy solve`."""

import functools
from pathlib import Path

import click

from simstudy._errors import StudyError
from simstudy.cli._shared import out_option, run_options, show, show_dry_run


@click.command("solve")
@click.argument("study")
@click.argument("key")
@click.argument("overrides", nargs=-1)
@click.option("--goal", type=float, required=True, help="The value that the measure should have.")
@click.option("--between", required=True, metavar="LOW,HIGH", help="Where to look for it.")
@click.option("--measure", default="rejection_rate", help="The measure [rejection_rate].")
@click.option("--target", help="Solve for this target alone [each].")
@out_option("results/STUDY-KEY")
@run_options
def command(
    study: str,
    key: str,
    overrides: tuple[str, ...],
    goal: float,
    between: str,
    measure: str,
    target: str | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    reuse: bool,
    dry_run: bool,
) -> None:
    """Find the value of a grid key at which a measure meets a goal.

    For the sample size that gives 80% power:

    \b
      simstudy solve study.yaml n --goal 0.8 --between 10,200

    More replicates, as in replicates=5000, give a narrower interval.
    """
    from simstudy._compute.pools.workers import Workers
    from simstudy._config.resolve import resolve
    from simstudy._config.yaml_file import read_value
    from simstudy._plan.owner import default_folder
    from simstudy._report.screen import shortened
    from simstudy._report.troubles import troubles
    from simstudy._results.results import load
    from simstudy._run import Flags, run
    from simstudy._solve import picture
    from simstudy._solve.solver import Goal, Solver

    ends = [read_value(end.strip()) for end in between.split(",")]
    if len(ends) != 2 or any(isinstance(end, str) for end in ends):
        raise StudyError(f"--between needs two numbers, as in 10,200, not {between!r}")
    wanted = Goal(key.removeprefix("grid."), goal, ends, measure, target)
    resolved = resolve(study, overrides)
    out = out or default_folder(resolved, f"-{wanted.key}")
    flags = Flags(workers=Workers(jobs, scheduler, isolated=True), fresh=fresh, reuse=reuse)
    if dry_run:
        show_dry_run(Solver(wanted, resolved, out), out, flags)
        return
    run(resolved, out, flags, functools.partial(Solver, wanted))
    results = load(out)
    picture.draw(results)
    show(picture.table(results))
    if lines := shortened(troubles(results, replay=True), 120, 20):
        show("\n".join(lines))
    click.echo(f"The answer is in {out / 'solution.parquet'}; {picture.PICTURE} has the curve.")

"""`simstudy run`."""

from pathlib import Path

import click

from simstudy._errors import RunError, listed
from simstudy.cli._shared import out_option, run_options, show_forecast, show_results


@click.command("run")
@click.argument("study")
@click.argument("overrides", nargs=-1)
@out_option("results/STUDY")
@run_options
@click.option("--multirun", "-m", is_flag=True, help="One run for each value of a sweep.")
@click.option("--retry-failed", is_flag=True, help="Compute stored failures again.")
def command(
    study: str,
    overrides: tuple[str, ...],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    dry_run: bool,
    multirun: bool,
    retry_failed: bool,
) -> None:
    """Run a built-in study or a study file.

    A second run computes only what is missing or changed. OVERRIDES change the study:

    \b
      replicates=500 seed=7           set keys
      grid.n=10,20 'grid.n=range(5,9)'  set an axis
      +methods.mine=mine.py:fit       add a method
      '~methods.old'                  remove one
    """
    from simstudy._compute.pools.workers import Workers
    from simstudy._plan.config.resolve import resolve, resolve_sweep
    from simstudy._plan.plan import Plan
    from simstudy._report.troubles import never_succeeded
    from simstudy._results import load
    from simstudy._run import Run

    workers = Workers(jobs, scheduler, isolated=True)
    runs = resolve_sweep(study, overrides) if multirun else [resolve(study, overrides)]
    for resolved in runs[1:]:
        Plan(resolved.study)  # a mistake in a later run should not wait for the first to end
    hopeless = []
    for resolved in runs:
        if resolved.variant:
            click.echo(f"== {resolved.variant} ==")
        if dry_run:
            show_forecast(resolved, workers.count, config=True)
            continue
        folder = (out or Path("results", resolved.name)) / resolved.variant
        Run(resolved, workers, progress=True).into(folder, fresh=fresh, retry_failed=retry_failed)
        results = load(folder)
        show_results(results)
        click.echo(f"The results are in {folder}. `simstudy report` draws them.")
        hopeless += never_succeeded(results)
    if hopeless:
        raise RunError(f"{listed(dict.fromkeys(hopeless))} never succeeded")

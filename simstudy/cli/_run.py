"""`simstudy run`."""

import time
from pathlib import Path

import click

from simstudy._errors import RunError, listed
from simstudy.cli._shared import TIME_WITH_UNIT, out_option, run_options, show_dry_run, show_results

_WORK_LEFT = 3  # the exit status


def _refuse_cfg(context: click.Context, parameter: click.Parameter, given: str | None) -> None:
    if given is not None:
        raise click.UsageError("Hydra's --cfg is called --dry-run here, which shows the study")


@click.command("run")
@click.argument("study")
@click.argument("overrides", nargs=-1)
@out_option("results/STUDY")
@run_options
@click.option("--multirun", "-m", is_flag=True, help="One run for each value of a sweep.")
@click.option("--retry-failed", is_flag=True, help="Compute stored failures again.")
@click.option("--shard", metavar="K/N", help="Compute share K of N, and write no results.")
@click.option("--max-time", type=TIME_WITH_UNIT, help="Stop within this time, such as 2h.")
@click.option("--call", metavar="K", help="Which call of runSimulation in a SimDesign script.")
@click.option("--cfg", hidden=True, expose_value=False, callback=_refuse_cfg)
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
    reuse: bool,
    shard: str | None,
    max_time: float | None,
    call: str | None,
) -> None:
    """Run a built-in study or a study file.

    A second run computes only what is missing or changed. OVERRIDES change the study:

    \b
      replicates=500 seed=7           set keys
      grid.n=10,20 'grid.n=range(5,9)'  set an axis
      +methods.mine=mine.py:fit       add a method
      '~methods.old'                  remove one
    """
    began = time.monotonic()
    from simstudy._compute.pools.workers import Workers
    from simstudy._compute.schedule import schedule_of
    from simstudy._config.resolve import resolve, resolve_sweep
    from simstudy._plan.owner import default_folder
    from simstudy._results.results import load_finished
    from simstudy._results.stored import never_succeeded
    from simstudy._run import Flags, run
    from simstudy._store.shards import Shard

    flags = Flags(
        workers=Workers(jobs, scheduler, isolated=True),
        fresh=fresh,
        retry_failed=retry_failed,
        reuse=reuse,
        shard=None if shard is None else Shard.checked(shard),
        max_time=max_time,
        began=began,
    )
    overrides = (*overrides, f"call={call}") if call else overrides
    runs = resolve_sweep(study, overrides) if multirun else [resolve(study, overrides)]
    for resolved in runs[1:]:
        schedule_of(resolved, Path())  # a mistake in a later run should not wait for the first
    hopeless = []
    for resolved in runs:
        if resolved.variant:
            click.echo(f"== {resolved.variant} ==")
        folder = out / resolved.variant if out else default_folder(resolved)
        if dry_run:
            show_dry_run(schedule_of(resolved, folder), folder, flags)
            continue
        ending = run(resolved, folder, flags)
        if ending is None:
            results = load_finished(folder)
            show_results(results)
            click.echo(f"The results are in {folder}. `simstudy report` draws them.")
            hopeless += never_succeeded(results)
        elif ending.has_work_left:
            advice = "The same command goes on from what is stored"
            if ending.validity.store.chunks:
                advice += f", and `simstudy report {folder} --partial` shows the figures so far"
            click.echo(f"The time is up, and work is left. {advice}.")
            raise click.exceptions.Exit(_WORK_LEFT)
        else:
            click.echo(
                f"Shard {flags.shard} is stored in {folder}. A run without --shard writes the "
                "result files."
            )
    if hopeless:
        raise RunError(f"{listed(dict.fromkeys(hopeless))} never succeeded")

"""`simstudy new`."""

import shlex
from dataclasses import replace
from pathlib import Path

import click

from simstudy._errors import StudyError, unknown
from simstudy.cli._shared import PATH

_FROM = """\
# Everything comes from the built-in study, and what stands below changes it.
# `simstudy run {folder} --dry-run` shows the whole.
defaults: [{name}, _self_]

methods:
  mine: study.{suffix}:mine
reference: {reference} # the others are compared with this one, replicate by replicate

replicates: {replicates} # the built-in study has {full}
"""
_TRIAL_RESULTS = 20_000
_TRIAL_SCENARIOS = 100


@click.command("new")
@click.argument("folder", metavar="NAME", type=PATH)
@click.option("--from", "source", metavar="STUDY", help="Start from this built-in study.")
@click.option(
    "--language",
    type=click.Choice(["python", "r"], case_sensitive=False),
    default="python",
    help="That of the study's functions [python].",
)
def command(folder: Path, source: str | None, language: str) -> None:
    """Write a small working study into the folder NAME."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StudyError(f"{folder} is there already; choose another name")
    suffix = "R" if language == "r" else "py"
    if source is None:
        template = Path(__file__).with_name("template")
        code = (template / f"study.{suffix}").read_text("utf-8")
        config = (template / "study.yaml").read_text("utf-8").replace(".py:", f".{suffix}:")
    else:
        code, config = _from_built_in(source, folder, suffix)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"study.{suffix}").write_text(code, encoding="utf-8")
    (folder / "study.yaml").write_text(config, encoding="utf-8")
    click.echo(f"Wrote study.{suffix} and study.yaml in {folder}. Next:")
    click.echo(f"  simstudy run {shlex.quote(str(folder))}")


def _from_built_in(name: str, folder: Path, suffix: str) -> tuple[str, str]:
    """The study's example method, and a config cut to a size that runs in moments."""
    import json

    from simstudy._config import catalog
    from simstudy._config.grid import Grid
    from simstudy._config.resolve import resolve

    studies = catalog.studies()
    if name not in studies:
        raise unknown("built-in study", name, studies)
    study = resolve(name).study
    axes, cuts = dict(study.grid), []
    for key, levels in study.grid.items():
        if (
            isinstance(levels, list)
            and len(levels) > 2
            and len(Grid(replace(study, grid=axes))) > _TRIAL_SCENARIOS
        ):
            axes[key] = [levels[0], levels[-1]]
            cuts.append(f"  {key}: {json.dumps(axes[key])}\n")
    replicates = min(
        study.replicates, 200, max(20, _TRIAL_RESULTS // len(Grid(replace(study, grid=axes))))
    )
    config = _FROM.format(
        folder=shlex.quote(str(folder)).replace("\n", " "),
        name=name,
        suffix=suffix,
        reference=next(iter(study.methods)),
        replicates=replicates,
        full=study.replicates,
    )
    if cuts:
        config += (
            "grid: # the ends of these axes only; delete a line for the whole axis\n"
            + "".join(cuts)
        )
    return studies[name].with_suffix(f".{suffix}").read_text("utf-8"), config

"""`simstudy replay`."""

import contextlib
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from simstudy._errors import StudyError, unknown
from simstudy.cli._shared import PATH

if TYPE_CHECKING:
    from simstudy._measures.outcomes import Outcomes


@click.command("replay")
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("scenario", nargs=-1, metavar="[KEY=VALUE]...")
@click.option("--replicate", "-r", default=0, help="The replicate's number [0].")
@click.option("--method", "methods", multiple=True, help="The method to run [all].")
@click.option(
    "--pdb", "debug", is_flag=True, help="Open the debugger at the error, or else at the call."
)
@click.option("--save", type=PATH, metavar="FILE", help="Save the data, as .csv, .npz or .pkl.")
def command(
    folder: Path,
    scenario: tuple[str, ...],
    replicate: int,
    methods: tuple[str, ...],
    debug: bool,
    save: Path | None,
) -> None:
    """Run one replicate again, for a debugger.

    KEY=VALUE picks the scenario. An error is shown with its full traceback.
    """
    import pdb

    from simstudy._engine.intake import BrokenContract
    from simstudy._engine.replay import Replay
    from simstudy._report.table import plain
    from simstudy._results import load

    replay = Replay(load(folder), scenario, replicate)
    for name in methods:
        if name not in replay.scenario.methods:
            raise unknown("method", name, replay.scenario.methods, "in this scenario")
    names = list(methods or replay.scenario.methods)
    click.echo(plain(f"Replicate {replicate} of {replay.scenario.name}"))
    for what in replay.changed(names):
        click.echo(f"note: {what} has changed since the stored run", err=True)
    if save:
        _save(replay.sample().data, save)
        click.echo(f"The data are in {save}.")
    failed = False
    for name in names:
        click.echo(plain(f"{name}:"))
        try:
            failed |= _show(replay.outcomes(name))
        except (Exception, SystemExit) as error:
            failed = True
            traceback.print_exc()
            if debug:
                pdb.post_mortem(error.__traceback__)
        else:
            if debug:
                with contextlib.suppress(BrokenContract):  # quitting the debugger returns None
                    replay.outcomes(name, through=pdb.runcall)
    if failed:
        raise click.exceptions.Exit(1)


def _show(outcomes: "Outcomes") -> bool:
    """Print a replicate's results, and say whether it failed."""
    for target, columns in outcomes.targets.items():
        fields = [
            f"{name}={values[0]:.10g}" for name, values in columns.items() if values[0] == values[0]
        ]
        click.echo(f"  {target}: {', '.join(fields) or 'no result'}")
    for note in outcomes.notes:
        click.echo(f"  {note.kind}: {note.message}")
    return any(note.kind == "failure" for note in outcomes.notes)


def _save(data: Any, file: Path) -> None:
    import cloudpickle
    import numpy as np
    import pandas as pd

    from simstudy._report.table import to_csv

    if file.exists():
        raise StudyError(f"{file} is there already; choose another name")
    if file.suffix not in (".csv", ".npz", ".pkl"):
        raise StudyError(f"--save writes .csv, .npz or .pkl, not {file.name}")
    if file.suffix == ".pkl":
        file.write_bytes(cloudpickle.dumps(data))
        return
    parts = data._asdict() if hasattr(data, "_asdict") else data
    parts = dict(enumerate(parts)) if isinstance(parts, tuple) else parts
    try:
        if hasattr(data, "to_frame") or isinstance(data, pd.DataFrame):
            frame = data if isinstance(data, pd.DataFrame) else data.to_frame()
            parts = {name: np.array(frame[name].tolist()) for name in frame}
        if file.suffix == ".csv":
            file.write_text(to_csv(pd.DataFrame(parts)), encoding="utf-8")
            return
        named = parts if isinstance(parts, dict) else {"data": parts}
        arrays = {str(name): np.asarray(values) for name, values in named.items()}
        if any(values.dtype == object for values in arrays.values()):
            raise ValueError
        np.savez(file, **arrays)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise StudyError(f"these data do not fit a {file.suffix} file; save them as .pkl") from None

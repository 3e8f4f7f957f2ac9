"""`simstudy replay`."""

import contextlib
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from simstudy._errors import StudyError, listed, unknown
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
@click.option(
    "--save", type=PATH, metavar="FILE", help="Save the data, as .csv, .npz, .pkl or .rds."
)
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

    from simstudy._compute.worker.answers import BrokenContract
    from simstudy._replay import Replay
    from simstudy._report.table import plain

    replay = Replay(folder, scenario, replicate)
    for name in methods:
        if name not in replay.scenario.methods:
            raise unknown("method", name, replay.scenario.methods, "in this scenario")
    names = list(methods or replay.scenario.methods)
    unfinished = ", in the run that has not finished" * (replay.results is None)
    click.echo(plain(f"Replicate {replicate} of {replay.scenario.name}{unfinished}"))
    for what in replay.changed(names):
        click.echo(f"note: {what} has changed since the stored run", err=True)

    def show(error: BaseException) -> None:
        traceback.print_exception(error)
        if debug:
            pdb.post_mortem(error.__traceback__)

    try:
        data = replay.data()
    except (Exception, SystemExit) as error:
        click.echo("the model:")
        show(error)
        raise click.exceptions.Exit(1) from None
    if save:
        _save(data, save)
        click.echo(f"The data are in {save}.")
    failed = False
    for name in names:
        click.echo(plain(f"{name}:"))
        try:
            outcomes = replay.outcomes(name)
        except (Exception, SystemExit) as error:
            failed = True
            show(error)
            continue
        failed |= _show(outcomes)
        if stored := replay.stored_otherwise(name, outcomes):
            click.echo(plain(f"  note: the stored run had {listed(stored, 4)}"))
        if debug:
            with contextlib.suppress(BrokenContract):  # quitting the debugger returns None
                replay.outcomes(name, through=pdb.runcall)
    if failed:
        raise click.exceptions.Exit(1)


def _show(outcomes: "Outcomes") -> bool:
    """Print a replicate's results, and say whether it failed."""
    from simstudy._measures.outcomes import element_name

    for target, columns in outcomes.targets.items():
        names = [element_name(target, name) for name in outcomes.elements.get(target, ())]
        for place, label in enumerate(names or [target]):
            values = {name: column.ravel()[place] for name, column in columns.items()}
            fields = [f"{name}={value:.10g}" for name, value in values.items() if value == value]
            click.echo(f"  {label}: {', '.join(fields) or 'no result'}")
    for note in outcomes.notes:
        if note.kind != "selects":
            click.echo(f"  {note.kind}: {note.message}")
    return any(note.kind == "failure" for note in outcomes.notes)


def _save(data: Any, file: Path) -> None:
    import cloudpickle
    import numpy as np
    import pandas as pd

    from simstudy._r import RObject, encode, for_python
    from simstudy._report.table import to_csv

    if file.exists():
        raise StudyError(f"{file} is there already; choose another name")
    if file.suffix not in (".csv", ".npz", ".pkl", ".rds"):
        raise StudyError(f"--save writes .csv, .npz, .pkl or .rds, not {file.name}")
    if file.suffix == ".rds":
        file.write_bytes(data.content if isinstance(data, RObject) else encode(data))
        return
    data = for_python(data)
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

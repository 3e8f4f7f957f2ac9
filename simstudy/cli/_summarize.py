"""`simstudy summarize`."""

from collections.abc import Callable
from pathlib import Path

import click

from simstudy.cli._shared import PATH, out_option, show, show_results

_ROLES = {
    "estimate": ("COLUMN,…", "The estimates; several columns for a wide file."),
    "se": ("COLUMN,…", "Their standard errors."),
    "df": ("COLUMN|NUMBER", "The degrees of freedom, for t intervals and tests."),
    "lower": ("COLUMN,…", "The lower bounds."),
    "upper": ("COLUMN,…", "The upper bounds."),
    "p-value": ("COLUMN,…", "The p-values."),
    "method": ("COLUMN,…", "The method's name, or its parts."),
    "target": ("COLUMN", "What is estimated, if there are several."),
    "replicate": ("COLUMN", "The data set's number."),
    "by": ("COLUMN,…", "The columns that make a scenario."),
    "truth": ("COLUMN|NUMBER", "The true value, or TARGET=VALUE,… for each."),
}


def _role_options(command: Callable[..., None]) -> Callable[..., None]:
    for role, (metavar, words) in reversed(_ROLES.items()):
        command = click.option(f"--{role}", multiple=True, metavar=metavar, help=words)(command)
    return command


@click.command("summarize")
@click.argument("file", type=PATH)
@_role_options
@click.option("--reference", metavar="METHOD", help="Compare the other methods with this one.")
@click.option("--level", type=float, help="The nominal coverage, and 1 − the tests' size [0.95].")
@click.option("--sheet", help="The sheet of a workbook, or the data frame of an .rda file.")
@out_option("results/FILE")
def command(
    file: Path,
    reference: str | None,
    level: float | None,
    sheet: str | None,
    out: Path | None,
    **columns: tuple[str, ...],
) -> None:
    """Summarize another program's results.

    FILE has a row for each replicate and method, or a column for each method. A column that is
    named like its flag needs no flag. Standard errors without bounds give Wald intervals and tests.
    """
    from simstudy._pages.report import Choices, write_report
    from simstudy._plan.config.checks import share
    from simstudy._reader.sheet import Sheet
    from simstudy._results import load
    from simstudy._summarize.layout import Roles
    from simstudy._summarize.write import summarize

    layout = Roles(columns, reference, None if level is None else share("--level", level))
    flags = [(role, value) for role, values in columns.items() for value in values]
    flags += [("reference", reference or ""), ("sheet", sheet or ""), ("level", str(level or ""))]
    words = [f"--{role.replace('_', '-')}={value}" for role, value in flags if value]
    out = out or Path("results", file.stem)
    notes = summarize(Sheet.read(file, sheet=sheet), layout, out, ["summarize", str(file), *words])
    if notes:
        show("\n".join(notes))
    results = load(out)
    show_results(results, used=len(notes))
    write_report(results, out, Choices())
    click.echo(f"The results are in {out}; open {out / 'report.html'}.")

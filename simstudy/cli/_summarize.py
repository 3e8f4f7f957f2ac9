"""`simstudy summarize`."""

import glob
import os
from collections.abc import Callable
from pathlib import Path

import click

from simstudy.cli._shared import PATH, out_option, show, show_results

_ROLES = {
    "estimate": ("COLUMN,…", "The estimates; several columns or a pattern for a wide file."),
    "se": ("COLUMN,…", "Their standard errors."),
    "variance": ("COLUMN,…", "Their variances, in place of --se."),
    "df": ("COLUMN|NUMBER", "The degrees of freedom, for t intervals and tests."),
    "lower": ("COLUMN,…", "The lower bounds."),
    "upper": ("COLUMN,…", "The upper bounds."),
    "p-value": ("COLUMN,…", "The p-values."),
    "reject": ("COLUMN,…", "The tests' decisions: true or 1 for a rejection."),
    "converged": ("COLUMN,…", "True or 1 for a sound fit. The others are failures."),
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


def _paths(files: tuple[Path, ...]) -> list[Path]:
    """Each file once. A pattern that no shell has expanded stands for its files."""
    paths: dict[Path, Path] = {}
    for file in files:
        matches = [] if file.exists() else sorted(glob.glob(str(file)))  # noqa: PTH207
        for path in map(Path, matches or [str(file)]):
            paths.setdefault(path.resolve(), path)
    return list(paths.values())


def _name(paths: list[Path]) -> str:
    """That of one file, or what several have in common, such as job for job_1 and job_2."""
    if len(paths) == 1:
        return paths[0].stem
    shared = os.path.commonprefix([path.stem for path in paths])  # noqa: RUF071
    return shared.rstrip("0123456789_-. ") or "summary"


@click.command("summarize")
@click.argument("file", metavar="FILE...", type=PATH, nargs=-1, required=True)
@_role_options
@click.option("--reference", metavar="METHOD", help="Compare the other methods with this one.")
@click.option("--level", type=float, help="The nominal coverage, and 1 − the tests' size [0.95].")
@click.option(
    "--empirical-se-mcse",
    type=click.Choice(["kurtosis", "normal"]),
    help="Whether the errors of spreads allow for heavy tails; normal matches rsimsum [kurtosis].",
)
@click.option("--sheet", help="The sheet of a workbook, or the data frame of an .rda file.")
@out_option("results/FILE")
def command(
    file: tuple[Path, ...],
    reference: str | None,
    level: float | None,
    empirical_se_mcse: str | None,
    sheet: str | None,
    out: Path | None,
    **columns: tuple[str, ...],
) -> None:
    """Summarize another program's results.

    Each FILE has a row for each replicate and method, or a column for each method. A column that
    is named like its flag needs no flag, except for --variance. Standard errors without bounds give
    Wald intervals and tests.
    """
    from simstudy._checks import share
    from simstudy._reader.several import read_together
    from simstudy._report.pages.report import Choices, write_report
    from simstudy._results.results import load
    from simstudy._summarize.roles import Roles
    from simstudy._summarize.write import summarize

    level = None if level is None else share("--level", level)
    layout = Roles(columns, reference, level, empirical_se_mcse)
    flags = [(role, value) for role, values in columns.items() for value in values]
    flags += [("reference", reference or ""), ("sheet", sheet or ""), ("level", str(level or ""))]
    flags.append(("empirical_se_mcse", empirical_se_mcse or ""))
    words = [f"--{role.replace('_', '-')}={value}" for role, value in flags if value]
    paths = _paths(file)
    name = _name(paths)
    out = out or Path("results", name)
    table, sources = read_together(paths, sheet)
    notes = summarize(table, sources, layout, out, ["summarize", *map(str, file), *words], name)
    if notes:
        show("\n".join(notes))
    results = load(out)
    show_results(results, used=len(notes))
    write_report(results, out, Choices())
    click.echo(f"The results are in {out}; open {out / 'report.html'}.")

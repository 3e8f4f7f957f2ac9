"""`simstudy report`."""

from pathlib import Path

import click

from simstudy._errors import StudyError
from simstudy.cli._shared import PATH, out_option, show


def _names(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> list[str] | None:
    return [name.strip() for names in given for name in names.split(",")] or None


@click.command("report")
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("where", nargs=-1, metavar="[KEY=VALUE,…]...")
@click.option(
    "--measure",
    "measures",
    multiple=True,
    callback=_names,
    metavar="NAME,…",
    help="The measures to show.",
)
@click.option(
    "--rows", multiple=True, callback=_names, metavar="KEY,…", help="The keys down a table."
)
@click.option(
    "--columns", multiple=True, callback=_names, metavar="KEY,…", help="The keys across it."
)
@click.option("--x", metavar="KEY", help="The grid key along the plots' x axis.")
@click.option("--reference", metavar="METHOD", help="Compare the other methods with this one.")
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(["png", "pdf", "svg"]),
    help="The plots' file type; may be repeated [png].",
)
@click.option(
    "--print",
    "form",
    type=click.Choice(["text", "markdown", "latex", "csv"]),
    help="Print one table in this form, and write nothing.",
)
@click.option("--published", type=PATH, metavar="FILE", help="Set this table beside the results.")
@out_option("DIR")
def command(
    folder: Path,
    where: tuple[str, ...],
    measures: list[str] | None,
    rows: list[str] | None,
    columns: list[str] | None,
    x: str | None,
    reference: str | None,
    formats: tuple[str, ...],
    form: str | None,
    published: Path | None,
    out: Path | None,
) -> None:
    """Make tables, plots and report.html from stored results.

    KEY=VALUE keeps part of them. The keys are the grid's, method, target and measure.
    """
    from simstudy._report.report import Choices, write_report
    from simstudy._reproduction.published import report_published
    from simstudy._results import load

    for text in (text for text in where if "=" not in text):
        raise StudyError(f"{text!r} should read key=value")
    pairs = (text.removeprefix("grid.").split("=", 1) for text in where)
    kept = {key: [value] if value.startswith("[") else value.split(",") for key, value in pairs}
    measures = kept.pop("measure", measures)
    results = load(folder)
    if published:
        if where or measures or rows or columns or x or reference or formats or form:
            raise StudyError("--published takes its rows from the file, and no flag but --out")
        for item in report_published(results, published, out or folder):
            show(item)
        return
    if form:
        table = results.table(measures, rows=rows, columns=columns, where=kept, reference=reference)
        show(table) if form == "text" else click.echo(getattr(table, f"to_{form}")(), nl=False)
        return
    choices = Choices(measures, rows, columns, kept, x, reference, formats or ("png",))
    out = out or folder
    for item in write_report(results, out, choices):
        show(item)
    click.echo(f"Open {out / 'report.html'}. The tables and plots are in folders beside it.")

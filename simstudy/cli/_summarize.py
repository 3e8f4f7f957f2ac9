"""`simstudy summarize`."""

from pathlib import Path

import click

from simstudy.cli._shared import PATH, out_option, show, show_results


@click.command("summarize")
@click.argument("file", type=PATH)
@click.option("--estimate", metavar="COLUMN", help="The estimates.")
@click.option("--se", metavar="COLUMN", help="Their standard errors.")
@click.option("--lower", metavar="COLUMN", help="The lower bounds.")
@click.option("--upper", metavar="COLUMN", help="The upper bounds.")
@click.option("--p-value", metavar="COLUMN", help="The p-values.")
@click.option("--method", metavar="COLUMN", help="The method's name.")
@click.option("--target", metavar="COLUMN", help="What is estimated, if there are several.")
@click.option("--replicate", metavar="COLUMN", help="The data set's number.")
@click.option("--by", multiple=True, metavar="COLUMN,…", help="The columns that make a scenario.")
@click.option("--truth", metavar="COLUMN|NUMBER", help="The true value.")
@click.option("--reference", metavar="METHOD", help="Compare the other methods with this one.")
@click.option("--level", default=0.95, help="The nominal coverage, and 1 − the tests' size [0.95].")
@click.option("--sheet", help="The sheet of a workbook.")
@out_option("results/FILE")
def command(
    file: Path,
    by: tuple[str, ...],
    truth: str | None,
    reference: str | None,
    level: float,
    sheet: str | None,
    out: Path | None,
    **columns: str | None,
) -> None:
    """Summarize another program's results.

    FILE has a row for each replicate and method. A column that is named like its flag needs no
    flag. Standard errors without bounds or p-values give normal intervals and Wald tests of zero.
    """
    from simstudy._config.checks import share
    from simstudy._pages.report import Choices, write_report
    from simstudy._reader.sheet import Sheet
    from simstudy._results import load
    from simstudy._summarize import Layout, summarize

    keys = [name.strip() for names in by for name in names.split(",")]
    layout = Layout(columns, keys, truth, reference, share("--level", level))
    flags = columns | {"by": ",".join(keys), "truth": truth, "reference": reference, "sheet": sheet}
    words = [f"--{k.replace('_', '-')}={v}" for k, v in (flags | {"level": level}).items() if v]
    out = out or Path("results", file.stem)
    notes = summarize(Sheet.read(file, sheet=sheet), layout, out, ["summarize", str(file), *words])
    if notes:
        show("\n".join(notes))
    results = load(out)
    show_results(results)
    write_report(results, out, Choices())
    click.echo(f"The results are in {out}; open {out / 'report.html'}.")

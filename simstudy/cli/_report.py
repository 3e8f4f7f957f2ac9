"""`simstudy report`."""

import re
from pathlib import Path
from typing import Any

import click

from simstudy._errors import StudyError
from simstudy.cli._shared import PATH, out_option, show


def _names(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> list[str] | None:
    from simstudy._values import split_outside_brackets

    return [name.strip() for names in given for name in split_outside_brackets(names, ",")] or None


def _pairs(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    texts = _names(context, parameter, given) or []
    return _paired(texts, parameter.opts[0], str(parameter.metavar))


def _paired(texts: list[str], flag: str, form: str) -> dict[str, str]:
    from simstudy._values import split_outside_brackets

    pairs = [split_outside_brackets(text, "=") for text in texts]
    values = {name.strip().removeprefix("grid."): "=".join(rest).strip() for name, *rest in pairs}
    if len(values) < len(pairs) or not all(name and value for name, value in values.items()):
        raise StudyError(f"{flag} takes {form} with each name once, not {','.join(texts)!r}")
    return values


def _predictors(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> dict[str, list[str]]:
    """In a=b,c,d=e the names without an equals sign are further predictors of the one before."""
    from simstudy._values import split_outside_brackets

    texts: list[str] = []
    for name in _names(context, parameter, given) or []:
        if texts and not split_outside_brackets(name, "=")[1:]:
            texts[-1] += f",{name}"
        else:
            texts.append(name)
    pairs = _paired(texts, parameter.opts[0], str(parameter.metavar))
    return {method: split_outside_brackets(names, ",") for method, names in pairs.items()}


@click.command("report")
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("where", nargs=-1, metavar="[KEY=VALUE,…]...")
@click.option(
    "--measure",
    "measures",
    multiple=True,
    callback=_names,
    metavar="NAME,…",
    help="The measures to show; TARGET.MEASURE is that of one target, and file.py:name your own.",
)
@click.option(
    "--rows", multiple=True, callback=_names, metavar="KEY,…", help="The keys down a table."
)
@click.option(
    "--columns", multiple=True, callback=_names, metavar="KEY,…", help="The keys across it."
)
@click.option("--x", metavar="KEY", help="The grid key along the plots' x axis.")
@click.option(
    "--reference",
    metavar="METHOD|KEY=VALUE",
    help="Compare the other methods with this one, or the other scenarios with these.",
)
@click.option("--ratio", is_flag=True, help="Show ratios to the reference, and not differences.")
@click.option(
    "--scale",
    multiple=True,
    callback=_pairs,
    metavar="MEASURE=FACTOR,…",
    help="Multiply a measure, and say so in its heading.",
)
@click.option(
    "--digits",
    multiple=True,
    callback=_names,
    metavar="N|MEASURE=N,…",
    help="The decimals to show.",
)
@click.option("--percent", is_flag=True, help="Show coverage and other shares as percentages.")
@click.option(
    "--labels",
    multiple=True,
    metavar="NAME=TEXT",
    help="What to call a key, value, method, target or measure; may be repeated.",
)
@click.option(
    "--mcse",
    type=click.Choice(["brackets", "note", "none"]),
    default="brackets",
    help="Where Monte Carlo errors go [brackets].",
)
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
@click.option("--table", "named", metavar="NAME", help="Print this one of the study's own tables.")
@click.option("--published", type=PATH, metavar="FILE", help="Set this table beside the results.")
@click.option("--partial", is_flag=True, help="Show the figures so far of an unfinished run.")
@click.option(
    "--given", multiple=True, metavar="CONDITION", help="Only the replicates for which this holds."
)
@click.option("--listwise", is_flag=True, help="Only the replicates on which no method failed.")
@click.option(
    "--fallback",
    multiple=True,
    callback=_pairs,
    metavar="METHOD=OTHER,…",
    help="Where METHOD failed, OTHER's answer stands in.",
)
@click.option(
    "--predicted",
    multiple=True,
    callback=_predictors,
    metavar="SLOW=QUICK,…",
    help="Sharpen the figures of SLOW, which has fewer replicates, by what these predict of it.",
)
@click.option(
    "--size-adjusted",
    multiple=True,
    callback=_pairs,
    metavar="KEY=VALUE,…",
    help="Add the power at the size that holds in the scenarios with these values.",
)
@click.option("--derive", multiple=True, metavar="KEY=FORMULA", help="Add a key; may be repeated.")
@click.option(
    "--over", multiple=True, callback=_names, metavar="KEY,…", help="Summarise over these keys."
)
@click.option(
    "--summary",
    type=click.Choice(["mean", "median", "min", "max", "in_band"]),
    help="How --over summarises [mean].",
)
@out_option("DIR, or DIR/partial")
def command(
    folder: Path,
    where: tuple[str, ...],
    measures: list[str] | None,
    rows: list[str] | None,
    columns: list[str] | None,
    x: str | None,
    reference: str | None,
    ratio: bool,
    scale: dict[str, str],
    digits: list[str] | None,
    percent: bool,
    labels: tuple[str, ...],
    mcse: str,
    formats: tuple[str, ...],
    form: str | None,
    named: str | None,
    published: Path | None,
    partial: bool,
    given: tuple[str, ...],
    listwise: bool,
    fallback: dict[str, str],
    predicted: dict[str, list[str]],
    size_adjusted: dict[str, str],
    derive: tuple[str, ...],
    over: list[str] | None,
    summary: str | None,
    out: Path | None,
) -> None:
    """Make tables, plots, report.html and explore.html from stored results.

    KEY=VALUE keeps part of them. The keys are the grid's, method, target and measure.
    """
    from simstudy._report.named_tables import named_table
    from simstudy._report.numbers import Style
    from simstudy._report.pages.report import Choices, write_report
    from simstudy._reproduction.published import report_published
    from simstudy._results.results import apply_views, load
    from simstudy._values import split_outside_brackets

    for text in where:
        if "=" not in text:
            raise StudyError(f"{text!r} should read key=value")
    pairs = (text.removeprefix("grid.").split("=", 1) for text in where)
    kept = {key: split_outside_brackets(value, ",") for key, value in pairs}
    style = Style(_digits(digits or []), percent, dict(map(_label, labels)), mcse, _factors(scale))
    results = load(folder, partial=partial)
    wanted = [_measure(name, results) for name in kept.pop("measure", measures) or ()] or None
    if "partial" in results.manifest:
        out = out or folder / "partial"
        for line in filter(None, [results.manifest["partial"], results.manifest["shards"]]):
            click.echo(line, err=True)
        if results.summary.empty:
            raise StudyError(f"no scenario in {folder} has its first replicate yet")
    formulas = _paired(list(derive), "--derive", "KEY=FORMULA")
    results = apply_views(
        results,
        fallback,
        listwise,
        given,
        size_adjusted,
        derive=formulas,
        over=over,
        summary=summary,
        predicted=predicted,
    )
    if named:
        _refuse_flags_beside_table()
        _print(named_table(results, named), form or "text")
        return
    against: Any = reference
    if (
        reference
        and split_outside_brackets(reference, "=")[1:]
        and reference not in results.manifest["study"]["methods"]
    ):
        against = _paired(reference.split(","), "--reference", "METHOD, or KEY=VALUE,…")
    if published:
        of_layout = (where, measures, rows, columns, x, reference, ratio, formats, form, partial)
        if any(of_layout) or style != Style(labels={}, scale=style.scale):
            raise StudyError(
                "--published takes its rows from the file, and no flags but those of views, "
                "--scale and --out"
            )
        for item in report_published(results, published, out or folder, style):
            show(item)
        return
    if form:
        table = results.table(
            wanted,
            rows=rows,
            columns=columns,
            where=kept,
            reference=against,
            ratio=ratio,
            **vars(style),
        )
        _print(table, form)
        return
    choices = Choices(wanted, rows, columns, kept, x, against, formats or ("png",), style, ratio)
    out = out or folder
    for item in write_report(results, out, choices):
        show(item)
    click.echo(f"Open {out / 'report.html'}. explore.html, the tables and the plots are beside it.")


def _print(table: Any, form: str) -> None:
    if form == "text":
        show(table)
    else:
        click.echo(getattr(table, f"to_{form}")(), nl=False)


def _refuse_flags_beside_table() -> None:
    given = click.get_current_context().params
    if given["mcse"] != "brackets" or any(
        given[name] for name in given.keys() - {"folder", "named", "form", "partial", "mcse"}
    ):
        raise StudyError("--table prints a table as the study describes it, and takes only --print")


def _measure(name: str, results: Any) -> Any:
    """A measure's name, perhaps after its target's, or the function that a reference names."""
    from simstudy._code.references import UserFiles, anchored

    target = name.rpartition(".")[0]
    if name.isidentifier() or (results.summary["target"] == target).any():
        return name
    files, reference = UserFiles(), anchored(name, Path.cwd())
    files.gather(reference)
    files.install()
    return files.load(reference, "measure")


def _factors(given: dict[str, str]) -> dict[str, float] | None:
    try:
        return {name: float(number) for name, number in given.items()} or None
    except ValueError as error:
        raise StudyError(
            f"--scale takes a number for each measure, as in bias=10: {error}"
        ) from None


def _digits(given: list[str]) -> dict[str, int] | None:
    pairs = [text.rpartition("=")[::2] for text in given]
    for _, number in pairs:
        if not number.isdecimal():
            raise StudyError(
                f"--digits takes a whole number, or coverage=1 and the like, not {number!r}"
            )
    return {name or "*": int(number) for name, number in pairs} or None


def _label(text: str) -> tuple[str, str]:
    """The name may itself be a key and one of its numbers, as in shift=0=Null."""
    match = re.fullmatch(r"([^=(]+\(.*?\)|[^=]+(?:=[-+.\w]+(?==))?)=(.*)", text, re.DOTALL)
    if not match:
        raise StudyError(f"--labels takes NAME=TEXT, not {text!r}")
    return match[1], match[2]

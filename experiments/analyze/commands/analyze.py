"""`simstudy analyze`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from experiments.analyze.commands._options import reading_options
from experiments.analyze.settings import CHOICES

_BY_SIGN = "power for positive data, else exponential"


def _choice(
    name: str, what: str, default: str = ""
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    choices = CHOICES[name]
    flag = f"--{name.replace('_', '-')}"
    meaning = f"{what} [{default or choices[0]}]."
    return click.option(flag, type=click.Choice(choices), help=meaning)


@click.command("analyze")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--tolerance", metavar="SIZE", help="The largest acceptable difference, such as 5 or 10%."
)
@reading_options(several=True)
@click.option("--scale", type=click.Choice(CHOICES["scale"]), help="log analyses ratios [linear].")
@click.option("--by", metavar="COLUMN", help="Analyse each of its groups apart.")
@click.option("--only", multiple=True, metavar="NAME,…", help=f"Of {', '.join(CHOICES['only'])}.")
@click.option("--full", is_flag=True, help="Print every analysis, and not just the conclusion.")
@click.option("--check", is_flag=True, help="Simulate the real coverage and size at this design.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Where to write [results/FILE]."
)
@click.option(
    "--confidence-level", type=float, help="Of every interval, and 1 − a test's size [0.95]."
)
@click.option(
    "--small-sample/--no-small-sample",
    default=None,
    help="Correct the papers' intervals and tests for few subjects [on].",
)
@click.option(
    "--robust/--no-robust",
    default=None,
    help="Widen intervals where the data are not normal [as --small-sample].",
)
@click.option("--content", type=float, help="The share of differences that must agree [0.95].")
@click.option("--seed", type=int, help="Of the random numbers [1].")
@click.option("--draws", type=int, help="Pivots or resamples [each paper's].")
@_choice("limits_method", "The intervals of the limits")
@click.option(
    "--limits-within-pairs/--no-limits-within-pairs",
    default=None,
    help="Whether the limits use only differences within pairs [if linked].",
)
@_choice(
    "tdi_method",
    "The bound on which the TDI's verdict rests",
    "gci, or bootstrap_t for unequal numbers of pairs",
)
@click.option(
    "--bias-margin", metavar="SIZE", help="For mixed: test that the bias is within ± this."
)
@click.option(
    "--ratio-margin", type=float, help="And that the SDs differ by less than this factor."
)
@_choice("heteroscedastic_method", "How that model is fitted")
@_choice("heteroscedastic_variance", "How its errors depend on the magnitude", _BY_SIGN)
@_choice("heteroscedastic_covariate", "Whose true value is its magnitude")
@_choice("band_method", "How the band's critical value is found")
@_choice("band_variance", "How its variance depends on the magnitude", _BY_SIGN)
@click.option("--band-degree", type=int, help="Of the mean's polynomial [1].")
@click.option("--band-spline", is_flag=True, help="A spline for the band's mean, by REML.")
@_choice("probability_method", "The interval of the probability of agreement")
@click.option("--gold-standard", is_flag=True, help="The reference has no error.")
@click.option(
    "--variance-ratio",
    type=float,
    metavar="R",
    help="For Deming's line, the test's error variance over the reference's [from repeats, or 1].",
)
@click.option("--at", multiple=True, metavar="LEVEL,…", help="The bias at these decision levels.")
@click.option("--replicates", type=int, help="For --check [4000].")
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1),
    metavar="N",
    help="Processes to use [every core].",
)
def command(file: Path, out: Path | None, **flags: Any) -> None:
    """Compare measurement methods on your own data.

    FILE is CSV, TSV, xlsx, SPSS, Stata, R or Parquet: a row for each reading, or columns such as
    J1, J2, S1, S2, or two columns of pairs. Differences are test minus reference.
    """
    from experiments.analyze import analyze

    out = out or Path("results", file.stem)
    click.echo(analyze(file, out=out, **{k: v for k, v in flags.items() if v is not None}).summary)
    click.echo(f"\nOpen {out / 'report.html'}. Every figure is in {out / 'estimates.csv'}.")

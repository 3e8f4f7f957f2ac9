"""`simstudy plan`. Every `simstudy --help` imports this module, so the rest waits until it runs."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from experiments.analyze.commands._options import reading_options
from experiments.analyze.settings import Settings
from simstudy import StudyError

_COLUMNS = ("reference", "test", "subject", "method", "reading", "value", "sheet")
_GUESSES = ("reference_sd", "test_sd", "fixed_bias", "proportional_bias", "mean", "subject_sd")
_FOR_POWER = ("power", "readings", "interaction_sd", "content", "confidence_level", "seed", "out")


class _Number(click.ParamType):  # type: ignore[type-arg]
    name = "number"

    def __init__(self, *, positive: bool) -> None:
        self._least = 0 if positive else -math.inf

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not self._least < number < math.inf:
            kind = "positive" if self._least == 0 else "finite"
            raise StudyError(f"{param and param.opts[0]} must be a {kind} number, not {value}")
        return number


_POSITIVE, _FINITE = _Number(positive=True), _Number(positive=False)


@click.command("plan")
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option(
    "--tolerance",
    metavar="SIZE",
    required=True,
    help="The acceptable difference, such as 5 or 10%.",
)
@click.option("--power", type=_FINITE, help="The wanted chance to show agreement [0.8 with FILE].")
@click.option(
    "--readings",
    type=click.IntRange(1, 500),
    metavar="N",
    help="Of each subject by each method [the pilot's, or 1].",
)
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[results/plan]")
@click.option("--content", type=float, help="The share of differences that must agree [0.95].")
@click.option("--confidence-level", type=float, default=0.95, help="Of the analysis [0.95].")
@click.option("--seed", type=int, default=1, help="[1]")
@reading_options(several=False)
@click.option("--reference-sd", type=_POSITIVE, help="A guess at the reference's error SD, σ₁.")
@click.option("--test-sd", type=_POSITIVE, help="A guess at the test method's error SD, σ₂.")
@click.option(
    "--interaction-sd", type=_FINITE, help="Of a subject's own bias; needed with --readings."
)
@click.option("--fixed-bias", type=_FINITE, default=0, help="α, where test = α + β × true [0].")
@click.option("--proportional-bias", type=_FINITE, default=1, help="β [1, which is no bias].")
@click.option("--mean", type=_FINITE, help="The true values' mean, μ; needed unless β is 1.")
@click.option("--subject-sd", type=_POSITIVE, help="Their SD, σs; needed unless β is 1.")
@click.option("--budget", type=int, metavar="N", help="The measurements that each method can make.")
@click.option("--se", type=_POSITIVE, help="The wanted standard error, in place of a budget.")
@click.option(
    "--most-readings",
    type=click.IntRange(2, 1000),
    default=10,
    metavar="N",
    help="For a budget, the most of one subject by one method [10].",
)
def command(file: Path | None, **flags: Any) -> None:
    """Find how many subjects a study of agreement needs.

    From a pilot FILE, or from guesses with --power, it finds the subjects at which simstudy analyze
    has that chance to show agreement within the tolerance. With a tolerance in percent, the guessed
    SDs are coefficients of variation in percent, and the bias is in percent too.

    With --budget or --se it instead ranks the splits between subjects and readings, by the standard
    error of the probability of agreement (Stevens, Steiner & MacKay 2017, section 4.2).

    \b
      simstudy plan pilot.csv --tolerance 10
      simstudy plan --power 0.8 --tolerance 12 --reference-sd 3 --test-sd 4
      simstudy plan --budget 120 --tolerance 10 --reference-sd 3 --test-sd 4
      simstudy plan --se 0.01 --tolerance 10 --reference-sd 3 --test-sd 4 --fixed-bias 2
    """
    for_power = file is not None or flags["power"] is not None
    if [for_power, flags["budget"] is not None, flags["se"] is not None].count(True) != 1:
        raise StudyError("give a pilot file or --power, or else either --budget or --se")
    if file is None:
        _refuse([*_COLUMNS, "linked"], "without a pilot file")
    else:
        _refuse(
            [*_GUESSES, "interaction_sd"], "with a pilot file, which takes the place of guesses"
        )
    if for_power:
        _refuse(["most_readings"], "with a pilot file or --power; give --readings")
        click.echo(_subjects(file, flags))
    else:
        _refuse(_FOR_POWER, "with --budget or --se")
        click.echo(_split(flags))


def _refuse(names: Sequence[str], when: str) -> None:
    """A flag that would have no effect is an error."""
    for name in names:
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise StudyError(f"--{name.replace('_', '-')} has no use {when}")


def _guesses(flags: dict[str, Any]) -> dict[str, float]:
    if flags["reference_sd"] is None or flags["test_sd"] is None:
        raise StudyError("without a pilot file, give guesses as --reference-sd and --test-sd")
    if flags["proportional_bias"] != 1 and None in (flags["mean"], flags["subject_sd"]):
        raise StudyError("a --proportional-bias other than 1 needs --mean and --subject-sd")
    guesses = {name: flags[name] for name in _GUESSES}
    return guesses | {"mean": flags["mean"] or 0, "subject_sd": flags["subject_sd"] or 1}


def _subjects(file: Path | None, flags: dict[str, Any]) -> str:
    from experiments.analyze import planning

    power = 0.8 if flags["power"] is None else flags["power"]
    if not 0.1 <= power <= 0.99:
        raise StudyError(f"--power must lie from 0.1 to 0.99, such as 0.8, not {power:g}")
    if file is None and (flags["readings"] or 1) > 1 and flags["interaction_sd"] is None:
        raise StudyError(
            "what repeated readings add depends on how far subjects differ in their own bias. "
            "Give its SD as --interaction-sd, which may be 0, or plan from a pilot file"
        )
    if (flags["interaction_sd"] or 0) < 0:
        raise StudyError(f"--interaction-sd cannot be negative, as {flags['interaction_sd']:g} is")
    shared = ("tolerance", "content", "confidence_level", "seed", "linked")
    settings = Settings(only="limits", **{name: flags[name] for name in shared})
    if file is None:
        guesses = _guesses(flags) | {"interaction_sd": flags["interaction_sd"] or 0}
        expected = planning.from_guesses(settings, flags["readings"], **guesses)
    else:
        columns = {name: flags[name] for name in _COLUMNS}
        expected = planning.from_pilot(file, settings, flags["readings"], **columns)
    out = flags["out"] or Path("results", "plan")
    text = planning.plan(expected, settings, power=power, out=out)
    return f"{text}\n\nThe numbers are in {out / 'plan.csv'}."


def _split(flags: dict[str, Any]) -> str:
    from estimators.probability_of_agreement import Parameters
    from experiments.analyze.planning.budget import split

    try:
        tolerance = float(flags["tolerance"])
    except ValueError:
        tolerance = math.nan
    if not 0 < tolerance < math.inf:
        raise StudyError(f"--tolerance must be a positive number, not {flags['tolerance']}")
    wanted = {name: flags[name] for name in ("budget", "se", "most_readings")}
    return split(Parameters(**_guesses(flags)), tolerance=tolerance, **wanted)

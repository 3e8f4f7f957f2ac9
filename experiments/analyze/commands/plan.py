"""`simstudy plan`. Every `simstudy --help` imports this module, so the rest waits until it runs."""

import math
from typing import TYPE_CHECKING, Any

import click

from simstudy import StudyError

if TYPE_CHECKING:
    from estimators.probability_of_agreement import Design
    from simstudy.extend import Table

_FEWEST_TRIED = 10  # subjects, in the paper's check of the asymptotic standard error
_EXTREME = 0.005  # a θ this near 0 or 1 has a small standard error in any design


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
@click.option("--budget", type=int, metavar="N", help="The measurements that each method can make.")
@click.option("--se", type=_POSITIVE, help="The wanted standard error, in place of a budget.")
@click.option("--tolerance", type=_POSITIVE, required=True, help="The acceptable difference, c.")
@click.option("--reference-sd", type=_POSITIVE, required=True, help="The reference's error SD, σ₁.")
@click.option("--test-sd", type=_POSITIVE, required=True, help="The test method's error SD, σ₂.")
@click.option("--fixed-bias", type=_FINITE, default=0, help="α, where test = α + β × true [0].")
@click.option("--proportional-bias", type=_FINITE, default=1, help="β [1, which is no bias].")
@click.option("--mean", type=_FINITE, help="The true values' mean, μ; needed unless β is 1.")
@click.option("--subject-sd", type=_POSITIVE, help="Their SD, σs; needed unless β is 1.")
@click.option(
    "--most-readings",
    type=click.IntRange(2, 1000),
    default=10,
    metavar="N",
    help="The most of one subject by one method [10].",
)
def command(
    budget: int | None,
    se: float | None,
    tolerance: float,
    mean: float | None,
    subject_sd: float | None,
    most_readings: int,
    **guesses: float,
) -> None:
    """Split a budget of measurements between subjects and readings.

    From guesses at the parameters, it ranks the designs by the standard error of the probability
    of agreement (Stevens, Steiner & MacKay 2017, section 4.2). With --se it first finds the
    smallest budget that reaches that standard error.

    \b
      simstudy plan --budget 120 --tolerance 10 --reference-sd 3 --test-sd 4
      simstudy plan --se 0.01 --tolerance 10 --reference-sd 3 --test-sd 4 --fixed-bias 2
    """
    if (budget is None) == (se is None):
        raise StudyError("give either --budget or --se")
    if guesses["proportional_bias"] != 1 and (mean is None or subject_sd is None):
        raise StudyError("a --proportional-bias other than 1 needs --mean and --subject-sd")

    from estimators.probability_of_agreement import Parameters, rank_designs, smallest_design

    model = Parameters(mean=mean or 0, subject_sd=subject_sd or 1, **guesses)
    shared: dict[str, Any] = {"tolerance": tolerance, "most_readings": most_readings}
    try:
        needed = 0 if se is None else smallest_design(model, se=se, **shared).measurements
        designs = rank_designs(model, budget=needed if budget is None else budget, **shared)
    except ValueError as error:
        raise StudyError(str(error)) from None
    theta = float(model.probability(tolerance=tolerance))
    click.echo(
        f"At these guesses, the probability of agreement within ±{tolerance:g} is {theta:.4f}."
    )
    if se is not None:
        click.echo(f"A standard error of {se:g} needs {needed:,} measurements by each method.")
    click.echo(f"\n{_ranking(designs, theta).to_text()}")


def _ranking(designs: list["Design"], theta: float) -> "Table":
    from simstudy.extend import Table

    best = designs[0]
    rows = [
        [
            *(f"{count:,}" for count in (design.subjects, design.readings, design.measurements)),
            f"{design.se:#.4g}",
            f"{design.se / best.se:.3f}",
        ]
        for design in designs
    ]
    notes = ["Readings and measurements are by each method. The standard errors are asymptotic."]
    if any(design.subjects < _FEWEST_TRIED for design in designs):
        notes.append(f"Do not rely on those for fewer than {_FEWEST_TRIED} subjects.")
    if best.readings > 2:
        notes.append("The paper advises 2 readings even so, as the ranking rests on guesses.")
    if not _EXTREME < theta < 1 - _EXTREME:
        notes.append("So near 0 or 1 any design looks precise; try less extreme guesses too.")
    header = ["subjects", "readings", "measurements", "standard error", "over the best"]
    return Table("Designs, the best first", [header], rows, stub=0, notes=notes)

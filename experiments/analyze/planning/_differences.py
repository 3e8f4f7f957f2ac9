"""The differences that a planned study will have, from a pilot study or from guesses."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators import Readings
from estimators.subjects import summarise
from experiments.analyze import limits
from experiments.analyze._comparison import Comparison, compare
from experiments.analyze.reader.forms import find_readings
from experiments.analyze.report import about_the_data, to_check
from experiments.analyze.settings import Settings
from simstudy import StudyError
from simstudy.extend import Sheet

_PLAUSIBLE_MODELS = 4000


class Differences(NamedTuple):
    """A pair's difference is the bias, a normal effect of its subject, and a normal error.

    The fields are on the scale of the analysis. They are numbers, or arrays for many models.
    """

    bias: float
    between_sd: float
    within_sd: float


@dataclass(frozen=True)
class Expectation:
    """The `likeliest` differences, and the `readings` by each method that a subject will have.

    For a pilot, `plausible` has models drawn from its uncertainty, with a row for each. `notes`
    say where the figures come from, and `doubts` why they may mislead.
    """

    likeliest: Differences
    readings: int
    plausible: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def from_guesses(
    settings: Settings,
    readings: int | None,
    *,
    reference_sd: float,
    test_sd: float,
    interaction_sd: float,
    fixed_bias: float,
    proportional_bias: float,
    mean: float,
    subject_sd: float,
) -> Expectation:
    """test = fixed_bias + proportional_bias × true value. For ratios the guesses are in percent."""
    excess, doubts = proportional_bias - 1, []
    if settings.units.logarithmic:
        if excess or fixed_bias <= -100:
            raise StudyError(
                "with a tolerance in percent, give the bias as --fixed-bias in percent, above -100"
            )
        fixed_bias = math.log1p(fixed_bias / 100)
        reference_sd, test_sd, interaction_sd = (
            math.sqrt(math.log1p((cv / 100) ** 2)) for cv in (reference_sd, test_sd, interaction_sd)
        )
    elif excess:
        doubts.append(
            "A proportional bias counts here as scatter between subjects. If it is large, analyze "
            "will rest its verdict on the tolerance band, for which this plan does not hold."
        )
    guessed = Differences(
        bias=fixed_bias + excess * mean,
        between_sd=math.hypot(interaction_sd, excess * subject_sd),
        within_sd=math.hypot(reference_sd, test_sd),
    )
    return Expectation(guessed, readings or 1, doubts=doubts)


def from_pilot(
    file: Path,
    settings: Settings,
    readings: int | None,
    *,
    sheet: str | None,
    **columns: str | None,
) -> Expectation:
    """The model that `analyze` fits to the file. By default the study has the pilot's readings."""
    reference, test = columns.pop("reference"), columns.pop("test")
    found = find_readings(Sheet.read(file, sheet=sheet), reference, test, **columns)
    if found.dependence:
        raise StudyError(f"cannot plan from this pilot. {found.dependence}")
    pilot = compare(found, settings, jobs=1)
    data = pilot.limits.data
    if pilot.limits.linked:
        data = Readings(data.differences, data.differences)
    counts = summarise(data).counts
    counts = counts[counts.all(axis=1)]
    if (readings or 1) > 1 and counts.max() == 1:
        raise StudyError(
            "the pilot has no repeated readings, so it cannot show what they would add; leave out "
            "--readings, or plan from guesses"
        )
    fitted = limits.estimated_model(pilot.limits)
    # The variance between subjects cannot be negative, and the total is what the limits rest on.
    within_sd = min(math.hypot(*fitted["error_sds"]), pilot.limits.sd)
    likeliest = Differences(fitted["bias"], fitted["between_sd"], within_sd)
    doubts = [f"{each.verdict()} The plan assumes it." for each in pilot.doubts("limits")]
    return Expectation(
        likeliest,
        readings or _usual_readings(pilot, counts),
        _plausible(pilot, likeliest, counts),
        notes=about_the_data(pilot),
        doubts=[*to_check(pilot), *doubts],
    )


def _usual_readings(pilot: Comparison, counts: np.ndarray) -> int:
    """Pairs that share a visit are worth less than separate ones, so they are not counted on."""
    if pilot.settings.within_df is not None:
        return 1
    return int(np.median(counts.min(axis=1)))


def _plausible(pilot: Comparison, likeliest: Differences, counts: np.ndarray) -> np.ndarray:
    """Generalized pivots (Weerahandi 1993) for the bias and the two SDs."""
    rng, size = np.random.default_rng(pilot.settings.seed), _PLAUSIBLE_MODELS
    subjects = pilot.limits.subjects
    of_means = pilot.limits.differences.var(ddof=1)
    within_df = pilot.settings.within_df or max((counts - 1).sum(axis=0).max(), 1)
    # The variance of a single difference is that of the means, and what averaging took from it.
    averaged_out = max(pilot.limits.sd**2 - of_means, 0)
    of_means = of_means * (subjects - 1) / rng.chisquare(subjects - 1, size)
    growth = within_df / rng.chisquare(within_df, size)
    total = of_means + averaged_out * growth
    within = np.minimum(likeliest.within_sd**2 * growth, total)
    bias = rng.normal(likeliest.bias, np.sqrt(of_means / subjects))
    return np.column_stack([bias, np.sqrt(total - within), np.sqrt(within)])

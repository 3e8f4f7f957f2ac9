"""Splitting a budget of measurements between subjects and readings: Stevens et al. (2017), 4.2."""

from typing import Any

from estimators.probability_of_agreement import Design, Parameters, rank_designs, smallest_design
from simstudy import StudyError
from simstudy.extend import Table

_FEWEST_TRIED = 10  # subjects, in the paper's check of the asymptotic standard error
_EXTREME = 0.005  # a θ this near 0 or 1 has a small standard error in any design


def split(
    model: Parameters, *, budget: int | None, se: float | None, tolerance: float, most_readings: int
) -> str:
    """The designs for a budget, or for the smallest one that reaches a standard error, as text."""
    shared: dict[str, Any] = {"tolerance": tolerance, "most_readings": most_readings}
    try:
        needed = 0 if se is None else smallest_design(model, se=se, **shared).measurements
        designs = rank_designs(model, budget=needed if budget is None else budget, **shared)
    except ValueError as error:
        raise StudyError(str(error)) from None
    theta = float(model.probability(tolerance=tolerance))
    lines = [
        f"At these guesses, the probability of agreement within ±{tolerance:g} is {theta:.4f}."
    ]
    if se is not None:
        lines.append(f"A standard error of {se:g} needs {needed:,} measurements by each method.")
    return "\n".join([*lines, "", _ranking(designs, theta).to_text()])


def _ranking(designs: list[Design], theta: float) -> Table:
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

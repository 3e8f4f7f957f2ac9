"""Splitting measurements between subjects and readings: Stevens et al. (2017), section 4.2."""

import math
from dataclasses import dataclass

from estimators._core.errors import check_count, check_positive
from estimators._core.result import Result
from estimators.probability_of_agreement._information import balanced_difference
from estimators.probability_of_agreement._parameters import Parameters, to_values
from estimators.probability_of_agreement._probability import probabilities
from estimators.probability_of_agreement._statistics import FEWEST_SUBJECTS

_FEWEST_READINGS = 2
_MOST_SUBJECTS = 10**12


@dataclass(frozen=True, repr=False, eq=False)
class Design(Result):
    """Each method reads each subject `readings` times. `se` is the asymptotic SD of θ̂."""

    subjects: int
    readings: int
    se: float

    @property
    def measurements(self) -> int:
        """The number that each method makes."""
        return self.subjects * self.readings


def rank_designs(
    parameters: Parameters, *, tolerance: float, budget: int, most_readings: int = 10
) -> list[Design]:
    """The designs in which each method makes at most `budget` measurements, the best first.

    >>> alike = Parameters(mean=120, subject_sd=30, reference_sd=5, test_sd=5)
    >>> best = rank_designs(alike, tolerance=10, budget=120)[0]
    >>> best.subjects, best.readings
    (12, 10)
    """
    check_count("budget", budget, minimum=FEWEST_SUBJECTS * _FEWEST_READINGS)
    check_count("most_readings", most_readings, minimum=_FEWEST_READINGS)
    designs = [
        _design(budget // readings, readings, _unit_se(parameters, tolerance, readings))
        for readings in range(_FEWEST_READINGS, min(most_readings, budget // FEWEST_SUBJECTS) + 1)
    ]
    return sorted(designs, key=lambda design: design.se)


def smallest_design(
    parameters: Parameters, *, tolerance: float, se: float, most_readings: int = 10
) -> Design:
    """The design with the fewest measurements that estimates θ with at most this standard error."""
    check_positive("se", se)
    check_count("most_readings", most_readings, minimum=_FEWEST_READINGS)
    designs = []
    for readings in range(_FEWEST_READINGS, most_readings + 1):
        unit = _unit_se(parameters, tolerance, readings)
        if unit > se * math.sqrt(_MOST_SUBJECTS):
            raise ValueError(f"a standard error of {se:g} needs over {_MOST_SUBJECTS:,} subjects")
        subjects = math.ceil((unit / se) ** 2 * (1 - 1e-14))  # rounding must not add a subject
        designs.append(_design(max(subjects, FEWEST_SUBJECTS), readings, unit))
    return min(designs, key=lambda design: (design.measurements, design.se))


def _design(subjects: int, readings: int, unit_se: float) -> Design:
    return Design(subjects, readings, unit_se / math.sqrt(subjects))


def _unit_se(model: Parameters, tolerance: float, readings: int) -> float:
    """√n times the standard error of θ̂."""
    check_positive("tolerance", tolerance)
    for name in ("subject_sd", "reference_sd", "test_sd"):
        check_positive(name, getattr(model, name))
    difference = balanced_difference(to_values(model).reshape(6, 1), 1.0, float(readings))
    se = float(probabilities(difference, float(tolerance), "wald", 0.95).se[0])
    if not math.isfinite(se):
        raise ValueError("the parameters are too large or too small to compute with; rescale them")
    if se == 0:
        raise ValueError("at these parameters θ is 0 or 1 for certain, so any design will do")
    return se

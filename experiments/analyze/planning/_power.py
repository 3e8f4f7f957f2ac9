"""The chance that `analyze` shows agreement, and the subjects at which that reaches a goal.

`simstudy.solve` finds them by simulation. Its methods are the block forms of the estimators that
`analyze` calls, with the same defaults and the same rule for a verdict.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import simstudy
from estimators import ReadingsBlock, folded_normal, limits_of_agreement, tdi
from experiments.analyze._findings import Floats, enough_draws
from experiments.analyze._verdicts import has_share
from experiments.analyze.limits import lie_within
from experiments.analyze.planning._differences import Differences
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample, Study, StudyError, blockwise

FEWEST_SUBJECTS, MOST_PAIRS = 3, 10_000

_PAIRS_AT_A_TIME = 100_000  # in one step of the search, which bounds its time for a large study
_FEWEST_REPLICATES = 25
_MOST_SEARCHES = 6


class Size(NamedTuple):
    """Subjects, with a 95% interval for the Monte Carlo error. Too many to simulate is infinite."""

    subjects: float
    lower: float
    upper: float


class Question(NamedTuple):
    """How many subjects with so many `readings` give an `analysis` this `power`?"""

    analysis: str
    power: float
    readings: int
    settings: Settings

    @property
    def content(self) -> float:
        return self.settings.content

    @property
    def tolerance(self) -> float:
        return self.settings.margin() or math.nan

    def true_bound(self, models: Floats) -> Floats:
        """The least tolerance that each row of `Differences` meets: the far limit, or the TDI."""
        bias = np.abs(models[:, 0])
        sd = np.hypot(models[:, 1], models[:, 2])
        if self.analysis == "tdi":
            return folded_normal.quantile(self.content, bias, sd)
        return bias + ndtri((1 + self.content) / 2) * sd

    def rough_subjects(self, models: Floats) -> Floats:
        """By the delta method. It sets the range of the search, and puts models in order."""
        bias = np.abs(models[:, 0])
        between = models[:, 1] ** 2
        within = models[:, 2] ** 2
        bound = self.true_bound(models)
        variance = between + within
        m = self.readings
        by_bias = np.tanh(bound * bias / variance) if self.analysis == "tdi" else 1
        by_sd = (bound - by_bias * bias) / np.sqrt(variance)
        of_mean = between + within / m
        of_sd = (of_mean**2 + (m - 1) * (within / m) ** 2) / (2 * variance)
        level = self.settings.confidence_level
        z = ndtri(level if self.analysis == "tdi" else (1 + level) / 2) + ndtri(self.power)
        room = (self.tolerance - bound).clip(0)
        with np.errstate(divide="ignore"):
            return max(z, 0.1) ** 2 * (by_bias**2 * of_mean + by_sd**2 * of_sd) / room**2


def subjects_needed(question: Question, differences: Differences, replicates: int) -> Size:
    """The fewest subjects that reach the power. The answer rests on 16 times the `replicates`."""
    rough = question.rough_subjects(np.array([differences])).item()
    if not rough * question.readings <= MOST_PAIRS:
        return Size(math.inf, math.inf, math.inf)
    affordable = int(_PAIRS_AT_A_TIME / max(rough * question.readings, 1))
    study = _study(question, differences, max(min(replicates, affordable), _FEWEST_REPLICATES))
    ends = max(int(rough / 3), FEWEST_SUBJECTS), int(4 * rough) + 30
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simstudy.StudyWarning)  # its notes are dealt with here
        for _ in range(_MOST_SEARCHES):
            found = simstudy.solve(
                study, "subjects", goal=question.power, between=ends, jobs=1, progress=False
            )
            subjects, lower, upper = found[["solution", "lower", "upper"]].iloc[0]
            if not math.isnan(subjects):
                return Size(subjects, max(lower, ends[0]), upper)
            if _is_too_high(study, ends, question.power):
                if ends[0] == FEWEST_SUBJECTS:
                    return Size(*[FEWEST_SUBJECTS] * 3)
                ends = FEWEST_SUBJECTS, 2 * ends[0]
            elif ends[1] * question.readings > MOST_PAIRS:
                return Size(math.inf, math.inf, math.inf)
            else:
                ends = ends[1] // 2, 4 * ends[1]
    raise StudyError(f"found no number of subjects for a power of {question.power:g}; try 0.8")


def _study(question: Question, differences: Differences, replicates: int) -> Study:
    settings = question.settings
    options = {name: float(value) for name, value in differences._asdict().items()}
    options |= {"readings": question.readings, "tolerance": question.tolerance}
    options |= {"content": question.content, "confidence_level": settings.confidence_level}
    if question.analysis == "tdi":
        options["draws"] = enough_draws(settings, 10_000)
    return Study(
        model,
        {question.analysis: by_the_tdi if question.analysis == "tdi" else by_the_limits},
        {"subjects": [FEWEST_SUBJECTS]},
        options=options,
        replicates=replicates,
        seed=settings.seed,
        keep_replicates=False,
    )


def _is_too_high(study: Study, ends: tuple[int, int], goal: float) -> bool:
    """For a range that lacks the answer: whether the power is beyond the goal all along it."""
    middle = round(math.sqrt(ends[0] * ends[1]))
    overrides = [f"grid.subjects={middle}", "replicates=400"]
    rows = simstudy.run(study, overrides, jobs=1, progress=False).summary
    return rows.loc[rows["measure"] == "rejection_rate", "value"].item() >= goal


@blockwise(size=25)
def model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    readings: int,
    bias: float,
    between_sd: float,
    within_sd: float,
) -> Sample:
    """Both analyses see only the differences, so the reference reads zero."""
    own = rng.normal(bias, between_sd, (size, subjects, 1))
    differences = own + rng.normal(0, within_sd, (size, subjects, readings))
    return Sample(ReadingsBlock(np.zeros_like(differences), differences), null={"shown": False})


@blockwise
def by_the_limits(
    block: ReadingsBlock, *, tolerance: float, content: float, confidence_level: float
) -> dict[str, Estimate]:
    found = limits_of_agreement.estimate_block(
        block,
        ["lower_limit", "upper_limit"],
        content=content,
        confidence_level=confidence_level,
        linked=True,
    )
    passes = lie_within(found["lower_limit"].lower, found["upper_limit"].upper, tolerance)
    return _verdict(block, passes, tolerance, content)


@blockwise
def by_the_tdi(
    block: ReadingsBlock,
    *,
    rngs: Sequence[np.random.Generator],
    tolerance: float,
    content: float,
    confidence_level: float,
    draws: int,
) -> dict[str, Estimate]:
    found = tdi.estimate_block(
        block, "tdi", content=content, confidence_level=confidence_level, draws=draws, rngs=rngs
    )
    return _verdict(block, np.asarray(found["tdi"].upper) < tolerance, tolerance, content)


def _verdict(
    block: ReadingsBlock, passes: np.ndarray, tolerance: float, content: float
) -> dict[str, Estimate]:
    inside = np.abs(block.test - block.reference) <= tolerance
    allowed = has_share(inside.sum(axis=(1, 2)), inside[0].size, content)
    return {"shown": Estimate(reject=passes & allowed)}

"""The answer of `simstudy plan`, as a table and in words."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.analyze._findings import Skipped
from experiments.analyze._scale import number
from experiments.analyze._words import counted
from experiments.analyze.planning._differences import Differences, Expectation
from experiments.analyze.planning._power import (
    MOST_PAIRS,
    Question,
    Size,
    subjects_needed,
)
from experiments.analyze.report import as_text
from experiments.analyze.settings import Settings
from simstudy import StudyError
from simstudy.extend import output_folder, to_csv

_NAMES = {"limits": "limits of agreement", "tdi": "total deviation index"}
_REPLICATES, _ROUGH_REPLICATES = 600, 50
_PILOT_RANGE = 0.1, 0.9
_FEW_SUBJECTS = 10


class _Answer(NamedTuple):
    """`at_best` and `at_worst` are the ends of the pilot's range, and NaN without a pilot.

    `hopeless_share` is that of the plausible models in which no number of subjects is enough.
    """

    question: Question
    true_bound: float
    size: Size
    at_best: float = math.nan
    at_worst: float = math.nan
    hopeless_share: float = math.nan

    @property
    def is_hopeless(self) -> bool:
        return self.true_bound >= self.question.tolerance


def plan(expected: Expectation, settings: Settings, *, power: float, out: Path) -> str:
    """Write plan.csv, and return the text for the terminal."""
    questions = [Question(name, power, expected.readings, settings) for name in _NAMES]
    with output_folder(out, "plan") as staging:
        try:
            answers = [_answer(question, expected) for question in questions]
        except Skipped as error:
            raise StudyError(f"cannot plan for so extreme a confidence level: {error}") from None
        (staging / "plan.csv").write_text(to_csv(_table(answers)), encoding="utf-8")
    within = settings.units.tolerance(questions[0].tolerance)
    heading = f"Subjects for a {100 * power:g}% chance to show agreement within {within}"
    doubts = list(expected.doubts)
    if any(answer.size.subjects < _FEW_SUBJECTS for answer in answers):
        doubts.append(
            f"With fewer than {_FEW_SUBJECTS} subjects the assumptions can hardly be tested, so "
            "take more than the power alone needs."
        )
    parts = [
        (heading.replace("for a 8", "for an 8"), [_size_words(answer) for answer in answers]),
        ("Check first", doubts),
        ("How sure the pilot is", [line for answer in answers for line in _pilot_words(answer)]),
        ("The planned study", _study_words(expected, settings)),
        ("The pilot", expected.notes),
    ]
    return as_text(parts)


def _answer(question: Question, expected: Expectation) -> _Answer:
    true_bound = question.true_bound(np.array([expected.likeliest])).item()
    size = subjects_needed(question, expected.likeliest, _REPLICATES)
    if expected.plausible is None:
        return _Answer(question, true_bound, size)
    rough = question.rough_subjects(expected.plausible)
    ordered = expected.plausible[rough.argsort(kind="stable")]
    ends = (Differences(*ordered[int(share * len(ordered))]) for share in _PILOT_RANGE)
    at_best, at_worst = (subjects_needed(question, x, _ROUGH_REPLICATES).subjects for x in ends)
    return _Answer(question, true_bound, size, at_best, at_worst, np.isinf(rough).mean())


def _table(answers: list[_Answer]) -> pd.DataFrame:
    """A number of subjects that does not exist, or is too large to simulate, is left empty."""
    rows = pd.DataFrame(
        {
            "analysis": answer.question.analysis,
            **answer.size._asdict(),
            "readings": answer.question.readings,
            "pilot_lower": answer.at_best,
            "pilot_upper": answer.at_worst,
            "note": "" if math.isfinite(answer.size.subjects) else _no_size(answer),
        }
        for answer in answers
    )
    counts = rows.columns.drop(["analysis", "note"])
    return rows.replace(math.inf, math.nan).astype(dict.fromkeys(counts, "Int64"))


def _size_words(answer: _Answer) -> str:
    question = answer.question
    subjects, lower, upper = answer.size
    lead = f"By the {_NAMES[question.analysis]}, for {100 * question.content:g}% of pairs"
    if math.isinf(subjects):
        return f"{lead}: {_no_size(answer)}."
    error = f" ({lower:,.0f} to {upper:,.0f} within Monte Carlo error)" if lower < upper else ""
    return f"{lead}: {subjects:,.0f} subjects{error}."


def _no_size(answer: _Answer) -> str:
    question = answer.question
    bound = question.settings.units.within(answer.true_bound)
    reach = (
        "the limits are expected to reach" if question.analysis == "limits" else "it is expected at"
    )
    if answer.is_hopeless:
        return f"no number of subjects can succeed, as {reach} {bound}"
    return f"more than {_most(question)} subjects, as {reach} {bound}, so near the tolerance"


def _most(question: Question) -> str:
    return f"{MOST_PAIRS // question.readings:,}"


def _pilot_words(answer: _Answer) -> Iterator[str]:
    if math.isnan(answer.at_best):
        return
    question = answer.question
    low, high = _PILOT_RANGE
    lead = f"By the {_NAMES[question.analysis]}"
    hopeless = f"in {answer.hopeless_share:.0%} of the models that it allows, no number can succeed"
    if math.isinf(answer.at_best):
        yield f"{lead}, the pilot leaves little hope: {hopeless}."
        return
    most = f"{answer.at_worst:,.0f}"
    if math.isinf(answer.at_worst):
        most = "no number at all" if answer.hopeless_share > 1 - high else f"over {_most(question)}"
    yield (
        f"{lead}, the answer runs from {answer.at_best:,.0f} subjects to {most} over the middle "
        f"{high - low:.0%} of the pilot's uncertainty"
        + (f"; {hopeless}." if answer.hopeless_share >= 0.005 else ".")
    )


def _study_words(expected: Expectation, settings: Settings) -> list[str]:
    bias, between_sd, within_sd = expected.likeliest
    scale, sd = settings.units, math.hypot(between_sd, within_sd)

    def spread(value: float) -> str:
        return f"{number(100 * value)}%" if scale.logarithmic else number(value)

    distribution = "lognormal" if scale.logarithmic else "normal"
    split = ""
    if expected.readings > 1:
        split = f" ({spread(between_sd)} between subjects and {spread(within_sd)} within them)"
    return [
        f"Each subject has {counted(expected.readings, 'pair')} of linked readings, with none "
        "missing; --readings changes that.",
        f"The {scale.noun}s are {distribution} and alike at every magnitude, "
        f"with a bias of {scale.difference(bias)} and an SD of {spread(sd)}{split}.",
        f"Success is the verdict of simstudy analyze, at {settings.level} confidence.",
    ]

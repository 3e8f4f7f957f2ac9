"""True values that were themselves simulated, and so have an error of their own.

Their errors are set aside as the data are drawn, so the rest of the worker sees plain truths.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy._contract import Each, Sample, Truth
from simstudy._errors import StudyError
from simstudy._labelled import LabelError, places, split, taken
from simstudy._measures.outcomes import Floats, Outcomes


def as_truth(given: Any) -> Truth | None:
    """A function in R writes a `Truth` as list(value =, mcse =), which comes as a mapping."""
    if isinstance(given, Mapping) and given.keys() == {"value", "mcse"}:
        return Truth(**given)
    return given if isinstance(given, Truth) else None


class SimulatedTruths:
    """Those of one scenario."""

    def __init__(self) -> None:
        self._values: dict[str, Floats] = {}
        self._errors: dict[str, Floats] = {}

    def __bool__(self) -> bool:
        return bool(self._errors)

    def set_aside(self, sample: Sample) -> Sample:
        """The sample with the bare value of each `Truth`."""
        simulated = {k: truth for k, given in sample.truth.items() if (truth := as_truth(given))}
        for target, truth in simulated.items():
            value = _value(target, truth)
            if target not in self._values:
                self._values[target], self._errors[target] = value, _error(target, truth, value)
            if not np.array_equal(value, self._values[target], equal_nan=True):
                raise StudyError(
                    f"the Truth of {target!r} differs between replicates. Simulate it once, in "
                    "setup; a truth that is simulated anew each time is given as a plain number"
                )
        if not simulated:
            return sample
        plain = {**sample.truth, **{target: truth.value for target, truth in simulated.items()}}
        return Sample(sample.data, plain, sample.null, sample.hidden)

    def add_errors(self, outcomes: Outcomes) -> None:
        for target in self._errors.keys() & outcomes.targets.keys():
            errors = np.broadcast_to(self._errors[target], outcomes.shape(target))
            outcomes.targets[target]["truth_mcse"] = errors


def _value(target: str, truth: Truth) -> Floats:
    try:
        value = np.array(truth.value, dtype=float)
    except (TypeError, ValueError):
        value = None
    if value is None or value.ndim != isinstance(truth.value, Each):
        raise StudyError(
            f"the Truth of {target!r} needs one number as its value; for several, write "
            "Truth(Each(values), mcse=errors)"
        )
    return value


def _error(target: str, truth: Truth, value: Floats) -> Floats:
    try:
        errors, labels = split(truth.mcse, in_block=False)
        if isinstance(truth.value, Each) and labels:
            own = split(truth.value.values, in_block=False)[1] or range(len(value))
            names = own if truth.value.names is None else truth.value.names
            errors = taken(errors, places(labels, tuple(names)))
        errors = np.broadcast_to(errors.astype(float), value.shape)
    except (LabelError, TypeError, ValueError):
        errors = np.array(np.nan)
    if not (np.isfinite(errors) & (errors >= 0)).all():
        raise StudyError(
            f"the Truth of {target!r} needs an mcse of 0 or more for each value, not "
            f"{str(truth.mcse)[:60]}"
        )
    return errors

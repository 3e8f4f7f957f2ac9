"""One method's results over a run of replicates, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Columns: TypeAlias = dict[str, Floats]

# A replicate with none of these has failed.
ANSWERS = ("estimate", "se", "lower", "upper", "p_value", "reject")
NO_ANSWER = "no result for this target"


class Note(NamedTuple):
    """A failure or warning, and the replicates that met it. No target means every target."""

    kind: Literal["failure", "warning"]
    target: str | None
    message: str
    replicates: list[int]


@dataclass
class Outcomes:
    """For each target, columns over the replicates `start` to `stop`, with NaN for no value.

    Beside `ANSWERS` the columns are `truth`, `null` and `covered`. A curve has its values
    averaged over its points, and adds `points` and `squared_error`.
    """

    start: int
    stop: int
    targets: dict[str, Columns] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return self.stop - self.start

    def answered(self, target: str) -> NDArray[np.bool_]:
        columns = self.targets.get(target, {})
        mask = np.zeros(len(self), dtype=bool)
        for name in ANSWERS:
            if name in columns:
                mask |= columns[name] == columns[name]
                if mask.all():
                    break
        return mask

    def between(self, start: int, stop: int) -> "Outcomes":
        if (start, stop) == (self.start, self.stop):
            return self
        rows = slice(start - self.start, stop - self.start)
        targets = {
            t: {k: v[rows] for k, v in columns.items()} for t, columns in self.targets.items()
        }
        notes = [
            note._replace(replicates=kept)
            for note in self.notes
            if (kept := [i for i in note.replicates if start <= i < stop])
        ]
        return Outcomes(start, stop, targets, notes)


def joined(parts: Sequence[Outcomes]) -> Outcomes:
    """Consecutive outcomes as one."""
    if len(parts) == 1:
        return parts[0]
    whole = Outcomes(parts[0].start, parts[-1].stop)
    for part in parts:
        whole.notes += part.notes
        for target, columns in part.targets.items():
            into = whole.targets.setdefault(target, {})
            for name, values in columns.items():
                if name not in into:
                    into[name] = np.full(len(whole), np.nan)
                into[name][part.start - whole.start : part.stop - whole.start] = values
    return whole

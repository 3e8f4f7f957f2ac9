"""Outcomes as rows of the table of replicates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy._measures.figures import attempted
from simstudy._measures.outcomes import NO_ANSWER, Columns, Outcomes, element_name
from simstudy._measures.sums import Sums


@dataclass
class Batch:
    """The rows of one target, or of the elements of an `Each` one after another."""

    scenario: int
    method: str
    targets: list[str]
    replicates: np.ndarray
    errors: Any
    warnings: Any
    columns: Columns

    def __len__(self) -> int:
        return len(self.targets) * len(self.replicates)


def batches(
    scenario: int, method: str, outcomes: Outcomes, sums: Sums, numbers: Any = None
) -> Iterator[Batch]:
    """`sums` are those of the whole cell, of which `outcomes` may be a part."""
    if numbers is None:
        numbers = np.arange(outcomes.start, outcomes.stop)
    messages = _warnings(outcomes)
    for target in attempted(sums):
        names = [element_name(target, name) for name in outcomes.elements.get(target, ())]
        is_output = "output" in sums.targets.get(target, {})
        errors = _errors(outcomes, target, optional=sums.selects or is_output)
        stored = {"points": "curve_points", "output": "estimate"}
        columns = {
            stored.get(k, k): v.T.ravel() for k, v in outcomes.targets.get(target, {}).items()
        }
        if messages is None:
            warnings = pa.nulls(len(errors), pa.string())
        else:
            warnings = pa.array(np.tile(messages, len(names) or 1), pa.string())
        yield Batch(scenario, method, names or [target], numbers, errors, warnings, columns)


def replicate_columns(
    parts: Sequence[Batch], kinds: Mapping[str, str]
) -> tuple[np.ndarray, dict[str, Any]]:
    """Each row's scenario, and the table's columns, whose types `kinds` has."""
    part_of_row = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    lengths = [len(part.replicates) for part in parts for _ in part.targets]
    targets = pa.array([target for part in parts for target in part.targets])
    arrays = {
        "replicate": np.concatenate([np.tile(p.replicates, len(p.targets)) for p in parts]),
        "method": labelled(pa.array([part.method for part in parts]), part_of_row),
        "target": labelled(targets, np.repeat(np.arange(len(lengths)), lengths)),
        "error": pa.concat_arrays([part.errors for part in parts]),
        "warning": pa.concat_arrays([part.warnings for part in parts]),
    }
    for name, kind in kinds.items():
        if name in arrays:
            continue
        if not any(name in part.columns for part in parts):
            arrays[name] = pa.nulls(len(part_of_row), kind)
            continue
        values = np.concatenate(
            [p.columns[name] if name in p.columns else np.full(len(p), np.nan) for p in parts]
        )
        arrays[name] = pa.array(values == 1 if kind == "bool" else values, mask=values != values)
    scenarios = np.array([part.scenario for part in parts])[part_of_row]
    return scenarios, {name: arrays[name] for name in kinds}


def labelled(values: Any, places: np.ndarray) -> Any:
    """The values at these places. Texts stay a dictionary, which is far quicker to write."""
    if values.type != pa.string():
        return values.take(places)
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(text, len(numbers)) for text in values.to_pylist()], "i4")
    return pa.DictionaryArray.from_arrays(codes[places], pa.array([*numbers], pa.string()))


def _warnings(outcomes: Outcomes) -> np.ndarray | None:
    """Each replicate's warning, or None if no replicate has one.

    Of several, the first in the alphabet is taken, however the work was split.
    """
    notes = sorted((n.message, n.replicates) for n in outcomes.notes if n.kind == "warning")
    if not notes:
        return None
    messages = np.full(len(outcomes), None, dtype=object)
    for message, replicates in reversed(notes):
        messages[np.array(replicates) - outcomes.start] = message
    return messages


def _errors(outcomes: Outcomes, target: str, *, optional: bool) -> Any:
    """Why each row failed, and null where it did not."""
    sound = outcomes.answered(target)
    absent = outcomes.targets.get(target, {}).get("absent")
    if absent is not None:
        sound |= absent == 1
    if sound.all():
        return pa.nulls(sound.size, pa.string())
    messages = np.full(len(outcomes), None if optional else NO_ANSWER, dtype=object)
    lost = outcomes.lost() if optional else np.zeros(len(outcomes), dtype=bool)
    for note in outcomes.notes:
        if note.kind == "failure":
            rows = np.array(note.replicates) - outcomes.start
            messages[rows if note.target in (None, target) else rows[lost[rows]]] = note.message
    return pa.array(np.where(sound.T, np.array(None), messages).ravel(), pa.string())

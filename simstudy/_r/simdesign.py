"""A SimDesign script as a study. simdesign.R puts its functions in their roles."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._errors import StudyError, StudyWarning, listed
from simstudy._measures.figures import Figure
from simstudy._r import objects
from simstudy._r.function import RFunction
from simstudy._r.session import RError, Script
from simstudy._store.columns import RESERVED
from simstudy._study import SIMDESIGN


def study_of(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The keys of the study that the script's call of runSimulation describes, and any warnings."""
    call, _ = Script.read(path, path.parent).session().ask("simdesign")
    if call is None:
        raise StudyError(
            f"{path.name} does not call SimDesign's runSimulation; other R code goes in a study "
            f"file, as in `model: {path.name}:name`"
        )
    script = call.entries()
    columns = {
        f"{name}_" if name in RESERVED else name: _labels(column)
        for name, column in script["design"].entries().items()
        if name != "dummy_run"
    }
    rows = list(zip(*columns.values(), strict=True))
    remarks = []
    if len(set(rows)) < len(rows):
        remarks.append("rows that the design repeats are run once; --shard splits a long study")
    counts = script["replications"].values.tolist()
    if len(set(counts)) != 1:
        remarks.append("replications is not one number, so the largest is run in every scenario")
    if script["not_followed"].values:
        names = listed(script["not_followed"].values, 30)
        remarks.append(f"these arguments of runSimulation are not followed: {names}")
    config = {
        "model": f"{path.name}:{SIMDESIGN}generate",
        "methods": {"analyse": f"{path.name}:{SIMDESIGN}analyse"},
        "scenarios": [dict(zip(columns, row, strict=True)) for row in dict.fromkeys(rows)] or None,
        "replicates": max(counts, default=1000),
        "measures": [f"{path.name}:{SIMDESIGN}summarise"]
        if script["has_summary"].values[0]
        else [],
    }
    return config, remarks


def _labels(column: objects.RVector) -> list[Any]:
    if column.kind == objects.TEXT:
        return column.values
    return column.values.astype(bool if column.kind == objects.LOGICAL else float).tolist()


class Summary:
    """The script's `summarise`, which makes several measures from all of a method's outputs."""

    def __init__(self, function: RFunction) -> None:
        self._function, self.fingerprint = function, function.fingerprint

    def __call__(self, table: Any, labels: Mapping[str, Any], method: str) -> list[Figure]:
        """`table` has a row for each replicate that did not fail.

        The errors are the bootstrap's.
        """
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # R's own, which would come once for each scenario
                summary = self._function.bind(labels)(table, rng=np.random.default_rng(0))
        except RError as error:
            text = f"the script's summarise fails on the outputs of method {method!r}: {error}"
            if method == "analyse":
                raise StudyError(text) from None
            warnings.warn(text, StudyWarning, stacklevel=1)
            return []
        measures = []
        for name, column in summary.items():
            value, *resamples = column.tolist()
            usable = [each for each in resamples if math.isfinite(each)]
            error_of = float(np.std(usable, ddof=1)) if len(usable) > 1 < len(table) else math.nan
            measures.append(Figure(name, value, error_of, len(table)))
        return measures

"""A SimDesign script as a study. simdesign.R puts its functions in their roles."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._errors import StudyError, StudyWarning, listed
from simstudy._measures.figures import Figure
from simstudy._r import objects
from simstudy._r.function import RFunction
from simstudy._r.session import RError, Script
from simstudy._r.to_r import with_bytes
from simstudy._store.columns import RESERVED
from simstudy._study import SIMDESIGN

# The arguments of runSimulation, beside those that simdesign.R follows, as its manual has them in
# version 2.24. Any other is refused, since it may change the figures.
_OF_NO_EFFECT = {
    *("save", "store_results", "parallel", "ncores", "cl", "not_parallel", "resume", "debug"),
    *("progress", "verbose", "beep", "sound", "check.globals", "save_details", "CI", "boot_draws"),
    *("control$allow_na", "control$allow_nan", "control$warnings_as_errors", "control$type"),
    *("control$include_replication_index", "control$include_reps", "control$try_all_analyse"),
    *("control$print_RAM", "control$stop_on_fatal", "control$global_fun_level", "control$logging"),
    *("control$store_Random.seeds", "control$store_warning_seeds", "control$useAnalyseHandler"),
}
# These leave the figures as they are, within Monte Carlo error, but a user may miss what they do.
_NOT_FOLLOWED = {
    *("seed", "max_errors", "boot_method", "filename", "save_results", "notification", "notifier"),
    *("control$save_seeds", "control$max_time", "control$max_RAM"),
}


def call_in(name: str) -> int:
    """Which call of runSimulation a function such as SimDesign.analyse.2 belongs to."""
    number = re.fullmatch(rf"{re.escape(SIMDESIGN)}\w+\.(\d+)", name)
    return int(number[1]) if number else 1


def study_of(path: Path, seed: int, call: int | None) -> tuple[dict[str, Any], list[str]]:
    """The keys of the study that a call of runSimulation describes, and any remarks on it."""
    answer, said = Script.read(path, path.parent, seed, call or 1).session().ask("simdesign")
    if answer is None:
        raise StudyError(f"cannot read {path.name} as a SimDesign script: {said[-1].text}")
    script = answer.entries()
    _check_call(path, script, call)
    given = script["given"].values
    if refused := [name for name in given if name not in _OF_NO_EFFECT | _NOT_FOLLOWED]:
        raise StudyError(
            f"simstudy does not follow {listed(refused)} of runSimulation, which may change the "
            f"figures; remove that from {path.name}"
        )
    remarks = []
    if unused := [name for name in given if name in _NOT_FOLLOWED]:
        remarks.append(f"these arguments of runSimulation are not followed: {listed(unused, 30)}")
    scenarios, counts = _scenarios(script)
    if len(set(counts)) != 1:
        remarks.append("replications is not one number, so the largest is run in every scenario")

    def function(role: str) -> str:
        return f"{path.name}:{SIMDESIGN}{role}" + (f".{call}" if call and call > 1 else "")

    config = {
        "model": function("generate"),
        "methods": {"analyse": function("analyse")},
        "scenarios": scenarios,
        "replicates": max(counts),
        "measures": [function("summarise")] if script["has_summary"].values[0] else [],
    }
    return config, remarks


def _check_call(path: Path, script: Mapping[str, Any], call: int | None) -> None:
    possible, reached = (script[name].values[0] for name in ("possible", "reached"))
    if not (possible or reached):
        raise StudyError(
            f"{path.name} does not call SimDesign's runSimulation; other R code goes in a study "
            f"file, as in `model: {path.name}:name`"
        )
    if "design" not in script:
        raise StudyError(
            f"{path.name} has runSimulation in it, but its end came after {reached:g} calls of "
            f"that, and so before call {call or 1}. A condition may have kept it from the call, "
            "and the calls within one function or lapply count as one"
        )
    if call is None and possible > 1:
        times = "in a loop or a function" if math.isinf(possible) else f"{possible:g} times"
        raise StudyError(
            f"{path.name} calls runSimulation {times}; say which call to run, counting from the "
            'first, as with --call 2 (in Python, the override "call=2")'
        )


def _scenarios(script: Mapping[str, Any]) -> tuple[list[dict[str, Any]] | None, list[float]]:
    """The rows of the design, and their replications. Those of a repeated row are added up."""
    columns = {
        f"{name}_" if name in RESERVED else name: _labels(column)
        for name, column in script["design"].entries().items()
        if name != "dummy_run"
    }
    rows = list(zip(*columns.values(), strict=True)) or [()]
    if len(set(rows)) < len(rows) and script["tells_rows_apart"].values[0]:
        columns = {"ID": [], **columns}
        rows = [(number, *row) for number, row in enumerate(rows, start=1)]
    replications = script["replications"].values.tolist() or [1000]
    if len(replications) not in (1, len(rows)):
        raise StudyError("replications must be one number, or one for each row of the design")
    counts: Counter[Any] = Counter()
    for row, count in zip(rows, np.broadcast_to(replications, len(rows)).tolist(), strict=True):
        counts[row] += count
    scenarios = [dict(zip(columns, row, strict=True)) for row in counts]
    return scenarios if columns else None, list(counts.values())


def _labels(column: objects.RVector) -> list[Any]:
    if column.kind == objects.TEXT:
        return column.values
    return column.values.astype(bool if column.kind == objects.LOGICAL else float).tolist()


class Summary:
    """The script's `summarise`, which makes several measures from all of a method's results."""

    def __init__(self, function: RFunction) -> None:
        self._function, self.fingerprint = function, function.fingerprint

    def __call__(self, results: Any, labels: Mapping[str, Any], method: str) -> list[Figure]:
        """The errors are the bootstrap's.

        For each replicate that did not fail, `results` has the value of the script's analysis as
        R serialised it. For any other method it is a table of the outputs.
        """
        count = len(results)
        given = with_bytes(b"".join(results), count) if isinstance(results, Sequence) else results
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # R's own, which would come once for each scenario
                summary = self._function.bind(labels)(given, rng=np.random.default_rng(0))
        except RError as error:
            text = f"the script's summarise fails on the results of method {method!r}: {error}"
            if method == "analyse":
                raise StudyError(text) from None
            warnings.warn(text, StudyWarning, stacklevel=1)
            return []
        measures = []
        for name, column in () if summary is None else summary.items():
            value, *resamples = column.tolist()
            usable = [each for each in resamples if math.isfinite(each)]
            error_of = float(np.std(usable, ddof=1)) if len(usable) > 1 < count else math.nan
            measures.append(Figure(name, value, error_of, count))
        return measures

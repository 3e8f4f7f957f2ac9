"""The table in an .rds or .rda file, which is read without R."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObject, RObjectType

from simstudy._errors import StudyError, listed, unknown
from simstudy._reader.cells import DESIGN

_MISSING_INTEGER64 = -(2**63)


def read(path: Path, is_workspace: bool, name: str | None) -> pd.DataFrame:
    """`name` picks one of several tables."""
    ending = ".rda" if is_workspace else ".rds"
    parsed = rdata.parser.parse_data(path.read_bytes(), extension=ending)
    _drop_functions(parsed.object)
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    objects = rdata.conversion.convert(parsed, classes, default_encoding="utf8")
    parts = objects if isinstance(objects, dict) else {"": objects}
    if {"condition", "results"} <= parts.keys() and name in (None, "results"):
        return _with_condition(path, parts["condition"], parts["results"])
    frames = {str(key): part for key, part in parts.items() if isinstance(part, pd.DataFrame)}
    if not frames or name in parts.keys() - frames.keys():
        frames |= {str(key): _of_matrix(part) for key, part in parts.items() if _is_matrix(part)}
    if not frames:
        raise StudyError(f"{path} holds no data frame or matrix; save one, as by as.data.frame()")
    if name is not None and name not in frames:
        raise unknown("data frame", name, frames, f"in {path}")
    if name is None and len(frames) > 1:
        raise StudyError(f"{path} holds the data frames {listed(frames)}; pick one with --sheet")
    return frames[name or next(iter(frames))]


def _drop_functions(root: RObject) -> None:
    """Make each function NULL. No table needs one, and rdata cannot convert most of them."""
    waiting: list[Any] = [root]
    while waiting:
        each = waiting.pop()
        if isinstance(each, list | tuple):
            waiting += each
        elif isinstance(each, RObject) and each.info.type in (RObjectType.CLO, RObjectType.ENV):
            each.info = dataclasses.replace(each.info, type=RObjectType.NILVALUE, object=False)
            each.value = each.attributes = None
        elif isinstance(each, RObject):
            waiting += [each.value, each.attributes]


def _with_condition(path: Path, condition: Any, results: Any) -> pd.DataFrame:
    """One of the files that SimDesign's save_results writes, for one row of the design."""
    if _is_matrix(results):
        results = _of_matrix(results)
    elif isinstance(results, np.ndarray):
        results = pd.DataFrame({"value": results})
    if not (isinstance(results, pd.DataFrame) and len(condition) == 1):
        raise StudyError(f"the results in {path} are lists; bind them into one data frame in R")
    design = [str(key) for key in condition if key not in ("ID", "REPLICATION", "dummy_run")]
    if both := [key for key in design if key in results]:
        raise StudyError(f"both the condition and the results in {path} have {listed(both)}")
    table = results.assign(**{key: condition[key].iloc[0] for key in design})
    table.attrs[DESIGN] = design
    return table


def _simdesign(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """What runSimulation returns has each replicate's results, unless it was told to drop them."""
    about = attributes.get("extra_info") or {}
    stored = about.get("stored_results")
    if not isinstance(stored, pd.DataFrame):
        raise StudyError("this result of runSimulation has no table of its replicates' results")
    stored.attrs[DESIGN] = [str(k) for k in attributes["design_names"]["design"] if k in stored]
    return stored


def _integer64(values: Any, _: Mapping[str, Any]) -> np.ndarray:
    """The package bit64 keeps a whole number in the bytes of a double."""
    whole = np.asarray(values).view(np.int64)
    missing = whole == _MISSING_INTEGER64
    return np.where(missing, np.nan, whole) if missing.any() else whole


def _declared_missing(values: Any, attributes: Mapping[str, Any]) -> Any:
    """The package haven keeps the values that SPSS declares missing, and lists them beside."""
    column = pd.Series(values)
    missing = column.isin(attributes.get("na_values", ()))
    if "na_range" in attributes:
        missing |= column.between(*attributes["na_range"])
    return column.mask(missing).to_numpy()


_CLASSES = {
    "SimDesign": _simdesign,
    "integer64": _integer64,
    "haven_labelled_spss": _declared_missing,
}


def _is_matrix(part: Any) -> bool:
    return getattr(part, "ndim", None) == 2 and not isinstance(part, pd.DataFrame)


def _of_matrix(matrix: Any) -> pd.DataFrame:
    """Columns without names are called V1, V2 and so on, as `as.data.frame` calls them."""
    frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else pd.DataFrame(matrix)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"V{number + 1}" for number in frame.columns]
    return frame

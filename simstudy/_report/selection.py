"""Choosing rows of a summary: by the user's filters, or for a first look."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy._checks import is_variant
from simstudy._errors import StudyError, unknown
from simstudy._measures.table import FURTHER, MEASURES, SUMMARY, TABLE, lacking, unknown_measure
from simstudy._results.labels import among, levels_in
from simstudy._results.provide import provide
from simstudy._results.stored import AnyResults, Stored
from simstudy._values import matching_levels, shown

# What a first look shows, beside any measure that the study asks for.
_OF_ESTIMATES = ("mean", "bias", "empirical_se", "mse", "coverage", "width")
_OF_TESTS = (
    *("false_discovery_rate", "familywise_error_rate", "average_power"),
    *("type_i_error", "rejection_rate"),
)
MOST_ELEMENTS = 12  # of a family, for each to have its own rows in a first look
_NOISE = 1e-14
_POWERS = {"target": 1, "target squared": 2}


def select_rows(frame: pd.DataFrame, keys: Sequence[str], where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with the given value, or one of several, for each key.

    The name of a family also stands for its elements, in the measures that it lacks itself, and
    that of a method for its variants.
    """
    whole = frame
    for key, wanted in where.items():
        if key not in keys:
            raise unknown("key", key, keys)
        present = levels_in(whole[key])
        mask = np.zeros(len(frame), dtype=bool)
        is_list = isinstance(wanted, list | tuple | range | np.ndarray)
        if (
            is_list and key != "measure" and matching_levels(wanted, present)
        ):  # a level that is a list itself
            is_list = False
        values = wanted if is_list else [wanted]
        for value in values:
            same = matching_levels(value, present)
            parts = [t for t in present if t.startswith(f"{value}[")] if key == "target" else []
            if key == "method" and not same:
                same = [name for name in present if is_variant(name, str(value))]
            if not same and key == "measure":
                if value in MEASURES:
                    raise lacking(value)
                raise unknown_measure(value, [*present, *FURTHER], "in these results")
            if not (same or parts):
                raise unknown(key, value, shown(present).values(), "in these results")
            mask |= among(frame[key], same)
            if parts:
                own = whole.loc[whole[key].isin(same), "measure"].unique()
                mask |= (frame[key].isin(parts) & ~frame["measure"].isin(own)).to_numpy()
        frame = frame[mask]
    return frame


def split_figure(results: Stored, name: Any) -> tuple[str | None, Any]:
    """The target and the measure of a name such as effect.bias. A bare one has no target."""
    if not isinstance(name, str) or "." not in name or (results.summary["measure"] == name).any():
        return None, name
    target, _, measure = name.rpartition(".")
    return target, measure


def provide_figures(
    results: AnyResults, measures: Any, keys: Iterable[str] = (), target: Any = None
) -> tuple[AnyResults, list[str]]:
    """As `provide`, where a measure may also be named together with its target."""
    is_one = isinstance(measures, str) or callable(measures)
    pairs = [split_figure(results, each) for each in ([measures] if is_one else measures or ())]
    targets = [*(target if isinstance(target, list | tuple) else [target]), *dict(pairs)]
    results, names = provide(results, [measure for _, measure in pairs], keys, targets)
    return results, [
        name if own is None else f"{own}.{name}"
        for (own, _), name in zip(pairs, names, strict=True)
    ]


def select_figures(results: Stored, frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The rows of these measures, each of which may be named together with its target."""
    is_chosen = np.zeros(len(frame), dtype=bool)
    for target, measure in (split_figure(results, name) for name in names):
        where = {"measure": measure} if target is None else {"target": target, "measure": measure}
        rows = select_rows(frame, ["target", "measure"], where)
        if rows.empty:
            raise StudyError(f"{target} has no {measure}" + _needs(measure))
        is_chosen |= frame.index.isin(rows.index)
    return frame[is_chosen]


def _needs(measure: str) -> str:
    return f", which needs {TABLE[measure].needs}" if measure in TABLE else ""


def kinds(results: Stored, rows: pd.DataFrame) -> pd.Series:
    """Each row's kind of target: "number", "curve", "each", "element" or "output"."""
    known = results.manifest.get("target_kinds", {})
    families = tuple(f"{name}[" for name, kind in known.items() if kind == "each")
    by_target = {
        target: known.get(target) or ("element" if target.startswith(families) else "number")
        for target in rows["target"].unique()
    }
    return rows["target"].map(by_target)


def is_of_tests(summary: pd.DataFrame) -> bool:
    """Whether a study is mainly about tests: it has more of them than intervals, or has a null."""
    counts = summary["measure"].value_counts()
    tests, intervals = counts.get("rejection_rate", 0), counts.get("coverage", 0)
    return bool(tests > intervals or (tests == intervals and "type_i_error" in counts))


def headline(summary: pd.DataFrame) -> list[str]:
    """The measures that a first look shows, with the main ones first."""
    present = set(summary["measure"].unique())
    groups = (_OF_TESTS, _OF_ESTIMATES) if is_of_tests(summary) else (_OF_ESTIMATES, _OF_TESTS)
    asked = [
        name for name in summary["measure"].unique() if name in FURTHER or name not in MEASURES
    ]
    chosen = [
        name
        for name in (*groups[0], *groups[1], "simultaneous_coverage", *asked)
        if name in present
    ]
    if own := _of_script(summary)["measure"].unique().tolist():
        return list(dict.fromkeys([*own, *chosen]))
    if not _plain_means(summary).any():
        chosen = [name for name in chosen if name != "mean"]
    has_failures = "failure_rate" in present and summary["n_failed"].any()
    return [*chosen, "failure_rate"] if has_failures or not chosen else chosen


def _of_script(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows of a SimDesign script's own summary, all of which its author wants to see."""
    rows = summary[summary["target"] == SUMMARY]
    rates = rows["measure"] == "failure_rate"
    return rows if rows.loc[rates, "value"].any() else rows[~rates]


def first_rows(
    results: Stored, summary: pd.DataFrame, *, every_element: bool = False
) -> pd.DataFrame:
    """The headline measures, without the elements of large families or a mean beside a bias."""
    keep = (
        summary["measure"].isin(headline(summary))
        if "n_failed" in summary
        else summary["measure"].notna()
    )
    keep &= (summary["measure"] != "mean") | _plain_means(summary) | (summary["target"] == SUMMARY)
    return summary[keep if every_element else keep & ~crowded(results, summary)]


def crowded(results: Stored, rows: pd.DataFrame) -> pd.Series:
    """A mask of the elements of large families."""
    elements = rows.loc[kinds(results, rows) == "element", "target"].drop_duplicates()
    families = elements.str.split("[").str[0]
    return rows["target"].isin(elements[families.map(families.value_counts()) > MOST_ELEMENTS])


def _plain_means(summary: pd.DataFrame) -> pd.Series:
    """The means of outputs, and of estimates that have no truth."""
    with_truth = summary.loc[summary["measure"] == "bias", "target"].unique()
    return (summary["measure"] == "mean") & ~summary["target"].isin(with_truth)


def without_noise(results: Stored, rows: pd.DataFrame) -> pd.DataFrame:
    """With 0 for a figure that is only the rounding error of much larger numbers.

    A target whose figures are all tiny is taken to be noise about 0, unless its truth is not 0.
    """
    powers = rows["measure"].map({name: _POWERS.get(each.unit) for name, each in TABLE.items()})
    powers = powers.astype(float)
    sizes = np.fmax(rows["value"].abs(), rows["mcse"])
    if not ((sizes > 0) & (sizes < 1e-4) & powers.notna()).any():
        return rows
    summary = results.summary
    means = summary[summary["measure"].isin(["mean", "empirical_se"])]
    scales = means["value"].abs().groupby(means["target"]).quantile(0.75)
    is_real = scales.index.isin(summary.loc[summary["measure"] == "relative_bias", "target"])
    scales = scales.where(is_real | (scales > _NOISE), 1.0)
    # Two programs' fits of one figure differ by more than one sum's rounding.
    share = _NOISE * (1000 if "reference_method" in rows else 1)
    limits = (share * rows["target"].map(scales).astype(float)) ** powers
    if "reference_method" in rows:  # two squared errors differ by about the error times the noise
        spreads = means[means["measure"] == "empirical_se"].groupby("target")["value"].min()
        limits = np.fmax(limits, (limits**0.5 * rows["target"].map(spreads)).where(powers == 2))
    noise = sizes < limits
    noise &= powers.notna()
    return rows.assign(value=rows["value"].mask(noise, 0.0), mcse=rows["mcse"].mask(noise, 0.0))


def is_determined(rows: pd.DataFrame, key: str, by: Sequence[str]) -> bool:
    """Whether the keys in `by` leave just one value of `key`."""
    return bool(by) and not rows[[*by, key]].drop_duplicates().duplicated(list(by)).any()

"""The sentences under a table of measures."""

import pandas as pd

from simstudy._measures.table import N_USED
from simstudy._report import rich
from simstudy._report.names import Names, marks
from simstudy._report.numbers import Style, rounded_up
from simstudy._report.selection import kinds
from simstudy._results.stored import Stored

_BRACKETS = "Monte Carlo standard errors are in brackets."


def of_views(results: Stored, names: Names) -> list[str]:
    return [rich.joined(mark, ".") for mark in marks(results, names)]


def notes_of(results: Stored, frame: pd.DataFrame, names: Names, style: Style) -> list[str]:
    """What a table of these rows must say of their comparison and their errors."""
    notes = [*_of_comparison(frame, names), *_of_errors(frame, names, style)]
    notes += [*of_curves(results, frame, names), *_of_bounds(frame, names)]
    return [*notes, *_of_lacking_errors(results, frame, style), *_gain_of_pairing(frame)]


def of_curves(results: Stored, frame: pd.DataFrame, names: Names) -> list[str]:
    curves = frame.loc[kinds(results, frame) == "curve", "target"].unique().tolist()
    if not curves:
        return []
    shown = [names.of(curve) for curve in curves[:5]]
    if len(curves) > 5:
        shown.append("…")
    which = rich.joined(*shown, between=", ")
    words = (
        ", coverage is simultaneous over its points, and the other measures are averaged over them."
    )
    return [rich.joined("For a curve (", which, ")", words)]


def _of_comparison(frame: pd.DataFrame, names: Names) -> list[str]:
    if "reference_method" not in frame:
        return []
    is_ratio = "is_ratio" in frame and frame["is_ratio"].any()
    kind = "ratio to" if is_ratio else "difference from"
    other = names.of(frame["reference_method"].iloc[0])
    return [rich.joined(f"Each figure is a paired {kind} that of ", other, ".")]


def _of_errors(frame: pd.DataFrame, names: Names, style: Style) -> list[str]:
    if style.mcse != "note":
        return [_BRACKETS] if style.mcse == "brackets" else []
    parts = []
    # A measure has one bound, unless its targets may be on different scales.
    is_apart = (frame["measure"] == "mean") | frame["measure"].map(
        lambda m: any(k.endswith(f".{m}") for k in style.scale or ())
    )
    targets = frame["target"].where(is_apart & (frame["target"].nunique() > 1), "")
    for (_, name), group in frame.dropna(subset="mcse").groupby(["measure", targets], sort=False):
        measure, target = group["measure"].iloc[0], group["target"].iloc[0]
        largest = group["mcse"].max()
        bound = rounded_up(largest * style.multiplier(measure, target))
        if style.is_percent(measure, target):
            bound += " points"
        what = names.in_sentence(measure)
        if name:
            what = rich.joined("the ", what, " of ", names.of(name))
        parts.append(rich.joined(bound, " for ", what))
    if not parts:
        return []
    all_but_last = rich.joined(*parts[:-1], between=", ")
    bounds = rich.joined(all_but_last, " and ", parts[-1]) if parts[1:] else parts[0]
    return [rich.joined("Monte Carlo standard errors are at most ", bounds, ".")]


def _of_bounds(frame: pd.DataFrame, names: Names) -> list[str]:
    """For averages over scenarios whose correlation the replicates cannot show."""
    if "mcse_is_bound" not in frame or not frame["mcse_is_bound"].any():
        return []
    measures = map(names.in_sentence, frame.loc[frame["mcse_is_bound"], "measure"].unique())
    which = rich.joined(*measures, between=", ")
    return [
        rich.joined("As scenarios share their draws, these errors are upper bounds: ", which, ".")
    ]


def _of_lacking_errors(results: Stored, frame: pd.DataFrame, style: Style) -> list[str]:
    lacks = frame["value"].notna() & frame["mcse"].isna() & (frame["measure"] != N_USED)
    if not (results.source.summariser and style.mcse != "none" and lacks.any()):
        return []
    return [
        "A figure's Monte Carlo error is unknown if that of one of its scenarios is, as when the "
        "scenario has a single replicate."
    ]


def _gain_of_pairing(frame: pd.DataFrame) -> list[str]:
    if "unpaired_mcse" not in frame:
        return []
    ratios = (frame["unpaired_mcse"] / frame["mcse"]).dropna()
    ratios = ratios[ratios < 1e6]  # beyond which a difference is exact, but for rounding
    if ratios.empty:
        return []
    span = " to ".join(dict.fromkeys(f"{ratio:.1f}" for ratio in (ratios.min(), ratios.max())))
    return [f"Without pairing, the Monte Carlo errors would be {span} times as large."]

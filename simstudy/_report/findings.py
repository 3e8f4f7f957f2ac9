"""What stands out in a study's results."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from simstudy._errors import counted, listed
from simstudy._measures.table import SUMMARY
from simstudy._report.levels import intervals, nominal
from simstudy._report.pivot import names_of
from simstudy._report.selection import is_of_tests, kinds, without_noise
from simstudy._report.troubles import troubles
from simstudy._results.stored import Stored, is_simdesign

_FAMILY_LEVEL = 0.05
_LARGE = 0.05  # of an empirical SE, for a bias or an error in a standard error to matter
# At this kurtosis the true error of an empirical SE is 1.3 times what normal theory gives.
_HEAVY = 4.4
_MOST_LINES = 8
_MOST_TARGETS = 3  # of one method, for each to have a line of its own

NOTHING = "Nothing that these replicates can show: none failed, and no figure is off its level."
METHOD = (
    f"A figure is listed if a test puts it off its nominal level, at {_FAMILY_LEVEL:.0%} for all "
    "of that measure's figures together (Bonferroni). The test is exact for a share, whose "
    "brackets here hold a 95% Wilson interval. A bias, or an error in a standard error, is "
    f"tested against {_LARGE:.0%} of the empirical SE."
)


class Finding(NamedTuple):
    """Something that stands out in the results, as a sentence.

    `size` ranks it within its group. `measure` and `target` say what would show it.
    """

    text: str
    size: float = 0.0
    measure: str | None = None
    target: str | None = None


def findings(results: Stored, summary: pd.DataFrame) -> list[str]:
    return [each.text for group in grouped(results, summary).values() for each in group] or [
        NOTHING
    ]


def grouped(results: Stored, summary: pd.DataFrame) -> dict[str, list[Finding]]:
    """The groups that have any finding, with the gravest group and finding first."""
    if is_simdesign(results):  # whose summary may use our names for other things
        summary = summary[summary["target"] != SUMMARY]
    summary = without_noise(results, summary).assign(kind=kinds(results, summary))
    coverage, size = (_off_nominal(results, summary, name) for name in ("coverage", "type_i_error"))
    # A procedure for many tests is meant to keep each one's size below alpha.
    is_family = (size["kind"] == "element") | (size["targets"] > 10)
    low = size["side"] == "below"
    liberal = {
        "Intervals that cover too rarely": _lines(results, coverage[coverage["side"] == "below"]),
        "Tests that reject too often": _lines(results, size[~low]),
    }
    groups = {
        "Failures and warnings": map(Finding, troubles(results, replay=False)),
        **dict([*liberal.items()][:: -1 if is_of_tests(summary) else 1]),
        "Bias": _lines(results, _off_zero(summary, "bias")),
        "Standard errors that are off": _lines(results, _off_zero(summary, "relative_se_error")),
        "Intervals and tests that are too cautious": [
            *_lines(results, coverage[coverage["side"] == "above"]),
            *_lines(results, size[low & ~is_family]),
        ],
        "Heavy tails": _heavy_tails(results, summary),
    }
    ranked = {title: sorted(group, key=lambda each: -each.size) for title, group in groups.items()}
    return {title: _cut(group) for title, group in ranked.items() if group}


def _cut(group: list[Finding]) -> list[Finding]:
    rest = len(group) - _MOST_LINES
    whole = rest <= 1 or not group[0].size
    return group if whole else [*group[:_MOST_LINES], Finding(f"And {rest} more of this kind.")]


def _counted(rows: pd.DataFrame) -> pd.DataFrame:
    """With the counts of the scenarios and targets that each row is one of."""
    return rows.assign(
        scenarios=rows.groupby(["method", "target"])["value"].transform("size"),
        figures=rows.groupby("method")["value"].transform("size"),
        targets=rows.groupby("method")["target"].transform("nunique"),
    )


def _off_nominal(results: Stored, summary: pd.DataFrame, measure: str) -> pd.DataFrame:
    rows = summary[summary["measure"] == measure]
    rows = _counted(rows.assign(level=nominal(results, rows)).dropna(subset="level"))
    n = rows["n_used"].to_numpy(int)
    level = rows["level"].to_numpy(float)
    hits = np.rint(rows["value"].to_numpy(float) * n)
    tail = np.minimum(special.bdtr(hits, n, level), special.bdtr(n - hits, n, 1 - level))
    off = rows[2 * tail * len(rows) < _FAMILY_LEVEL]
    side = np.where(off["value"] < off["level"], "below", "above")
    return off.assign(side=side, gap=(off["value"] - off["level"]).abs())


def _off_zero(summary: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Each of these needs an empirical SE, so a curve, a family and an output have none."""
    keys = [*summary.columns[: summary.columns.get_loc("measure")]]
    spreads = summary.loc[summary["measure"] == "empirical_se", [*keys, "value"]]
    rows = _counted(
        summary[summary["measure"] == measure].merge(spreads.rename(columns={"value": "spread"}))
    )
    scale = rows["spread"] if measure == "bias" else 1
    gap = rows["value"].abs() / scale
    tail = special.stdtr(rows["n_used"] - 1, (_LARGE - gap) * scale / rows["mcse"])
    is_off = (2 * tail * len(rows) < _FAMILY_LEVEL) & (rows["spread"] > 0)
    side = np.where(rows["value"] < 0, "below", "above")
    return rows.assign(level=0.0, side=side, gap=gap)[is_off]


def _lines(results: Stored, off: pd.DataFrame) -> Iterator[Finding]:
    names = names_of(results)
    for (method, side), of_method in off.groupby(["method", "side"], sort=False):
        targets = of_method["target"].unique().tolist()
        together = len(targets) > _MOST_TARGETS
        if together:
            groups = [of_method]
        else:
            groups = [group for _, group in of_method.groupby("target", sort=False)]
        for group in groups:
            worst = group.loc[[group["gap"].idxmax()]]
            row = worst.iloc[0]
            low, high = (end.iloc[0] for end in intervals(worst))
            what = names.in_sentence(row["measure"])
            if row["kind"] == "curve":
                what = "simultaneous " + what
            count = (
                counted(row["figures"], "figure")
                if together
                else counted(row["scenarios"], "scenario")
            )
            number: Callable[[float], str] = ("{:.3f}" if row["level"] else "{:.3g}").format
            which = listed(map(names.of, targets if together else [row["target"]]), most=4)
            for_target = f" for {names.of(row.target)}" if together else ""
            text = (
                f"{names.of(method)}, {which}: {what} is {side} {row['level']:g} in {len(group):,} "
                f"of {count}; furthest is {number(row['value'])} ({number(low)} to {number(high)})"
                f"{for_target}{_place(results, row)}."
            )
            yield Finding(text, row["gap"], row["measure"], row["target"])


def _heavy_tails(results: Stored, summary: pd.DataFrame) -> Iterator[Finding]:
    names, rows = names_of(results), results.source.table("diagnostics")
    spreads = summary[(summary["measure"] == "empirical_se") & (summary["value"] > 0)]
    rows = rows.merge(spreads.drop(columns="n_used"))
    kurtosis = rows["estimate_kurtosis"]
    heavy = rows[(kurtosis > _HEAVY) & (kurtosis > 3 + 6 * np.sqrt(24 / rows["n_used"]))]
    mend = ""
    if results.manifest["study"]["empirical_se_mcse"] != "kurtosis":
        mend = (
            " The Monte Carlo error of its empirical SE is too small; "
            "set empirical_se_mcse=kurtosis."
        )
    for method, group in heavy.groupby("method", sort=False):
        worst = group.loc[group["estimate_kurtosis"].idxmax()]
        targets = listed(map(names.of, group["target"].unique()), most=4)
        yield Finding(
            f"{names.of(method)}, {targets}: heavy tails, with a kurtosis of up to "
            f"{worst['estimate_kurtosis']:,.1f}{_place(results, worst)}.{mend}",
            worst["estimate_kurtosis"],
        )


def _place(results: Stored, row: pd.Series) -> str:
    names = names_of(results)
    pairs = [
        names.pair(key, getattr(row[key], "item", lambda key=key: row[key])())
        for key in results.grid_keys
    ]
    return f" at {', '.join(pairs)}" if pairs else ""

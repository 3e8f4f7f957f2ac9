"""What stands out in a study's results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from simstudy._config.grid import spelt
from simstudy._errors import counted
from simstudy._report.levels import intervals, nominal
from simstudy._report.troubles import troubles
from simstudy._results import Results

_FAMILY_LEVEL = 0.05
# At this kurtosis the true error of an empirical SE is 1.3 times what normal theory gives.
_HEAVY = 4.4
_MOST_LINES = 12

METHOD = (
    "A coverage or type I error is listed if an exact binomial test puts it off its nominal level, "
    f"at {_FAMILY_LEVEL:.0%} for all of that measure's figures together (Bonferroni). "
    "Brackets here hold 95% Wilson intervals."
)


def findings(results: Results, summary: pd.DataFrame) -> list[str]:
    lines = []
    for measure, words in (("coverage", "coverage"), ("type_i_error", "type I error")):
        lines += _cut(list(_off_nominal(results, summary[summary["measure"] == measure], words)))
    lines += troubles(results, replay=False) + _cut(list(_heavy_tails(results, summary)))
    return lines or ["Nothing: no figure is off its nominal level, and no replicate failed."]


def _cut(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return lines if rest <= 1 else [*lines[:_MOST_LINES], f"And {rest} more of this kind."]


def _off_nominal(results: Results, rows: pd.DataFrame, words: str) -> Iterator[str]:
    rows = rows.assign(level=nominal(results, rows)).dropna(subset="level")
    n, level = rows["n_used"].to_numpy(int), rows["level"].to_numpy(float)
    hits = np.rint(rows["value"].to_numpy(float) * n)
    tail = np.minimum(special.bdtr(hits, n, level), special.bdtr(n - hits, n, 1 - level))
    off = rows[2 * tail * len(rows) < _FAMILY_LEVEL]
    off = off.assign(
        side=np.where(off["value"] < off["level"], "below", "above"),
        gap=(off["value"] - off["level"]).abs(),
    )
    totals = rows.groupby(["method", "target"]).size()
    groups = sorted(
        off.groupby(["method", "target", "side"]), key=lambda group: -group[1]["gap"].max()
    )
    for (method, target, side), group in groups:
        worst = group.loc[[group["gap"].idxmax()]]
        low, high = (end.iloc[0] for end in intervals(worst))
        stated, value = worst["level"].iloc[0], worst["value"].iloc[0]
        yield (
            f"{method}, {target}: {words} is {side} {stated:g} in {len(group):,} of "
            f"{counted(totals[method, target], 'scenario')}; furthest is {value:.3f} "
            f"({low:.3f} to {high:.3f}){_place(results, worst)}."
        )


def _heavy_tails(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    keys = [*results.grid_keys, "method", "target"]
    rows = results._read(["diagnostics.parquet"]).to_pandas()
    rows = rows.merge(summary.loc[summary["measure"] == "empirical_se", keys])
    kurtosis = rows["estimate_kurtosis"]
    heavy = rows[(kurtosis > _HEAVY) & (kurtosis > 3 + 6 * np.sqrt(24 / rows["n_used"]))]
    plain = results.manifest["study"]["empirical_se_mcse"] == "normal"
    mend = (
        " The Monte Carlo error of its empirical SE is too small; set empirical_se_mcse=kurtosis."
    )
    for (method, target), group in heavy.groupby(["method", "target"], sort=False):
        worst = group.loc[[group["estimate_kurtosis"].idxmax()]]
        yield (
            f"{method}, {target}: heavy tails in {counted(len(group), 'scenario')}, "
            f"with a kurtosis of up to {worst['estimate_kurtosis'].iloc[0]:,.1f}"
            f"{_place(results, worst)}.{mend * plain}"
        )


def _place(results: Results, row: pd.DataFrame) -> str:
    return f" at {spelt(row[results.grid_keys].to_dict('records')[0])}" if results.grid_keys else ""

"""Our figures against a reference simulation, which finds a fault of ours.

A paper's few replicates are a weak test of our code, and a fault can even bring us nearer to the
print. So each paper has a reference.csv, with figures from an independent program or from a large
run of code that was known to be sound. Each of its rows is the mean of a measure over one or more
scenarios. The rows are tested singly, and also pooled over all the scenarios. Scenarios have data
sets of their own, so the error of a mean over them follows from the errors in each.

Shares are compared by Fisher's exact test. Means are compared by a t test that takes the larger of
two estimates of our error, so that a skewed measure raises no false alarm in a small run. A paper's
tests share their level by Bonferroni's rule.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._errors import counted
from simstudy._measures.table import PROPORTIONS
from simstudy._report.table import Table

if TYPE_CHECKING:
    from simstudy._results.results import Results

# The chance that sound code fails on one paper, which Bonferroni's rule shares among its tests.
FALSE_ALARM = 1e-4
_FIGURE = ["method", "target", "measure"]
_ROUNDING = 1e-5  # the least relative error of a mean, as optimisers and processors differ by less
_MOST_SHOWN = 12


def _averaged(summary: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Each figure's mean over the scenarios that share the `keys`, in the form of reference.csv."""
    rows = summary[summary["value"].notna()].rename(columns={"n_used": "replicates"})
    means = _pooled(rows.assign(scenarios=1), [*keys, *_FIGURE])
    labels = [";".join(_label(key, row[key]) for key in keys) for row in means.to_dict("records")]
    return means.drop(columns=list(keys)).assign(scenario=labels)


def _label(key: str, value: object) -> str:
    return f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"


def _pooled(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The rows of each group as one, in which every scenario has the same weight."""
    weighted = rows.assign(
        value=rows["value"] * rows["scenarios"], mcse=(rows["mcse"] * rows["scenarios"]) ** 2
    )
    groups = weighted.groupby(list(by), sort=False, observed=True)
    sums = groups[["value", "mcse", "replicates", "scenarios"]].sum()
    means = sums.assign(
        value=sums["value"] / sums["scenarios"], mcse=np.sqrt(sums["mcse"]) / sums["scenarios"]
    )
    return means.reset_index()


def check(file: Path, studies: Mapping[str, "Results"]) -> pd.DataFrame:
    """A row for each test of a paper's studies, which says whether ours `departs`.

    A row of the file is not `compared` if the study did not run all its scenarios.
    """
    reference = pd.read_csv(file, keep_default_na=False)
    parts = [_beside(rows, studies[study].summary) for study, rows in reference.groupby("study")]
    singly = pd.concat(parts, ignore_index=True)
    tests = pd.concat([singly, _over_all_scenarios(singly)], ignore_index=True)
    judged = tests[tests["compared"] & tests["value_ours"].notna()]
    tests["p_value"] = pd.Series(p_values(judged), index=judged.index)
    # A figure that ours lacks has no p-value, and departs too.
    tests["departs"] = tests["compared"] & ~(tests["p_value"] >= FALSE_ALARM / len(tests))
    return tests


def _beside(reference: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """One study's reference, with our figures in the columns that end in `_ours`."""
    summary = summary[summary["measure"].isin(reference["measure"].unique())]
    groupings = {tuple(re.findall(r"(\w+)=", label)) for label in reference["scenario"]}
    ours = pd.concat([_averaged(summary, keys) for keys in groupings])
    both = reference.merge(ours, on=["scenario", *_FIGURE], how="left", suffixes=("", "_ours"))
    run = ours.groupby(["scenario", "method"])["scenarios"].max().rename("run")
    both = both.join(run, on=["scenario", "method"])
    both.loc[both["scenarios_ours"] != both["scenarios"], "value_ours"] = np.nan
    return both.assign(compared=both["run"] == both["scenarios"])


def _over_all_scenarios(singly: pd.DataFrame) -> pd.DataFrame:
    by = ["study", "source", *_FIGURE]
    columns = ["value", "mcse", "replicates", "scenarios"]
    rows = singly[singly["compared"] & singly["value_ours"].notna()]
    rows = rows[rows.duplicated(by, keep=False)]
    ours = rows.assign(**{name: rows[f"{name}_ours"] for name in columns})
    both = _pooled(rows, by).merge(_pooled(ours, by), on=by, suffixes=("", "_ours"))
    return both.assign(scenario="", compared=True)


def p_values(tests: pd.DataFrame) -> np.ndarray:
    """Two-sided, and meant to hold far into the tails however few our replicates are."""
    is_share = tests["measure"].isin(PROPORTIONS).to_numpy()
    chances = np.empty(len(tests))
    chances[is_share] = _of_shares(tests[is_share])
    chances[~is_share] = _of_means(tests[~is_share])
    return chances


def _of_shares(tests: pd.DataFrame) -> np.ndarray:
    """Fisher's exact test, which is conservative for counts summed over unlike scenarios."""
    from scipy.stats import hypergeom

    ours, theirs = tests["replicates_ours"].to_numpy(int), tests["replicates"].to_numpy(int)
    our_hits = np.rint(tests["value_ours"].to_numpy(float) * ours)
    hits = our_hits + np.rint(tests["value"].to_numpy(float) * theirs)
    counts = hypergeom(ours + theirs, hits, ours)
    return np.minimum(2 * np.minimum(counts.cdf(our_hits), counts.sf(our_hits - 1)), 1)


def _of_means(tests: pd.DataFrame) -> np.ndarray:
    """A t test in which our error is the larger of its own and that which the reference implies.

    Squared errors and the like are skewed. Without their rare large values a small run is low and
    seems precise, which the reference's error mends. With one it is high, and its own error grows.
    """
    from scipy.stats import t

    implied = tests["mcse"] * np.sqrt(tests["replicates"] / tests["replicates_ours"])
    ours = np.fmax(tests["mcse_ours"], implied)
    error = np.fmax(np.hypot(ours, tests["mcse"]), _ROUNDING * tests["value"].abs())
    z = (tests["value_ours"] - tests["value"]) / error
    df = (tests["replicates_ours"] / tests["scenarios"] - 1).clip(lower=1)
    return 2 * t.sf(z.abs().to_numpy(float), df.to_numpy(float))


def departures(papers: Mapping[str, pd.DataFrame]) -> list[Table]:
    """The figures that depart, with the surest first, or nothing if none does."""
    departing = [tests[tests["departs"]] for tests in papers.values() if tests["departs"].any()]
    if not departing:
        return []
    worst = pd.concat(departing).sort_values("p_value", na_position="first", kind="stable")
    rows = [
        [
            f"{row.study} {row.scenario or 'pooled'}",
            f"{row.method} {row.target} {row.measure}",
            "none" if np.isnan(row.value_ours) else f"{row.value_ours:.5g} ({row.mcse_ours:.1g})",
            f"{row.value:.5g} ({row.mcse:.1g})",
            row.source,
        ]
        for row in worst.head(_MOST_SHOWN).itertuples()
    ]
    title = f"A fault of ours: we depart from the reference in {counted(len(worst), 'figure')}"
    notes = ["Do not rely on the verdicts below until this is explained."]
    header = ["where", "figure", "ours", "reference", "source"]
    return [Table(title, [header], rows, stub=2, notes=notes)]


def overview(papers: Mapping[str, pd.DataFrame]) -> Table:
    """How many tests were made against each kind of reference."""
    rows = [
        [
            paper,
            source,
            f"{own['compared'].sum():,}",
            f"{own['departs'].sum():,}",
            f"{(~own['compared']).sum():,}",
        ]
        for paper, tests in papers.items()
        for source, own in tests.groupby("source")
    ]
    header = ["paper", "reference", "compared", "depart", "not run"]
    notes = [
        "An earlier run of our own code shows a change, but not a fault that was always there.",
        f"Sound code fails these tests for fewer than 1 in {1 / FALSE_ALARM:,.0f} seeds a paper.",
    ]
    title = "Our simulations and the reference simulations"
    return Table(title, [header], rows, stub=2, notes=notes)

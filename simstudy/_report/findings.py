"""What stands out in a study's results."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from simstudy._errors import counted, listed
from simstudy._measures.table import SUMMARY
from simstudy._report.keys import describe
from simstudy._report.levels import effective_replicates, intervals, nominal
from simstudy._report.names import Names, names_of
from simstudy._report.selection import is_of_tests, kinds, without_noise
from simstudy._report.troubles import troubles
from simstudy._results.stored import Stored, is_simdesign

_FAMILY_LEVEL = 0.05
_LARGE = 0.05  # of an empirical SE, for a bias or an error in a standard error to matter
# At this kurtosis the true error of an empirical SE is 1.3 times what normal theory gives.
_HEAVY = 4.4
_MOST_TRIALS = 10**9  # for a share with no error at all
_MOST_LINES = 8
_MOST_METHODS = 5  # to be named in one line
_MOST_TARGETS = 3  # of one method, for each to have a line of its own

NOTHING = (
    "Nothing that these replicates can show: none failed, and no figure that has a nominal level "
    "is off it."
)
METHOD = (
    f"A figure is listed if a test puts it off its nominal level, at {_FAMILY_LEVEL:.0%} for all "
    "of that measure's figures together (Bonferroni). The test is exact for a share, whose "
    "brackets here hold a 95% Wilson interval. A bias, or an error in a standard error, is "
    f"tested against {_LARGE:.0%} of the empirical SE."
)


class Finding(NamedTuple):
    """Something that stands out in the results, as a sentence.

    `size` ranks it within its group. `measure`, `target` and `method` say what would show it.
    """

    text: str
    size: float = 0.0
    measure: str | None = None
    target: str | None = None
    method: str | None = None


class _Claim(NamedTuple):
    """What is said of one method: `about` some targets, that `words` hold."""

    method: str
    about: str
    words: str
    size: float
    figures: int = 0  # how many are off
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
    summary = without_noise(results, summary).assign(_kind=kinds(results, summary))
    coverage, size = (_off_nominal(results, summary, name) for name in ("coverage", "type_i_error"))
    # A procedure for many tests is meant to keep each one's size below alpha.
    is_family = (size["_kind"] == "element") | (size["_targets"] > 10)
    size = size[(size["_side"] == "above") | ~is_family]
    names, duals, of_tests = names_of(results), _duals(results, summary), is_of_tests(summary)
    claims = functools.partial(_claims, results, names)

    def of_levels(side_of_coverage: str, side_of_size: str) -> list[list[_Claim]]:
        """The claims of the study's main kind of figure, and then those of the other kind."""
        covering = claims(coverage[coverage["_side"] == side_of_coverage])
        tests = claims(size[size["_side"] == side_of_size])
        return _fold(tests, covering, duals) if of_tests else _fold(covering, tests, duals)

    liberal = ["Intervals that cover too rarely", "Tests that reject too often"]
    if of_tests:
        liberal.reverse()
    groups = {
        **dict(zip(liberal, of_levels("below", "above"), strict=True)),
        "Bias": claims(_off_zero(summary, "bias")),
        "Standard errors that are off": claims(_off_zero(summary, "relative_se_error")),
        "Intervals and tests that are too cautious": [
            *itertools.chain(*of_levels("above", "below"))
        ],
        "Heavy tails": [*_heavy_tails(results, summary)],
    }
    ranked = {
        "Failures and warnings": [*map(Finding, dict.fromkeys(troubles(results, replay=False)))],
        **{title: _state(names, group) for title, group in groups.items()},
    }
    return {title: _cut(group) for title, group in ranked.items() if group}


def _duals(results: Stored, summary: pd.DataFrame) -> set[tuple[str, str]]:
    """The methods and targets whose test rejects a true null just when their interval misses."""
    cell = [*results.grid_keys, "method", "target"]
    coverage, size = (
        summary.loc[summary["measure"] == name, [*cell, "value"]]
        for name in ("coverage", "type_i_error")
    )
    both = coverage.merge(size.rename(columns={"value": "_size"}), on=cell)
    agrees = (both["value"] + both["_size"] - 1).abs() < 1e-9
    is_dual = agrees.groupby([both["method"], both["target"]]).all()
    return set(is_dual.index[is_dual])


def _fold(
    main: list[_Claim], other: list[_Claim], duals: set[tuple[str, str]]
) -> list[list[_Claim]]:
    """Where a test and an interval are one procedure, their two claims become one."""
    echoes = {(each.method, each.about): each for each in other}
    folded = []
    for claim in main:
        if (claim.method, claim.target) in duals and (claim.method, claim.about) in echoes:
            echo = echoes.pop((claim.method, claim.about))
            words = claim.words
            if echo.figures > claim.figures or echo.size > claim.size + 1e-9:
                words += f" Likewise, {echo.words}"
            claim = claim._replace(words=words, size=max(claim.size, echo.size))
        folded.append(claim)
    return [folded, [*echoes.values()]]


def _state(names: Names, claims: list[_Claim]) -> list[Finding]:
    """A sentence for each claim, largest first. Methods of which the same is said share one."""
    alike: dict[tuple[str, str], list[_Claim]] = {}
    for claim in sorted(claims, key=lambda each: -each.size):
        alike.setdefault((claim.about, claim.words), []).append(claim)
    sentences = []
    for first, *others in alike.values():
        methods = [names.pair("method", each.method) for each in (first, *others)]
        if len(methods) > _MOST_METHODS:
            methods[_MOST_METHODS - 1 :] = [f"{len(methods) - _MOST_METHODS + 1:,} other methods"]
        who = f"{', '.join(methods[:-1])} and {methods[-1]}" if others else methods[0]
        text = f"{who}, {first.about}: {first.words}"
        sentences.append(Finding(text, first.size, first.measure, first.target, first.method))
    return sentences


def _cut(group: list[Finding]) -> list[Finding]:
    rest = len(group) - _MOST_LINES
    whole = rest <= 1 or not group[0].size
    return group if whole else [*group[:_MOST_LINES], Finding(f"And {rest} more of this kind.")]


def _counted(rows: pd.DataFrame) -> pd.DataFrame:
    """With the counts of the scenarios and targets that each row is one of."""
    return rows.assign(
        _scenarios=rows.groupby(["method", "target"])["value"].transform("size"),
        _figures=rows.groupby("method")["value"].transform("size"),
        _targets=rows.groupby("method")["target"].transform("nunique"),
    )


def _off_nominal(results: Stored, summary: pd.DataFrame, measure: str) -> pd.DataFrame:
    rows = summary[summary["measure"] == measure]
    rows = _counted(rows.assign(_level=nominal(results, rows)).dropna(subset="_level"))
    n = np.rint(effective_replicates(rows).clip(1, _MOST_TRIALS)).to_numpy(int)
    level = rows["_level"].to_numpy(float)
    hits = np.rint(rows["value"].to_numpy(float) * n)
    tail = np.minimum(special.bdtr(hits, n, level), special.bdtr(n - hits, n, 1 - level))
    off = rows[2 * tail * len(rows) < _FAMILY_LEVEL]
    side = np.where(off["value"] < off["_level"], "below", "above")
    return off.assign(_side=side, _gap=(off["value"] - off["_level"]).abs())


def _off_zero(summary: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Each of these needs an empirical SE, so a curve, a family and an output have none."""
    keys = [*summary.columns[: summary.columns.get_loc("measure")]]
    spreads = summary.loc[summary["measure"] == "empirical_se", [*keys, "value"]]
    rows = _counted(
        summary[summary["measure"] == measure].merge(spreads.rename(columns={"value": "_spread"}))
    )
    scale = rows["_spread"] if measure == "bias" else 1
    gap = rows["value"].abs() / scale
    tail = special.stdtr(rows["n_used"] - 1, (_LARGE - gap) * scale / rows["mcse"])
    is_off = (2 * tail * len(rows) < _FAMILY_LEVEL) & (rows["_spread"] > 0)
    side = np.where(rows["value"] < 0, "below", "above")
    return rows.assign(_level=0.0, _side=side, _gap=gap)[is_off]


def _claims(results: Stored, names: Names, off: pd.DataFrame) -> list[_Claim]:
    """One for each method, side and target, or for all of a method's targets if they are many.

    Each quotes the figure that is furthest from its level, in the measure's own units.
    """
    low, high = intervals(off)
    targets = off.groupby(["method", "_side"])["target"].transform("nunique")
    off = off.assign(_low=low, _high=high, _together=targets > _MOST_TARGETS)
    distances = (off["value"] - off["_level"]).abs()
    claims = []
    subjects = off["target"].mask(off["_together"], "")
    for _, group in off.groupby(["method", "_side", subjects], sort=False):
        row = off.loc[distances[group.index].idxmax()]
        what = names.in_sentence(row["measure"])
        if row["_kind"] == "curve":
            what = "simultaneous " + what
        among, for_target = counted(row["_scenarios"], "scenario"), ""
        if row["_together"]:
            among, for_target = (
                counted(row["_figures"], "figure"),
                f" for {names.of(row['target'])}",
            )
        number: Callable[[float], str] = ("{:.3f}" if row["_level"] else "{:.3g}").format
        words = (
            f"{what} is {row['_side']} {row['_level']:g} in {len(group):,} of {among}; "
            f"furthest is {number(row['value'])} ({number(row['_low'])} to {number(row['_high'])})"
            f"{for_target}{_place(results, names, row)}."
        )
        about = listed(map(names.of, group["target"].unique()), most=4)
        size = group["_gap"].max()
        claims.append(
            _Claim(row["method"], about, words, size, len(group), row["measure"], row["target"])
        )
    return claims


def _heavy_tails(results: Stored, summary: pd.DataFrame) -> Iterator[_Claim]:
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
        words = (
            f"heavy tails, with a kurtosis of up to {worst['estimate_kurtosis']:,.1f}"
            f"{_place(results, names, worst)}.{mend}"
        )
        yield _Claim(method, targets, words, worst["estimate_kurtosis"])


def _place(results: Stored, names: Names, row: pd.Series) -> str:
    scenario = describe(results, names, {key: row[key] for key in results.grid_keys})
    return f" at {scenario}" if scenario else ""

"""What drives a measure: for each method, the share of its variation that each term explains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstudy._errors import listed
from simstudy._measures.outcomes import Floats
from simstudy._measures.table import PROPORTIONS
from simstudy._report.decomposition import decompose
from simstudy._report.effects import Effects, Term
from simstudy._report.keys import sampled_keys, varying
from simstudy._report.names import Names
from simstudy._report.rich import joined
from simstudy._report.selection import select_rows, without_noise
from simstudy._report.table import Table
from simstudy._results.labels import group_numbers
from simstudy._results.provide import provide
from simstudy._results.stored import Stored

_FIGURE = ["measure", "target", "method"]
_LEAST_SHOWN = 0.03  # the share at which an interaction is named
_MOST_INTERACTIONS = 3  # for one figure
_MOST_NAMED = 10  # of the effects that a design confounds
# A scenario with less than this share of a figure's usual replicates is so rough that its error
# would hide what all the others show.
_FEWEST_REPLICATES = 0.1

_METHOD = (
    "A share is the part of a figure's variation over the scenarios that a key explains, or the "
    "interaction a:b of two keys, once Monte Carlo error is taken out. The rest belongs to smaller "
    "interactions and to those of three or more keys. Shares describe this design's ranges, and do "
    "not replace any scenario's own figure."
)
_ROUGH = (
    f"Scenarios in which a figure has under {_FEWEST_REPLICATES:.0%} of its usual number of "
    "replicates are left out."
)


def drivers_of(results: Stored, measure: Any) -> pd.DataFrame:
    """What `Results.drivers` returns."""
    results, (name,) = provide(results, [measure])
    rows = select_rows(results.summary, ["measure"], {"measure": name})
    shares = Drivers(results, without_noise(results, rows)).shares(name)
    terms = [spell(term, Names(keys=True)) for term in shares["term"]]
    shares = shares.assign(term=terms, share=shares["share"].fillna(0))
    return shares[["method", "target", "term", "share"]]


def spell(term: Term, names: Names) -> str:
    """Such as n, or a:b, or a:b = c:d for interactions that the design cannot tell apart."""
    return joined(*(joined(*map(names.key, effect), between=":") for effect in term), between=" = ")


class Drivers:
    """The shares for some rows of a summary. Each measure's are computed when first wanted."""

    def __init__(self, results: Stored, rows: pd.DataFrame) -> None:
        self._keys = varying(rows, results.grid_keys)
        self._sampled = sampled_keys(results)
        rows = rows[np.isfinite(rows["value"])]
        usual = rows.groupby(_FIGURE, sort=False)["n_used"].transform("median")
        is_rough = rows["n_used"] < _FEWEST_REPLICATES * usual
        self._with_rough, rows = set(rows.loc[is_rough, "measure"]), rows[~is_rough]
        self._rows = rows.assign(_scenario=group_numbers(rows, self._keys))
        self._effects: dict[bytes, Effects] = {}
        self._shares: dict[str, pd.DataFrame] = {}

    def shares(self, measure: str) -> pd.DataFrame:
        """A row for each target, method and term, with a method's largest share first.

        The shares are NaN where a figure varies no more than chance would make it.
        """
        if measure not in self._shares:
            rows = self._rows[self._rows["measure"] == measure]
            with threadpool_limits(1):  # since threads only slow down so many small fits
                records = [
                    (*figure, term, share)
                    for figure, own in rows.groupby(_FIGURE, sort=False)
                    for term, share in self._of_figure(own)
                ]
            frame = pd.DataFrame(records, columns=[*_FIGURE, "term", "share"])
            self._shares[measure] = frame.astype({"share": float})
        return self._shares[measure]

    def strengths(self, measure: str) -> dict[str, float]:
        """For each key, the sum of the shares of the terms in which it takes part."""
        shares = self.shares(measure).dropna()
        strengths = dict.fromkeys(self._keys, 0.0)
        for term, share in zip(shares["term"], shares["share"], strict=True):
            for key in {key for effect in term for key in effect}:
                strengths[key] += share
        return strengths

    def table(self, measures: Sequence[str], names: Names) -> Table | None:
        """A row for each measure, target and method, unless no key varies for any of them."""
        shares = pd.concat([self.shares(measure) for measure in measures], ignore_index=True)
        if shares.empty:
            return None
        mains = [term for term in shares["term"].unique() if len(term[0]) == 1]
        mains.sort(key=lambda term: self._keys.index(term[0][0]))
        stub = [key for key in _FIGURE if key != "target" or shares[key].nunique() > 1]
        rows = [
            [*map(names.pair, stub, figure), *_cells(own, mains, names)]
            for figure, own in shares.groupby(stub, sort=False)
        ]
        terms = [spell(term, names) for term in mains]
        header = [*map(names.key, stub), *terms, "Largest interactions", "Rest"]
        title = "The share of each figure's variation that a key or an interaction explains"
        notes = [_METHOD, *self._caveats(names)]
        if self._with_rough.intersection(measures):
            notes.append(_ROUGH)
        return Table(title, [header], rows, len(stub), notes)

    def _of_figure(self, rows: pd.DataFrame) -> list[tuple[Term, float]]:
        """Methods and measures that have the same scenarios share their regressors."""
        scenarios = rows["_scenario"].to_numpy().tobytes()
        if scenarios not in self._effects:
            self._effects[scenarios] = Effects(rows[self._keys], self._sampled)
        effects = self._effects[scenarios]
        of_blocks = decompose(effects, rows["value"].to_numpy(float), _variances(rows))
        shares = dict.fromkeys(effects.terms, 0.0)
        for term, share in zip(effects.terms, of_blocks, strict=True):
            shares[term] += share
        return sorted(shares.items(), key=lambda pair: -pair[1])

    def _caveats(self, names: Names) -> list[str]:
        designs, notes = self._effects.values(), []
        if sampled := [names.key(key) for key in self._keys if key in self._sampled]:
            notes.append(
                f"The sampled keys ({', '.join(sampled)}) have smooth effects, which count only as "
                "far as they predict scenarios that were left out of the fit. What the sample is "
                "too small to show is in the rest."
            )
        aliased = [spell(term, names) for each in designs for term in each.terms if len(term) > 1]
        if aliased:
            notes.append(
                "The design cannot tell these effects apart, so each set has one share: "
                f"{_some(aliased)}. Any share may also hold an interaction of three or more keys."
            )
        entangled = [
            f"{spell(first, names)} with {spell(second, names)}"
            for each in designs
            for first, second in each.entangled()
        ]
        if entangled:
            notes.append(
                "The design confounds these effects in part, and what two have in common goes to "
                f"the stronger: {_some(entangled)}."
            )
        return notes


def _variances(rows: pd.DataFrame) -> Floats:
    """Unbiased Monte Carlo variances, which a share's p(1 − p)/n is not, or 0 where unknown."""
    variances = rows["mcse"] ** 2
    if rows["measure"].iloc[0] in PROPORTIONS:
        variances *= rows["n_used"] / (rows["n_used"] - 1)
    return np.nan_to_num(variances.to_numpy(float), posinf=0)


def _cells(shares: pd.DataFrame, mains: list[Term], names: Names) -> list[str]:
    """One figure's share for each key, its largest interactions by name, and the rest."""
    if shares["share"].isna().all():
        return [*("" for _ in mains), "no variation beyond chance", ""]
    by_term = dict(zip(shares["term"], shares["share"], strict=True))
    named = [term for term in by_term if term not in mains and by_term[term] >= _LEAST_SHOWN]
    named = named[:_MOST_INTERACTIONS]
    rest = max(1 - sum(by_term.get(term, 0) for term in (*mains, *named)), 0)
    return [
        *(f"{by_term[term]:.0%}" if term in by_term else "" for term in mains),
        ", ".join(f"{spell(term, names)} {by_term[term]:.0%}" for term in named),
        f"{rest:.0%}",
    ]


def _some(texts: list[str]) -> str:
    return listed([*dict.fromkeys(texts)], most=_MOST_NAMED)

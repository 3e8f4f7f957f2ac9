"""What drives a measure: for each method, the share of its variation that each term explains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import listed
from simstudy._report.decomposition import decompose
from simstudy._report.effects import Effects, Term
from simstudy._report.keys import number_groups, sampled_keys, varying
from simstudy._report.names import Names
from simstudy._report.rich import joined
from simstudy._report.selection import select_rows, without_noise
from simstudy._report.table import Table
from simstudy._results.stored import Stored, provide

_FIGURE = ["measure", "target", "method"]
_LEAST_SHOWN = 0.03  # the share at which an interaction gets a column
_MOST_INTERACTIONS = 8
_MOST_NAMED = 10  # of the effects that a design confounds

_METHOD = (
    "A share is the part of a figure's variation over the scenarios that a key explains, or the "
    "interaction a:b of two keys, once Monte Carlo error is taken out. The rest belongs to smaller "
    "interactions and to those of three or more keys. Shares describe this design's ranges, and do "
    "not replace any scenario's own figure."
)


def drivers_of(results: Stored, measure: Any) -> pd.DataFrame:
    """What `Results.drivers` returns."""
    results, (name,) = provide(results, [measure])
    rows = select_rows(results.summary, ["measure"], {"measure": name})
    shares = Drivers(results, rows).shares(name)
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
        rows = without_noise(results, rows[np.isfinite(rows["value"])])
        self._rows = rows.assign(_scenario=number_groups(rows, self._keys))
        self._effects: dict[bytes, Effects] = {}
        self._shares: dict[str, pd.DataFrame] = {}

    def shares(self, measure: str) -> pd.DataFrame:
        """A row for each target, method and term, with a method's largest share first.

        The shares are NaN where a figure varies no more than chance would make it.
        """
        if measure not in self._shares:
            rows = self._rows[self._rows["measure"] == measure]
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
        terms = self._terms_to_show(shares)
        stub = [key for key in _FIGURE if key != "target" or shares[key].nunique() > 1]
        rows = []
        for figure, own in shares.groupby(stub, sort=False):
            by_term = dict(zip(own["term"], own["share"], strict=True))
            if own["share"].isna().all():
                cells = [*("" for _ in terms), "only chance"]
            else:
                rest = max(1 - sum(by_term.get(term, 0) for term in terms), 0)
                cells = [f"{by_term[term]:.0%}" if term in by_term else "" for term in terms]
                cells.append(f"{rest:.0%}")
            labels = [names.pair(key, level) for key, level in zip(stub, figure, strict=True)]
            rows.append([*labels, *cells])
        header = [*map(names.key, stub), *(spell(term, names) for term in terms), "Rest"]
        title = "The share of each figure's variation that a key or an interaction explains"
        return Table(title, [header], rows, len(stub), [_METHOD, *self._caveats(names)])

    def _of_figure(self, rows: pd.DataFrame) -> list[tuple[Term, float]]:
        """Methods and measures that have the same scenarios share their regressors."""
        scenarios = rows["_scenario"].to_numpy().tobytes()
        if scenarios not in self._effects:
            self._effects[scenarios] = Effects(rows[self._keys], self._sampled)
        effects = self._effects[scenarios]
        errors = np.nan_to_num(rows["mcse"].to_numpy(float), posinf=0)
        of_blocks = decompose(effects, rows["value"].to_numpy(float), errors)
        shares = dict.fromkeys(effects.terms, 0.0)
        for term, share in zip(effects.terms, of_blocks, strict=True):
            shares[term] += share
        return sorted(shares.items(), key=lambda pair: -pair[1])

    def _terms_to_show(self, shares: pd.DataFrame) -> list[Term]:
        """Every key in the study's order, and then the interactions that matter, largest first."""
        largest = shares["share"].fillna(0).groupby(shares["term"], sort=False).max()
        ranked = largest.sort_values(ascending=False, kind="stable")
        mains = [term for term in ranked.index if len(term[0]) == 1]
        mains.sort(key=lambda term: self._keys.index(term[0][0]))
        others = [term for term in ranked[ranked >= _LEAST_SHOWN].index if term not in mains]
        return [*mains, *others[:_MOST_INTERACTIONS]]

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


def _some(texts: list[str]) -> str:
    return listed([*dict.fromkeys(texts)], most=_MOST_NAMED)

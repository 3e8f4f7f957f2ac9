"""The main effects and two-way interactions that a set of scenarios can show, as regressors."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simstudy._measures.outcomes import Floats
from simstudy._report.keys import is_logarithmic, is_numeric
from simstudy._results.labels import group_numbers

Effect: TypeAlias = tuple[str, ...]  # one key, or the two that interact
Term: TypeAlias = tuple[Effect, ...]  # one effect, or several that the design cannot tell apart

# A smooth effect is a polynomial, whose degrees enter a fit in these groups.
_DEGREES = ((1,), (2,), (3,), (4, 5), (6, 7, 8), (9, 10, 11, 12))
_INTERACTING = (0, 30, 100)  # the points that a sample needs for degrees 1, 2 and 3 to interact
_MOST_LEVELS = 30  # of a numeric key of a grid, for each to have an effect of its own
_MOST_COLUMNS = 500  # of one effect
_FOLDS = 10
_ROUNDING = 1e-8


class _Block(NamedTuple):
    """Orthonormal columns of one effect, which enter a fit together or not at all."""

    effect: Effect
    columns: Floats


class Effects:
    """The regressors for some scenarios, in blocks.

    `blocks` has the numbers of each block's columns in `matrix`, and `terms` has each block's term.
    A smooth effect has several blocks. `points` numbers each row's point of the sample. `folds` has
    the rows that cross-validation leaves out in turn, and is empty unless a key is sampled.
    """

    def __init__(self, scenarios: pd.DataFrame, sampled: Sequence[str]) -> None:
        keys = _informative_keys(scenarios)
        sampled = [key for key in keys if key in sampled]
        mains = {key: [*_main_effect(scenarios[key], key in sampled)] for key in keys}
        self.points = group_numbers(scenarios, sampled)
        count = self.points.max() + 1 if sampled else len(scenarios)
        degree = sum(count >= least for least in _INTERACTING)
        blocks = [*itertools.chain(*mains.values()), *_interactions(mains, degree)]
        self.matrix = np.hstack([np.empty((len(scenarios), 0)), *(b.columns for b in blocks)])
        self.gram = self.matrix.T @ self.matrix

        sizes = np.array([block.columns.shape[1] for block in blocks], dtype=int)
        starts = np.cumsum(sizes) - sizes
        # The sum of the squared canonical correlations between each two blocks.
        shared = np.add.reduceat(np.add.reduceat(self.gram**2, starts, 0), starts, 1)
        is_same = shared > np.maximum.outer(sizes, sizes) - _ROUNDING
        kept = [i for i in range(len(blocks)) if not is_same[i, :i].any()]
        self.blocks = [starts[i] + np.arange(sizes[i]) for i in kept]
        self.terms: list[Term] = [
            tuple(dict.fromkeys(blocks[j].effect for j in np.flatnonzero(is_same[i]))) for i in kept
        ]
        self._overlaps = (shared / np.minimum.outer(sizes, sizes))[np.ix_(kept, kept)]

        # A point of the sample is left out whole, at every point of any grid that it crosses.
        folds = _deal(count)[self.points]
        self.folds = [np.flatnonzero(folds == k) for k in np.unique(folds)] if sampled else []

    def entangled(self) -> list[tuple[Term, Term]]:
        """The pairs of terms that the design can tell apart only in part."""
        # Sampled keys are always a little correlated, by chance.
        least = 0.8 if self.folds else 0.1
        pairs = np.argwhere(np.triu(self._overlaps > least, 1))
        terms = ((self.terms[i], self.terms[j]) for i, j in pairs)
        return [*dict.fromkeys(pair for pair in terms if pair[0] != pair[1])]


def _informative_keys(scenarios: pd.DataFrame) -> list[str]:
    """The keys that vary, less any text that only names the scenarios which other keys describe."""
    keys = [key for key in scenarios if scenarios[key].nunique() > 1]
    described = [
        key
        for key in keys
        if scenarios[key].dtype.kind in "iuf" or scenarios[key].nunique() < len(scenarios)
    ]
    return described or keys


def _main_effect(values: pd.Series, is_sampled: bool) -> Iterator[_Block]:
    """Its columns are 0 where the key does not apply, so that it acts within its own model."""
    applies, count = values.notna().to_numpy(), values.nunique()
    if is_sampled or (is_numeric(values) and count > _MOST_LEVELS):
        groups = _polynomials(values[applies].to_numpy(float), max(count // 3, 1))
    elif count <= _MOST_COLUMNS:
        indicators = pd.get_dummies(values[applies]).to_numpy(float)
        groups = [_orthonormal(indicators - indicators.mean(axis=0))]
    else:
        groups = []
    for group in groups:
        columns = np.zeros((len(values), group.shape[1]))
        columns[applies] = group
        yield _Block((str(values.name),), columns)


def _polynomials(values: Floats, highest: int) -> list[Floats]:
    """Orthonormal polynomials in the values or their logarithms, in the groups of `_DEGREES`."""
    places = np.log(values) if is_logarithmic(values) else values
    places = 2 * (places - places.min()) / np.ptp(places) - 1
    groups = [degrees for degrees in _DEGREES if degrees[-1] <= highest]
    columns = np.linalg.qr(np.polynomial.legendre.legvander(places, groups[-1][-1])).Q
    return [columns[:, degrees] for degrees in groups]


def _interactions(mains: dict[str, list[_Block]], degree: int) -> Iterator[_Block]:
    """The products of two keys' columns up to this degree, less what those already hold."""
    for first, second in itertools.combinations(mains.values(), 2):
        for one, other in itertools.product(first[:degree], second[:degree]):
            count = len(one.columns)
            if one.columns.shape[1] * other.columns.shape[1] > _MOST_COLUMNS:
                continue
            products = (one.columns[:, :, None] * other.columns[:, None, :]).reshape(count, -1)
            products = np.sqrt(count) * (products - products.mean(axis=0))
            parents = _orthonormal(np.hstack([one.columns, other.columns]))
            columns = _orthonormal(products - parents @ (parents.T @ products))
            if columns.size:
                yield _Block((*one.effect, *other.effect), columns)


def _orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis for columns whose lengths are about 1 or more, unless they are 0."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    kept = squares > _ROUNDING
    return columns @ (directions[:, kept] / np.sqrt(squares[kept]))


def _deal(count: int) -> np.ndarray:
    """A fold for each point. They are shuffled, since a Sobol sequence's order has patterns."""
    return np.random.default_rng(0).permutation(count) % _FOLDS

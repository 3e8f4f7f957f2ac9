"""Sharing out the variation of one figure over the scenarios among the effects of their keys.

Blocks of regressors are tried from the most promising down, and one stays only if it earns its
place. In a grid it must explain more than Monte Carlo error would. In a sampled design it must
better predict the scenarios that were left out of the fit. The shares are then the sequential sums
of squares, which in a fully crossed grid are those of the usual analysis of variance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from simstudy._measures.outcomes import Floats
from simstudy._report.effects import Effects

_SURE = 3  # standard deviations by which a sum of squares must exceed what Monte Carlo error gives
_NEGLIGIBLE = 1e-4  # of the variation
_RIDGE = 1e-10  # lets a fit go on where columns depend on each other


def decompose(effects: Effects, values: Floats, variances: Floats) -> Floats:
    """Each block's share of the variation beyond Monte Carlo error, or NaN if there is none."""
    centred = values - values.mean()
    total = centred @ centred - variances.sum() * (1 - 1 / len(values))
    if total <= _SURE * np.sqrt(2 * variances @ variances) + 1e-20 * (values @ values):
        return np.full(len(effects.blocks), np.nan)
    fit = _Fit(effects, centred / np.sqrt(total), variances / total)
    chosen = fit.prune(fit.select())
    shares = np.zeros(len(effects.blocks))
    shares[chosen] = (fit.sums_of_squares(chosen) - fit.noise[chosen]).clip(0)
    most = 1.0
    if effects.folds:
        most = min(most, fit.prediction_error([]) - fit.prediction_error(chosen))
    return shares * most / shares.sum() if shares.sum() > most > 0 else shares


class _Fit:
    """Least squares of centred values on some of the blocks, which are given by their numbers."""

    def __init__(self, effects: Effects, values: Floats, variances: Floats) -> None:
        self._effects, self._values = effects, values
        self._products = effects.matrix.T @ values
        self._sizes = np.array([len(block) for block in effects.blocks])
        # What Monte Carlo error alone would add to each block's sum of squares.
        self.noise = self._by_block(
            np.einsum("ij,ij,i->j", effects.matrix, effects.matrix, variances)
        )

    def select(self) -> list[int]:
        """Try each block that could matter, in the order of what it promises for each column."""
        chosen: list[int] = []
        untried = np.ones(len(self._sizes), dtype=bool)
        best, promise = self._cost(chosen), self._promise(chosen)
        while (candidates := np.flatnonzero(untried & (promise > self.noise + _NEGLIGIBLE))).size:
            block = int(candidates[np.argmax((promise / self._sizes)[candidates])])
            untried[block] = False
            if (cost := self._cost([*chosen, block])) < best:
                chosen.append(block)
                best, promise = cost, self._promise(chosen)
        return chosen

    def prune(self, chosen: list[int]) -> list[int]:
        """Drop the blocks that only stood in for ones which were chosen later."""
        best = self._cost(chosen)
        for block in chosen[::-1]:
            others = [other for other in chosen if other != block]
            if (cost := self._cost(others)) <= best:
                chosen, best = others, cost
        return chosen

    def sums_of_squares(self, chosen: Sequence[int]) -> Floats:
        """What each block explains beyond those before it."""
        if not chosen:
            return np.empty(0)
        columns = self._columns(chosen)
        root = np.linalg.cholesky(self._gram(columns))
        squares = linalg.solve_triangular(root, self._products[columns], lower=True) ** 2
        sizes = self._sizes[chosen]
        return np.add.reduceat(squares, np.cumsum(sizes) - sizes)

    def prediction_error(self, chosen: Sequence[int]) -> float:
        """The sum of squared errors when each fold is predicted from the others."""
        columns = self._columns(chosen)
        count = len(self._values)
        gram = linalg.block_diag(count, self._gram(columns))  # with a constant first
        products = np.r_[0, self._products[columns]]
        regressors = np.c_[np.ones(count), self._effects.matrix[:, columns]]
        error = 0.0
        for fold in self._effects.folds:
            x, y = regressors[fold], self._values[fold]
            coefficients = np.linalg.solve(gram - x.T @ x, products - x.T @ y)
            error += np.sum((y - x @ coefficients) ** 2)
        return error

    def _cost(self, chosen: list[int]) -> float:
        """The error that these blocks leave, with a toll for each. The lower, the better."""
        if self._effects.folds:
            # The best of k useless blocks saves about the squared errors of 2 log k points.
            toll = 2 * np.log(len(self._sizes)) / self._effects.points
            return self.prediction_error(chosen) * (1 + toll) ** len(chosen)
        tolls = self.noise * (1 + _SURE * np.sqrt(2 / self._sizes)) + _NEGLIGIBLE
        return tolls[chosen].sum() - self.sums_of_squares(chosen).sum()

    def _promise(self, chosen: Sequence[int]) -> Floats:
        """What each block alone would explain of the residuals."""
        columns = self._columns(chosen)
        coefficients = np.linalg.solve(self._gram(columns), self._products[columns])
        return self._by_block((self._products - self._effects.gram[:, columns] @ coefficients) ** 2)

    def _columns(self, chosen: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.empty(0, int), *(self._effects.blocks[i] for i in chosen)])

    def _gram(self, columns: np.ndarray) -> Floats:
        return self._effects.gram[np.ix_(columns, columns)] + _RIDGE * np.eye(len(columns))

    def _by_block(self, of_columns: Floats) -> Floats:
        return np.array([of_columns[block].sum() for block in self._effects.blocks])

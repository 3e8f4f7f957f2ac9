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

_SURE = 3  # standard deviations by which a sum of squares must exceed what chance gives
_NEGLIGIBLE = 1e-4  # of the variation
_RIDGE = 1e-10  # lets a fit go on where columns depend on each other


def decompose(effects: Effects, values: Floats, variances: Floats) -> Floats:
    """Each block's share of the variation beyond Monte Carlo error, or NaN if there is none.

    `variances` are the Monte Carlo variances of the values.
    """
    centred = values - values.mean()
    total = centred @ centred - variances.sum() * (1 - 1 / len(values))
    if total <= _SURE * np.sqrt(2 * variances @ variances) + 1e-20 * (values @ values):
        return np.full(len(effects.blocks), np.nan)
    kind = _SampledFit if effects.folds else _Fit
    fit = kind(effects, centred / np.sqrt(total), variances / total)
    chosen = fit.prune(fit.select())
    shares = np.zeros(len(effects.blocks))
    shares[chosen] = (fit.sums_of_squares(chosen) - fit.noise[chosen]).clip(0)
    most = fit.most_explained(chosen)
    return shares * most / shares.sum() if shares.sum() > most else shares


class _Fit:
    """Least squares on some of the blocks, which are given by their numbers, for a grid.

    The values are centred, and scaled so that their variation beyond Monte Carlo error is 1.
    """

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
        return self._by_chosen(chosen, squares)

    def most_explained(self, chosen: Sequence[int]) -> float:
        """The limit on the sum of these blocks' shares."""
        return 1

    def _cost(self, chosen: list[int]) -> float:
        """A toll for each block, less what the blocks explain. The lower, the better."""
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

    def _by_chosen(self, chosen: Sequence[int], of_their_columns: Floats) -> Floats:
        sizes = self._sizes[chosen]
        return np.add.reduceat(of_their_columns, np.cumsum(sizes) - sizes)


class _SampledFit(_Fit):
    """A fit that is judged by how well it predicts the points which it has not seen."""

    def prune(self, chosen: list[int]) -> list[int]:
        """Among many useless blocks some predict better by luck, so drop the doubtful in turn."""
        while chosen and (doubtful := self._least_sure(chosen)) is not None:
            chosen = [block for block in chosen if block != doubtful]
        return chosen

    def most_explained(self, chosen: Sequence[int]) -> float:
        """No more than the blocks save in the errors of prediction."""
        without, with_them = (np.sum(self._errors(blocks) ** 2) for blocks in ([], chosen))
        return float(np.clip(without - with_them, 0, 1))

    def _cost(self, chosen: list[int]) -> float:
        toll = (1 + 2 / len(self._values)) ** len(chosen)
        return np.sum(self._errors(chosen) ** 2) * toll + _NEGLIGIBLE * len(chosen)

    def _least_sure(self, chosen: list[int]) -> int | None:
        """A block that may be there by luck, if there is one.

        The best of k useless blocks lowers the error by about 2 log k parts in n, where n is
        the effective number of scenarios.
        """
        errors = self._errors(chosen)
        # Scenarios that share a sampled point count for less, as far as they share its error.
        of_points = np.bincount(self._effects.points, errors)
        count = len(errors) / max(float(of_points @ of_points / (errors @ errors + _RIDGE)), 1)
        without = [np.sum(self._errors([i for i in chosen if i != j]) ** 2) for j in chosen]
        gains = count * np.log(np.divide(without, errors @ errors + _NEGLIGIBLE) + _RIDGE)
        if gains.min() < 2 * np.log(len(self._sizes)):
            return chosen[gains.argmin()]
        sureness = self._sureness(chosen, errors)
        return chosen[sureness.argmin()] if sureness.min() < _SURE else None

    def _errors(self, chosen: Sequence[int]) -> Floats:
        """The errors when each fold is predicted from the others."""
        columns, count = self._columns(chosen), len(self._values)
        gram = linalg.block_diag(count, self._gram(columns))  # with a constant first
        products = np.r_[0, self._products[columns]]
        regressors = np.c_[np.ones(count), self._effects.matrix[:, columns]]
        errors = np.empty(count)
        for fold in self._effects.folds:
            x, y = regressors[fold], self._values[fold]
            errors[fold] = y - x @ np.linalg.solve(gram - x.T @ x, products - x.T @ y)
        return errors

    def _sureness(self, chosen: Sequence[int], errors: Floats) -> Floats:
        """By how many standard deviations each block's squared z values exceed those of chance.

        The variances are a sandwich of the errors of prediction, with each sampled point as a
        cluster.
        """
        columns = self._columns(chosen)
        weights = self._effects.matrix[:, columns] @ np.linalg.inv(self._gram(columns))
        of_points = np.zeros((self._effects.points.max() + 1, len(columns)))
        np.add.at(of_points, self._effects.points, weights * errors[:, None])
        variances = np.sum(of_points**2, axis=0) + _RIDGE
        squares = self._by_chosen(chosen, (self._values @ weights) ** 2 / variances)
        return (squares - self._sizes[chosen]) / np.sqrt(2 * self._sizes[chosen])

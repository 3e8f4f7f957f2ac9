"""Finding a slow method's fits, and the quick methods' answers on the same data, in the tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._measures.outcomes import Columns, Floats
from simstudy._measures.resampled import columns_of
from simstudy._measures.sums import Rules
from simstudy._results.labels import Labels, places_by_labels
from simstudy._results.views.predicted import regression
from simstudy._results.views.predicted.measures import Fits, Obstacle


class Place(NamedTuple):
    """One target of one method in one scenario."""

    scenario: Labels
    method: str
    target: str


def places_of(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Place, np.ndarray]]:
    """Each place that a table has, with the positions of its rows."""
    by_labels = places_by_labels(table, [*keys, "method", "target"])
    for (*scenario, method, target), positions in by_labels.items():
        yield Place(tuple(scenario), method, target), positions


class Replicates:
    """A table of replicates as arrays, from which any cell is quickly taken."""

    def __init__(self, rows: pd.DataFrame, manifest: Mapping[str, Any]) -> None:
        self._manifest = manifest
        self._numbers, self._columns = rows["replicate"].to_numpy(), columns_of(rows)
        self._cells: dict[tuple[Labels, str], dict[str, np.ndarray]] = {}
        for (scenario, method, target), positions in places_of(rows, manifest["grid_keys"]):
            self._cells.setdefault((scenario, method), {})[target] = positions

    def targets(self, scenario: Labels, method: str) -> list[str]:
        return [
            name for name in self._cells.get((scenario, method), ()) if not self._is_output(name)
        ]

    def outputs(self, scenario: Labels, method: str) -> list[str]:
        return [name for name in self._cells.get((scenario, method), ()) if self._is_output(name)]

    def numbers(self, scenario: Labels, method: str) -> np.ndarray:
        """The replicates on which the method was run, in order."""
        positions = self._cells.get((scenario, method), {}).values()
        return np.unique(self._numbers[np.concatenate([np.empty(0, int), *positions])])

    def answers(self, place: Place, numbers: np.ndarray) -> Columns:
        """The columns that have any value, with an entry for each of these replicates."""
        positions = self._cells.get(place[:2], {}).get(place.target, np.empty(0, int))
        positions = positions[np.isin(self._numbers[positions], numbers)]
        lines = np.searchsorted(numbers, self._numbers[positions])
        answers = {}
        for name, column in self._columns.items():
            values = column[positions]
            if not np.isnan(values).all():
                answers[name] = np.full(len(numbers), np.nan)
                answers[name][lines] = values
        return answers

    def alpha(self, scenario: Labels) -> float:
        values = dict(zip(self._manifest["grid_keys"], scenario, strict=True))
        return Rules.of(self._manifest["study"], values).alpha

    def _is_output(self, name: str) -> bool:
        return self._manifest.get("target_kinds", {}).get(name) == "output"


class Cell:
    """A slow method in one scenario, with those of its predictors that were run there.

    Which replicates were fitted, and all that the predictors said, is read from the rows as they
    were `stored`. An earlier view may have dropped or replaced rows because of the slow method's
    answers, and the fitted replicates would then differ from the others. Only the slow method's own
    answers are read as `viewed`, and one that a view has dropped counts like a failure.
    """

    def __init__(
        self,
        stored: Replicates,
        viewed: Replicates,
        scenario: Labels,
        method: str,
        predictors: Sequence[str],
    ) -> None:
        self._stored, self._viewed, self._scenario, self._method = stored, viewed, scenario, method
        self.fitted = stored.numbers(scenario, method)
        runs = {name: stored.numbers(scenario, name) for name in predictors}
        runs = {name: numbers for name, numbers in runs.items() if len(numbers)}
        self._predictors = list(runs)
        self.replicates = next(iter(runs.values()), self.fitted)
        for numbers in runs.values():
            self.replicates = np.intersect1d(self.replicates, numbers, assume_unique=True)
        self._outputs = [
            values
            for name in self._predictors
            for output in stored.outputs(scenario, name)
            for column, values in self._answers(name, output).items()
            if column == "estimate"
        ]

    def obstacle(self) -> Obstacle | None:
        """Why no target of the cell can be predicted, if that is so."""
        if len(self.replicates) <= len(self.fitted):
            return "no further replicates"
        is_first = np.array_equal(self.fitted, self.replicates[: len(self.fitted)])
        return None if is_first else "not the first"

    def fits(self, target: str) -> Fits:
        answers = self._viewed.answers(Place(self._scenario, self._method, target), self.replicates)
        of_predictors = [self._answers(name, target) for name in self._predictors]
        truth = self._truth(answers, of_predictors)
        covariates = [each for quick in of_predictors for each in regression.covariates_of(quick)]
        return Fits(
            self.replicates,
            np.isin(self.replicates, self.fitted),
            answers,
            regression.design_of([*covariates, *self._outputs, truth]),
            truth,
            self._stored.alpha(self._scenario),
        )

    def _answers(self, predictor: str, target: str) -> Columns:
        return self._stored.answers(Place(self._scenario, predictor, target), self.replicates)

    def _truth(self, answers: Columns, of_predictors: list[Columns]) -> Floats:
        """The truth where a predictor's rows have it, and elsewhere a typical one."""
        typical = np.nanmedian(answers["truth"]) if "truth" in answers else 0.0
        truth = np.full(len(self.replicates), typical)
        for quick in (quick for quick in of_predictors if "truth" in quick):
            truth = np.where(np.isnan(quick["truth"]), truth, quick["truth"])
        return truth

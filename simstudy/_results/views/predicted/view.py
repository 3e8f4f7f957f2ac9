"""The tables of the view: the plain ones, with predicted figures wherever those can be had."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from simstudy._checks import is_variant
from simstudy._errors import StudyError, unknown
from simstudy._measures.formulas import least_error
from simstudy._measures.table import PROPORTIONS, TABLE
from simstudy._results.labels import Labels
from simstudy._results.source import Reference, refuse_if_summarised, unviewed
from simstudy._results.stored import Stored, partners_in
from simstudy._results.views.predicted import measures, notes
from simstudy._results.views.predicted.cells import Cell, Place, Replicates, places_of
from simstudy._results.views.predicted.measures import Obstacle, SeriesByName
from simstudy._results.views.predicted.pseudo_values import PredictedSeries

_ROUNDING = 1e-12


class PredictedView(Stored):
    """What predicted results do in another way than others."""

    def compare(self, reference: Reference, *, ratio: bool = False) -> pd.DataFrame:
        if ratio:
            raise StudyError(
                "ratios cannot be predicted; leave out predicted to have those of the real fits, "
                "or leave out ratio to have predicted differences"
            )
        plain = super().compare(reference)
        if self.source.summariser or plain is self.comparisons:
            return plain  # which has already been predicted
        predictions = Predictions(self, self.manifest["predicted"])
        if not isinstance(reference, Mapping):
            return predictions.paired(plain, lambda place: place._replace(method=reference))
        partners = partners_in(self, reference)
        return predictions.paired(
            plain, lambda place: place._replace(scenario=partners[place.scenario])
        )

    def given(self, condition: str) -> NoReturn:
        raise _too_late("given")

    def listwise(self) -> NoReturn:
        raise _too_late("listwise")

    def fallback(self, stand_ins: Mapping[str, str]) -> NoReturn:
        raise _too_late("fallback")


def _too_late(view: str) -> StudyError:
    return StudyError(
        f"{view} changes the replicates from which the figures were predicted, so it must come "
        f"first; write results.{view}(…).predicted(…)"
    )


_View = TypeVar("_View", bound=PredictedView)


def predict(results: Stored, given: Mapping[str, str | Sequence[str]], kind: type[_View]) -> _View:
    """The view, as an object of this `kind`."""
    refuse_if_summarised(results, "predicted")
    manifest = results.manifest
    predictors = check_predictors(given, list(manifest["study"]["methods"]))
    if "predicted" in manifest:
        raise StudyError("these results are already predicted; name every slow method in one call")
    if not manifest["study"]["keep_replicates"]:
        raise StudyError(
            "predicted needs the replicates, which were not kept; run the study with "
            "keep_replicates=true"
        )
    predictions, reference = Predictions(results, predictors), manifest["study"]["reference"]
    plain = results.source.table("summary")
    summary = predictions.summary(plain)
    comparisons = predictions.paired(
        results.source.table("comparisons"), lambda place: place._replace(method=reference)
    )
    accounts = [*predictions.accounts(plain, summary)]
    lines = [
        line
        for method, names in predictors.items()
        for line in notes.describe(method, names, accounts, manifest["grid_keys"])
    ]
    source = dataclasses.replace(
        results.source,
        frames={**results.source.frames, "summary": summary, "comparisons": comparisons},
        summary=None,
        unviewed=unviewed(results),
    )
    changed = {"predicted": predictors, "views": [*manifest.get("views", ()), *lines]}
    return kind(results.path, manifest | changed, source)


def check_predictors(given: Any, methods: Sequence[str]) -> dict[str, list[str]]:
    """Each slow method with a list of its predictors."""
    form = (
        "predicted maps a slow method to the quick ones that predict it, as in {'lmm': 'means'} or "
        "{'lmm': ['means', 'moments']}"
    )
    if not isinstance(given, Mapping) or not given:
        raise StudyError(form)
    predictors = {}
    for method, names in given.items():
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple) or not names:
            raise StudyError(form)
        quick = [*{each: None for name in names for each in _meant_by(name, methods)}]
        for slow in _meant_by(method, methods):
            if slow in quick:
                raise StudyError(f"{slow} cannot predict itself")
            predictors[slow] = quick
    return predictors


def _meant_by(name: Any, methods: Sequence[str]) -> list[str]:
    """A method's bare name stands for all its variants."""
    meant = [name] if name in methods else [m for m in methods if is_variant(m, str(name))]
    if not meant:
        raise unknown("method", name, methods)
    return meant


class Predictions:
    """The predicted series of the slow methods, and the figures that follow from them."""

    def __init__(self, results: Stored, predictors: Mapping[str, Sequence[str]]) -> None:
        self._results, self._predictors = results, predictors
        self._keys = results.manifest["grid_keys"]
        self._cells: dict[tuple[Labels, str], Cell] = {}
        self._series: dict[Place, SeriesByName] = {}
        self._obstacles: dict[Place, Obstacle | None] = {}

    def summary(self, plain: pd.DataFrame) -> pd.DataFrame:
        def figure(place: Place, measure: str) -> tuple[float, float] | None:
            return measures.figure_of(measure, self._predicted(place))

        return self._with_figures(plain, figure)

    def paired(self, plain: pd.DataFrame, other: Callable[[Place], Place]) -> pd.DataFrame:
        """Paired differences. `other` gives the place with which each is compared."""

        def figure(place: Place, measure: str) -> tuple[float, float] | None:
            series, sides = TABLE[measure].series, (place, other(place))
            if series is None or not any(series.__name__ in self._predicted(s) for s in sides):
                return None
            ours, theirs = (self._any_series(side, series.__name__) for side in sides)
            if ours is None or theirs is None:
                return None
            difference = ours.minus(theirs)
            if difference.is_fitted.all() or difference.fits < measures.LEAST_FITS:
                return None
            mean = difference.mean()
            least = least_error(difference.fits) if measure in PROPORTIONS else 0
            return mean.value, max(mean.mcse, least)

        return self._with_figures(plain, figure)

    def accounts(self, plain: pd.DataFrame, predicted: pd.DataFrame) -> Iterator[notes.Account]:
        """What came of each target of the slow methods, given the summary before and after."""
        gains = ((plain["mcse"] / predicted["mcse"]) ** 2).to_numpy()
        names = plain["measure"].to_numpy()
        is_changed = (plain["mcse"] != predicted["mcse"]).to_numpy() & np.isfinite(gains)
        for place, rows in places_of(plain, self._keys):
            if self._predicted(place) or place in self._obstacles:
                cell, rows = self._cell(place), rows[is_changed[rows]]
                gained = dict(zip(names[rows], gains[rows], strict=True))
                sizes = len(cell.fitted), len(cell.replicates)
                yield notes.Account(place, *sizes, self._obstacles[place], gained)

    def _with_figures(
        self, plain: pd.DataFrame, figure: Callable[[Place, str], tuple[float, float] | None]
    ) -> pd.DataFrame:
        """The table with other values and errors, wherever `figure` gives them.

        What a simulated truth adds to an error is kept as the real fits gave it.
        """
        names = plain["measure"].to_numpy()
        values, errors = (plain[column].to_numpy(float, copy=True) for column in ("value", "mcse"))
        of_truth = plain.get("truth_effect", pd.Series(0.0, plain.index)).to_numpy()
        # A constant has no error to lessen, and nor has a width that is infinite.
        is_open = plain["measure"].isin(list(measures.FORMULAS)).to_numpy()
        is_open = is_open & (errors > _ROUNDING * np.abs(values))
        for place, rows in places_of(plain, self._keys):
            for row in rows[is_open[rows]]:
                if predicted := figure(place, names[row]):
                    values[row], errors[row] = predicted[0], np.hypot(predicted[1], of_truth[row])
        return plain.assign(value=values, mcse=errors)

    def _predicted(self, place: Place) -> SeriesByName:
        """Nothing for a family as a whole, an output, or a method that is not to be predicted."""
        if place.method not in self._predictors:
            return {}
        if place not in self._series:
            self._series[place] = {}
            if place.target in self._stored.targets(place.scenario, place.method):
                self._obstacles[place] = self._cell(place).obstacle()
                if self._obstacles[place] is None:
                    fits = self._cell(place).fits(place.target)
                    self._obstacles[place] = fits.obstacle()
                    self._series[place] = {} if self._obstacles[place] else fits.predict()
        return self._series[place]

    def _any_series(self, place: Place, name: str) -> PredictedSeries | None:
        """The predicted series, or else the observed one on the replicates that were run."""
        if name in self._predicted(place):
            return self._predicted(place)[name]
        numbers = self._stored.numbers(place.scenario, place.method)
        alpha = self._stored.alpha(place.scenario)
        viewed, stored = (
            measures.observed_series(rows.answers(place, numbers), alpha).get(name)
            for rows in (self._viewed, self._stored)
        )
        if viewed is None or stored is None:
            return None
        return PredictedSeries.known(numbers, viewed, stored)

    def _cell(self, place: Place) -> Cell:
        scenario, method, _ = place
        if (scenario, method) not in self._cells:
            cell = Cell(self._stored, self._viewed, scenario, method, self._predictors[method])
            self._cells[scenario, method] = cell
        return self._cells[scenario, method]

    @cached_property
    def _stored(self) -> Replicates:
        return Replicates(unviewed(self._results).replicates, self._results.manifest)

    @cached_property
    def _viewed(self) -> Replicates:
        rows = self._results.replicates
        is_as_stored = rows is unviewed(self._results).replicates
        return self._stored if is_as_stored else Replicates(rows, self._results.manifest)

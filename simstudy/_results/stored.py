"""Stored results, and the comparisons within them. None of it runs a study's code."""

import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from simstudy._checks import REPLICATES, TARGET
from simstudy._errors import StudyError, unknown
from simstudy._measures.table import (
    FURTHER,
    TABLE,
)
from simstudy._results import afterwards
from simstudy._results.labels import (
    group_numbers,
    labels_of,
    places_among,
    with_key_types,
)
from simstudy._results.partners import Partners, describe_values, partners
from simstudy._results.provide import provide
from simstudy._results.ratios import DRAWS, TRUTHS, ratios
from simstudy._results.scenarios import truth_column
from simstudy._results.source import Reference, Tables, unviewed
from simstudy._study import SIMDESIGN, models_of

AnyResults = TypeVar("AnyResults", bound="Stored")


class Stored(Tables):
    """A results folder's tables with their comparisons. `Results` adds the ways to show them."""

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """Each method minus the study's `reference`, paired on the replicate."""
        if self.source.summariser:
            reference = self.manifest["study"]["reference"]
            return self.compare(reference) if reference else self.summary.iloc[:0]
        return self.source.table("comparisons")

    def compare(self, reference: Reference, *, ratio: bool = False) -> pd.DataFrame:
        """`comparisons` against any method, from the stored replicates.

        reference: the name of a method, or grid values such as {"mechanism": "MCAR"}. With values,
            each method is compared with itself in the scenario that has those values and is
            otherwise the same. The further column `unpaired_mcse` then has the error that the
            difference would have with independent data.
        ratio: give each figure over the reference's, in place of their difference.
        """
        study = self.manifest["study"]
        if not (isinstance(reference, Mapping) or reference in study["methods"]):
            raise unknown("reference method", reference, study["methods"])
        if self.source.summariser:
            return self.source.summariser.compare(reference, ratio=ratio)
        if ratio:
            return ratios_to(self, reference, self.grid_keys)
        if isinstance(reference, Mapping):
            return self.source.with_joined_keys(self._between_scenarios(reference))
        manifest = self._with_provided_measures()
        if reference == study["reference"] and manifest is self.manifest:
            return self.comparisons
        paired = afterwards.paired(self.replicates, manifest, reference)
        return self.source.with_joined_keys(paired)

    def _with_provided_measures(self) -> dict[str, Any]:
        """The manifest, as if the study had asked for the paired measures that a table has."""
        study = self.manifest["study"]
        asked = study.get("measures", [])
        present = self.summary["measure"].unique()
        added = [m for m in FURTHER if TABLE[m].paired and m in present and m not in asked]
        changed = {"study": study | {"measures": [*asked, *added]}}
        return self.manifest | changed if added else self.manifest

    def _between_scenarios(self, values: Mapping[str, Any]) -> pd.DataFrame:
        matched = partners_in(self, values)
        if all(own == partner for own, partner in matched.items()):
            raise StudyError(
                f"there is no other scenario to compare with {describe_values(values)}"
            )
        manifest = self._with_provided_measures()
        paired = afterwards.paired(self.replicates, manifest, describe_values(values), matched)
        ours = figures_like(self, paired)
        theirs = figures_like(self, reference_rows(self, paired, values))
        if "truth_effect" in paired:
            # The pairs have moved both truths together, which is right only if they are one.
            apart = np.hypot(ours["truth_effect"], theirs["truth_effect"])
            effect = paired["truth_effect"].where(ours[TRUTHS] == theirs[TRUTHS], apart)
            variance = paired["mcse"] ** 2 - paired["truth_effect"] ** 2 + effect**2
            paired = paired.assign(mcse=np.sqrt(variance.clip(lower=0)), truth_effect=effect)
        return paired.assign(unpaired_mcse=np.hypot(ours["mcse"], theirs["mcse"]))


def ratios_to(results: Stored, reference: Reference, keys: list[str]) -> pd.DataFrame:
    """Each figure over the reference's. Scenarios that agree in the `keys` are averaged first."""
    ours = with_sources(results, results.summary)
    theirs = figures_like(results, reference_rows(results, ours, reference))
    cell = [*results.manifest["grid_keys"], "method"]
    is_other = np.array([*map(operator.ne, labels_of(ours, cell), labels_of(theirs, cell))])
    frame = ratios(ours[is_other], theirs[is_other], results.replicates, results.manifest, keys)
    name = describe_values(reference) if isinstance(reference, Mapping) else reference
    frame.insert(frame.columns.get_loc("measure"), "reference_method", name)
    return frame


def reference_rows(results: Stored, rows: pd.DataFrame, reference: Reference) -> pd.DataFrame:
    """The labels of the figure that each of these is compared with."""
    keys = results.manifest["grid_keys"]
    rows = rows[[*keys, "method", "target", "measure"]]
    if not isinstance(reference, Mapping):
        return rows.assign(method=reference)
    matched = partners_in(results, reference)
    # A scenario without a partner stands for itself, and so is compared with nothing.
    labels = [matched.get(own, own) for own in labels_of(rows, keys)]
    return with_key_types(rows.assign(**pd.DataFrame(labels, rows.index, keys)), rows, keys)


def figures_like(results: Stored, rows: pd.DataFrame) -> pd.DataFrame:
    """The figures of the summary that have these rows' labels, with their sources."""
    figure = [*results.manifest["grid_keys"], "method", "target", "measure"]
    summary = with_sources(results, results.summary)
    return summary.reindex(places_among(summary, rows, figure)).set_axis(rows.index)


def with_sources(results: Stored, rows: pd.DataFrame) -> pd.DataFrame:
    """Some figures, with the replicates that were wanted and with what their errors come from.

    Two figures agree in the column `DRAWS` if their scenarios start from the same random numbers,
    or may do so. They agree in `TRUTHS` if the same simulated truth is behind them.
    """
    rows, scenarios = rows.reset_index(drop=True), results.scenarios
    numbers = scenario_numbers(results, rows)
    draws = np.arange(len(scenarios))
    for sharing in results.manifest.get("shared_draws", [draws.tolist()]):
        draws[sharing] = sharing[0]
    truths = np.full(len(rows), "", dtype=object)
    for target in rows["target"].unique() if "truth_effect" in rows else ():
        name, own = truth_column(target), (rows["target"] == target).to_numpy()
        columns = [
            column for column in scenarios if column.partition("[")[0] == name or column == name
        ]
        truths[own] = np.array([*map(repr, labels_of(scenarios, columns))], object)[numbers[own]]
    sources = {DRAWS: draws[numbers], TRUTHS: truths}
    return rows.assign(n_wanted=replicates_wanted(results, rows), **sources)


def scenario_numbers(results: Stored, rows: pd.DataFrame) -> np.ndarray:
    """For each row of one of the tables, the place of its scenario in `scenarios`."""
    return places_among(results.scenarios, rows, results.manifest["grid_keys"])


def replicates_wanted(results: Stored, rows: pd.DataFrame) -> pd.Series | int:
    """The replicates of each row's scenario, before any view and at the end of the run."""
    if "n_wanted" in rows:  # as it is for a figure that stands for several scenarios
        return rows["n_wanted"]
    manifest, keys = results.manifest, results.manifest["grid_keys"]
    study, whole = manifest["study"], unviewed(results).summary
    if study["precision"] and "partial" in manifest:
        return study["precision"]["maximum"]
    has_own_counts = any(REPLICATES in row for row in study.get("scenarios") or ())
    if models_of(study) and not (study["precision"] or "solved" in manifest or has_own_counts):
        return study["replicates"]
    most = whole["n_used"].groupby(group_numbers(whole, keys)).transform("max")
    return pd.Series(most.to_numpy()[places_among(whole, rows, keys)], rows.index)


def is_simdesign(results: Stored) -> bool:
    model = results.manifest["study"]["model"]
    return bool(model) and f":{SIMDESIGN}" in model[TARGET]


def partners_in(results: Stored, values: Mapping[str, Any]) -> Partners:
    """For each scenario, the one that has these values and is otherwise the same."""
    widened, _ = provide(unviewed(results), None, values)
    return partners(widened.summary, widened.grid_keys, results.manifest, values)


def never_succeeded(results: Stored) -> list[str]:
    """The methods that failed on every replicate."""
    rates = results.summary[results.summary["measure"] == "failure_rate"]
    is_total = ((rates["value"] == 1) & (rates["n_failed"] > 0)).groupby(
        rates["method"], sort=False
    )
    return [method for method, flags in is_total if flags.all()]

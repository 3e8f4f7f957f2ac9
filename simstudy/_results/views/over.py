"""The view that summarises each figure over some keys, as the main table of many a paper does."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy._checks import GRID, MODEL
from simstudy._errors import StudyError, listed, unknown
from simstudy._measures.formulas import RESAMPLES, least_error
from simstudy._measures.outcomes import Floats
from simstudy._measures.table import N_USED, PROPORTIONS, SMOOTH, TABLE
from simstudy._results.influence import Influence
from simstudy._results.labels import group_numbers, labels_of, varies
from simstudy._results.provide import provide
from simstudy._results.ratios import DRAWS, TRUTHS, combined_truth_effects
from simstudy._results.source import altered, refuse_if_summarised, unviewed
from simstudy._results.stored import (
    AnyResults,
    Stored,
    ratios_to,
    reference_rows,
    replicates_wanted,
    with_sources,
)
from simstudy._values import describe_scenario

SUMMARIES = ("mean", "median", "min", "max", "in_band")
_WITH_LEVEL = [name for name, measure in TABLE.items() if isinstance(measure.ideal, str)]
_CORRELATED = [*SMOOTH, "failure_rate"]  # whose correlation between scenarios the replicates show


def over(results: AnyResults, keys: str | Sequence[str], summary: str) -> AnyResults:
    """The view with one figure for each combination of the other keys."""
    if summary not in SUMMARIES:
        raise unknown("summary", summary, SUMMARIES)
    refuse_if_summarised(results, "a second `over`")
    keys = [keys] if isinstance(keys, str) else list(keys)
    results, _ = provide(results, None, keys)
    kept = _kept_keys(results, keys)
    gone = [key for key in results.grid_keys if key not in kept and varies(results.summary[key])]
    summariser = Summariser(results, kept, summary)
    figures = summariser.of_figures(results.summary)
    if figures.empty:
        raise StudyError(f"in_band needs a measure with a nominal level: {listed(_WITH_LEVEL)}")

    study = results.manifest["study"] | {"keep_replicates": False}
    for key in ("alpha", "nominal_coverage"):
        if summary == "in_band" or study[key] in keys:
            study[key] = None
    if summary != "mean":
        study["reference"] = None
    if summary == "in_band":
        labels = {name: TABLE[name].label for name in _WITH_LEVEL} | study.get("labels", {})
        study["labels"] = labels | {name: f"{labels[name]}: share in band" for name in _WITH_LEVEL}
    scenarios = (
        figures[kept].drop_duplicates(ignore_index=True) if kept else pd.DataFrame(index=[0])
    )
    manifest = {
        "study": study,
        "grid_keys": kept,
        "scenarios": len(scenarios),
        "views": results.manifest.get("views", []),
        "over": {"keys": [*dict.fromkeys([*keys, *gone])], "summary": summary},
    }
    return altered(
        results,
        manifest,
        keys=kept,
        frames={"scenarios": scenarios},
        summary=figures,
        joined=(),
        unviewed=unviewed(results),
        summariser=summariser,
    )


def _kept_keys(results: Stored, keys: list[str]) -> list[str]:
    if not keys:
        raise StudyError("name the keys to summarise over, as in over(['n', 'shift'])")
    for key in keys:
        if key not in results.grid_keys:
            raise unknown("grid key", key, results.grid_keys, "to summarise over")
    models = results.manifest["study"].get("models", {}).values() if MODEL in keys else ()
    gone = {*keys, *(key for model in models for key in model.get(GRID, ()))}
    kept = [key for key in results.grid_keys if key not in gone]
    scenarios = results.summary.drop_duplicates(results.grid_keys)
    is_one_each = kept and not scenarios.duplicated(kept).any()
    if is_one_each and any(varies(scenarios[key]) for key in keys):
        raise StudyError(
            f"no two scenarios differ only in {listed(keys)}, so there is nothing to summarise; "
            f"also name the keys that vary with them, from {listed(kept)}"
        )
    return kept


@dataclass
class Summariser:
    """Makes the view's tables from those of the results `before` it."""

    before: Stored
    keys: list[str]  # that are left
    summary: str

    def of_other(self, before: Stored) -> "Summariser":
        return Summariser(before, self.keys, self.summary)

    def of_figures(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Summarise rows of the summary."""
        if self.summary == "in_band":
            rows = rows[rows["measure"].isin(_WITH_LEVEL)]
        rows = with_sources(self.before, rows[rows["value"].notna()])
        return self._summarised(rows, None) if len(rows) else rows

    def compare(self, reference: str | Mapping[str, Any], *, ratio: bool) -> pd.DataFrame:
        """The differences or the ratios between the means."""
        if self.summary != "mean":
            raise StudyError(f"only means are compared, and these have summary={self.summary}")
        for key in reference if isinstance(reference, Mapping) else ():
            if key not in self.keys:
                raise unknown("grid key", key, self.keys, "among those that are left")
        if ratio:
            ratios = ratios_to(self.before, reference, self.keys)
            return ratios.assign(n_wanted=self._wanted(ratios))
        rows = with_sources(self.before, self.before.compare(reference))
        return self._summarised(rows, reference) if len(rows) else rows

    @functools.cached_property
    def _influence(self) -> Influence | None:
        manifest = self.before.manifest
        # The real fits do not show how predicted figures are correlated.
        has_rows = manifest["study"]["keep_replicates"] and "predicted" not in manifest
        return Influence(self.before.replicates, manifest) if has_rows else None

    def _summarised(self, rows: pd.DataFrame, reference: Any) -> pd.DataFrame:
        labels = [*self.keys, *rows.columns.intersection(["method", "target", "reference_method"])]
        groups = group_numbers(rows, [*labels, "measure"])
        by_group = rows.groupby(groups)
        frame = rows[[*labels, "measure"]].iloc[np.unique(groups, return_index=True)[1]]
        counts = by_group[[*rows.columns.intersection(["n_used", "n_failed"])]].sum()
        counts = counts.assign(n_wanted=self._wanted(frame), n_scenarios=by_group.size())
        if self.summary in ("min", "max"):
            extremes = rows.loc[by_group["value"].agg(f"idx{self.summary}")]
            figures = self._of_extremes(extremes)
            counts[["n_used", "n_wanted"]] = extremes[["n_used", "n_wanted"]].to_numpy()
        else:
            correlations = self._correlations(rows, groups, reference)
            errors = _Errors(rows, groups, np.nan_to_num(correlations, nan=1))
            figures = errors.of_means() if self.summary == "mean" else self._resampled(errors)
            figures["mcse"] = figures["mcse"].mask(np.bincount(groups, rows["mcse"].isna()) > 0)
            counts["mcse_is_bound"] = np.bincount(groups, np.isnan(correlations)) > 0
        parts = (frame, figures[["value", "mcse"]], counts, figures.iloc[:, 2:])
        summarised = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        return summarised.assign(mcse=summarised["mcse"].mask(summarised["measure"] == N_USED))

    def _wanted(self, frame: pd.DataFrame) -> np.ndarray:
        """The replicates of the scenarios in which any method has the figure."""
        figure, rows = [*self.keys, "target", "measure"], self.before.summary
        rows = rows[rows["value"].notna() & rows["measure"].isin(frame["measure"].unique())]
        each = rows.drop_duplicates([*dict.fromkeys([*self.before.grid_keys, *figure])])
        each = each.assign(n_wanted=replicates_wanted(self.before, each))
        totals = each.groupby(figure, dropna=False, as_index=False)["n_wanted"].sum()
        return frame[figure].merge(totals, "left")["n_wanted"].to_numpy()

    def _of_extremes(self, rows: pd.DataFrame) -> pd.DataFrame:
        gone = [key for key in self.before.grid_keys if key not in self.keys]
        places = [dict(zip(gone, labels, strict=True)) for labels in labels_of(rows, gone)]
        return rows[["value", "mcse"]].assign(scenario=[*map(describe_scenario, places)])

    def _correlations(self, rows: pd.DataFrame, groups: np.ndarray, reference: Any) -> Floats:
        """For each figure, the mean correlation among those of its group that share its draws.

        It is NaN where it cannot be found. Taking it as 1 then makes the error an upper bound.
        """
        sets = group_numbers(rows.assign(group_=groups), ["group_", DRAWS])
        correlations = np.where(np.bincount(sets) > 1, np.nan, 0)
        shared = rows.assign(set_=sets)[np.bincount(sets)[sets] > 1]
        shared = shared[shared["measure"].isin(_CORRELATED)]
        for measure, own in shared.groupby("measure") if len(shared) and self._influence else ():
            assert self._influence
            others = [] if reference is None else [reference_rows(self.before, own, reference)]
            terms = self._influence.terms(str(measure), own, *others)
            linear = terms.sides[0].terms - sum(side.terms for side in terms.sides[1:])
            errors = np.nan_to_num(_own_errors(own))
            # Each figure's terms are scaled to give just the error that the summary has for it.
            lengths = np.sqrt(terms.variances(linear, np.arange(len(own))))
            is_constant = lengths <= 1e-12 * np.abs(own["value"].to_numpy())
            scales = np.where(is_constant, 0, errors / np.where(is_constant, 1, lengths))
            places, numbers = pd.factorize(own["set_"])
            together = terms.variances(linear * scales[terms.figures], places)
            together += np.bincount(places, is_constant * errors**2)
            apart, most = np.bincount(places, errors**2), np.bincount(places, errors) ** 2
            found = (together - apart) / np.where(most > apart, most - apart, 1)
            has_rows = np.bincount(places, terms.counts) > 0  # as a family as a whole has not
            correlations[numbers[has_rows]] = found[has_rows]
        return correlations[sets]

    def _resampled(self, errors: "_Errors") -> pd.DataFrame:
        """The median or the share in the band, with its spread when the figures are disturbed."""
        rows, study = errors.rows, self.before.manifest["study"]
        values = errors.disturbed(study["seed"] or 0)
        if self.summary == "median":
            each = pd.DataFrame(values).groupby(errors.groups).median()
            return pd.DataFrame({"value": each[0], "mcse": each.iloc[:, 1:].std(axis=1)})
        nominal = np.zeros(len(rows))
        for name in rows["measure"].unique():
            level = study[TABLE[name].ideal]
            if level is None:
                raise StudyError("in_band needs the level of the intervals; set nominal_coverage")
            nominal = np.where(rows["measure"] == name, rows.get(level, level), nominal)
        reach = np.minimum(nominal, 1 - nominal)[:, None] / 2 * (1 + 1e-9)
        each = (
            pd.DataFrame(np.abs(values - nominal[:, None]) <= reach).groupby(errors.groups).mean()
        )
        return pd.DataFrame({"value": each[0], "mcse": each.iloc[:, 1:].std(axis=1)})


def _own_errors(rows: pd.DataFrame) -> Floats:
    """The errors that are due to the replicates, and not to a simulated truth."""
    variances = rows["mcse"] ** 2 - rows.get("truth_effect", 0) ** 2
    return np.sqrt(variances.clip(lower=0)).to_numpy()


@dataclass
class _Errors:
    """The Monte Carlo errors of some figures, and how they go together within each group."""

    rows: pd.DataFrame
    groups: np.ndarray
    correlations: Floats

    def of_means(self) -> pd.DataFrame:
        rows, groups = self.rows, self.groups
        sets, sizes = self._sharing(DRAWS), np.bincount(groups)
        # A share or a difference of shares that never varied has a token error. Many of those would
        # add up to a real one, so a mean has just one, for all its independent replicates.
        is_token = rows["measure"].isin(PROPORTIONS) & rows["value"].isin([-1, 0, 1])
        is_token &= np.isclose(_own_errors(rows), least_error(rows["n_used"]), atol=0)
        errors = np.where(is_token, 0, _own_errors(rows))
        independent = np.bincount(groups, rows["n_used"] / np.bincount(sets)[sets])
        least = np.where(np.bincount(groups, is_token), least_error(independent), 0)
        others = np.bincount(sets, errors)[sets] - errors
        variances = np.bincount(groups, errors * (errors + self.correlations * others))
        means = pd.DataFrame(
            {
                "value": np.bincount(groups, rows["value"]) / sizes,
                "mcse": np.maximum(np.sqrt(variances.clip(min=0)) / sizes, least),
            }
        )
        if "truth_effect" not in rows:
            return means
        moves = rows["truth_effect"].to_numpy() / sizes[groups]
        effects = combined_truth_effects(groups, rows[TRUTHS], moves)
        return means.assign(mcse=np.hypot(means["mcse"], effects), truth_effect=effects)

    def disturbed(self, seed: int) -> Floats:
        """A column with the figures, and then many with normal errors added as ours would be."""
        rng, rows = np.random.default_rng(seed), self.rows

        def normals(numbers: np.ndarray) -> Floats:
            return rng.standard_normal((numbers.max() + 1, RESAMPLES), np.float32)[numbers]

        common = self.correlations.clip(0, 1)[:, None]
        noise = np.sqrt(1 - common) * normals(np.arange(len(rows)))
        noise += np.sqrt(common) * normals(self._sharing(DRAWS))
        noise *= _own_errors(rows)[:, None]
        if "truth_effect" in rows:
            noise += rows[["truth_effect"]].to_numpy() * normals(self._sharing(TRUTHS))
        values = rows[["value"]].to_numpy()
        return np.hstack([values, values + noise])

    def _sharing(self, source: str) -> np.ndarray:
        return group_numbers(self.rows.assign(group_=self.groups), ["group_", source])

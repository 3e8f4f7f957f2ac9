"""The figures of section 4, each of which sums up a whole grid of scenarios."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.probability_of_agreement import conditional_agreement, rank_designs
from experiments.stevens2017.examples import expected_fit
from experiments.stevens2017.study import POINTS, SETTINGS, points, setting
from simstudy import Results
from simstudy.extend import Comparison, Printed, Table

_BUDGETS = (40, 60, 100, 120, 200)
_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "mean": np.mean,
    "minimum": np.min,
    "lower_quartile": functools.partial(np.quantile, q=0.25),
    "upper_quartile": functools.partial(np.quantile, q=0.75),
    "maximum": np.max,
}
_PERTURBATIONS, _SEED = 100, 2017


class StandardErrors:
    """Section 4.1."""

    def __init__(self, results: Results) -> None:
        self._replicates = results.manifest["study"]["replicates"]
        wide = _by_measure(results, "empirical_se", "mean_se")
        self._ratios = (wide["value", "empirical_se"] / wide["value", "mean_se"]).to_numpy()
        # The mean standard error is far the surer of the two.
        self._errors = (wide["mcse", "empirical_se"] / wide["value", "mean_se"]).to_numpy()

    def compare(self, printed: Printed) -> Comparison:
        """The Monte Carlo error is the statistic's spread as each ratio moves by its own."""
        statistic, rng = _STATISTICS[printed.settings["statistic"]], np.random.default_rng(_SEED)
        again = [statistic(rng.normal(self._ratios, self._errors)) for _ in range(_PERTURBATIONS)]
        mcse = float(np.std(again, ddof=1))
        found = _simulated(printed, statistic(self._ratios), mcse, self._replicates)
        if statistic is not np.mean and self._replicates < (printed.replicates or 0):
            return found.inconclusive("with fewer replicates than the paper's, ratios spread more")
        return found


def coverage(results: Results) -> Table:
    rows = results.summary[results.summary["measure"] == "coverage"]
    by_method = rows.sort_values("method", ascending=False, kind="stable")
    cells = 100 * _averaged(by_method, ["subjects", "method", "readings"])
    texts = cells.apply(lambda cell: f"{cell['value']:.1f}% ({cell['mcse']:.2f})", axis=1)
    wide = texts.unstack(["method", "readings"], sort=False)
    header = [["", *(m for m, _ in wide)], ["subjects", *(f"{r} readings" for _, r in wide)]]
    title = "Coverage of the two 95% intervals for θ, averaged over the parameters"
    return Table(title, header, [[str(n), *row] for n, *row in wide.itertuples()])


def two_readings_against_best(study: Mapping[str, Any]) -> dict[str, float]:
    """Section 4.2. The text divides the other way, which could not give a ratio over 1."""
    offered = {name: [value] for name, value in study["options"].items()} | study["grid"]
    ratios = []
    for values in itertools.product(*(offered[name] for name in SETTINGS)):
        true, tolerance = setting(*values)
        for budget in _BUDGETS:
            designs = rank_designs(true, tolerance=tolerance, budget=budget)
            ratios.append(next(d.se for d in designs if d.readings == 2) / designs[0].se)
    return {name: float(statistic(np.array(ratios))) for name, statistic in _STATISTICS.items()}


def cost_for_identical_methods() -> float:
    """The ratio of section 4.2 where α = 0, β = 1 and σ₁ = σ₂, which is in the paper's grid.

    Whatever the tolerance, the variance of θ̂ is then proportional to
    [r + 1 − (r − 1)/(2r − 1)]/nr². For a given nr that is least at the largest r, which is 10.
    """
    two, ten = ((r + 1 - (r - 1) / (2 * r - 1)) / r for r in (2, 10))
    return math.sqrt(two / ten)


class Sampling:
    """Section 4.3. Its tolerance was chosen to fit the print, so no figure counts as agreeing."""

    _MEASURES = ("truth_minus_mean", "asymptotic_se_over_mean_se", "coverage")

    def __init__(self, results: Results) -> None:
        study = results.manifest["study"]
        self._replicates = study["replicates"]
        wide = _by_measure(results, "bias", "mean_se", "coverage")
        labels = wide.index.to_frame(index=False)
        value, mcse = (wide[part].reset_index(drop=True) for part in ("value", "mcse"))
        ratio = _asymptotic_errors(labels.assign(**study["options"])) / value["mean_se"]
        pairs = (
            (-value["bias"], mcse["bias"]),
            (ratio, ratio * mcse["mean_se"] / value["mean_se"]),
            (value["coverage"], mcse["coverage"]),
        )
        self._rows = pd.concat(
            labels.assign(measure=name, value=values, mcse=errors)
            for name, (values, errors) in zip(self._MEASURES, pairs, strict=True)
        )

    def compare(self, printed: Printed) -> Comparison:
        rows = self._rows
        wanted = {"method": printed.method, "target": printed.target, "measure": printed.measure}
        for key, label in (wanted | printed.settings).items():
            rows = rows[rows[key] == (float(label) if key in SETTINGS else label)]
        value, mcse = _averaged(rows, ["measure"]).iloc[0]
        # A limit is on the size of the bias, whatever its sign.
        judged = abs(value) if printed.text.startswith("<") else value
        found = dataclasses.replace(
            _simulated(printed, judged, mcse, self._replicates), value=value
        )
        if found.verdict == "agrees":
            return found.inconclusive("our rule for the tolerance was chosen to fit this section")
        return found

    def table(self) -> Table:
        by_method = self._rows.sort_values("method", kind="stable")
        cells = _averaged(by_method, ["method", "protocol", "measure", "target"])["value"]
        wide = cells.unstack(["measure", "target"], sort=False)
        forms = dict(zip(self._MEASURES, ("z.4f", ".3f", ".1%"), strict=True))
        rows = [
            [*labels, *(format(value, forms[measure]) for (measure, _), value in row.items())]
            for labels, row in wide.iterrows()
        ]
        header = [
            ["", "", *(measure for measure, _ in wide)],
            ["method", "protocol", *(target.removeprefix("theta_") for _, target in wide)],
        ]
        note = (
            "The paper does not say whether s is found from the estimated or the true parameters. "
            "Only the first shows its bias under extreme sampling, which moves s itself."
        )
        title = "Section 4.3 with both readings of s, and the coverage of the 95% Wald interval"
        return Table(title, header, rows, stub=2, notes=[note])


def _asymptotic_errors(labels: pd.DataFrame) -> np.ndarray:
    """The SD of θ̂(s) at the true parameters, under random sampling."""

    @functools.cache
    def of_scenario(subjects: int, readings: int, *values: Any) -> dict[str, float]:
        true, tolerance = setting(*values)
        fit = expected_fit(true, subjects, readings)
        found = conditional_agreement(fit, tolerance=tolerance, at=points(true))
        return dict(zip(POINTS, np.ravel(found.se), strict=True))

    rows = labels[["target", "subjects", "readings", *SETTINGS]].itertuples(index=False)
    return np.array([of_scenario(*scenario)[target] for target, *scenario in rows])


def _by_measure(results: Results, *measures: str) -> pd.DataFrame:
    """A row a scenario, method and target, with a `value` and an `mcse` for each measure."""
    rows = results.summary[results.summary["measure"].isin(measures)]
    indexed = rows.set_index([*results.grid_keys, "method", "target", "measure"])
    return indexed[["value", "mcse"]].unstack("measure", sort=False)


def _averaged(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The mean `value` over scenarios, which are independent, with its `mcse`."""
    groups = rows.assign(variance=rows["mcse"] ** 2).groupby(keys, sort=False)
    mcse = np.sqrt(groups["variance"].sum()) / groups.size()
    return pd.DataFrame({"value": groups["value"].mean(), "mcse": mcse})


def _simulated(printed: Printed, value: float, mcse: float, replicates: int) -> Comparison:
    """The paper's error is ours, scaled to its number of replicates."""
    papers_mcse = mcse * math.sqrt(replicates / (printed.replicates or replicates))
    return printed.simulated(value, mcse, papers_mcse)

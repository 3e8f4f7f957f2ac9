"""Tables 5 to 8, the bounds of section 6, and Figures 1 and 2."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators import Readings, folded_normal, tdi
from experiments.data import shipped
from experiments.quiroz2009 import figures
from experiments.quiroz2009.mistakes import misprinted_variance
from simstudy import Results
from simstudy.extend import Comparison, Paper, Printed, Reproduction, Table

_CONTENT, _TOLERANCE = 0.9, 10  # of the example
_RUNS = 25  # of each random bound, whose mean is reported
_SEED = 2009
# The figures of Tables 6 and 7 by which the paper's copy of the data was found.
_FITTED = (("mean_difference", "estimate"), ("subjects", "mean_square"), ("error", "mean_square"))


def reproduce(paper: Paper) -> Reproduction:
    size = paper.run("quiroz2009/size")
    further = paper.run("quiroz2009/further_design")
    original = _Example(shipped("pefr", reference="Wright", test="Mini"))
    altered = _Example(_papers_copy(original.data))
    comparisons, both = [], []
    for printed in paper.printed:
        if printed.table == "Table 5":
            comparisons.append(_design_figure(printed, size.manifest["study"]))
        elif printed.table == "Section 5":
            comparisons.append(_mean_size(printed, further))
        elif printed.table == "Table 8":
            comparisons.append(altered.compare(printed))
        else:
            ours, unaltered = altered.compare(printed), original.compare(printed).value
            if printed.table == "Section 6":
                ours = dataclasses.replace(ours, note=f"{unaltered:.4g} on the original data")
            if ours.verdict == "agrees" and (printed.target, printed.measure) in _FITTED:
                ours = ours.inconclusive("our copy of the data was chosen to fit it")
            comparisons.append(ours)
            values = printed.published, ours.value, unaltered
            label = f"{printed.method} {printed.target} {printed.measure}"
            both.append([label, *(f"{value:.6g}" for value in values)])
    header = ["figure", "printed", "paper's copy", "original data"]
    note = "The paper's copy has −27 for subject 14's second difference; the original has −25."
    return Reproduction(
        comparisons,
        tables=[
            Table("The example on both copies of the peak-flow data", [header], both, notes=[note]),
            _rejection_rates(size),
        ],
        plots=[figures.rejection_rates(size), figures.differences(altered.data, _TOLERANCE)],
    )


def _papers_copy(original: Readings) -> Readings:
    """The one change that gives the paper's figures. It could as well be in the Wright reading."""
    test = original.test.copy()
    test[original.subjects.index(14), 1] -= 2
    return Readings(original.reference, test, subjects=original.subjects, methods=original.methods)


def _design_figure(printed: Printed, study: Mapping[str, Any]) -> Comparison:
    design, options = study["grid"]["design"][printed.settings["design"]], study["options"]
    if printed.target in design:
        return printed.given(design[printed.target], "formula")
    mean = design["mean_difference"]
    variance = sum(value for name, value in design.items() if name != "mean_difference")
    derived = {
        "tdi": folded_normal.quantile(options["content"], mean, math.sqrt(variance)),
        "coverage_probability": folded_normal.cdf(options["tolerance"], mean, math.sqrt(variance)),
        "noncentrality": mean**2 / variance,
    }
    return printed.exact(float(derived[printed.target]), "formula")


def _mean_size(printed: Printed, further: Results) -> Comparison:
    """Over the designs and numbers of readings. The paper's error is ours at its replicates."""
    rows = further.summary
    labels = {"subjects": int(printed.settings["subjects"]), "method": printed.method}
    for key, label in (labels | {"measure": printed.measure}).items():
        rows = rows[rows[key] == label]
    size, count = rows["value"].mean(), rows["n_used"].sum()
    variance = printed.published * (1 - printed.published)  # of one test at the paper's limit
    papers_count = len(rows) * (printed.replicates or 0)
    return printed.simulated(size, math.sqrt(variance / count), math.sqrt(variance / papers_count))


class _Example:
    """Section 6 on one copy of the data."""

    def __init__(self, data: Readings) -> None:
        self.data = data
        fit = tdi.fit(data, content=_CONTENT)
        self._mistaken = {("log_tdi", "variance"): misprinted_variance(fit)}
        self._estimates = {
            ("mean_difference", "estimate"): fit.mean,
            ("variance", "estimate"): fit.variance,
            ("noncentrality", "estimate"): fit.noncentrality,
            ("tdi", "estimate"): fit.tdi,
            ("log_tdi", "variance"): fit.log_tdi_se**2,
            ("coverage_probability", "estimate"): fit.coverage_probability(_TOLERANCE),
            ("subjects", "df"): fit.subjects - 1,
            ("subjects", "mean_square"): fit.between_mean_square,
            ("error", "df"): fit.subjects * (fit.readings - 1),
            ("error", "mean_square"): fit.within_mean_square,
        }

    def compare(self, printed: Printed) -> Comparison:
        if printed.measure not in ("upper", "lower"):
            key = printed.target, printed.measure
            return printed.exact(self._estimates[key], "data", mistaken=self._mistaken.get(key))
        if printed.target == "tdi":
            bound = functools.partial(tdi.upper_bound, content=float(printed.settings["content"]))
        else:
            bound = functools.partial(tdi.coverage_lower_bound, tolerance=_TOLERANCE)
        rng = np.random.default_rng(_SEED)
        as_printed: dict[str, Any] = {"method": printed.method, "robust": False}
        runs = [bound(self.data, rng=rng, **as_printed).bound for _ in range(_RUNS)]
        return printed.from_runs(runs)


def _rejection_rates(size: Results) -> Table:
    rates = size.summary[size.summary["measure"] == "rejection_rate"]
    means = rates.pivot_table("value", "method", "subjects", sort=False)
    frame = pd.DataFrame(
        {f"{subjects} subjects": means[subjects].map("{:.4f}".format) for subjects in means}
    )
    title = "Mean rejection rate at a tolerance of 10, over the designs and numbers of readings"
    return Table.from_frame(title, frame.reset_index())

"""Tables 2 to 6, the figures quoted in section 5, and Figures 1 to 4."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from estimators import Readings, folded_normal, heteroscedastic
from estimators.heteroscedastic import Fit, Parameters
from experiments.data import analysed, missing, taken_as_printed
from experiments.nawarathna2013 import figures
from experiments.nawarathna2013.study import PARAMETERS
from experiments.printed_estimates import leeway
from simstudy import Results
from simstudy.extend import Comparison, Paper, Printed, Reproduction, Table

_FILE = "cholesterol.csv"
_SUBJECTS, _READINGS, _CONTENT, _SHIFT = 100, 10, 0.9, 5.5  # of section 5
_COPIES = 200  # of that design, in the data set that stands for its expected information
_SEED = 2013


def reproduce(paper: Paper) -> Reproduction:
    from_data = analysed(paper, _FILE, _FromData, reference="cobasb", test="echem")
    example = from_data or _FromTable6(paper)
    accuracy = paper.run("nawarathna2013/accuracy")
    thirty = paper.run("nawarathna2013/thirty_subjects")

    def compare(printed: Printed) -> Comparison:
        if printed.table == "Section 3":
            return _over_all_cells(printed, thirty)
        return printed.from_results(accuracy) if printed.replicates else example.compare(printed)

    comparisons = [compare(printed) for printed in paper.printed]
    plots = from_data.plots if from_data else []
    return Reproduction(comparisons, tables=[_bound_coverage(accuracy)], plots=plots)


def _over_all_cells(printed: Printed, results: Results) -> Comparison:
    """The mean coverage of the nine intervals, or the test's mean size.

    The intervals of one data set are correlated, so the error comes from each data set's share.
    """
    rows = results.replicates
    rows = rows[(rows["method"] == printed.method) & rows["error"].isna()]
    if printed.measure == "coverage":
        rows = rows[rows["target"].isin(PARAMETERS)]
        shares = rows.groupby([*results.grid_keys, "replicate"])["covered"].mean().astype(float)
        variance = shares.var()
    else:
        rows = rows[(rows["target"] == printed.target) & (rows["delta"] == 0)]
        shares = (rows["p_value"] <= results.manifest["study"]["alpha"]).astype(float)
        variance = printed.published * (1 - printed.published)  # ours may be 0 in a small run
    papers_count = len(rows.groupby(results.grid_keys)) * (printed.replicates or 0)
    errors = math.sqrt(variance / len(shares)), math.sqrt(variance / papers_count)
    return printed.simulated(shares.mean(), *errors)


def _magnitude(printed: Printed) -> float:
    """A figure that is the same at every magnitude has none."""
    return float(printed.settings.get("magnitude", 1))


def _estimate(printed: Printed, model: Parameters) -> float:
    """A moment of eq. 13."""
    v = _magnitude(printed)
    errors = model.error_variances(v)
    totals = np.add(model.between_variances, errors)
    return {
        "reference_error_sd": math.sqrt(errors[0]),
        "test_error_sd": math.sqrt(errors[1]),
        "correlation": model.between_covariance / math.sqrt(totals.prod()),
        "mean_difference": model.mean_difference,
        "difference_sd": math.sqrt(model.difference_variance(v)),
    }[printed.target]


def _tdi_fits(data: Readings) -> dict[tuple[str, str], Fit]:
    """The three fits behind section 5's bounds, by their method and target."""
    shifted = Readings(data.reference, data.test - _SHIFT)
    return {
        ("ma_m", "tdi"): heteroscedastic.fit(data, small_sample=False),
        ("ma_m", f"tdi_less_{_SHIFT}"): heteroscedastic.fit(shifted, small_sample=False),
        ("homoscedastic", "tdi"): heteroscedastic.fit(
            data, variance_function="constant", small_sample=False
        ),
    }


class _FromData:
    def __init__(self, data: Readings) -> None:
        self._tdi_fits = _tdi_fits(data)
        self._fits: dict[str, Fit] = {
            method: heteroscedastic.fit(data, method=method, small_sample=False)
            for method in ("la_l", "la_q", "ma_m", "ma_b")
        }
        self.plots = figures.all_four(data, _CONTENT)

    def compare(self, printed: Printed) -> Comparison:
        if printed.measure == "upper":
            fit = self._tdi_fits[printed.method, printed.target]
            value = heteroscedastic.tdi(fit, content=_CONTENT, at=_magnitude(printed)).bound[0]
        elif printed.table == "Table 6":
            value = self._fits[printed.method].to_frame().loc[printed.target, printed.measure]
        else:
            value = _estimate(printed, self._fits[printed.method].parameters)
        return printed.exact(value, "data")


class _FromTable6:
    """Section 5 at the printed MA-M estimates.

    A bound also needs their covariance, which is not printed. We take the information to be
    expected of the design, from one simulated data set that holds many copies of it.
    """

    def __init__(self, paper: Paper) -> None:
        wanted = ("Table 6", "ma_m", "estimate")
        self._inputs = {
            p.target: p for p in paper.printed if (p.table, p.method, p.measure) == wanted
        }
        self._printed = {name: printed.published for name, printed in self._inputs.items()}
        design = {"subjects": _SUBJECTS * _COPIES, "readings": _READINGS}
        self._tdi_fits = _tdi_fits(_model(self._printed).simulate(1, **design, rng=_SEED)[0])

    def compare(self, printed: Printed) -> Comparison:
        if printed in self._inputs.values():
            return taken_as_printed(printed, _FILE)
        if printed.table == "Table 6":
            return printed.not_computed(missing(_FILE))
        quantity, factor, note = _estimate, 1.0, ""
        if printed.measure == "upper":
            quantity, factor = _tdi, self._bound_over_estimate(printed)
            note = (
                f"the point estimate is {_tdi(printed, _model(self._printed)):.1f}, and its "
                "standard error comes from simulated data"
            )

        def figure(estimates: dict[str, float]) -> float:
            return factor * quantity(printed, _model(estimates))

        value, rounding = figure(self._printed), leeway(figure, self._inputs)
        return printed.exact(value, "printed estimates", note=note, leeway=rounding)

    def _bound_over_estimate(self, printed: Printed) -> float:
        fit = self._tdi_fits[printed.method, printed.target]
        band = heteroscedastic.tdi(fit, content=_CONTENT, at=_magnitude(printed))
        log_se = band.transformed_se[0] * math.sqrt(_COPIES)
        return math.exp(NormalDist().inv_cdf(band.confidence_level) * log_se)


def _model(estimates: Mapping[str, Any]) -> Parameters:
    return Parameters(**estimates)


def _tdi(printed: Printed, model: Parameters) -> float:
    if printed.method == "homoscedastic":
        # Its variances are the averages over the subjects.
        z, weights = np.polynomial.hermite_e.hermegauss(40)
        subjects = model.beta1 + math.sqrt(model.between_variances[0]) * z
        variance = model.difference_variance(subjects) @ weights / weights.sum()
    else:
        variance = model.difference_variance(_magnitude(printed))
    mean = model.mean_difference - (0 if printed.target == "tdi" else _SHIFT)
    return float(folded_normal.quantile(_CONTENT, mean, np.sqrt(variance)))


def _bound_coverage(accuracy: Results) -> Table:
    rows = accuracy.summary
    rows = rows[(rows["measure"] == "coverage") & rows["target"].str.contains("_at_")]
    shown = [f"{p:.1%} ({100 * e:.1f})" for p, e in zip(rows["value"], rows["mcse"], strict=True)]
    down = ["setting", "delta", "target"]
    cells = rows.assign(shown=shown).pivot_table("shown", down, "method", "first", sort=False)
    title = "Coverage of the 95% bounds on the CCC and TDI(0.9), which the paper did not study"
    return Table.from_frame(title, cells.reset_index(), stub=len(down))

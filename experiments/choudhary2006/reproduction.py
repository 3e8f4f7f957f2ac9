"""Tables 1 and 2, and with their data the examples of sections 4 and 5.2 and Figures 1 and 2."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators import DataError, FitError, Readings, tolerance_band
from estimators._core.arrays import Bools
from estimators.tolerance_band import Band, Fit
from experiments.choudhary2006 import figures
from experiments.data import missing, supplied
from simstudy import StudyError
from simstudy.extend import Comparison, Paper, Plot, Printed, Reproduction, Table

_CONTENT = 0.8  # of both examples
_RUNS = 25  # of each random band, whose mean is reported
_SEED = 2006

_Key: TypeAlias = tuple[str, str, str]  # a figure's method, target and measure


class _Example(NamedTuple):
    """Our figures for one data set. A random one has a value from each run."""

    values: dict[_Key, float | list[float]]
    plot: Plot
    note: str = ""


def reproduce(paper: Paper) -> Reproduction:
    studies = {"Table 1": "choudhary2006/parametric", "Table 2": "choudhary2006/spline"}
    comparisons, plots = [], []
    # The examples come first, so that a faulty file stops the command before the long runs.
    for table, file, reference, test, analyse in (
        ("Section 5.2", "oestradiol.csv", "Assay1", "Assay2", _oestradiol),
        ("Section 4", "cyclosporin.csv", "HPLC", "RIA", _cyclosporin),
    ):
        own = [printed for printed in paper.printed if printed.table == table]
        if (data := supplied(paper, file, reference=reference, test=test)) is None:
            comparisons += [printed.not_computed(missing(file)) for printed in own]
            continue
        try:
            example = analyse(data)
        except (DataError, FitError) as error:
            raise StudyError(f"{paper.data(file)}: {error}") from None
        comparisons += [_compare(printed, example) for printed in own]
        plots.append(example.plot)
    simulated = []
    for table, study in studies.items():
        results = paper.run(study)
        simulated += [each.from_results(results) for each in paper.printed if each.table == table]
    return Reproduction([*simulated, *comparisons], [_differences(simulated)], plots)


def _compare(printed: Printed, example: _Example) -> Comparison:
    value = example.values[printed.method, printed.target, printed.measure]
    if isinstance(value, list):
        return printed.from_runs(value, note=example.note)
    return printed.exact(value, "data", note=example.note)


def _cyclosporin(data: Readings) -> _Example:
    """Section 4, which leaves out the one pair beyond 700. Its difference is HPLC minus RIA."""
    data = _only(data, np.fmax(data.reference, data.test)[:, 0] <= 700)
    fit = tolerance_band.fit(data, degree=0, variance="power")
    checks, rng = tolerance_band.diagnose(fit), np.random.default_rng(_SEED)
    runs = [
        tolerance_band.band(fit, content=_CONTENT, grid_points=fit.pairs, rng=rng)
        for _ in range(_RUNS)
    ]
    tube = tolerance_band.band(fit, content=_CONTENT, method="tube")
    values = _range(fit) | _random_band("c1", runs)
    values |= {
        ("c2", "q80", "critical_point"): tube.critical_point,
        ("ml", "theta", "lower"): checks.theta_lower,
        ("ml", "theta", "upper"): checks.theta_upper,
        ("ml", "residuals", "shapiro_wilk_p_value"): checks.shapiro_wilk_p_value,
        ("ml", "residuals", "least_correlation_p_value"): min(
            checks.pearson_p_value, checks.spearman_p_value
        ),
    }
    signs = np.array([-1, 1, 1])
    covariance = fit.covariance * np.outer(signs, signs)
    for i, (name, estimate) in enumerate(fit.parameters.items()):
        values["ml", name, "estimate"] = signs[i] * estimate
        for j, other in enumerate(fit.parameters):
            values["ml", f"{name}:{other}", "covariance"] = covariance[i, j]
    return _Example(values, figures.panels(2, "Cyclosporin", runs[0]))


def _oestradiol(data: Readings) -> _Example:
    """Section 5.2, which leaves out three of the 142 differences and does not say which."""
    note = ""
    if len(data) == 142:
        data = _only(data, np.abs(data.differences[:, 0]).argsort().argsort() < 139)
        note = "we left out the three largest differences; supply 139 pairs to choose others"
    fit = tolerance_band.fit_spline(data, variance="power", scale="log")
    rng = np.random.default_rng(_SEED)
    tube, bootstrap = [], []
    for _ in range(_RUNS):
        tube.append(tolerance_band.band(fit, content=_CONTENT, method="tube", rng=rng))
        bootstrap.append(tolerance_band.band(fit, content=_CONTENT, grid_points=100, rng=rng))
    spline_sd, error_sd = math.sqrt(fit.spline_variance), math.sqrt(fit.error_variance)
    estimates = fit.parameters | {
        "log_spline_sd": math.log(spline_sd) if spline_sd else -math.inf,
        "log_error_sd": math.log(error_sd),
        "sd_ratio": spline_sd / error_sd,
    }
    values = _range(fit) | _random_band("v1_c2", tube) | _random_band("v2_c1", bootstrap)
    values |= {("ml", name, "estimate"): value for name, value in estimates.items()}
    values["ml", "knots", "count"] = len(fit.knots)
    return _Example(values, figures.panels(1, "Oestradiol", bootstrap[0], tube[0]), note)


def _only(data: Readings, kept: Bools) -> Readings:
    return Readings(data.reference[kept], data.test[kept], methods=data.methods)


def _range(fit: Fit) -> dict[_Key, float | list[float]]:
    return {
        ("data", "average", "minimum"): fit.averages.min(),
        ("data", "average", "maximum"): fit.averages.max(),
    }


def _random_band(method: str, runs: Sequence[Band]) -> dict[_Key, float | list[float]]:
    return {
        (method, "q80", "critical_point"): [run.critical_point for run in runs],
        (method, "q80", "upper_at_maximum"): [run.upper[-1] for run in runs],
    }


def _differences(comparisons: Sequence[Comparison]) -> Table:
    groups: dict[tuple[str, str], list[Comparison]] = {}
    for comparison in comparisons:
        for method in (comparison.printed.method, "both"):
            groups.setdefault((comparison.printed.table, method), []).append(comparison)
    rows = []
    for labels in sorted(groups, key=lambda labels: (labels[0], labels[1] == "both")):
        group = groups[labels]
        paper, ours = np.mean([(each.printed.published, each.value) for each in group], axis=0)
        shown = f"{paper:.2%}", f"{ours:.2%}", f"{100 * (ours - paper):+.2f}"
        rows.append([*labels, str(len(group)), *shown, f"{max(abs(c.z) for c in group):.1f}"])
    header = ["table", "method", "cells", "paper", "ours", "difference", "largest |z|"]
    note = (
        "c2's critical point pays for x from 0 to 1, and its coverage is checked only from 0.1 to "
        "0.99. With one range for both, as in a real analysis, it covers less often."
    )
    return Table("Mean coverage over the cells", [header], rows, stub=2, notes=[note])

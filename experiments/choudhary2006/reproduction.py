"""Tables 1 and 2, and with their data the examples of sections 4 and 5.2 and Figures 1 and 2."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators import Readings, tolerance_band
from estimators.tolerance_band import Band, Fit
from experiments.choudhary2006 import figures
from experiments.data import analysed, missing
from simstudy.extend import Comparison, Paper, Plot, Printed, Reproduction

_CONTENT = 0.8  # of both examples
_RUNS = 25  # of each random band, whose mean is reported
_MISREADINGS = 50  # of the oestradiol data, which show how far their errors can move an estimate
_SEED = 2006

_Key: TypeAlias = tuple[str, str, str]  # a figure's method, target and measure


class _Example(NamedTuple):
    """Our figures for one data set. A random one has a value from each run."""

    values: dict[_Key, float | list[float]]
    plot: Plot
    leeways: Mapping[_Key, float] = {}
    note: str = ""


def reproduce(paper: Paper) -> Reproduction:
    studies = {"Table 1": "choudhary2006/parametric", "Table 2": "choudhary2006/spline"}
    comparisons, plots = [], []
    # The examples come first, so that a faulty file stops the command before the long runs.
    for table, file, reference, test, analyse in (
        ("Section 5.2", "oestradiol.csv", "Assay2", "Assay1", _oestradiol),
        ("Section 4", "cyclosporin.csv", "HPLC", "RIA", _cyclosporin),
    ):
        own = [printed for printed in paper.printed if printed.table == table]
        if (example := analysed(paper, file, analyse, reference=reference, test=test)) is None:
            comparisons += [printed.not_computed(missing(file)) for printed in own]
            continue
        comparisons += [_compare(printed, example) for printed in own]
        plots.append(example.plot)
    for table, study in studies.items():
        results = paper.run(study)
        comparisons += [p.from_results(results) for p in paper.printed if p.table == table]
    return Reproduction(comparisons, plots=plots)


def _compare(printed: Printed, example: _Example) -> Comparison:
    key = printed.method, printed.target, printed.measure
    if isinstance(value := example.values[key], list):
        return printed.from_runs(value, note=example.note)
    return printed.exact(value, "data", note=example.note, leeway=example.leeways.get(key, 0))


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
    """Section 5.2, which leaves out three of the 142 differences and does not say which.

    Its difference is assay 1 minus assay 2, as in Figure 1 and the fit; the text has the reverse.
    """
    note = ""
    if len(data) == 142:
        data = _only(data, np.abs(data.differences[:, 0]).argsort().argsort() < 139)
        note = "we left out the three largest differences; supply 139 pairs to choose others"
    fit, rng = _spline(data), np.random.default_rng(_SEED)
    tube, bootstrap = [], []
    for _ in range(_RUNS):
        tube.append(tolerance_band.band(fit, content=_CONTENT, method="tube", rng=rng))
        bootstrap.append(tolerance_band.band(fit, content=_CONTENT, grid_points=100, rng=rng))
    values = _estimates(fit) | _random_band("v1_c2", tube) | _random_band("v2_c1", bootstrap)
    again = [_estimates(_spline(_misread(data, rng))) for _ in range(_MISREADINGS)]
    with np.errstate(invalid="ignore"):  # a spline's SD of 0 has no logarithm
        leeways = {key: 3 * float(np.std([each[key] for each in again])) for key in again[0]}
    return _Example(values, figures.panels(1, "Oestradiol", bootstrap[0], tube[0]), leeways, note)


def _spline(data: Readings) -> Fit:
    return tolerance_band.fit_spline(data, variance="power", scale="log")


def _misread(data: Readings, rng: np.random.Generator) -> Readings:
    """The only copy that we know was read from Figure 1, to ±0.1 when small and ±0.5 when large."""
    both = np.array([data.reference, data.test])
    reach = np.interp(np.log(both.clip(1)), np.log([10, 10_000]), [0.1, 0.5])
    return Readings(*(both + rng.uniform(-reach, reach)))


def _estimates(fit: Fit) -> dict[_Key, float | list[float]]:
    spline_sd, error_sd = math.sqrt(fit.spline_variance), math.sqrt(fit.error_variance)
    estimates = fit.parameters | {
        "log_spline_sd": math.log(spline_sd) if spline_sd else -math.inf,
        "log_error_sd": math.log(error_sd),
        "sd_ratio": spline_sd / error_sd,
    }
    values = _range(fit) | {("ml", name, "estimate"): value for name, value in estimates.items()}
    return values | {("ml", "knots", "count"): len(fit.knots)}


def _only(data: Readings, kept: np.ndarray) -> Readings:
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

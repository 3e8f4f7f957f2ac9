"""Quiroz & Burdick's bounds on the total deviation index and the coverage probability."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators import DataError, Readings, folded_normal, tdi
from experiments.analyze import _design, limits
from experiments.analyze._findings import (
    BIAS,
    NORMALITY,
    SPREAD,
    Drawing,
    Findings,
    Row,
    enough_draws,
    paired_only,
    share_text,
)
from experiments.analyze._verdicts import contradiction, observed_within, verdict
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Total deviation index (Quiroz & Burdick)"
_KINDS = {
    "gci": "generalized",
    "bootstrap": "bootstrap",
    "bootstrap_t": "bootstrap-t",
    "lin": "Lin",
    "distribution_free": "distribution-free",
}
_COMPETITORS = ("lin", "distribution_free")


def usual_method(data: Readings) -> Any:
    """The paper's bound for the paper's design. With unequal numbers of pairs it strays further
    from its level than the bootstrap-t does."""
    pairs = np.isfinite(data.differences).sum(axis=1)
    return "bootstrap_t" if np.ptp(pairs[pairs > 0]) else "gci"


def analyse(data: Readings, settings: Settings) -> Findings:
    data, cautions = paired_only(data, bool(settings.linked))
    content = settings.content
    tolerance = settings.margin()
    scale = settings.units
    method = settings.tdi_method or usual_method(data)
    options: dict[str, Any] = {
        "confidence_level": settings.confidence_level,
        "draws": enough_draws(settings, 10_000 if method == "gci" else 1999),
        "robust": settings.is_robust,
    }
    how: dict[str, Any] = options | {"method": method, "rng": settings.seed}
    how["within_df"] = settings.within_df
    fit = tdi.fit(data, content=content)
    found = tdi.upper_bound(data, content=content, **how)
    upper = found.bound
    kind = _kind(method, found.widening, settings)
    se = math.nan if method in _COMPETITORS else fit.tdi * fit.log_tdi_se
    rows = [Row("tdi", found.estimate, se, upper=upper, kind=kind)]
    others = _competitors(data, found, settings)
    rows += others.values()
    details, outcome = [], ""
    if tolerance is not None:
        share = tdi.coverage_lower_bound(data, tolerance=tolerance, **how)
        kind = settings.interval("lower", _KINDS[method], widened=found.widening > 1)
        rows.append(Row("coverage_probability", share.estimate, lower=share.bound, kind=kind))
        estimator = "count" if method == "distribution_free" else "model"
        details = [
            f"The {estimator} estimates the share within {scale.tolerance(tolerance)} at "
            f"{share_text(share.estimate)} (lower {settings.level} confidence bound "
            f"{share_text(share.bound)}).",
            observed_within(data, settings),
        ]
        outcome = f"{verdict(settings, tolerance, 'shown' if upper < tolerance else 'not shown')}."
        if upper < tolerance:
            outcome = contradiction(data, settings, tolerance) or outcome
    details += [_competitor_words(name, row, settings) for name, row in others.items()]
    rows += [Row("bias", fit.mean), Row("difference_variance", fit.variance)]
    if fit.readings > 1:
        rows += [Row(name, getattr(fit, name)) for name in ("between_variance", "within_variance")]
    if method == "bootstrap":
        cautions.append("the bootstrap as printed is liberal; --check shows by how much")
    drawing = Drawing(
        f"Each pair's {scale.noun} against its average, with the total deviation index (TDI).",
        lambda ax: tdi.plot_differences(data, content=content, tolerance=tolerance, ax=ax),
        logged=["xy"],
        in_ratios={
            f"±TDI({content:g}) = {fit.tdi:.4g}": f"TDI({content:g}) = {scale.within(fit.tdi)}"
        },
    )
    return Findings(
        headline=(
            f"An estimated {settings.share} of the {scale.noun}s lie within "
            f"{_bound_words(found.estimate, upper, settings)}."
        ),
        verdict=outcome,
        details=details,
        rows=rows,
        assumes=() if method == "distribution_free" else (SPREAD, BIAS, NORMALITY),
        study=lambda: _study(data, fit, method, options),
        drawings=[drawing],
        cautions=cautions,
    )


def _kind(method: str, widening: float, settings: Settings) -> str:
    bound = settings.interval("upper", _KINDS[method], widened=widening > 1)
    return f"{bound}, content {settings.content:g}"


def _competitors(data: Readings, chosen: tdi.Bound, settings: Settings) -> dict[str, Row]:
    """The standard bounds beside the chosen one. No verdict rests on them.

    Lin's has the same normal model as the chosen one, and so is widened as much.
    """
    content, rows = settings.content, {}
    for method in _COMPETITORS:
        how: dict[str, Any] = {"method": method, "within_df": settings.within_df}
        if method == chosen.method:
            continue
        try:
            found = tdi.upper_bound(
                data, content=content, confidence_level=settings.confidence_level, **how
            )
        except DataError:  # Lin's needs a third subject
            continue
        widening = chosen.widening if method == "lin" else 1.0
        kind = _kind(method, widening, settings)
        rows[method] = Row(f"tdi_{method}", found.estimate, upper=found.bound * widening, kind=kind)
    return rows


def _competitor_words(method: str, row: Row, settings: Settings) -> str:
    how = "By Lin's approximation" if method == "lin" else "Without a model"
    return f"{how}, the index is {_bound_words(row.estimate, row.upper, settings)}."


def _bound_words(estimate: float, upper: float, settings: Settings) -> str:
    within = settings.units.within
    bound = f"upper {settings.level} confidence bound"
    if math.isinf(upper):
        return f"{within(estimate)} (the subjects are too few for an {bound})"
    return f"{within(estimate)} ({bound} {within(upper)})"


def _study(data: Readings, fit: tdi.Fit, method: str, options: dict[str, Any]) -> dict[str, Any]:
    within = fit.within_variance if fit.readings > 1 else 0
    fitted = {
        "bias": fit.mean,
        "between_sd": math.sqrt(max(fit.variance - within, 0)),
        "within_sd": math.sqrt(within),
    }
    return {
        "methods": {method: {"_target_": f"{__name__}.bound", "method": method}},
        "grid": {"subjects": [len(data)]},
        "options": fitted | options | {"content": fit.content, "design": _design.patterns(data)},
    }


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    bias: float,
    between_sd: float,
    within_sd: float,
    content: float,
) -> Sample:
    """The test's size is taken at its worst, where the tolerance is the true TDI."""
    data = limits.differences(rng, subjects, design, bias, between_sd, [0, within_sd])
    true = float(folded_normal.quantile(content, bias, math.hypot(between_sd, within_sd)))
    return Sample((data, true), truth={"tdi": true}, null={"tdi": True})


def bound(
    given: tuple[Readings, float],
    *,
    rng: np.random.Generator,
    method: Any,
    content: float,
    confidence_level: float,
    draws: int | None,
    robust: bool = True,
) -> dict[str, Estimate]:
    """The bound on the coverage probability at that tolerance misses exactly when this one does."""
    data, tolerance = given
    found = tdi.upper_bound(
        data,
        content=content,
        confidence_level=confidence_level,
        method=method,
        draws=draws,
        rng=rng,
        robust=robust,
    )
    return {"tdi": Estimate(found.estimate, upper=found.bound, reject=found.bound < tolerance)}

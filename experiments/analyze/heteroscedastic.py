"""Nawarathna & Choudhary's model, in which the errors change with the magnitude."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators import FitError, Readings, heteroscedastic
from estimators._core.subjects import summarise
from estimators.heteroscedastic import Fit, Parameters, plot_agreement, plot_residuals
from estimators.heteroscedastic._agreement import CCC, tdi_measure
from experiments.analyze import _design
from experiments.analyze._assumptions import residual_cautions, standardised_repeats
from experiments.analyze._findings import (
    Drawing,
    Findings,
    Row,
    curve,
    magnitudes,
    p_text,
    require_repeats,
    tabulated,
    thinned,
)
from experiments.analyze._settings import Settings
from simstudy import Estimate, Sample

TITLE = "Heteroscedastic model (Nawarathna & Choudhary)"
_TESTABLE = ("power", "exponential")


def analyse(data: Readings, settings: Settings) -> Findings:
    require_repeats(data)
    positive = min(np.nanmin(data.reference), np.nanmin(data.test)) > 0
    options: dict[str, Any] = {
        "method": settings.heteroscedastic_method,
        "variance_function": settings.heteroscedastic_variance
        or ("power" if positive else "exponential"),
        "covariate": settings.heteroscedastic_covariate,
    }
    fit, at, content = (
        heteroscedastic.fit(data, **options),
        magnitudes(data),
        settings.content or 0.9,
    )
    level = settings.confidence_level
    tdi = heteroscedastic.tdi(fit, content=content, at=at, confidence_level=level)
    ccc = heteroscedastic.ccc(fit, at=at, confidence_level=level)
    upper, lower = (settings.interval(side, "pointwise Wald") for side in ("upper", "lower"))
    lines = [
        f"{100 * content:g}% of the differences lie within ±{tdi.estimate[0]:.4g} at a magnitude "
        f"of {at[0]:.4g}, and within "
        f"±{tdi.estimate[-1]:.4g} at {at[-1]:.4g} ({upper}s {tdi.bound[0]:.4g} and "
        f"{tdi.bound[-1]:.4g})."
    ]
    wald = settings.interval("both", "Wald")
    rows = tabulated(fit.to_frame(confidence_level=level), wald)
    if options["variance_function"] in _TESTABLE:
        test = heteroscedastic.homoscedasticity_test(data, **options)
        rows.append(
            Row(
                "homoscedasticity_test",
                test.statistic,
                p_value=test.p_value,
                kind="likelihood-ratio χ², 2 df",
            )
        )
        verdict = "change" if test.p_value <= 1 - level else "are not shown to change"
        lines.insert(
            0,
            f"The errors {verdict} with the magnitude ({options['variance_function']} variance, "
            f"{p_text(test.p_value)}).",
        )
    rows += curve(
        "tdi", at, f"{upper}, content {content:g}", estimate=tdi.estimate, upper=tdi.bound
    )
    rows += curve("ccc", at, lower, estimate=ccc.estimate, lower=ccc.bound)
    drawings = [
        Drawing("Every reading, by subject.", lambda ax: heteroscedastic.plot_trellis(data, ax=ax)),
        Drawing(
            "Standardised residuals, whose spread should not change with the fitted value.",
            lambda a, b: (plot_residuals(fit, ax=a), plot_residuals(fit, of="test", ax=b)),
            (1, 2),
        ),
        Drawing(
            "The total deviation index and the concordance correlation, by magnitude.",
            lambda a, b: (plot_agreement(tdi, ax=a), plot_agreement(ccc, ax=b)),
            (1, 2),
        ),
    ]
    options |= {"content": content, "confidence_level": level, "magnitudes": thinned(at)}
    return Findings(lines, rows, drawings, lambda: _study(fit, options), _cautions(fit))


def _cautions(fit: Fit) -> list[str]:
    counts, means, _ = summarise(fit.data)
    magnitude = (counts * means).sum(axis=1) / counts.sum(axis=1)
    first, second = np.sqrt(fit.parameters.error_variances(magnitude))
    return list(residual_cautions(standardised_repeats(fit.data, (first, second))))


def _study(fit: Fit, options: dict[str, Any]) -> dict[str, Any]:
    def numbers(found: Fit) -> dict[str, Any]:
        return {
            "parameters": {name: getattr(found.parameters, name) for name in found.standard_errors}
        }

    options, cases = dict(options), {"fitted": numbers(fit)}
    if options["variance_function"] in _TESTABLE:
        cases["constant"] = numbers(heteroscedastic.fit(fit.data, variance_function="constant"))
    method = options.pop("method")
    return {
        "methods": {method: {"_target_": f"{__name__}.intervals", "method": method}},
        "grid": {"case": cases, "subjects": [fit.subjects]},
        "options": options | {"design": _design.patterns(fit.data)},
    }


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    parameters: Mapping[str, float],
    variance_function: Any,
    covariate: Any,
    content: float,
    magnitudes: Sequence[float],
) -> Sample:
    true = Parameters(**parameters, variance_function=variance_function, covariate=covariate)
    data = true.simulate(1, subjects=subjects, readings=_design.width(design), rng=rng)[0]
    truth = {"delta1": true.delta1, "delta2": true.delta2, **parameters}
    for name, measure in (("tdi", tdi_measure(content)), ("ccc", CCC)):
        values = measure.function(true, np.array(magnitudes, dtype=float))
        truth |= {f"{name} at {x:g}": value for x, value in zip(magnitudes, values, strict=True)}
    null = {"homoscedasticity_test": true.delta1 == true.delta2 == 0}
    return Sample(_design.with_design(data, design), truth, null)


def intervals(
    data: Readings,
    *,
    method: Any,
    variance_function: Any,
    covariate: Any,
    content: float,
    magnitudes: Sequence[float],
    confidence_level: float,
) -> dict[str, Estimate]:
    options = {"method": method, "variance_function": variance_function, "covariate": covariate}
    fit = heteroscedastic.fit(data, **options)
    found = {
        name: Estimate(estimate, se=se, lower=lower, upper=upper)
        for name, estimate, se, lower, upper in fit.to_frame(
            confidence_level=confidence_level
        ).itertuples()
    }
    tdi = heteroscedastic.tdi(
        fit, content=content, at=magnitudes, confidence_level=confidence_level
    )
    ccc = heteroscedastic.ccc(fit, at=magnitudes, confidence_level=confidence_level)
    for i, x in enumerate(magnitudes):
        found[f"tdi at {x:g}"] = Estimate(tdi.estimate[i], upper=tdi.bound[i])
        found[f"ccc at {x:g}"] = Estimate(ccc.estimate[i], lower=ccc.bound[i])
    if variance_function in _TESTABLE:
        try:
            found["homoscedasticity_test"] = Estimate(
                p_value=heteroscedastic.homoscedasticity_test(data, **options).p_value
            )
        except FitError as error:
            found["homoscedasticity_test"] = Estimate(failure=str(error))
    return found

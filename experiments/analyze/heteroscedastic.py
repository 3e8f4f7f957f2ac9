"""Nawarathna & Choudhary's model, in which the errors change with the magnitude."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators import FitError, Readings, heteroscedastic
from estimators.heteroscedastic import Band, Fit, Parameters, plot_agreement, plot_residuals
from estimators.subjects import summarise
from experiments.analyze import _design
from experiments.analyze._assumptions import residual_cautions, standardised_repeats
from experiments.analyze._findings import (
    BIAS,
    INDEPENDENCE,
    NORMALITY,
    Drawing,
    Findings,
    Floats,
    Row,
    curve,
    curve_words,
    enough_draws,
    lr_kind,
    magnitudes,
    p_text,
    require_repeats,
    subject_means,
    tabulated,
    thinned,
    typical,
    usual_variance,
)
from experiments.analyze._verdicts import curve_verdict, observed_within
from experiments.analyze._widening import (
    CORRELATION,
    ERROR_SD,
    OF_SUBJECTS,
    Jackknife,
    curve_widening,
)
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Errors that change with the magnitude (Nawarathna & Choudhary)"
_TESTABLE = ("power", "exponential")
_OF_SUBJECTS = ("beta1", "beta2", "log_psi1_sq", "log_psi2_sq", "z_rho")
_MANY_SUBJECTS = 200  # beyond which a bootstrap would only add noise to Wald's intervals


def analyse(data: Readings, settings: Settings) -> Findings:
    require_repeats(data)
    level, content = settings.confidence_level, settings.content
    options: dict[str, Any] = {
        "method": settings.heteroscedastic_method,
        "variance_function": settings.heteroscedastic_variance or usual_variance(data, settings),
        "covariate": settings.heteroscedastic_covariate,
        "small_sample": settings.small_sample and len(data) <= _MANY_SUBJECTS,
        "draws": enough_draws(settings, 199),
    }
    fit = heteroscedastic.fit(data, rng=settings.seed, **options)
    at = magnitudes(data)
    usual, robust = typical(subject_means(data)), settings.is_robust
    table, *curves = _intervals(fit, np.r_[at, usual], content, level, robust)
    tdi, ccc = (_part(each, slice(len(at))) for each in curves)
    quoted = _part(curves[0], slice(len(at), None))
    resampled, plain = ("bootstrap-t", "t") if options["small_sample"] else ("Wald", "Wald")
    rows = tabulated(table, settings.interval("both", resampled, widened=robust))
    details = [observed_within(data, settings)]
    if options["variance_function"] in _TESTABLE:
        test = heteroscedastic.homoscedasticity_test(data, rng=settings.seed, **options)
        rows.append(
            Row("homoscedasticity_test", test.statistic, p_value=test.p_value, kind=lr_kind(test))
        )
        change = "change" if test.p_value <= 1 - level else "are not shown to change"
        details.append(
            f"The errors {change} with the magnitude ({options['variance_function']} variance, "
            f"{p_text(test.p_value)})."
        )
    upper = settings.interval("upper", f"pointwise {resampled}", widened=robust)
    upper += f", content {content:g}"
    lower = settings.interval("lower", f"pointwise {plain}", widened=robust)
    rows += curve("tdi", at, upper, estimate=tdi.estimate, upper=tdi.bound)
    rows += curve("ccc", at, lower, estimate=ccc.estimate, lower=ccc.bound)
    options |= {"content": content, "confidence_level": level, "magnitudes": thinned(at)}
    options["robust"] = robust
    cautions = _cautions(fit)
    assumes = (BIAS, INDEPENDENCE, NORMALITY) if cautions else (BIAS, INDEPENDENCE)
    return Findings(
        headline=curve_words(usual, quoted.estimate, quoted.bound, settings),
        verdict=curve_verdict(data, at, tdi.bound, settings),
        details=details,
        rows=rows,
        assumes=assumes,
        study=lambda: _study(fit, options),
        drawings=_drawings(fit, tdi, ccc),
        cautions=cautions,
        reach=(at, tdi.estimate),
    )


def _intervals(
    fit: Fit, at: Floats, content: float, confidence_level: float, robust: bool
) -> tuple[pd.DataFrame, Band, Band]:
    """The parameters, the TDI and the CCC."""

    def estimates(rest: Readings) -> dict[str, Any]:
        model = heteroscedastic.fit(
            rest,
            method=fit.method,
            variance_function=fit.parameters.variance_function,
            covariate=fit.parameters.covariate,
            small_sample=False,
        ).parameters
        return vars(model) | {"tdi": model.tdi(at, content=content), "ccc": model.ccc(at)}

    jackknife = Jackknife(fit.data, estimates, confidence_level=confidence_level, robust=robust)
    table = fit.to_frame(confidence_level=confidence_level)
    tdi = heteroscedastic.tdi(fit, content=content, at=at, confidence_level=confidence_level)
    ccc = heteroscedastic.ccc(fit, at=at, confidence_level=confidence_level)
    _, upper = jackknife.widened("tdi", ERROR_SD, tdi.estimate, upper=tdi.bound)
    if robust and np.isfinite(fit.data.differences).any(axis=1).sum() > 1:
        sds = np.sqrt(fit.parameters.difference_variance(subject_means(fit.data)))
        residuals = (fit.data.differences - fit.parameters.mean_difference) / sds[:, None]
        upper = np.fmax(upper, tdi.bound * curve_widening(residuals, content, confidence_level))
    lower, _ = jackknife.widened("ccc", CORRELATION, ccc.estimate, lower=ccc.bound)
    return (
        jackknife.widened_table(table, dict.fromkeys(_OF_SUBJECTS, OF_SUBJECTS)),
        dataclasses.replace(tdi, bound=upper),
        dataclasses.replace(ccc, bound=lower),
    )


def _part(band: Band, points: slice) -> Band:
    arrays: dict[str, Any] = {
        k: v[points] for k, v in vars(band).items() if isinstance(v, np.ndarray)
    }
    return dataclasses.replace(band, **arrays)


def _drawings(fit: Fit, tdi: Band, ccc: Band) -> list[Drawing]:
    return [
        Drawing(
            "The total deviation index (TDI) and the concordance correlation (CCC), by magnitude.",
            lambda a, b: (plot_agreement(tdi, ax=a), plot_agreement(ccc, ax=b)),
            (1, 2),
            logged=["xy", "x"],
            in_ratios={tdi.quantity: f"{tdi.quantity}, as a ratio"},
        ),
        Drawing(
            "Every reading, by subject.",
            lambda ax: heteroscedastic.plot_trellis(fit.data, ax=ax),
            logged=["x"],
        ),
        Drawing(
            "Standardised residuals, whose spread should not change with the fitted value.",
            lambda a, b: (plot_residuals(fit, ax=a), plot_residuals(fit, of="test", ax=b)),
            (1, 2),
            logged=["x", "x"],
        ),
    ]


def _cautions(fit: Fit) -> list[str]:
    """The repeats and the subjects' mean differences, each in its own SDs, should be normal."""
    counts, means, _ = summarise(fit.data)
    model = fit.parameters
    magnitude = (counts * means).sum(axis=1) / counts.sum(axis=1)
    errors = np.transpose(model.error_variances(magnitude))
    both = (counts > 0).all(axis=1)
    averaged_out = (errors[both] * (1 - 1 / counts[both])).sum(axis=1)
    gaps = np.diff(means[both]).ravel() - model.mean_difference
    between = gaps / np.sqrt(model.difference_variance(magnitude[both]) - averaged_out)
    first, second = np.sqrt(errors).T
    within = standardised_repeats(fit.data, (first, second))
    return [*residual_cautions(between), *residual_cautions(within)][:1]


def _study(fit: Fit, options: dict[str, Any]) -> dict[str, Any]:
    def numbers(found: Fit) -> dict[str, Any]:
        return {
            "parameters": {name: getattr(found.parameters, name) for name in found.standard_errors}
        }

    options, cases = dict(options), {"fitted": numbers(fit)}
    if options["variance_function"] in _TESTABLE:
        cases["constant"] = numbers(
            heteroscedastic.fit(fit.data, variance_function="constant", small_sample=False)
        )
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
    truth: dict[str, Any] = {"delta1": true.delta1, "delta2": true.delta2, **parameters}
    for x in magnitudes:
        truth |= {f"tdi at {x:g}": true.tdi(x, content=content), f"ccc at {x:g}": true.ccc(x)}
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
    small_sample: bool = False,
    robust: bool = False,
    draws: int = 199,
    rng: np.random.Generator | None = None,
) -> dict[str, Estimate]:
    options = {"method": method, "variance_function": variance_function, "covariate": covariate}
    options |= {"small_sample": small_sample, "draws": draws, "rng": rng}
    fit = heteroscedastic.fit(data, **options)
    table, tdi, ccc = _intervals(fit, np.array(magnitudes), content, confidence_level, robust)
    found = {name: Estimate(**row) for name, row in table.to_dict("index").items()}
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

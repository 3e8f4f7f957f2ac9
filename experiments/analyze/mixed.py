"""Roy's mixed model: where two methods differ."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators import Readings, kronecker
from estimators.kronecker import Parameters
from estimators.kronecker._fit import SINGULAR
from experiments.analyze import _design
from experiments.analyze._findings import Findings, Row, p_text, require_repeats, tabulated
from experiments.analyze._settings import Settings
from simstudy import Estimate, Sample

TITLE = "Mixed model (Roy)"
_TESTS = ("between", "within", "joint", "total")
_CHECK_DRAWS = 199


def analyse(data: Readings, settings: Settings) -> Findings:
    require_repeats(data)
    pairs = np.count_nonzero(~np.isnan(data.differences), axis=1)
    linked = bool(settings.linked and pairs.max() > 1)
    options: dict[str, Any] = {"linked": linked, "confidence_level": settings.confidence_level}
    tests = kronecker.equality_tests(data, **options)
    fit, bias, adjusted = tests.fit, tests.bias, tests.adjusted_p_values
    estimates, (reference, test) = fit.parameters, data.methods
    kind = settings.interval("both", "Kenward–Roger")
    repeats = estimates.repeatabilities
    lines = [
        f"The bias is {bias.estimate:.4g} ({kind} {bias.lower:.4g} to {bias.upper:.4g}).",
        f"95% of repeats differ by under {repeats[0]:.4g} for {reference}, and {repeats[1]:.4g} "
        f"for {test}.",
        f"Tests of equality, with Bonferroni's adjustment: means {p_text(adjusted['bias'])}, "
        "variances between subjects "
        f"{p_text(adjusted['between'])}, variances within subjects {p_text(adjusted['within'])}. A "
        "large p-value does not show agreement.",
    ]
    rows = [Row("bias", bias.estimate, bias.se, bias.lower, bias.upper, bias.p_value, kind=kind)]
    rows += [
        Row(name, getattr(fit, name).estimate, getattr(fit, name).se)
        for name in ("reference_mean", "test_mean")
    ]
    rows += [Row(name, getattr(estimates, name), se) for name, se in fit.standard_errors.items()]
    rows += [Row("reference_repeatability", repeats[0]), Row("test_repeatability", repeats[1])]
    for name in _TESTS:
        found = getattr(tests, name)
        words = f"likelihood-ratio χ² of {found.hypothesis}, {found.df} df"
        rows.append(
            Row(f"{name}_test_of_equality", found.statistic, p_value=found.p_value, kind=words)
        )
    rows += [
        Row(f"{name}_adjusted", p_value=p, kind="Bonferroni, for three tests")
        for name, p in adjusted.items()
    ]
    rows += [Row("minus_2_log_likelihood", -2 * fit.log_likelihood)]
    rows += _correlations(data, settings, options)
    margins = {"bias": settings.bias_margin} | dict.fromkeys(
        ("between", "within"), settings.ratio_margin
    )
    margins = {name: margin for name, margin in margins.items() if margin is not None}
    if margins:
        shown = kronecker.equivalence_tests(data, **margins, **options)
        for name, each in shown.tests.items():
            span = f"{each.lower_margin:.4g} to {each.upper_margin:.4g}"
            words = f"two one-sided tests that it lies from {span}: {each.quantity}"
            rows.append(Row(f"{name}_equivalence", each.estimate, p_value=each.p_value, kind=words))
        worst = max(each.p_value for each in shown.tests.values())
        lines.append(
            f"Agreement within the margins is {'shown' if shown.equivalent else 'not shown'} "
            f"({p_text(worst)})."
        )
    return Findings(
        lines,
        rows,
        [],
        lambda: _study(fit, options, margins),
        [SINGULAR.rstrip(".")] * fit.singular,
    )


def _correlations(data: Readings, settings: Settings, options: dict[str, Any]) -> list[Row]:
    found = kronecker.correlation_intervals(
        data, draws=settings.draws or 1999, rng=settings.seed, **options
    )
    kind = settings.interval("both", "bootstrap percentile")
    return tabulated(found.to_frame(), kind, "_correlation")


def _study(
    fit: kronecker.Fit, options: dict[str, Any], margins: Mapping[str, Any]
) -> dict[str, Any]:
    """The tests' sizes come from the nearest models in which their null hypotheses hold."""
    symmetric: Any = "compound_symmetric"
    equal = kronecker.fit(
        fit.data, between=symmetric, within=symmetric, linked=fit.linked
    ).parameters
    equal = dataclasses.replace(equal, test_mean=equal.reference_mean)
    cases = {
        "fitted": {"parameters": vars(fit.parameters)},
        "equal": {"parameters": vars(equal), "holds": ["bias", *_TESTS]},
    }
    for name, margin in margins.items():
        cases[f"{name}_at_margin"] = {
            "parameters": vars(_moved(equal, name, margin)),
            "holds": [f"{name}_equivalence"],
        }
    methods: dict[str, Any] = {
        "roy": f"{__name__}.tests",
        "bootstrap": {"_target_": f"{__name__}.correlations", "draws": _CHECK_DRAWS},
    }
    return {
        "methods": methods,
        "grid": {"case": cases, "subjects": [fit.subjects]},
        "exclude": [{"method": "bootstrap", "case": list(cases)[1:]}],
        "options": options | {"margins": dict(margins), "design": _design.patterns(fit.data)},
    }


def _moved(equal: Parameters, name: str, margin: float) -> Parameters:
    if name == "bias":
        return dataclasses.replace(equal, test_mean=equal.reference_mean + margin)
    factors = {f"{name}_covariance": margin, f"{name}_test": margin**2}
    return dataclasses.replace(
        equal, **{k: getattr(equal, k) * factor for k, factor in factors.items()}
    )


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    parameters: Mapping[str, float],
    margins: Mapping[str, float],
    holds: tuple[str, ...] = (),
) -> Sample:
    """`holds` names the tests whose null hypotheses these parameters meet."""
    true = Parameters(**parameters)
    data = true.simulate(1, subjects=subjects, readings=_design.width(design), rng=rng)[0]
    truth = {"bias": true.mean_difference} | {
        f"{k}_correlation": v for k, v in true.correlations.items()
    }
    null = {
        name: name in holds for name in ("bias", *_TESTS, *(f"{k}_equivalence" for k in margins))
    }
    return Sample(_design.with_design(data, design), truth, null)


def tests(
    data: Readings, *, linked: bool, confidence_level: float, margins: Mapping[str, Any]
) -> dict[str, Estimate]:
    found = kronecker.equality_tests(data, linked=linked, confidence_level=confidence_level)
    bias = found.bias
    results = {
        "bias": Estimate(
            bias.estimate, se=bias.se, lower=bias.lower, upper=bias.upper, p_value=bias.p_value
        )
    }
    results |= {name: Estimate(p_value=getattr(found, name).p_value) for name in _TESTS}
    if margins:
        shown = kronecker.equivalence_tests(data, **margins, linked=linked).tests
        results |= {
            f"{name}_equivalence": Estimate(p_value=each.p_value) for name, each in shown.items()
        }
    return results


def correlations(
    data: Readings, *, rng: np.random.Generator, linked: bool, confidence_level: float, draws: int
) -> dict[str, Estimate]:
    draws = max(draws, math.ceil(2 / (1 - confidence_level)))
    found = kronecker.correlation_intervals(
        data, linked=linked, confidence_level=confidence_level, draws=draws, rng=rng
    )
    return {
        f"{k}_correlation": Estimate(value, lower=found.lower[k], upper=found.upper[k])
        for k, value in found.estimate.items()
    }

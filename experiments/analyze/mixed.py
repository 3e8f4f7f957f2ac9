"""Roy's mixed model: where two methods differ."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators import DataError, FitError, Readings, kronecker
from estimators.kronecker import EqualityTests, Parameters
from experiments.analyze import _design
from experiments.analyze._assumptions import true_value_changes
from experiments.analyze._findings import (
    NORMALITY,
    SPREAD,
    Findings,
    Row,
    enough_draws,
    has_repeats,
    lr_kind,
    p_text,
    require_repeats,
    tabulated,
)
from experiments.analyze._widening import CORRELATION, Jackknife
from experiments.analyze.limits import bias_words
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Mixed model (Roy)"
_TESTS = ("between", "within", "joint", "total")


def analyse(data: Readings, settings: Settings) -> Findings:
    require_repeats(data)
    options: dict[str, Any] = {
        "confidence_level": settings.confidence_level,
        "small_sample": settings.small_sample,
    }
    found = equality_tests(data, linked=bool(settings.linked), **options)
    fit = found.fit
    adjusted = found.adjusted_p_values
    scale = settings.units
    options["linked"], draws = fit.linked, enough_draws(settings, 1999)
    repeats = [scale.within(each) for each in fit.parameters.repeatabilities]
    details = [
        f"An estimated 95% of repeats agree within {repeats[0]} for {data.methods[0]}, and within "
        f"{repeats[1]} for {data.methods[1]}.",
        f"Tests of equality, with Bonferroni's adjustment: means {p_text(adjusted['bias'])}, "
        f"variances between subjects {p_text(adjusted['between'])}, variances within subjects "
        f"{p_text(adjusted['within'])}. A large p-value does not show agreement.",
    ]
    table = _correlations(data, settings.is_robust, draws=draws, rng=settings.seed, **options)
    how = "generalized" if settings.small_sample else "bootstrap percentile"
    if settings.linked and not fit.linked:
        table.loc["linked"] = np.nan  # the fit had to take it for the unlinked one
    kind = settings.interval("both", how, widened=settings.is_robust)
    rows = _rows(found, settings) + tabulated(table, kind, "_correlation")

    given: dict[str, Any] = {"bias": settings.margin("bias_margin")}
    given |= dict.fromkeys(("between", "within"), settings.ratio_margin)
    margins = {name: margin for name, margin in given.items() if margin is not None}
    if margins:
        shown = kronecker.equivalence_tests(data, **margins, **options)
        for name, each in shown.tests.items():
            span = f"{each.lower_margin:.4g} to {each.upper_margin:.4g}"
            span = scale.span(each.lower_margin, each.upper_margin) if name == "bias" else span
            words = f"two one-sided tests that it lies from {span}"
            rows.append(Row(f"{name}_equivalence", each.estimate, p_value=each.p_value, kind=words))
        worst = max(each.p_value for each in shown.tests.values())
        details.append(
            f"Agreement within the margins is {'shown' if shown.equivalent else 'not shown'} "
            f"({p_text(worst)})."
        )
    return Findings(
        headline=bias_words(found.bias, data.methods, settings),
        details=details,
        rows=rows,
        assumes=(SPREAD, NORMALITY),
        study=lambda: _study(fit, options | {"robust": settings.is_robust}, margins, draws),
        cautions=list(_cautions(fit, settings)),
    )


def equality_tests(data: Readings, *, linked: bool, **options: Any) -> EqualityTests:
    """With the readings linked if the pairs can support that, and otherwise not."""
    if linked and has_repeats(data.differences):
        with contextlib.suppress(DataError, FitError):
            return kronecker.equality_tests(data, linked=True, **options)
    return kronecker.equality_tests(data, linked=False, **options)


def _correlations(data: Readings, robust: bool, **options: Any) -> pd.DataFrame:
    """The `options` are those of `kronecker.correlation_intervals`."""
    table = kronecker.correlation_intervals(data, **options).to_frame()
    jackknife = Jackknife(
        data,
        lambda rest: kronecker.fit(rest, linked=options["linked"]).parameters.correlations,
        confidence_level=options["confidence_level"],
        robust=robust,
    )
    return jackknife.widened_table(table, dict.fromkeys(table.index, CORRELATION))


def _rows(found: EqualityTests, settings: Settings) -> list[Row]:
    fit, bias = found.fit, found.bias
    estimates, repeats = fit.parameters, fit.parameters.repeatabilities
    kind = settings.interval("both", "t" if settings.small_sample else "Kenward–Roger")
    rows = [Row("bias", bias.estimate, bias.se, bias.lower, bias.upper, bias.p_value, kind=kind)]
    rows += [
        Row(name, getattr(fit, name).estimate, getattr(fit, name).se)
        for name in ("reference_mean", "test_mean")
    ]
    rows += [Row(name, getattr(estimates, name), se) for name, se in fit.standard_errors.items()]
    rows += [Row("reference_repeatability", repeats[0]), Row("test_repeatability", repeats[1])]
    for name in _TESTS:
        test = getattr(found, name)
        rows.append(
            Row(
                f"{name}_test_of_equality", test.statistic, p_value=test.p_value, kind=lr_kind(test)
            )
        )
    rows += [
        Row(f"{name}_adjusted", p_value=p, kind="Bonferroni, for three tests")
        for name, p in found.adjusted_p_values.items()
    ]
    return [*rows, Row("minus_2_log_likelihood", -2 * fit.log_likelihood)]


def _cautions(fit: kronecker.Fit, settings: Settings) -> Iterator[str]:
    if settings.linked and not fit.linked:
        yield (
            "the repeated pairs are too few to estimate how their errors are correlated, so this "
            "model takes the readings as not linked"
        )
    if fit.singular:
        yield (
            "the subjects' true values by the two methods are estimated to be perfectly "
            "correlated, or not to vary, so the standard errors of the variances are rough"
        )
    if settings.linked and true_value_changes(fit.data):
        yield (
            "repeats differ mostly because the true value changes between pairs, so the "
            "variances within subjects overstate the methods' own errors"
        )


def _study(
    fit: kronecker.Fit, options: dict[str, Any], margins: Mapping[str, Any], draws: int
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
    drawn = "pivots" if options["small_sample"] else "bootstrap"
    methods: dict[str, Any] = {
        "roy": f"{__name__}.tests",
        drawn: {"_target_": f"{__name__}.correlations", "draws": draws},
    }
    return {
        "methods": methods,
        "grid": {"case": cases, "subjects": [fit.subjects]},
        "exclude": [{"method": drawn, "case": list(cases)[1:]}],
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
    data: Readings,
    *,
    linked: bool,
    confidence_level: float,
    margins: Mapping[str, Any],
    small_sample: bool = False,  # noqa: PT028
) -> dict[str, Estimate]:
    options: dict[str, Any] = {"confidence_level": confidence_level, "small_sample": small_sample}
    found = equality_tests(data, linked=linked, **options)
    bias = found.bias
    results = {
        "bias": Estimate(
            bias.estimate, se=bias.se, lower=bias.lower, upper=bias.upper, p_value=bias.p_value
        )
    }
    results |= {name: Estimate(p_value=getattr(found, name).p_value) for name in _TESTS}
    if margins:
        shown = kronecker.equivalence_tests(
            data, **margins, linked=found.fit.linked, **options
        ).tests
        results |= {
            f"{name}_equivalence": Estimate(p_value=each.p_value) for name, each in shown.items()
        }
    return results


def correlations(
    data: Readings,
    *,
    rng: np.random.Generator,
    linked: bool,
    confidence_level: float,
    draws: int,
    small_sample: bool = False,
    robust: bool = False,
) -> dict[str, Estimate]:
    draws = max(draws, math.ceil(2 / (1 - confidence_level)))
    table = _correlations(
        data,
        robust,
        linked=linked,
        confidence_level=confidence_level,
        draws=draws,
        rng=rng,
        small_sample=small_sample,
    )
    return {
        f"{k}_correlation": Estimate(estimate, lower=lower, upper=upper)
        for k, estimate, _, lower, upper in table.itertuples()
    }

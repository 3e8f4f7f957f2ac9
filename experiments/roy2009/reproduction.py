"""The examples of section 5 and Appendix B, with the sizes and powers that the paper left open."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators import Readings, kronecker
from experiments.data import analysed, missing, shipped, taken_as_printed
from experiments.printed_estimates import leeway, readings_with
from experiments.roy2009 import figures
from experiments.roy2009.mistakes import SMALLER_MODELS, Key, implied_by_print, with_papers_rounding
from simstudy import Results
from simstudy.extend import Comparison, Paper, Printed, Reproduction, Table

_SHIPPED = ("pefr", "cardiac")
_SBP_DESIGN = {"subjects": 85, "readings": 3}
_ELEMENTS = {
    "d11": "between_reference",
    "d12": "between_covariance",
    "d22": "between_test",
    "sigma11": "within_reference",
    "sigma12": "within_covariance",
    "sigma22": "within_test",
}
_INPUTS = ("intercept", "bias", *_ELEMENTS)  # the sufficient statistics of a balanced design
_CORRELATIONS = ("linked", "unlinked", "method1", "method2")


def reproduce(paper: Paper) -> Reproduction:
    examples: dict[str, list[Printed]] = {}
    for printed in paper.printed:
        examples.setdefault(printed.scenario, []).append(printed)
    # The examples come first, so that a faulty file stops the command before the long run.
    comparisons = [each for own in examples.values() for each in _example(paper, own)]
    power = paper.run("roy2009/power")
    return Reproduction(comparisons, [_sizes(power)], [figures.power_curves(power)])


def _example(paper: Paper, own: Sequence[Printed]) -> list[Comparison]:
    """The figures for one pair of methods. The paper's first method is the reference."""
    name, (first, second) = own[0].settings["data"], own[0].settings["methods"].split(",")
    file = f"{name}.csv"
    if name in _SHIPPED:
        values = _figures(shipped(name, reference=first, test=second))
    elif (found := analysed(paper, file, _figures, reference=first, test=second)) is not None:
        values = found
    elif name == "sbp":
        return _from_printed_estimates(paper, own)
    else:
        return [printed.not_computed(missing(file)) for printed in own]
    notes = {
        ("calcium", "within", "p_value"): (
            "the printed figure is the tail of 37.7 on 2 df, as if of the joint test, which gives "
            f"{values['joint', 'p_value']:.5g}"
        )
    }
    rounded = with_papers_rounding(values)
    return [
        printed.exact(
            values[_key(printed)],
            "data",
            note=notes.get((name, *_key(printed)), ""),
            mistaken=rounded.get(_key(printed)),
            possible=implied_by_print(printed, own),
        )
        for printed in own
    ]


def _key(printed: Printed) -> Key:
    return printed.target, printed.measure


def _from_printed_estimates(paper: Paper, own: Sequence[Printed]) -> list[Comparison]:
    """Both comparisons share the monitor S, whose mean is Appendix B's intercept."""
    keys = {(target, "estimate") for target in _INPUTS}
    intercept = next(p for p in paper.printed if _key(p) == ("intercept", "estimate"))
    inputs = {p.target: p for p in (intercept, *own) if _key(p) in keys}

    def figures_at(given: dict[str, float]) -> pd.Series:
        means = given["intercept"] + given["bias"], given["intercept"]
        elements = {name: given[target] for target, name in _ELEMENTS.items()}
        model = kronecker.Parameters(*means, **elements)
        return pd.Series(_figures(readings_with(means, model.between, model.within, **_SBP_DESIGN)))

    values = figures_at({target: printed.published for target, printed in inputs.items()})
    leeways, rounded = leeway(figures_at, inputs), with_papers_rounding(values.to_dict())

    def compare(printed: Printed) -> Comparison:
        if (key := _key(printed)) in keys:
            return taken_as_printed(printed, "sbp.csv")
        found = printed.exact(
            values[key],
            "printed estimates",
            leeway=leeways[key],
            mistaken=rounded.get(key),
            possible=implied_by_print(printed, own),
        )
        if printed.target == "sigma21" and found.verdict == "agrees":  # the input Σ₁₂ over again
            return printed.given(values[key], "printed estimates")
        return found

    return [compare(printed) for printed in own]


def _figures(data: Readings) -> dict[Key, float]:
    """All that the paper prints for a data set. Its bias is the first method minus the second."""
    tests = kronecker.equality_tests(data, small_sample=False)
    fit, model = tests.fit, tests.fit.parameters
    rows = fit.to_frame()
    rows.loc["bias", ["estimate", "statistic"]] *= -1
    values: dict[Key, float] = {}
    for target, name in {"intercept": "test_mean", "bias": "bias", **_ELEMENTS}.items():
        values |= {(target, measure): value for measure, value in rows.loc[name].items()}

    first, second = model.repeatabilities
    estimates = {
        "sigma21": model.within_covariance,
        **{f"omega{i + 1}{j + 1}": value for (i, j), value in np.ndenumerate(model.total)},
        "repeatability1": first,
        "repeatability2": second,
        "repeatability_excess": second / first - 1,
    }
    for name, value in zip(_CORRELATIONS, model.correlations.values(), strict=True):
        estimates[f"correlation_{name}"] = value
    values |= {(target, "estimate"): value for target, value in estimates.items()}

    values |= {("d_un_sigma_un", name): getattr(fit, name) for name in ("aic", "aicc", "bic")}
    values["d_un_sigma_un", "minus_2_log_l"] = deviance = -2 * fit.log_likelihood
    ratios = {name: getattr(tests, name) for name in SMALLER_MODELS}
    for name, smaller in SMALLER_MODELS.items():
        values[smaller, "minus_2_log_l"] = deviance + ratios[name].statistic
    for name, test in {**ratios, "null_model": fit.null_model_test}.items():
        values |= {(name, k): getattr(test, k) for k in ("statistic", "df", "p_value")}
    return values | {(name, "adjusted_p_value"): p for name, p in tests.adjusted_p_values.items()}


def _sizes(power: Results) -> Table:
    rows = power.summary.query("measure == 'type_i_error' and disagreement == 0")
    down = ["example", "subjects"]
    rates = rows.pivot_table("value", down, "target", sort=False).map("{:.3f}".format)
    title = "Type I error of the 5% tests for methods that are alike, which the paper left open"
    note = (
        "Each is the mean over the numbers of readings and the shares missing, from about "
        f"{rows.groupby([*down, 'target'])['n_used'].sum().median():,.0f} data sets."
    )
    return Table.from_frame(title, rates.reset_index(), stub=len(down), notes=[note])

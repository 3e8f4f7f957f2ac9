"""Every measure, declared once. All that the engine knows of a measure is derived from here.

To add one, write an entry in `TABLE`, and beside it or in `series.py` any series that it needs.
docs/architecture.md has an example.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from simstudy._errors import StudyError, unknown
from simstudy._measures import formulas, series
from simstudy._measures.formulas import Formula, Statistic
from simstudy._measures.outcomes import Floats
from simstudy._measures.series import SeriesFunction, Values

SUMMARY = "summary"  # the target under which the measures of a SimDesign script stand
N_USED = "n_used"
SIZE_ADJUSTED = "size_adjusted_power"


@dataclass(frozen=True)
class Measure:
    """The declaration of a measure. Unless it says otherwise, it is the mean of its series."""

    name: str
    label: str  # as tables and plots show it
    _: KW_ONLY

    # What the manual and the messages say of it.
    definition: str
    mcse: str = "its sd/√*n*"
    needs: str
    other_names: tuple[str, ...] = ()  # by which a published table may call it

    # How it is computed.
    series: SeriesFunction | None = None
    of_family: SeriesFunction | None = None  # its series for an `Each` as a whole
    also: tuple[SeriesFunction, ...] = ()  # further series, without which it does not appear
    formula: Formula = formulas.mean  # from the moments of the series, which can be stored as sums
    statistic: Statistic | None = None  # from all its values, in place of a formula
    uses_level: bool = False  # whether its series uses the study's nominal coverage

    # Where it appears. "elsewhere" is for those that a view or a table adds.
    appears: Literal["always", "on request", "elsewhere"] = "on request"
    for_curves: bool = False

    # How it is read. A "share" counts replicates, and a "rate" is a mean of shares. The `ideal` is
    # a number, or the key of the study that gives it. `better` tells `solve` which way to round.
    unit: Literal["target", "target squared", "share", "rate", "ratio", "count"] = "target"
    ideal: float | str | None = None
    better: Literal["higher", "lower"] | None = None

    # How it is compared. A paired difference is the mean of the differences between two series.
    # `contribution` turns the series into what each replicate adds to the figure, from which a
    # reproduction finds the correlation of two figures.
    paired: bool = False
    contribution: Callable[[Floats], Floats] | None = np.asarray

    @functools.cached_property
    def needs_only_estimates(self) -> bool:
        """If so it also applies to outputs and scores, where it is asked for."""
        wanted = [self.series, *self.also] if self.series else []
        made = Values({"estimate": np.ones(2)}, alpha=0.05, level=0.95).those_of(wanted)
        return bool(wanted) and len(made) == len(wanted)


_AS_COVERAGE = "as for `coverage`"
_EXACT_BOOTSTRAP = "the bootstrap's, computed exactly (Maritz & Jarrett 1978)"
_ERRORS = "an estimate, and a truth that is not a curve"
_SPREAD = "at least two estimates of a target that is not a curve"
_FAMILY_OF_TESTS = "tests of a target whose truth or null is an Each, and a null for each element"

# In the order of a summary.
_MEASURES = (
    Measure(
        "mean",
        "Mean",
        definition="mean(*t*)",
        needs="an estimate or an output",
        series=series.estimate,
        appears="always",
        for_curves=True,
    ),
    Measure(
        "bias",
        "Bias",
        definition="mean(*t* − *T*)",
        needs="an estimate and a truth",
        series=series.error,
        also=(series.squared_error,),
        appears="always",
        for_curves=True,
        ideal=0.0,
        paired=True,
    ),
    Measure(
        "relative_bias",
        "Relative bias",
        definition="mean((*t* − *T*)/*T*), if no *T* is 0",
        needs="an estimate, and a truth that is never 0 and is not a curve",
        series=series.relative_error,
        formula=formulas.mean_if_never_zero,
        appears="always",
        unit="ratio",
        ideal=0.0,
    ),
    Measure(
        "empirical_se",
        "Empirical SE",
        definition="*E* = sd(*t* − *T*)",
        mcse="*E*·*c*, where *c* = √((kurtosis − 1)/(4*n*))",
        needs=_SPREAD,
        other_names=("emp se", "empirical sd"),
        series=series.error,
        formula=formulas.spread,
        appears="always",
        better="lower",
        contribution=formulas.squared_deviations,
    ),
    Measure(
        "mse",
        "MSE",
        definition="mean((*t* − *T*)²)",
        needs="an estimate and a truth",
        series=series.squared_error,
        of_family=series.mean_squared_error,
        appears="always",
        for_curves=True,
        unit="target squared",
        better="lower",
        paired=True,
    ),
    Measure(
        "rmse",
        "RMSE",
        definition="√mse",
        mcse="the error of mse, divided by 2·rmse",
        needs="an estimate and a truth",
        series=series.squared_error,
        formula=formulas.root_mean,
        appears="always",
        for_curves=True,
        better="lower",
    ),
    Measure(
        "model_se",
        "Model SE",
        definition="*M* = √mean(*s*²)",
        mcse="√(var(*s*²)/(4*nM*²))",
        needs="a standard error",
        other_names=("mod se",),
        series=series.variance,
        formula=formulas.root_mean,
        appears="always",
        better="lower",
    ),
    Measure(
        "mean_se",
        "Mean SE",
        definition="mean(*s*)",
        needs="a standard error",
        series=series.se,
        appears="always",
        for_curves=True,
        better="lower",
    ),
    Measure(
        "relative_se_error",
        "Relative error in model SE",
        definition="*M*/*E* − 1",
        mcse="(*M*/*E*)·√(var(*s*²)/(4*nM*⁴) + *c*²)",
        needs="an estimate and its standard error",
        series=series.error,
        also=(series.variance,),
        formula=formulas.relative_se_error,
        appears="always",
        unit="ratio",
        ideal=0.0,
        contribution=None,
    ),
    Measure(
        "relative_precision",
        "Relative precision",
        definition="*R* − 1, where *R* = (*E* of the reference/*E*)²",
        mcse="*R*·sd(*z*² − *z*′²)/√*n*, for the two methods' standardised errors *z* and *z*′",
        needs="estimates by two methods, one of them the study's reference",
        series=series.error,
        formula=formulas.relative_precision,
        appears="always",
        unit="ratio",
        ideal=0.0,
        contribution=None,
    ),
    Measure(
        "coverage",
        "Coverage",
        definition="the share *P* of intervals that hold *T*",
        mcse="√(*P*(1 − *P*)/*n*)",
        needs="an interval and a truth",
        other_names=("cover", "coverage probability", "coverage rate", "cp"),
        series=series.covered,
        formula=formulas.share,
        appears="always",
        for_curves=True,
        unit="share",
        ideal="nominal_coverage",
        better="higher",
        paired=True,
    ),
    Measure(
        "bias_eliminated_coverage",
        "Bias-eliminated coverage",
        definition="the share of intervals that hold *T* + bias",
        mcse=_AS_COVERAGE,
        needs="an estimate, an interval and the replicates kept",
        formula=formulas.bias_eliminated_coverage,
        appears="always",
        unit="share",
        ideal="nominal_coverage",
        better="higher",
    ),
    Measure(
        "width",
        "Width",
        definition="the mean width of two-sided intervals; infinite if only some are unbounded",
        needs="an interval with both bounds",
        series=series.width,
        formula=formulas.mean_if_bounded,
        appears="always",
        for_curves=True,
        better="lower",
        paired=True,
    ),
    Measure(
        "rejection_rate",
        "Rejection rate",
        definition="the share of tests that reject",
        mcse=_AS_COVERAGE,
        needs="a p-value or a decision",
        other_names=("power", "empirical power"),
        series=series.rejected,
        formula=formulas.share,
        appears="always",
        for_curves=True,
        unit="share",
        better="higher",
        paired=True,
    ),
    Measure(
        "type_i_error",
        "Type I error",
        definition="the share of tests that reject where `null` holds",
        mcse=_AS_COVERAGE,
        needs="a p-value or a decision, and a scenario in which the model's null is true",
        other_names=("size", "empirical size", "type 1 error", "type I error rate"),
        series=series.rejected_under_null,
        formula=formulas.share,
        appears="always",
        for_curves=True,
        unit="share",
        ideal="alpha",
        better="lower",
    ),
    Measure(
        "false_discovery_rate",
        "False discovery rate",
        definition="the mean share of the rejections that are of true nulls, taken as 0 for none",
        needs=_FAMILY_OF_TESTS,
        of_family=series.false_discovery_share,
        also=(series.tested,),
        formula=formulas.mean_share,
        appears="always",
        unit="rate",
        better="lower",
        paired=True,
    ),
    Measure(
        "familywise_error_rate",
        "Family-wise error rate",
        definition="the share of replicates in which any true null is rejected",
        mcse=_AS_COVERAGE,
        needs=_FAMILY_OF_TESTS,
        of_family=series.any_false_discovery,
        also=(series.tested,),
        formula=formulas.share,
        appears="always",
        unit="share",
        better="lower",
        paired=True,
    ),
    Measure(
        "average_power",
        "Average power",
        definition="the mean share of the false nulls that are rejected, where there are any",
        needs=_FAMILY_OF_TESTS + ", of which some are false",
        of_family=series.true_discovery_share,
        also=(series.tested,),
        formula=formulas.mean_share,
        appears="always",
        unit="rate",
        better="higher",
        paired=True,
    ),
    Measure(
        "simultaneous_coverage",
        "Simultaneous coverage",
        definition="the share of replicates in which every interval that is given holds its truth",
        mcse=_AS_COVERAGE,
        needs="intervals for a target whose truth is an Each",
        of_family=series.all_covered,
        formula=formulas.share,
        appears="always",
        unit="share",
        better="higher",
        paired=True,
    ),
    Measure(
        "variance",
        "Variance",
        definition="*E*²",
        mcse="2*E*²·*c*",
        needs=_SPREAD,
        series=series.error,
        formula=formulas.variance,
        unit="target squared",
        better="lower",
        contribution=formulas.squared_deviations,
    ),
    Measure(
        "mae",
        "MAE",
        definition=r"mean(\|*t* − *T*\|)",
        needs=_ERRORS,
        series=series.absolute_error,
        better="lower",
        paired=True,
    ),
    Measure(
        "miss_below",
        "Misses below",
        definition="the share of intervals wholly below *T*",
        mcse=_AS_COVERAGE,
        needs="an interval and a truth that is not a curve",
        series=series.miss_below,
        formula=formulas.share,
        unit="share",
        better="lower",
        paired=True,
    ),
    Measure(
        "miss_above",
        "Misses above",
        definition="the share of intervals wholly above *T*",
        mcse=_AS_COVERAGE,
        needs="an interval and a truth that is not a curve",
        series=series.miss_above,
        formula=formulas.share,
        unit="share",
        better="lower",
        paired=True,
    ),
    Measure(
        "interval_score",
        "Interval score",
        definition=(
            "the mean of the width plus 2/(1 − `nominal_coverage`) times the distance by which "
            "the interval misses *T* (Gneiting & Raftery 2007)"
        ),
        needs="an interval with both bounds, and a truth that is not a curve",
        series=series.interval_score,
        formula=formulas.mean_if_bounded,
        uses_level=True,
        better="lower",
        paired=True,
    ),
    Measure(
        "median",
        "Median",
        definition="median(*t*)",
        mcse=_EXACT_BOOTSTRAP,
        needs="an output, or an estimate of a target that is not a curve",
        series=series.estimate,
        statistic=formulas.median,
    ),
    Measure(
        "iqr",
        "IQR",
        definition="the interquartile range of *t* − *T*, with quartiles as R's default gives them",
        mcse=f"from {formulas.RESAMPLES} bootstrap resamples, drawn from the study's seed",
        needs="an output, or an estimate of a target that is not a curve",
        series=series.error,
        statistic=formulas.bootstrapped(formulas.interquartile_range),
        better="lower",
    ),
    Measure(
        "median_bias",
        "Median bias",
        definition="median(*t* − *T*)",
        mcse="as for `median`",
        needs=_ERRORS,
        series=series.error,
        also=(series.squared_error,),
        statistic=formulas.median,
        ideal=0.0,
    ),
    Measure(
        "median_absolute_error",
        "Median absolute error",
        definition=r"median(\|*t* − *T*\|)",
        mcse="as for `median`",
        needs=_ERRORS,
        series=series.absolute_error,
        statistic=formulas.median,
        better="lower",
    ),
    Measure(
        "median_width",
        "Median width",
        definition="the median width of two-sided intervals",
        mcse="as for `median`",
        needs="an interval with both bounds",
        series=series.length,
        statistic=formulas.median,
        for_curves=True,
        better="lower",
    ),
    Measure(
        "failure_rate",
        "Failure rate",
        definition="the share of all replicates that failed",
        mcse=_AS_COVERAGE,
        needs="a target",
        appears="always",  # `figures.py` counts the failures, which no series has
        unit="share",
        better="lower",
    ),
    Measure(
        SIZE_ADJUSTED,
        "Size-adjusted power",
        definition="the power at the critical value that gives the size `alpha`",
        needs="p-values and the view size_adjusted (--size-adjusted)",
        appears="elsewhere",
        unit="rate",
    ),
    Measure(
        N_USED,
        "Replicates used",
        definition="the most replicates that any figure of a target rests on",
        needs="a target",
        appears="elsewhere",
        unit="count",
    ),
)
TABLE = {measure.name: measure for measure in _MEASURES}


def _names(holds: Callable[[Measure], object]) -> tuple[str, ...]:
    return tuple(measure.name for measure in _MEASURES if holds(measure))


MEASURES = _names(lambda measure: measure.appears != "elsewhere")
NEED_ROWS = _names(lambda measure: measure.statistic)
PROPORTIONS = _names(lambda measure: measure.unit == "share")
PERCENTAGES = _names(lambda measure: measure.unit in ("share", "rate", "ratio"))
# Those that are a mean over the replicates, or the square root of one.
SMOOTH = _names(lambda measure: measure.series and measure.contribution and not measure.statistic)
# Those that do not appear for a target unless they are asked for.
FURTHER = _names(lambda measure: measure.appears == "on request")
# Those for which asking makes a difference, whether to targets or to outputs.
ON_REQUEST = _names(lambda m: m.name in FURTHER or (m.needs_only_estimates and m.name != "mean"))


def unknown_measure(name: object, known: Iterable[object], where: str = "") -> StudyError:
    """The error for a mistyped measure, or for one that has another name here, as power has."""
    meant = [each.name for each in TABLE.values() if str(name).lower() in each.other_names]
    if meant:
        return StudyError(f"the measure {name!r} is called {meant[0]} here")
    return unknown("measure", name, known, where)


def lacking(measure: str) -> StudyError:
    """The error for a measure that the results cannot give."""
    if measure not in TABLE:
        return StudyError(f"the measure {measure} gave no number for any target")
    return StudyError(f"no result has the measure {measure}, which needs {TABLE[measure].needs}")


def check_paired(names: Iterable[str], *, ratio: bool) -> None:
    """Refuse a measure that has no such comparison. Outputs have a difference of their `mean`."""
    paired = SMOOTH if ratio else ("mean", *_names(lambda measure: measure.paired))
    kind = "ratio" if ratio else "difference"
    for name in names:
        if name not in (*paired, N_USED):
            raise StudyError(f"{name} has no paired {kind}; these have: {', '.join(paired)}")

"""The measures by name: their order, their kinds, and what each needs."""

from simstudy._errors import StudyError

SUMMARY = "summary"  # the target under which the measures of a SimDesign script stand

N_USED = "n_used"  # a count, which can be asked for like a measure
SIZE_ADJUSTED = "size_adjusted_power"  # which a view adds

OF_A_FAMILY = (
    *("false_discovery_rate", "familywise_error_rate", "average_power", "simultaneous_coverage"),
)
# These appear wherever a method returns what they need.
USUAL = (
    *("mean", "bias", "relative_bias", "empirical_se", "mse", "rmse", "model_se", "mean_se"),
    *("relative_se_error", "relative_precision", "coverage", "bias_eliminated_coverage", "width"),
    *("rejection_rate", "type_i_error", *OF_A_FAMILY, "failure_rate"),
)
# These appear where they are asked for. Some follow from sums, and the others need every replicate.
FURTHER_SUMS = ("mae", "miss_below", "miss_above")
NEED_ROWS = ("median_bias", "median_absolute_error", "median_width")
FURTHER = (*FURTHER_SUMS, *NEED_ROWS)
MEASURES = (*USUAL[:-1], *FURTHER, USUAL[-1])

# The measures that are a share of the replicates, and so have a binomial error.
PROPORTIONS = (
    *("coverage", "bias_eliminated_coverage", "rejection_rate", "type_i_error", "failure_rate"),
    *("familywise_error_rate", "simultaneous_coverage", "miss_below", "miss_above"),
)

# The measures that `percent` shows as percentages.
PERCENTAGES = (
    *(*PROPORTIONS, *OF_A_FAMILY, SIZE_ADJUSTED),
    *("relative_bias", "relative_se_error", "relative_precision"),
)

# The power of the target's own scale that each of these measures has.
POWERS = {
    **dict.fromkeys(("mean", "bias", "empirical_se", "rmse", "model_se", "mean_se", "width"), 1),
    **dict.fromkeys(("mae", "median_bias", "median_absolute_error", "median_width"), 1),
    "mse": 2,
}

_ERROR = "an estimate, and a truth that is not a curve"
_INTERVAL = "an interval and a truth"
_FAMILY_OF_TESTS = "tests of a target whose truth or null is an Each, and a null for each element"
NEEDS = {
    "mean": "an estimate or an output",
    **dict.fromkeys(("bias", "mse", "rmse"), "an estimate and a truth"),
    **dict.fromkeys(("mae", "median_bias", "median_absolute_error"), _ERROR),
    "relative_bias": "an estimate, and a truth that is never 0 and is not a curve",
    "empirical_se": "at least two estimates of a target that is not a curve",
    **dict.fromkeys(("model_se", "mean_se"), "a standard error"),
    "relative_se_error": "an estimate and its standard error",
    "relative_precision": "estimates by two methods, one of them the study's reference",
    "coverage": _INTERVAL,
    **dict.fromkeys(("miss_below", "miss_above"), _INTERVAL + " that is not a curve"),
    "bias_eliminated_coverage": "an estimate, an interval and the replicates kept",
    **dict.fromkeys(("width", "median_width"), "an interval with both bounds"),
    "rejection_rate": "a p-value or a decision",
    "type_i_error": "a p-value or a decision, and a scenario in which the model's null is true",
    **dict.fromkeys(OF_A_FAMILY[:2], _FAMILY_OF_TESTS),
    "average_power": _FAMILY_OF_TESTS + ", of which some are false",
    "simultaneous_coverage": "intervals for a target whose truth is an Each",
    "failure_rate": "a target",
    SIZE_ADJUSTED: "p-values and the view size_adjusted (--size-adjusted)",
}


def lacking(measure: str) -> StudyError:
    """The error for a measure that the results cannot give."""
    if measure not in NEEDS:
        return StudyError(f"the measure {measure} gave no number for any target")
    return StudyError(f"no result has the measure {measure}, which needs {NEEDS[measure]}")

"""The table of estimates, and each quantity's name in words."""

import numpy as np
import pandas as pd

from experiments.analyze._comparison import Comparison

COLUMNS = ["quantity", "at", "estimate", "se", "lower", "upper", "p_value"]

# The differences, which on the log scale are reported as ratios.
_DIFFERENCES = {
    "bias": "Mean {noun}",
    "lower_limit": "Lower limit of agreement",
    "upper_limit": "Upper limit of agreement",
    "lower_limit_exact": "Lower limit, with its exact interval",
    "upper_limit_exact": "Upper limit, with its exact interval",
    "tdi": "Total deviation index",
    "tdi_lin": "The same by Lin's approximation",
    "tdi_distribution_free": "The same without a model",
    "percentile": "Range of the {noun}s",
    "reference_repeatability": "Repeatability of {0}",
    "test_repeatability": "Repeatability of {1}",
    "deming_bias": "The {noun} on Deming's line",
    "passing_bablok_bias": "The {noun} on Passing & Bablok's line",
    "bias_equivalence": "Equivalence of the means",
}
_WORDS = _DIFFERENCES | {
    "difference_sd": "SD of a difference",
    "difference_variance": "Variance of a difference",
    "coverage_probability": "Estimated share within the tolerance",
    "between_variance": "Its part between subjects",
    "within_variance": "Its part within subjects",
    "reference_mean": "Mean by {0}",
    "test_mean": "Mean by {1}",
    "between_reference": "Variance between subjects by {0}",
    "between_test": "Variance between subjects by {1}",
    "between_covariance": "Covariance between subjects",
    "within_reference": "Variance within subjects by {0}",
    "within_test": "Variance within subjects by {1}",
    "within_covariance": "Covariance within subjects",
    "between_test_of_equality": "Test of equal variances between subjects",
    "within_test_of_equality": "Test of equal variances within subjects",
    "joint_test_of_equality": "Test of both at once",
    "total_test_of_equality": "Test of equal total variances",
    "bias_adjusted": "Adjusted test of equal means",
    "between_adjusted": "Adjusted test of the variances between subjects",
    "within_adjusted": "Adjusted test of the variances within subjects",
    "between_equivalence": "Equivalence of the SDs between subjects, {1} over {0}",
    "within_equivalence": "Equivalence of the SDs within subjects, {1} over {0}",
    "minus_2_log_likelihood": "Deviance",
    "linked_correlation": "Correlation of the methods within a pair",
    "unlinked_correlation": "Correlation of the methods across pairs",
    "reference_correlation": "Correlation of two readings by {0}",
    "test_correlation": "Correlation of two readings by {1}",
    "z_rho": "Correlation of the true values, as Fisher's z",
    "homoscedasticity_test": "Test of constant error variances",
    "ccc": "Concordance correlation",
    "icc_agreement": "Intraclass correlation, for agreement",
    "icc_consistency": "Intraclass correlation, for consistency",
    "deming_intercept": "Intercept of Deming's line",
    "deming_slope": "Slope of Deming's line",
    "passing_bablok_intercept": "Intercept of Passing & Bablok's line",
    "passing_bablok_slope": "Slope of Passing & Bablok's line",
    "theta": "Growth of the SD with the magnitude",
    "error_variance": "Scale of the variance",
    "probability_of_agreement": "Probability of agreement",
    "potential_agreement": "The same after calibration",
    "conditional_probability": "Probability of agreement at a true value",
    "mean": "Mean true value",
    "fixed_bias": "Intercept of {1} on the true value",
    "proportional_bias": "Slope of {1} on the true value",
    "subject_sd": "SD of the true values",
    "reference_sd": "Error SD of {0}",
    "test_sd": "Error SD of {1}",
    "repeatability_ratio": "Error SD of {1}, calibrated, over that of {0}",
}
_WORDS |= {
    name.format(j + 1): f"{words} {{{j}}}"
    for name, words in {
        "beta{}": "Mean by",
        "log_sigma{}_sq": "Log scale of the error variance of",
        "log_psi{}_sq": "Log variance between subjects by",
        "delta{}": "Growth with the magnitude of the errors of",
        "log_constant{}": "Log constant in the errors of",
    }.items()
    for j in range(2)
}


def in_words(analysis: str, quantity: str, comparison: Comparison) -> str:
    if analysis == "band" and quantity.startswith("beta"):
        return f"The mean's coefficient of degree {quantity.removeprefix('beta')}"
    return _WORDS[quantity].format(*comparison.data.methods, noun=comparison.settings.units.noun)


def estimates(comparison: Comparison) -> pd.DataFrame:
    """A row for each figure, with its `analysis`, the `COLUMNS` and the `kind` of its interval."""
    rows = pd.DataFrame(
        {"analysis": name, **vars(row)}
        for name, findings in comparison.findings.items()
        for row in findings.rows
    )
    if comparison.settings.units.logarithmic:
        ratios = rows["quantity"].isin(_DIFFERENCES)
        figures = ["estimate", "lower", "upper"]
        with np.errstate(over="ignore"):
            rows.loc[ratios, figures] = np.exp(rows.loc[ratios, figures])
        rows.loc[ratios, "se"] *= rows.loc[ratios, "estimate"]
        rows.loc[ratios, "kind"] = (rows.loc[ratios, "kind"] + "; as a ratio").str.lstrip("; ")
        given = {float(np.log(level)): level for level in comparison.settings.at}
        rows["at"] = rows["at"].map(given).fillna(np.exp(rows["at"]))
    return rows

"""Whether a table of subjects by raters contradicts the normal model of the F intervals."""

import numpy as np

from estimators._core.arrays import Floats

_LEVEL = 0.01
_MOST_FOR_SHAPIRO = 5000  # beyond which its p-value is not calibrated


def rejects_normal_model(counts: Floats, means: Floats, squares: Floats) -> bool:
    """The arrays run over subjects and raters. The three tests have Bonferroni's adjustment.

    The subjects' means should be normal, and so should the contrasts between raters. Any repeats
    should be equally noisy on every subject.
    """
    from scipy.linalg import helmert

    contrasts = (means - means.mean(axis=0)) @ helmert(means.shape[1]).T
    p_values = [
        _shapiro(means.mean(axis=1)),
        _shapiro(contrasts.ravel()),
        _bartlett(squares.sum(axis=1), (counts - 1).sum(axis=1)),
    ]
    return min(p_values) < _LEVEL / len(p_values)


def _shapiro(values: Floats) -> float:
    """The p-value of Shapiro & Wilk (1965), on evenly spaced quantiles if there are too many."""
    from scipy.stats import shapiro

    if not values.std() > 0:
        return 1.0
    if len(values) > _MOST_FOR_SHAPIRO:
        values = np.quantile(values, (np.arange(_MOST_FOR_SHAPIRO) + 0.5) / _MOST_FOR_SHAPIRO)
    return float(shapiro(values / values.std()).pvalue)


def _bartlett(squares: Floats, df: Floats) -> float:
    """The p-value of Bartlett's (1937) test of equal variances, for the subjects that have any."""
    from scipy.special import chdtrc

    squares, df = squares[squares > 0], df[squares > 0]
    if len(df) < 2:
        return 1.0
    statistic = df.sum() * np.log(squares.sum() / df.sum()) - df @ np.log(squares / df)
    correction = 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (len(df) - 1))
    return float(chdtrc(len(df) - 1, max(statistic / correction, 0)))

"""Several models fitted to each of many data sets. One data set is a block of one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Bools, Floats, Ints
from estimators._core.errors import DataError, FitError
from estimators._core.jit import kernel
from estimators._core.readings import Readings, ReadingsBlock
from estimators.kronecker._kenward_roger import DIFFERENCE_VARIANCE, infer
from estimators.kronecker._likelihood import SIZE
from estimators.kronecker._maximise import Model, maximise
from estimators.kronecker._strata import Moments, by_subject, moments_of, stratify

SOUND, _FEW_SUBJECTS, _FLAT_REFERENCE, _FLAT_TEST, _NO_PAIRS, _COLLINEAR = range(6)
_NOT_CONVERGED, _SINGULAR_INFORMATION, _LOCAL_MAXIMUM = range(6, 9)

_LEAST_SUBJECTS = 3
_LEAST_UNSHARED = 1e-10  # the share of one method's errors that the other's must leave unexplained
_ROUNDING = 1e-6  # by which a hypothesis may seem to raise the log-likelihood

_UNLINK = "take the readings as not linked"
_FLAT = "no subject has two different readings by {}, so its error variance cannot be estimated"
_FAULTS = {
    _FEW_SUBJECTS: f"the model needs {_LEAST_SUBJECTS} subjects with readings by both methods",
    _FLAT_REFERENCE: _FLAT.format("{0}"),
    _FLAT_TEST: _FLAT.format("{1}"),
    _NO_PAIRS: f"no reading by {{0}} is linked with one by {{1}}; {_UNLINK}",
    _COLLINEAR: (
        "within subjects, the linked readings are too few or perfectly correlated, so the "
        f"likelihood has no maximum; {_UNLINK}"
    ),
    _NOT_CONVERGED: "the fit did not converge; there may be too few subjects or repeated readings",
    _SINGULAR_INFORMATION: "the readings do not determine every variance and covariance",
    _LOCAL_MAXIMUM: "the fit stopped at a local maximum, below that of a smaller model",
}


class Fits(NamedTuple):
    """Each array runs over the data sets. The first three then run over the models.

    `se` and `df` are the first model's, as `infer` fills them. A data set with a fault has none of
    its figures defined.
    """

    log_likelihoods: Floats
    parameters: Floats
    singular: Bools
    se: Floats
    df: Floats
    faults: Ints

    @property
    def likelihood_ratios(self) -> Floats:
        """−2 ln Λ for each later model against the first, which contains them."""
        return np.maximum(2 * (self.log_likelihoods[:, :1] - self.log_likelihoods[:, 1:]), 0)

    def failures(self) -> dict[str, Bools]:
        """Each reason, with a mask of the data sets that it applies to."""
        methods = "the reference method", "the test method"
        found = set(self.faults.tolist()) - {SOUND}
        return {_FAULTS[fault].format(*methods): self.faults == fault for fault in sorted(found)}


def fit_block(data: Readings | ReadingsBlock, models: Sequence[Model]) -> Fits:
    subjects = by_subject(data)
    shape = len(subjects), len(models)
    fits = Fits(
        log_likelihoods=np.full(shape, np.nan),
        parameters=np.full((*shape, SIZE), np.nan),
        singular=np.zeros(shape, dtype=bool),
        se=np.full((len(subjects), DIFFERENCE_VARIANCE + 1), np.nan),
        df=np.full((len(subjects), 3), np.nan),
        faults=np.zeros(len(subjects), dtype=np.int64),
    )
    _fit_each(subjects, np.ones(subjects.shape[1]), np.array(models, dtype=float), *fits)
    return fits


def fit_one(data: Readings, models: Sequence[Model]) -> Fits:
    """`fit_block`, with a fault raised."""
    fits = fit_block(data, models)
    if (fault := int(fits.faults[0])) != SOUND:
        error = DataError if fault < _NOT_CONVERGED else FitError
        raise error(_FAULTS[fault].format(*data.methods))
    return fits


@kernel
def fault_of(moments: Moments, linked: bool) -> int:
    """Why the data cannot support the model, or SOUND."""
    first, products, second = moments.paired
    if moments.subjects < _LEAST_SUBJECTS:
        return _FEW_SUBJECTS
    if not moments.error_variances[0] > 0:
        return _FLAT_REFERENCE
    if not moments.error_variances[1] > 0:
        return _FLAT_TEST
    if linked and moments.error_shares[1] == 0:
        return _NO_PAIRS
    shared = (products / first) * (products / second)
    if linked and moments.paired_df > 0 and not shared < 1 - _LEAST_UNSHARED:
        return _COLLINEAR
    return SOUND


@kernel
def _fit_each(
    subjects: Floats,
    weights: Floats,
    models: Floats,
    log_likelihoods: Floats,
    parameters: Floats,
    singular: Bools,
    se: Floats,
    df: Floats,
    faults: Ints,
) -> None:
    for i in range(len(subjects)):
        moments = moments_of(subjects[i], weights)
        faults[i] = fault_of(moments, models[0, 3] != 0)
        strata = stratify(subjects[i], weights, moments)
        for m in range(len(models)):
            if faults[i] != SOUND:
                break
            model = Model(models[m, 0], models[m, 1], models[m, 2], models[m, 3] != 0)
            best = maximise(strata, moments, model, parameters[i, m])
            log_likelihoods[i, m], singular[i, m] = best.log_likelihood, best.singular
            if math.isnan(best.log_likelihood):
                faults[i] = _NOT_CONVERGED
            elif best.log_likelihood > log_likelihoods[i, 0] + _ROUNDING:
                faults[i] = _LOCAL_MAXIMUM
            elif m == 0 and not infer(strata, model, best, parameters[i, m], se[i], df[i]):
                faults[i] = _SINGULAR_INFORMATION

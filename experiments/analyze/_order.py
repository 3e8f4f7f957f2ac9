"""One arrangement of the readings, whatever the order of the rows and the names of the subjects.

Random draws, ties and the contrasts that test normality all depend on the arrangement. So the
readings are sorted by their values, and then shuffled in a fixed way, as sorted values would not
look like a sample.
"""

import dataclasses

import numpy as np

from estimators import Readings
from experiments.analyze.reader.forms import Found

_MOST_KEYS = 500


def arranged(found: Found, *, linked: bool) -> tuple[Found, np.ndarray]:
    """The readings so arranged, and the subject and column at which each stood before.

    Linked readings keep their partners. The places have the shape (2, methods, subjects, columns).
    """
    data, rng = found.readings, np.random.default_rng(0)
    both = np.stack([data.reference, data.test])
    absent = np.isnan(both)
    if linked:
        absent[:] = absent.sum(axis=0) == 2
        columns = np.stack([np.lexsort((*both, absent[0]))] * 2)
    else:
        columns = both.argsort(axis=2)
    columns = columns[:, :, : (~absent).sum(axis=2).max()]

    ordered = np.take_along_axis(both, columns, axis=2)
    # Long recordings are put in order by their least readings, and any that tie by their sums.
    by_values = np.hstack([np.nansum(ordered, axis=2).T, *ordered[:, :, :_MOST_KEYS]])
    subjects = np.lexsort(by_values.T)[rng.permutation(len(data))]
    columns, missing = columns[:, subjects], np.isnan(ordered[:, subjects])
    # Whole pairs come first, then readings without a partner, and then the empty places.
    if linked:
        keys = np.stack([missing.sum(axis=0) + rng.random(missing.shape[1:])] * 2)
    else:
        keys = missing + rng.random(missing.shape)
    columns = np.take_along_axis(columns, keys.argsort(axis=2), axis=2)

    places = np.stack(np.broadcast_arrays(subjects[:, None], columns))
    chosen = np.arange(2)[:, None, None], *places
    labels = [data.subjects[i] for i in subjects]
    readings = Readings(*both[chosen], subjects=labels, methods=data.methods)
    rows = None if found.rows is None else found.rows[chosen]
    return dataclasses.replace(found, readings=readings, rows=rows, visits=None), places

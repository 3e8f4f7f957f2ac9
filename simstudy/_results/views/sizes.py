"""The rows of a summary for size-adjusted power."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import StudyError
from simstudy._measures.size_adjusted import size_adjusted_power
from simstudy._results.labels import places_by_labels, with_key_types
from simstudy._results.partners import describe_values
from simstudy._results.stored import Stored, partners_in
from simstudy._store.columns import TABLES


def size_adjusted(results: Stored, null: Mapping[str, Any]) -> pd.DataFrame:
    """Rows for the summary. `null` has the grid values of the scenarios that give the sizes."""
    keys = results.manifest["grid_keys"]
    alpha = results.manifest["study"]["alpha"]
    partners = partners_in(results, null)
    rows = results.replicates
    tested = rows[rows["p_value"].notna()]
    if tested.empty:
        raise StudyError("size-adjusted power needs p-values, and no method gives any")
    p_values = tested["p_value"].to_numpy()
    is_false = tested["null"].eq(False).fillna(False)
    cells = places_by_labels(tested, [*keys, "method", "target"])
    samples = {cell: np.sort(p_values[places]) for cell, places in cells.items()}
    not_null = {cell for cell, places in cells.items() if is_false.to_numpy()[places].any()}

    summary = []
    for cell, sample in samples.items():
        scenario = cell[: len(keys)]
        partner = (*partners.get(scenario, ()), *cell[len(keys) :])
        size = scenario[keys.index(alpha)] if alpha in keys else alpha
        if partner in samples and partner not in not_null and len(samples[partner]) * size >= 1:
            summary.append((*cell, *size_adjusted_power(sample, samples[partner], size)[:4], 0))
    if not summary:
        raise StudyError(
            f"no test has a true null and at least 1/alpha p-values where {describe_values(null)}"
        )
    return with_key_types(pd.DataFrame(summary, columns=[*keys, *TABLES["summary"]]), rows, keys)

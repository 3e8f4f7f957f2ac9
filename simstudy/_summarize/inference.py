"""The intervals and tests that a standard error implies, where a file does not give its own."""

import numpy as np
import pandas as pd
from scipy import special

from simstudy._errors import StudyError


def add_inference(frame: pd.DataFrame, level: float) -> list[str]:
    """For each method and target in turn. Returns a note on each thing that was added."""
    if not {"estimate", "se"} <= set(frame):
        if "df" in frame:
            return ["The degrees of freedom were not used, as there are no standard errors."]
        return []

    def has(*columns: str) -> pd.Series:
        given = frame[[name for name in columns if name in frame]].notna().any(axis=1)
        return given.groupby([frame["scenario"], frame["method"], frame["target"]]).transform("any")

    def fill(column: str, rows: pd.Series, values: pd.Series) -> None:
        if rows.any():
            frame.loc[rows, column] = values[rows]

    estimate, se = frame["estimate"], frame["se"]
    if "df" in frame and (frame["df"] <= 0).any():
        raise StudyError("the degrees of freedom must be positive")
    df = frame["df"].where(has("df"), np.inf) if "df" in frame else pd.Series(np.inf, frame.index)
    law = "t" if "df" in frame else "normal"
    has_se = has("se") & has("estimate")
    has_limits = has("lower", "upper")
    has_p = has("p_value")
    has_test = has_p | has("reject")
    p_value = 2 * special.stdtr(df, -(estimate / se).abs())
    notes = []
    rows = has_se & ~has_limits
    if rows.any():
        half = special.stdtrit(df, (1 + level) / 2) * se
        fill("lower", rows, estimate - half)
        fill("upper", rows, estimate + half)
        notes.append(
            f"The intervals are two-sided {100 * level:g}% {law} ones, from the standard errors."
        )
        disagrees = ((p_value - frame.get("p_value", p_value))[rows & has_p].abs() > 0.01).any()
        if disagrees and "df" not in frame:
            raise StudyError(
                "the file's own p-values are not those of a two-sided normal test of zero, so its "
                "program's intervals may not be normal ones; give --lower and --upper, or --df, "
                "which is inf for normal intervals"
            )
    rows = has_se & ~has_test & ~has_limits
    if rows.any():
        fill("p_value", rows, p_value)
        notes.append(f"The test is the two-sided {law} (Wald) test that the true value is zero.")
    rows = has_se & ~has_test & has_limits
    if rows.any():
        lower, upper = (
            frame.get(side, pd.Series(np.nan, frame.index)) for side in ("lower", "upper")
        )
        fill(
            "reject",
            rows,
            ((lower > 0) | (upper < 0)).astype(float).where(lower.notna() | upper.notna()),
        )
        notes.append(
            "The test rejects a true value of zero where the file's own interval leaves it out."
        )
    if "truth" in frame:
        fill(
            "null", has_se & ~has_test & frame["truth"].notna(), (frame["truth"] == 0).astype(float)
        )
    return notes

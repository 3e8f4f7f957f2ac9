"""Reading the columns that are more than plain numbers: decisions, variances and p-values."""

import numpy as np
import pandas as pd

from simstudy._errors import counted
from simstudy._reader.sheet import Sheet

SWITCHES = ("reject", "converged")
_SIGN = r"^(<=?|≤|>)\s*"
_JUST_ABOVE = 1e-4  # so that >0.05 does not reject at 0.05
_TRUTH_VALUES = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "faux"), 0.0),
}


def read_values(sheet: Sheet, named: dict[str, list[str]], alpha: float) -> dict[str, np.ndarray]:
    """For each role, a matrix with its columns. A variance becomes a standard error."""
    by_role = {
        role: np.column_stack([_switches(sheet, column) for column in named[role]])
        for role in SWITCHES
        if role in named
    }
    numeric = {role: columns for role, columns in named.items() if role not in SWITCHES}
    bare = sheet.only(np.ones(len(sheet)))
    for column in named.get("p_value", ()):
        if _signs(sheet, column).any():
            bare = bare.with_text(column, sheet.text(column).str.replace(_SIGN, "", regex=True))
    numbers = bare.numbers([column for columns in numeric.values() for column in columns])
    sheet.notes = bare.notes
    for role, columns in numeric.items():
        by_role[role], numbers = np.hsplit(numbers, [len(columns)])
    for place, column in enumerate(named.get("p_value", ())):
        by_role["p_value"][:, place] = _bounded(sheet, column, by_role["p_value"][:, place], alpha)
    if "variance" in by_role:
        variance = by_role.pop("variance")
        by_role["se"] = np.sign(variance) * np.sqrt(np.abs(variance))
        if negative := int((variance < 0).sum()):
            count = counted(negative, "negative variance")
            sheet.notes.append(f"The failures include {count}, as 'se is negative'.")
    return by_role


def are_words_for_truth(sheet: Sheet, column: str) -> bool:
    text = sheet.text(column).dropna()
    return len(text) > 0 and bool(text.str.lower().isin(_TRUTH_VALUES).all())


def are_switches(sheet: Sheet, column: str) -> bool:
    return not _as_switches(sheet.text(column).dropna()).isna().any()


def _as_switches(text: pd.Series) -> pd.Series:
    words = text.str.lower().str.replace(r"[.,]0+$", "", regex=True)
    return words.map(_TRUTH_VALUES | {"1": 1.0, "0": 0.0}).astype(float)


def _switches(sheet: Sheet, column: str) -> np.ndarray:
    text = sheet.text(column)
    values = _as_switches(text)
    unreadable = text.index[values.isna() & text.notna()]
    if len(unreadable):
        place = unreadable.tolist()[0]
        raise sheet.error(place, f"{column} is {text[place]!r}; write true or false, or 1 or 0")
    return values.to_numpy()


def _signs(sheet: Sheet, column: str) -> np.ndarray:
    """-1 where a cell gives an upper limit, as <.0001 does, and 1 where it gives a lower one."""
    first = sheet.text(column).str[:1].fillna("")
    return first.isin([">"]).to_numpy(int) - first.isin(["<", "≤"]).to_numpy(int)


def _bounded(sheet: Sheet, column: str, values: np.ndarray, alpha: float) -> np.ndarray:
    """A limit stands for its p-value, provided that it decides the test."""
    signs = _signs(sheet, column)
    undecided = np.flatnonzero(signs * (values - alpha) < 0)
    if len(undecided):
        place = int(undecided[0])
        cell = sheet.text(column)[place]
        raise sheet.error(place, f"{column} is {cell!r}, which decides no test of size {alpha:g}")
    return np.where(signs > 0, np.minimum(values * (1 + _JUST_ABOVE), 1), values)

"""Labels that stand only on the first of their rows, as merged cells leave them."""

from typing import Self

import numpy as np
import pandas as pd

from simstudy.extend import Sheet


def is_merged(text: pd.Series) -> bool:
    """Whether most labels have an empty cell below them, and each differs from the next."""
    present = text.notna().to_numpy()
    if (present[:-1] & ~present[1:]).sum() <= present.sum() / 2:
        return False
    return bool(np.diff(pd.factorize(text[present])[0]).all())


def label_text(sheet: Sheet, column: str) -> pd.Series:
    """The column's text, as it would be if it held labels."""
    text = sheet.text(column)
    return text.ffill() if is_merged(text) else text


def filled_down(sheet: Sheet, column: str) -> Sheet:
    """The sheet with a label in each row of that column, if its cells were merged."""
    return _Filled(sheet, column) if is_merged(sheet.text(column)) else sheet


class _Filled(Sheet):
    def __init__(self, sheet: Sheet, column: str) -> None:
        vars(self).update(vars(sheet))
        text = sheet.text(column)
        earlier = sheet._filled if isinstance(sheet, _Filled) else {}
        self._filled: dict[str, pd.Series] = earlier | {column: text.ffill()}
        count = self._filled[column].count() - text.count()
        self.notes = [
            *sheet.notes,
            f"{column} has each label only on the first of its rows, as merged cells do, so the "
            f"labels were filled down into {count:,} empty cell{'s' * int(count > 1)}.",
        ]

    def text(self, column: str) -> pd.Series:
        return self._filled[column] if column in self._filled else super().text(column)

    def only(self, rows: np.ndarray) -> Self:
        part = super().only(rows)
        part._filled = {c: text[rows].reset_index(drop=True) for c, text in self._filled.items()}
        return part

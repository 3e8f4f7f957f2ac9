"""Labels that stand only on the first of their rows, as merged cells leave them."""

import numpy as np
import pandas as pd

from experiments.analyze._words import counted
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
    text = sheet.text(column)
    if not is_merged(text):
        return sheet
    filled = sheet.with_text(column, text.ffill())
    count = filled.text(column).count() - text.count()
    filled.notes.append(
        f"{column} has each label only on the first of its rows, as merged cells do, so the "
        f"labels were filled down into {counted(count, 'empty cell')}."
    )
    return filled

"""Reading figures and the names of measures as papers print them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from simstudy._errors import StudyError, counted
from simstudy._measures.table import PERCENTAGES, TABLE
from simstudy._reader import numerals
from simstudy._reader.sheet import Sheet
from simstudy._report.names import Names
from simstudy._text import folded

_SIGNS = {"−": "-", "–": "-", "≈": "~", "about": "~", "≤": "<", "≥": ">", "·": "."}
_FACTOR = re.compile(r"\s*\(?[×x*]\s*(1(?:,?0)+)\)?\s*$")
_FOOTNOTE = r"[*†‡§¶ᵃᵇᶜᵈ]*"
_ERROR = r"(?P<error>\([<\d.,]+%?\)|\[[<\d.,]+%?\]|±[\d.,]+%?)?"
_FIGURE = (
    r"^(?P<limit>[<>~]?)(?P<digits>[-+]?[\d.,]+(?:e[-+]?\d{1,2})?)(?P<percent>%?)"
    rf"{_FOOTNOTE}{_ERROR}(?P<last>%?){_FOOTNOTE}$"
)


class Heading(NamedTuple):
    """What a heading such as "Power (%)", "Bias × 100" or "effect.bias" says."""

    measure: str
    in_percent: bool = False
    factor: float | None = None
    target: str | None = None


def read_heading(words: str, known: pd.DataFrame, names: Names) -> Heading | None:
    """`known` has the targets and the measures of the results."""
    measures = known["measure"].unique().tolist()
    spellings = {folded(name): m for m in measures if m in TABLE for name in TABLE[m].other_names}
    spellings |= {folded(names.measure(m)): m for m in measures}
    spellings |= {folded(m): m for m in measures} | {m: m for m in measures}
    if measure := spellings.get(words, spellings.get(folded(words))):
        return Heading(measure)
    target, _, rest = words.rpartition(".")
    if (known["target"] == target).any() and (heading := read_heading(rest, known, names)):
        return heading._replace(target=target)
    times = _FACTOR.search(words)
    if times and (heading := read_heading(words[: times.start()], known, names)):
        return heading._replace(factor=float(times[1].replace(",", "")))
    bare = re.sub(r"\((mc)?se\)$", "", folded(words))
    without_percent = re.sub(r"\(%\)|,?%", "", bare)
    in_percent = without_percent != bare
    measure = spellings.get(without_percent)
    # Bias in percent is not the bias times 100.
    is_known = measure and (measure in PERCENTAGES or not in_percent)
    return Heading(measure, in_percent) if measure and is_known else None


def printed_figures(sheet: Sheet, columns: Sequence[str]) -> dict[tuple[int, str], str]:
    """The figures by place and column, as text, since their digits show their rounding."""
    cells = pd.concat({column: sheet.text(column).dropna() for column in columns})
    cells = cells[~cells.isin(["-", "–", "—"])]
    if cells.empty:
        raise StudyError(f"{sheet.name} has no figures under {', '.join(columns)}")
    if blank := len(sheet) - cells.index.get_level_values(1).nunique():
        sheet.notes.append(f"Skipped {counted(blank, 'row')} with no printed figure.")
    if any(map(sheet.is_numeric, columns)) or Path(sheet.name).suffix.lower() == ".xlsx":
        sheet.notes.append("A figure that is stored as a number has lost its final zeros.")
    texts = cells.str.lower().str.replace(r"\s+", "", regex=True)
    for sign, plain_sign in _SIGNS.items():
        texts = texts.str.replace(sign, plain_sign)
    parts = texts.str.extract(_FIGURE).fillna("")
    unreadable = parts.index[~numerals.are_numbers(parts["digits"])]
    if len(unreadable):
        column, place = unreadable.tolist()[0]
        fault = "write a figure such as 0.951, .951 (.007), 95.1%, <0.001 or ~5"
        raise sheet.error(place, f"{column} is {cells[column, place]!r}; {fault}")
    if (parts["error"] != "").any():
        sheet.notes.append("The paper's errors are found from its replicates, not from brackets.")
    bare, filled = sheet, list(parts.index.unique(0))
    for column in filled:
        bare = bare.with_text(column, parts["digits"][column])
    digits = pd.concat(bare.with_decimal_points(filled))
    sheet.notes = bare.notes
    texts = parts["limit"] + digits + (parts["percent"] + parts["last"]).str[:1]
    return {(place, column): text for (column, place), text in texts.items()}

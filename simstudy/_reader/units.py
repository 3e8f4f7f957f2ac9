"""Recognising a row of units under a table's header.

A first row of data can be all text too, such as "<5" or "haemolysed", and must not be dropped. So a
row counts only if its cells are written as units are.
"""

import re
import unicodedata

_PREFIXED = r"[kdcmμunpf]?(g|l|m|mol|eq|osm|s|v|a|w|j|n|pa|hz|iu|u|kat|bq|gy|sv|cal|bar)"
_NAMED = (
    r"mm ?hg|cm ?h2o|torr|bpm|rpm|ppm|ppb|psi|db|°[cf]?|deg(rees?)? ?[cf]?|secs?|seconds?|msec|"
    r"mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|months?|y|yrs?|years?|lbs?|oz|in|inch(es)?|ft|"
    r"%|‰|percent|units?|ratio|points?|score|counts?|cells|copies|beats|breaths|steps|au|hu|ph|inr|"
    r"[x×*]? ?10[\^*e]?\d{1,2}"
)
_FACTOR = rf"(\d[\d.]* ?)?({_PREFIXED}|{_NAMED})(\^?[-−]?\d)?"
_UNIT = re.compile(rf"(1?/)?{_FACTOR}(( ?[/·*.] ?| per | ){_FACTOR})*")
_BRACKETED = re.compile(r"\[[^<>]+\]|\([^<>]+\)")
_NO_UNIT = re.compile(r"|[-–—#]|no\.?|nr\.?|id|text|none|n/?a")


def is_row_of_units(cells: list[str]) -> bool:
    """Whether each cell is a unit or stands for none, and they are not all missing values."""
    texts = [unicodedata.normalize("NFKC", cell).casefold() for cell in cells]
    named = [text for text in texts if not _NO_UNIT.fullmatch(text)]
    return all(map(_is_unit, named)) if named else set(texts) <= {"", "-", "–", "—"}


def _is_unit(text: str) -> bool:
    """A value with its unit, such as "5 mg", is not one."""
    if re.match(r"[\[(]?[-+]?(?!10[\^*e]?\d{1,2} ?/|1/)\d", text):
        return False
    return bool(_BRACKETED.fullmatch(text) or _UNIT.fullmatch(text))

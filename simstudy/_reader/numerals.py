"""The one rule for how a table writes its numbers.

A number has a decimal point or a decimal comma, and the other sign may mark its thousands. Most
numbers show which. One such as 1,250 or 1.250 does not, and takes the mark of the others.
"""

import pandas as pd

from simstudy._reader.header import SPACE, SPACED_THOUSANDS

POINT, COMMA = ".", ","
_FORMS = {
    mark: rf"[-+]?(((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"(e[-+]?\d+)?|inf|infinity)"
    for mark, other in ((POINT, COMMA), (COMMA, POINT))
}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_UNCLEAR = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def tidied(text: pd.Series) -> pd.Series:
    """In lower case, with a keyboard's signs and digits, and with no spaces between thousands."""
    text = text.dropna().str.lower().str.replace("−", "-")
    if text.str.contains("[０-９]").any():
        text = text.str.translate(_FULL_WIDTH)
    spaced = text.str.fullmatch(f"[-+]?{SPACED_THOUSANDS}")
    return text.mask(spaced, text.str.replace(SPACE, "", regex=True)) if spaced.any() else text


def are_numbers(text: pd.Series, mark: str | None = None) -> pd.Series:
    """Whether each tidied cell is a number with this decimal mark, or else with either."""
    return text.str.fullmatch(_FORMS[mark] if mark else f"({_FORMS[POINT]}|{_FORMS[COMMA]})")


def unclear(text: pd.Series) -> pd.Series:
    """The cells that are one number with a decimal point, and another with a decimal comma."""
    return text[text.str.fullmatch(_UNCLEAR)]


def marks_shown(text: pd.Series, separator: str) -> dict[str, pd.Series]:
    """Each decimal mark that some of these cells must have, with those cells.

    A table with no separator, such as a workbook, stores numbers. They come to us with a decimal
    point and no final zero.
    """
    by_point, by_comma = are_numbers(text, POINT), are_numbers(text, COMMA)
    if not separator:
        by_comma &= ~text.str.fullmatch(r"[-+]?\d+\.\d\d[1-9]")
    shown = {POINT: text[by_point & ~by_comma], COMMA: text[by_comma & ~by_point]}
    return {mark: cells for mark, cells in shown.items() if len(cells)}


def mark_of_table(columns: list[pd.Series], asked: pd.Series, separator: str) -> str | None:
    """The decimal mark for the `asked` cells, which do not show theirs. None if it is in doubt."""
    # A figure may be dressed, as in <0,001 or 94,8% (0,7).
    bare = [
        tidied(column.str.replace(r"^[<>~]\s*|\s*[%*(].*", "", regex=True)) for column in columns
    ]
    numbers = pd.concat([asked, *(cells for cells in bare if are_numbers(cells).mean() >= 0.5)])
    shown = marks_shown(numbers, separator)
    if len(shown) == 1:
        return next(iter(shown))
    if unclear(asked).str.contains(COMMA).any():
        return COMMA if separator == ";" else None
    # Decimal commas come with other separators, and there round numbers may well be thousands.
    are_round = unclear(numbers).str.endswith("0").all()
    among_whole = separator == ";" and asked.str.fullmatch(r"\d{2,}").any()
    return None if separator not in ("", ",") and (are_round or among_whole) else POINT


def with_point(text: pd.Series, mark: str) -> pd.Series:
    """Numbers with this decimal mark, as Python writes them. They keep their final zeros."""
    if mark == POINT:
        return text.str.replace(COMMA, "")
    return text.str.replace(POINT, "", regex=False).str.replace(COMMA, POINT)

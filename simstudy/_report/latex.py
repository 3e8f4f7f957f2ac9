"""A table as LaTeX that needs only the booktabs package, and fits the page of an article.

TeX measures text only when it runs, so widths are estimated here from those of Computer Modern.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from simstudy._report.layout import NUMBER, Layout, plain
from simstudy._report.rich import Rich, rendered

_PAGE = 340  # points; the article class has 345
_MOST_ROWS = 38  # in one tabular, which TeX cannot break over pages
_WIDEST_LABEL = 110
_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "−": "$-$",
}
# What the encoding OT1 has, by LaTeX's guide to font encodings.
_USUAL_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_USUAL_LETTERS = "ßæÆœŒøØłŁıµªºℓ"
_WIDTHS = {
    3.4: " .,:;'!iljfI",
    4.0: "()[]rst-",
    5.0: "0123456789aceghkovxyz/_",
    5.6: "bdnpquJS",
    8.4: "mw%",
}
_WIDTH_OF = {sign: width for width, signs in _WIDTHS.items() for sign in signs} | {
    "M": 9.2,
    "W": 10.3,
}
_FIGURE = re.compile(r"(-?)(\d+)(\.\d+)?((?: \(<?[\d.]+\))?(?: \[[\d,]+\])?)")


class _Size(NamedTuple):
    """A size of type that a table may be set in, to make it fit the page."""

    command: str
    scale: float
    gap: int  # points on each side of a column

    def room(self, width: float) -> float:
        return width * self.scale + 2 * self.gap

    def room_for(self, text: str) -> float:
        return self.room(_width(text))


_SIZES = (_Size("", 1, 6), _Size(r"\small", 0.93, 4), _Size(r"\footnotesize", 0.85, 3))


def escaped(text: str) -> str:
    if not isinstance(text, Rich) and NUMBER.fullmatch(text) and text.startswith("-"):
        text = "−" + text[1:]
    return rendered(text, lambda part: "".join(map(_sign, plain(part))), plain)


def _sign(sign: str) -> str:
    if sign.isascii() or sign in _SIGNS:
        return _SIGNS.get(sign, sign)
    if _needs_other_fonts(sign):
        return sign
    from pylatexenc.latexencode import unicode_to_latex

    return "{" + unicode_to_latex(sign, unknown_char_warning=False) + "}"


def _needs_other_fonts(sign: str) -> bool:
    """Whether LaTeX's default encoding lacks this letter. Greek ones are set as mathematics."""
    base, *accents = list(unicodedata.normalize("NFD", sign))
    if base.isascii():
        return not set(accents) <= set(_USUAL_ACCENTS)
    is_greek = "GREEK" in unicodedata.name(base, "") and not accents
    return sign in "«»‹›„‚" or (sign.isalpha() and not is_greek and sign not in _USUAL_LETTERS)


def _width(text: str) -> float:
    signs = (sign for sign in text if not unicodedata.combining(sign))
    width = sum(_WIDTH_OF.get(sign, 7.8) for sign in signs)
    return width + 6 if isinstance(text, Rich) else width


def to_latex(layout: Layout, title: str, notes: Sequence[str]) -> str:
    """In the largest type at which it fits, and otherwise in several parts."""
    columns = [
        _label_column(cells) if number < layout.stub else _aligned(cells)
        for number, cells in enumerate(zip(*layout.rows, strict=True))
    ] or [([], 0.0)] * layout.width
    heads = [
        _wrapped(text, max(width, 30.0))
        for text, (_, width) in zip(layout.header[-1], columns, strict=True)
    ]
    widths = [
        max(width, *map(_width, lines)) for lines, (_, width) in zip(heads, columns, strict=True)
    ]
    options = []
    for size in _SIZES:
        sizes = layout.widened([*map(size.room, widths)], size.room_for)
        options.append((layout.panels(sizes, _PAGE), size, sizes))
    panels, size, sizes = min(options, key=lambda option: len(option[0]))
    parts = []
    for panel in panels:
        for start in range(0, max(len(layout.rows), 1), _MOST_ROWS):
            rows = range(start, min(start + _MOST_ROWS, len(layout.rows)))
            parts.append(_tabular(layout, panel, rows, [cells for cells, _ in columns], heads))
    if notes:
        width = min(max(sum(sizes[c] for c in panels[-1]) - 2 * size.gap, 0), _PAGE - 2 * size.gap)
        cell = r"\footnotesize\raggedright " + " ".join(map(escaped, notes))
        parts[-1].insert(-1, rf"\multicolumn{{{len(panels[-1])}}}{{p{{{width:.0f}pt}}}}{{{cell}}}")
    body = "\n\n\\medskip\\noindent\n".join("\n".join(lines) for lines in parts)
    if size.command:
        body = rf"{{{size.command}\setlength{{\tabcolsep}}{{{size.gap}pt}}%" + f"\n{body}}}"
    texts = [*notes, *(text for row in (*layout.header, *layout.rows) for text in row)]
    needs = "Needs booktabs"
    if any(isinstance(text, Rich) for text in texts):
        needs += ", and for its labels perhaps amsmath and amssymb"
    if any(map(_needs_other_fonts, {sign for text in texts for sign in text})):
        needs += ", and for some letters XeLaTeX, or fontenc with an encoding such as T1 or T2A"
    comments = [plain(title), needs]
    return "\n".join([*(f"% {text}" for text in comments if text), r"\noindent", body, ""])


def _tabular(
    layout: Layout, panel: list[int], rows: range, columns: list[list[str]], heads: list[list[str]]
) -> list[str]:
    kinds = "".join("l" if column < layout.stub else "c" for column in panel)
    lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule"]
    for level in range(len(layout.header) - 1):
        spans = list(layout.spans(level, panel))
        cells = (
            rf"\multicolumn{{{len(c)}}}{{c}}{{{escaped(t)}}}" if t or c[1:] else ""
            for t, c in spans
        )
        ends = ((panel.index(c[0]) + 1, panel.index(c[-1]) + 1) for t, c in spans if t)
        rules = "".join(rf"\cmidrule(lr){{{first}-{last}}}" for first, last in ends)
        lines.append(f"{' & '.join(cells)} \\\\ {rules}".rstrip())
    cells = (_heading(heads[column], kind) for column, kind in zip(panel, kinds, strict=True))
    lines += [" & ".join(cells) + r" \\", r"\midrule"]
    for row in rows:
        same = layout.repeated(row) if row > rows.start else 0
        if layout.stub > 1 and not same and row > rows.start and layout.is_grouped:
            lines.append(r"\addlinespace")
        lines.append(" & ".join("" if c < same else columns[c][row] for c in panel) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _heading(lines: list[str], kind: str) -> str:
    """Several lines, of which the last is level with the other headings."""
    body = r"\\".join(rf"\strut {escaped(line)}" for line in lines[:-1])
    return rf"\shortstack[{kind}]{{{body}\\{escaped(lines[-1])}}}" if body else escaped(lines[0])


def _label(lines: list[str]) -> str:
    """Several lines, of which the first is level with the row's figures."""
    body = "".join(rf"\hbox{{\strut {escaped(line)}}}" for line in lines)
    return rf"\vtop{{{body}}}" if lines[1:] else escaped(lines[0])


def _wrapped(text: str, width: float) -> list[str]:
    """Lines of about this width. Mathematics is not broken."""
    if isinstance(text, Rich):
        return [text]
    lines = [""]
    for word in text.split(" "):
        if lines[-1] and _width(f"{lines[-1]} {word}") > width:
            lines.append(word)
        else:
            lines[-1] = f"{lines[-1]} {word}".lstrip()
    return lines


def _label_column(cells: Sequence[str]) -> tuple[list[str], float]:
    wrapped = [_wrapped(cell, _WIDEST_LABEL) for cell in cells]
    widest = max(_width(line) for lines in wrapped for line in lines)
    return [*map(_label, wrapped)], widest


def _aligned(cells: Sequence[str]) -> tuple[list[str], float]:
    """Figures padded to one width with invisible digits, so that their points line up."""
    figures = [None if isinstance(cell, Rich) else _FIGURE.fullmatch(cell) for cell in cells]
    parts: list[tuple[str, str, str] | None] = []
    for match in figures:
        if match:
            sign = "−" if match[1] else ""
            parts.append((sign + match[2], match[3] or "", match[4]))
        else:
            parts.append(None)
    widest = [max((part[i] for part in parts if part), key=_width, default="") for i in range(3)]
    texts = []
    for cell, part in zip(cells, parts, strict=True):
        if part is None:
            texts.append(escaped(cell))
            continue
        before, after = _gap(widest[0], part[0]), _gap(widest[1], part[1])
        texts.append(
            before
            + escaped(part[0])
            + part[1]
            + after
            + escaped(part[2])
            + _gap(widest[2], part[2])
        )
    others = (_width(cell) for cell, part in zip(cells, parts, strict=True) if part is None)
    return texts, max([sum(map(_width, widest)), *others])


def _gap(wide: str, narrow: str) -> str:
    """Invisible text that makes up the difference in width, as all digits are equally wide."""

    def signs(text: str) -> Counter[str]:
        return Counter(re.sub(r"\d", "0", text))

    def phantom(missing: Counter[str]) -> str:
        return rf"\phantom{{{escaped(''.join(missing.elements())).replace(' ', '~')}}}"

    lacking, extra = signs(wide) - signs(narrow), signs(narrow) - signs(wide)
    # Only a minus sign can be extra, where the widest number is positive and has more digits.
    return (
        (phantom(lacking) if lacking else "")
        + r"\kern-0.778em " * extra["−"]
        + (r"\kern-0.5em " * extra["0"])
    )

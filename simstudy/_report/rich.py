"""Text of which some parts are mathematics that the user asked for. All other text stays text."""

import re
from collections.abc import Callable, Iterable
from typing import Self

# As Pandoc has it, so that "$5 to $10" is money.
_MATH = re.compile(r"(?<!\\)\$(?=\S)([^$]+?)(?<=[^\s\\])\$(?!\d)")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Rich(str):
    """Reads as plain Unicode. `parts` alternate between text and TeX, and start with text."""

    parts: tuple[str, ...]

    def __new__(cls, parts: Iterable[str]) -> Self:
        parts = tuple(parts)
        text = super().__new__(
            cls, "".join(_unicode(p) if i % 2 else p for i, p in enumerate(parts))
        )
        text.parts = parts
        return text

    def __getnewargs__(self) -> tuple[tuple[str, ...]]:  # type: ignore[override]
        return (self.parts,)


def with_math(label: str) -> str:
    """A label in which `$…$` is mathematics."""
    parts = _MATH.split(label)
    parts[::2] = [part.replace(r"\$", "$") for part in parts[::2]]
    return Rich(parts) if len(parts) > 1 else parts[0]


def joined(*texts: str, between: str = "") -> str:
    parts = [""]
    for place, text in enumerate(texts):
        first, *rest = text.parts if isinstance(text, Rich) else [text]
        separator = between if place > 0 else ""
        parts[-1:] = [parts[-1] + separator + first, *rest]
    return Rich(parts) if len(parts) > 1 else parts[0]


def rendered(text: str, escape: Callable[[str], str], math: Callable[[str], str] = str) -> str:
    """With the text escaped, and the mathematics between dollar signs."""
    parts = text.parts if isinstance(text, Rich) else [text]
    return "".join(f"${math(part)}$" if i % 2 else escape(part) for i, part in enumerate(parts))


def _unicode(tex: str) -> str:
    from pylatexenc.latex2text import LatexNodes2Text

    text = LatexNodes2Text().latex_to_text(f"${tex}$")
    return re.sub(
        r"([_^])(\d+)", lambda m: m[2].translate(_LOWERED if m[1] == "_" else _RAISED), text
    )

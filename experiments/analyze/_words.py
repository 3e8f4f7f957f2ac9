"""Wording that the reader, the analyses and the report share."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def literal(text: str) -> str:
    """A user's label, kept from being read as mathematics in a plot."""
    return text.replace("$", r"\$")

"""What `analyze` says of a comparison: its text, its page and its table of estimates."""

from experiments.analyze.report._advice import to_check
from experiments.analyze.report._key_figures import side_by_side
from experiments.analyze.report._pages import (
    about_the_data,
    as_text,
    openings,
    page,
    sections,
    summary,
    title,
)
from experiments.analyze.report._quantities import COLUMNS, estimates

__all__ = [
    "COLUMNS",
    "about_the_data",
    "as_text",
    "estimates",
    "openings",
    "page",
    "sections",
    "side_by_side",
    "summary",
    "title",
    "to_check",
]

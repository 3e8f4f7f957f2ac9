"""What `analyze` says of a comparison: its text, its page and its table of estimates."""

from experiments.analyze.report._pages import as_text, openings, page, sections, summary, title
from experiments.analyze.report._quantities import COLUMNS, estimates

__all__ = ["COLUMNS", "as_text", "estimates", "openings", "page", "sections", "summary", "title"]

"""What a paper's reproduction or a further command builds on. A study needs none of it."""

from simstudy._errors import listed
from simstudy._reader.sheet import Sheet
from simstudy._report.page import Code, Plot, Section, render_page
from simstudy._report.table import Table, to_csv
from simstudy._reproduction.paper import Paper, Reproduction
from simstudy._reproduction.printed import Comparison, Printed
from simstudy._store.folder import output_folder

__all__ = [
    "Code",
    "Comparison",
    "Paper",
    "Plot",
    "Printed",
    "Reproduction",
    "Section",
    "Sheet",
    "Table",
    "listed",
    "output_folder",
    "render_page",
    "to_csv",
]

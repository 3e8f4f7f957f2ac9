"""A self-contained HTML page of text, tables and plots."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jinja2

from simstudy._report.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    """A figure with its caption. `name` names its file.

    caption: the sentence under it.
    figure: a Matplotlib figure.
    """

    name: str
    caption: str
    figure: "Figure"

    @cached_property
    def png(self) -> bytes:
        """With 256 colours, which is all that a plot has and a third of the size."""
        from PIL import Image

        drawn, small = io.BytesIO(), io.BytesIO()
        self.save(drawn, format="tiff", dpi=130)  # which is not compressed, and so is quick
        image = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        image.save(small, format="png")
        return small.getvalue()

    def save(self, file: Any, **options: Any) -> None:
        """Write the figure to `file`, with any `options` of Matplotlib's `savefig`."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # from unusual labels
            self.figure.savefig(file, **options)


@dataclass(frozen=True)
class Code:
    """Text to show as it stands, such as a command.

    text: what to show.
    """

    text: str


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (strings), bullets (lists of strings), tables, plots and code.

    A section within a section is a heading over bullets.

    title: the heading.
    blocks: what stands under it, in order.
    """

    title: str
    blocks: "Sequence[str | list[str] | Table | Plot | Code | Section]"


def render_page(title: str, lead: str, sections: Sequence[Section]) -> str:
    """The page as HTML. All text is escaped, and the plots are embedded.

    title: the page's heading.
    lead: the paragraph under it.
    sections: the rest of the page.
    """
    loader = jinja2.PackageLoader("simstudy._report", "")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    for kind in (Table, Plot, Code, Section):
        environment.tests[kind.__name__] = lambda block, kind=kind: isinstance(block, kind)
    return environment.get_template("page.html").render(title=title, lead=lead, sections=sections)

"""A self-contained HTML page of text, tables and plots."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from simstudy._report.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 130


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
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        # `savefig` would go through the whole figure twice, the first time only to lay it out.
        figure, usual_canvas, usual_dpi = self.figure, self.figure.canvas, self.figure.dpi
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(_DPI)
        try:
            with _quietly():
                canvas.draw()
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        finally:
            figure.set_canvas(usual_canvas)
            figure.set_dpi(usual_dpi)
        small = io.BytesIO()
        image.quantize(method=Image.Quantize.MAXCOVERAGE).save(small, format="png")
        return small.getvalue()

    def save(self, file: Any, **options: Any) -> None:
        """Write the figure to `file`, with any `options` of Matplotlib's `savefig`."""
        with _quietly():
            self.figure.savefig(file, **options)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Without the warnings that unusual labels cause."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        yield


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

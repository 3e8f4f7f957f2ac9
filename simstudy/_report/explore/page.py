"""Putting the page together, with its scripts, its style and plotly.js inside it."""

from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2
import pandas as pd

from simstudy._report.explore.contents import describe_results
from simstudy._report.plots.common import COLOURS
from simstudy._results.stored import Stored

# Each may use what those before it define.
_SCRIPTS = ("dom", "data", "selection", "controls", "smoother", "traces", "plot", "table", "main")


def render_explorer(
    results: Stored, rows: pd.DataFrame, axes: Mapping[str, Sequence[str]], title: str, lead: str
) -> str:
    """The page for these rows of the summary. `describe_results` explains `axes`."""
    from plotly.offline import get_plotlyjs

    def read(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    return environment.from_string(read("explore.html")).render(
        title=title,
        lead=lead,
        contents={**describe_results(results, rows, axes), "colours": COLOURS},
        style=read("explore.css"),
        scripts=[get_plotlyjs(), *(read(f"{name}.js") for name in _SCRIPTS)],
    )

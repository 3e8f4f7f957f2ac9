"""Sphinx's settings. `make docs` runs it on the folder that stage.py writes."""

import re
from typing import Any, Generic, NewType, TypeVar

import numpy.typing
from sphinx.application import Sphinx

import simstudy

project = "simstudy"
release = simstudy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of a flag into a dash
default_role = "literal"  # a docstring's backticks mean code, as in Markdown

autosummary_generate = False
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
autoclass_content = "both"
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"simstudy {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]

_Element = TypeVar("_Element")


class NDArray(Generic[_Element]):
    __module__ = "numpy.typing"


# Sphinx spells out an alias, which for these two fills several lines of every signature.
vars(numpy.typing).update(ArrayLike=NewType("ArrayLike", object), NDArray=NDArray)

_CODE_OR_MARKUP = re.compile(r"(`[^`]+`|^>>> .*?(?:\n\n|\Z))|([|*\\]|_\b)", re.M | re.S)


def _as_list_of_parameters(paragraph: str) -> str:
    """A paragraph in which each entry starts as "name: " becomes a list."""
    entries = re.sub(r"\n +", " ", paragraph).strip("\n").split("\n")
    matches = [re.fullmatch(r"([a-z_]+(?:, [a-z_]+)*): (.*)", entry) for entry in entries]
    if not all(matches):
        return paragraph
    return "".join(f"- `{match[1]}`: {match[2]}\n" for match in matches if match)


def _as_plain_text(app: Sphinx, kind: str, name: str, it: Any, _: Any, lines: list[str]) -> None:
    """Keep mathematics such as |X| from being read as reStructuredText."""
    text = _CODE_OR_MARKUP.sub(lambda found: found[1] or "\\" + found[2], "\n".join(lines))
    text = "\n\n".join(map(_as_list_of_parameters, text.split("\n\n")))
    # A summary ends at the first full stop that has a space after it, and these must not end it.
    text = re.sub(r"\b(eqs?\.|al\.)\s", "\\1\\\\ \N{NO-BREAK SPACE}", text)
    lines[:] = text.split("\n")


def _with_public_names(
    app: Sphinx, kind: str, name: str, it: Any, _: Any, arguments: str | None, result: str | None
) -> tuple[str | None, ...]:
    """Show a signature in the terms that a user has."""
    if arguments:
        arguments = re.sub(r"[~\w.]*\bStored\b", "~simstudy.Results", arguments)  # its private base
        arguments = re.sub(r", \*, _\w+:.*\)$", ")", arguments)  # private fields of a dataclass
        arguments = arguments.replace("<factory>", "...")  # which Sphinx cannot parse
    return arguments, result


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _as_plain_text)
    app.connect("autodoc-process-signature", _with_public_names)

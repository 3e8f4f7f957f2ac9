"""Gather the manual's pages in one folder for Sphinx: `python docs/stage.py FOLDER`.

The pages keep their places, so a link works both in the repository and on the site. Each example
gains its files, and each command and public name gains a reference page.
"""

import importlib
import inspect
import pkgutil
import re
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import click

import estimators
from simstudy.cli import main

ROOT = Path(__file__).resolve().parents[1]
CONTENTS = {
    "A first study": ["tutorial", "examples/README", "recipes"],
    "Writing studies": ["studies", "scenarios", "targets", "designs", "randomness", "blocks"],
    "R": ["r", "from-r"],
    "Long runs": ["stored-work", "checks", "clusters", "fewer-fits"],
    "Reading and publishing results": ["tables", "report", "views", "measures", "publishing"],
    "Agreement": ["analyze", "plan", "readings", "standard-methods", "levels", "which-method"],
    "The papers": ["papers/*", "../results/snapshot/README"],
    "Reference": [
        "commands",
        "flags",
        "keys",
        "formulas",
        "results",
        "reference/index",
        "speed",
        "../CHANGELOG",
    ],
    "Development": ["../CONTRIBUTING", "extend", "architecture"],
}
# The page of the manual that explains a module or a name.
GUIDES = {
    "simstudy": "studies",
    "simstudy.Study": "keys",
    "simstudy.blockwise": "blocks",
    "simstudy.Each": "targets",
    "simstudy.Truth": "designs",
    "simstudy.Results": "results",
    "simstudy.load": "results",
    "simstudy.moments": "fewer-fits",
    "simstudy.run": "commands",
    "simstudy.solve": "commands",
    "simstudy.plots": "report",
    "simstudy.extend": "extend",
    "estimators": "readings",
    "estimators.concordance": "standard-methods",
    "estimators.deming": "standard-methods",
    "estimators.intraclass": "standard-methods",
    "estimators.passing_bablok": "standard-methods",
    "estimators.tolerance_band.all_pairs_band": "analyze",
    "estimators.heteroscedastic": "papers/nawarathna2013",
    "estimators.kronecker": "papers/roy2009",
    "estimators.limits_of_agreement": "papers/stevens2017",
    "estimators.probability_of_agreement": "papers/stevens2017",
    "estimators.tdi": "papers/quiroz2009",
    "estimators.tolerance_band": "papers/choudhary2006",
    "experiments.analyze": "analyze",
}
_LANGUAGES = {".yaml": "yaml", ".py": "python", ".R": "r"}


def stage(folder: Path) -> None:
    """Write everything that Sphinx reads."""
    copy_pages(folder)
    write_flags(folder / "docs/flags.md")
    write_reference(folder / "docs/reference")
    for example in examples():
        append_files(folder / "docs/examples" / example)


def examples() -> list[str]:
    """The examples' pages, in the order of the gallery."""
    gallery = (ROOT / "docs/examples/README.md").read_text("utf-8")
    return list(dict.fromkeys(re.findall(r"\]\(([\w-]+/README\.md)\)", gallery)))


def copy_pages(folder: Path) -> None:
    """Copy the Markdown and what it links to, with the README as the front page."""
    for part in ("docs", "results/snapshot", "conf/studies"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "README.md", folder / "index.md")
    for name in ("LICENSE", "CHANGELOG.md", "CONTRIBUTING.md"):
        shutil.copy(ROOT / name, folder)
    for page in folder.rglob("*.md"):
        up = "../" * (len(page.relative_to(folder).parts) - 1)
        text = page.read_text("utf-8").replace(f"]({up}README.md", f"]({up}index.md")
        text = re.sub(
            r'^```(\w+) title="(.+)"', r"```{code-block} \1\n:caption: \2\n", text, flags=re.M
        )
        page.write_text(
            re.sub(r"(?m)^(```(\{code-block\} )?)(csv|output|excerpt)$", r"\1text", text), "utf-8"
        )
    for caption, pages in CONTENTS.items():
        paths = [f"docs/{page}".removeprefix("docs/../") for page in pages]
        _append(folder / "index.md", _contents(paths, caption))
    _append(folder / "docs/examples/README.md", _contents(examples()))
    _append(folder / "results/snapshot/README.md", _contents(["*/tables"]))


def append_files(page: Path) -> None:
    """Put the files of an example's study at the end of its page."""
    files = [file for suffix in _LANGUAGES for file in sorted(page.parent.glob(f"*{suffix}"))]
    _append(page, "## The files\n")
    for file in files:
        options = f":language: {_LANGUAGES[file.suffix]}\n:caption: {file.name}"
        _append(page, f"```{{literalinclude}} {file.name}\n{options}\n```\n")


def write_flags(page: Path) -> None:
    """Write what each command says to `--help`."""
    text = "# Every flag\n"
    context = click.Context(main, info_name="simstudy", terminal_width=88)
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        assert command
        usage = command.get_help(click.Context(command, context, info_name=name))
        text += f"\n## {name}\n\n```text\n{usage}\n```\n"
    page.write_text(text, "utf-8")


def public_modules() -> list[ModuleType]:
    """The modules whose `__all__` is the public interface."""
    found = pkgutil.iter_modules(estimators.__path__)
    methods = [f"estimators.{each.name}" for each in found if not each.name.startswith("_")]
    names = ["simstudy", "simstudy.plots", "simstudy.extend", "estimators", *methods]
    return [importlib.import_module(name) for name in [*names, "experiments.analyze"]]


def write_reference(folder: Path) -> None:
    """Write a page for each public module, and one for each of its names."""
    folder.mkdir(parents=True)
    modules = public_modules()
    listing = "".join(f"   {module.__name__}\n" for module in modules)
    index = f".. autosummary::\n\n{listing}\n.. toctree::\n   :hidden:\n\n{listing}"
    _write_page(folder / "index.rst", "Every public name", index)
    for module in modules:
        path = module.__name__
        names = "".join(f"   {name}\n" for name in module.__all__)
        pages = "".join(f"   {n} <{_write_name(folder, module, n)}>\n" for n in module.__all__)
        body = (
            f".. automodule:: {path}\n\n{_guide(path)}"
            f".. autosummary::\n   :nosignatures:\n\n{names}\n.. toctree::\n   :hidden:\n\n{pages}"
        )
        _write_page(folder / f"{path}.rst", path, body)


def _write_name(folder: Path, module: ModuleType, name: str) -> str:
    """Write one name's page, and return what the page is called."""
    it, path = getattr(module, name), f"{module.__name__}.{name}"
    page, options = path, ""
    if inspect.isclass(it):
        page += "-class"  # or `Fit` and `fit` would be one file on Windows and macOS
        kind = "exception" if issubclass(it, BaseException) else "class"
        options = "   :members:\n   :undoc-members:\n"
        options += "   :show-inheritance:\n" if kind == "exception" else "   :inherited-members:\n"
    else:
        kind = "function" if inspect.isroutine(it) else "data"
    body = f".. currentmodule:: {module.__name__}\n\n.. auto{kind}:: {name}\n{options}\n"
    _write_page(folder / f"{page}.rst", path, body + (_guide(path) or _guide(module.__name__)))
    return page


def _guide(path: str) -> str:
    return f"See also :doc:`/docs/{GUIDES[path]}`.\n\n" if path in GUIDES else ""


def _write_page(file: Path, title: str, body: str) -> None:
    file.write_text(f"{title}\n{'=' * len(title)}\n\n{body}", "utf-8")


def _contents(pages: Iterable[str], caption: str = "") -> str:
    options = ":hidden:\n:glob:\n" + (f":caption: {caption}\n" if caption else "")
    return "```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def _append(page: Path, text: str) -> None:
    page.write_text(f"{page.read_text('utf-8')}\n{text}", "utf-8")


if __name__ == "__main__":
    stage(Path(sys.argv[1]).resolve())

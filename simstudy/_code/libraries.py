"""The libraries that some code needs, directly or through another, and their versions.

A library is an installed distribution, such as scikit-learn. What it needs is taken from its own
list of requirements, and from the imports that it has been seen to make.
"""

import functools
import importlib.metadata
import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from simstudy._code import imports
from simstudy._code.memory import remembered
from simstudy._store.basis import ABSENT

PYTHON = "Python"

# For each top-level module, those that it has been seen to import. `reads.py` fills this in.
seen_imports: dict[str, set[str]] = defaultdict(set)


def needed_by(modules: Iterable[str]) -> dict[str, str]:
    """The version of each library that these installed modules rest on."""
    tops = {top for module in modules for top in _top_levels(module)}
    waiting = list(tops)
    while waiting:
        further = seen_imports.get(waiting.pop(), set()) - tops
        tops |= further
        waiting += further

    names = {name for top in tops for name in _distributions_of(top)}
    waiting = list(names)
    while waiting:
        further = set(_requirements(waiting.pop())) - names
        names |= further
        waiting += further
    return {name: version(name) for name in sorted(names) if version(name) != ABSENT}


@functools.cache
def version(name: str) -> str:
    """The installed version of a library, or of Python, whose patches change no result."""
    if name == PYTHON:
        return "{}.{}".format(*sys.version_info)
    metadata = _metadata(name)
    return metadata["Version"] if metadata else ABSENT


def _top_levels(module: str) -> list[str]:
    top = module.partition(".")[0]
    if top == imports.ENGINE:
        return []
    return imports.shipped_code(module).libraries if imports.ships_with_engine(top) else [top]


@functools.cache
def _distributions_of(top: str) -> list[str]:
    """Most modules have their library's name. The others need a slow search of all libraries."""
    if top in sys.stdlib_module_names or top == imports.ENGINE or imports.ships_with_engine(top):
        return []
    names = [top] if _metadata(top) else _by_module().get(top, [])
    return [_usual_spelling(name) for name in names]


@functools.cache
def _requirements(name: str) -> list[str]:
    """What a library always needs. Its optional extras count only where it imports them."""
    metadata = _metadata(name)
    lines = (metadata.get_all("Requires-Dist") or []) if metadata else []
    always = [line for line in lines if not re.search(r";.*\bextra\b", line)]
    names = {_usual_spelling(re.split(r"[^\w.-]", line)[0]) for line in always}
    return sorted(names - {imports.ENGINE})


@functools.cache
def _metadata(name: str) -> importlib.metadata.PackageMetadata | None:
    try:
        return importlib.metadata.metadata(name)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return None


def _usual_spelling(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


@functools.cache
def _by_module() -> dict[str, list[str]]:
    """The libraries of every module. The search takes a while, and each worker would repeat it.

    It is done again only when a library has been installed or removed.
    """
    records = [each for folder in sys.path for each in Path(folder).glob("*.*-info")]
    installed = [f"{each} {each.stat().st_mtime_ns}".encode() for each in records if each.exists()]
    search = importlib.metadata.packages_distributions
    return remembered(f"the modules of {sys.prefix}", sorted(installed), search)

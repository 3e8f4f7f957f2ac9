"""The libraries that some code uses, directly or through another, and how each is recognised.

A library is an installed distribution, such as scikit-learn. It counts if a module that is in use
has imported from it, whatever the lists of requirements say.
"""

import functools
import importlib.metadata
import importlib.util
import platform
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import threadpoolctl
from packaging.utils import canonicalize_name

from simstudy._freshness.record import files, modules
from simstudy._freshness.record.files import ABSENT

PYTHON = "Python"

# For each package that is known by its contents, its loaded module's spec and the digest it had.
_when_loaded: dict[str, tuple[object, str]] = {}


def used_by(module_names: Iterable[str]) -> dict[str, str]:
    """The version of each library that these installed modules use."""
    names = {name for top in _with_imports(module_names) for name in distributions_of(top)}
    return {name: version(name) for name in sorted(names)}


def unreleased(module_names: Collection[str]) -> list[str]:
    """Of the packages that these modules use, those that may change under the same version.

    That is any which did not come from an index. A package in plain Python that the study's code
    uses directly counts too, as it may be the author's own, from a wheel that was built again.
    """

    def is_known_by_version(top: str, name: str) -> bool:
        wheel = importlib.metadata.distribution(name).read_text("WHEEL") or ""
        return is_from_index(name) and not (top in direct and "-none-any" in wheel)

    direct = {name.partition(".")[0] for name in module_names}
    return [
        top
        for top in sorted(_with_imports(module_names))
        if not any(is_known_by_version(top, name) for name in distributions_of(top))
    ]


@functools.cache
def is_from_index(name: str) -> bool:
    """pip notes any other source in direct_url.json (PEP 610), as do conda's own builds."""
    distribution = importlib.metadata.distribution(name)
    installer = (distribution.read_text("INSTALLER") or "").strip()
    if installer == "conda" or str(distribution.locate_file("")).startswith("/usr/lib"):
        return True
    return bool(installer) and distribution.read_text("direct_url.json") is None


@functools.cache
def version(name: str) -> str:
    """The installed version of a library, or of Python, whose patches change no result."""
    if name == PYTHON:
        return "{}.{}".format(*sys.version_info)
    try:
        return importlib.metadata.version(name)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return ABSENT


def contents(top: str) -> str:
    """A digest of an installed package's files as they are now."""
    spec = getattr(sys.modules[top], "__spec__", None) if top in sys.modules else None
    is_loaded, spec = spec is not None, spec or importlib.util.find_spec(top)
    if spec is None:
        return ABSENT
    places = spec.submodule_search_locations or [spec.origin or ""]
    digest = files.digest_of_all(Path(place) for place in places if place)
    if is_loaded and _when_loaded.get(top, (None,))[0] is not spec:
        _when_loaded[top] = spec, digest
    return digest


def is_reinstalled(top: str) -> bool:
    """Whether this process has loaded a package that has since been installed with other code."""
    return contents(top) != _when_loaded[top][1] if top in _when_loaded else False


@functools.cache
def processor() -> str:
    """The kind of processor, by the routines that NumPy and its BLAS have chosen for it."""
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    newest = [*extensions["baseline"], *extensions.get("found", [])][-1:]
    kernels = {each.get("architecture") for each in threadpoolctl.threadpool_info()} - {None}
    parts = [f"{platform.system()} {platform.machine()}", *newest]
    return ", ".join([*parts, *(f"BLAS kernel {kernel}" for kernel in sorted(kernels))])


@functools.cache
def distributions_of(top: str) -> list[str]:
    """The libraries that provide a top-level module. Most have its name, which saves a search."""
    if version(top) != ABSENT:
        return [canonicalize_name(top)]
    providers = [
        each
        for each, listing in _listings()
        if any(f"\n{top}{ending}" in listing for ending in "/.\n")
    ]
    return sorted({canonicalize_name(each.metadata["Name"]) for each in providers})


@functools.cache
def _listings() -> list[tuple[importlib.metadata.Distribution, str]]:
    """Each library's list of its files. `packages_distributions` takes 20 times as long."""
    return [
        (each, f"\n{each.read_text('RECORD') or each.read_text('top_level.txt')}\n")
        for each in importlib.metadata.distributions()
    ]


def _with_imports(module_names: Iterable[str]) -> set[str]:
    """The top-level packages of these modules, and those from which they have imported."""
    waiting = []
    for name in module_names:
        top = name.partition(".")[0]
        waiting += modules.shipped_code(name).libraries if modules.is_ours(top) else [top]
    reached = set()
    while waiting:
        top = waiting.pop()
        is_library = top not in sys.stdlib_module_names and top not in modules.SHIPPED
        if top not in reached and is_library and modules.is_installed(top) and not _is_alias(top):
            reached.add(top)
            waiting += _imported_by(top, len(sys.modules))
    return reached


def _is_alias(top: str) -> bool:
    """Cython enters a package's helper module under its bare name too, such as `_cyutility`."""
    spec = getattr(sys.modules.get(top), "__spec__", None)
    return spec is not None and spec.name != top and not distributions_of(top)


@functools.lru_cache(maxsize=256)
def _imported_by(top: str, module_count: int) -> set[str]:
    """What a package's loaded modules hold, which is found anew when `module_count` changes."""
    homes = set()
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType and name.partition(".")[0] == top:
            for value in list(vars(module).values()):
                if type(value) is ModuleType:
                    homes.add(value.__name__)
                elif type(value) is FunctionType or issubclass(type(value), type):
                    homes.add(str(value.__module__))
    return {home.partition(".")[0] for home in homes} & sys.modules.keys()

"""Telling the user's own modules from installed ones, and what a source file imports.

The user's code is followed function by function, and a library is known by its version. The
estimators that ship with simstudy lie between: they are known by their source, so that an edit to a
kernel counts and an upgrade that leaves them alone does not.
"""

import ast
import functools
import hashlib
import importlib.metadata
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from simstudy._code.memory import remembered

ENGINE = "simstudy"
PRIVATE = "_simstudy_files_"  # starts the module name of a file that a study refers to
ENGINE_ROOT = Path(__file__).parents[2]

_PATHS = sysconfig.get_paths()
# On Windows `getsitepackages` also lists the environment's own folder, where a study may lie.
_LIBRARIES = [
    Path(folder)
    for folder in (_PATHS["stdlib"], _PATHS["purelib"], _PATHS["platlib"], *site.getsitepackages())
    if folder != sys.prefix
]
# Of the libraries that our own packages use, only these have a part in any stored number.
_NUMERICAL = ("numpy", "scipy", "numba")


def imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    """Every dotted name that the source may import as a module, with its parents."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
            base = ".".join(filter(None, [*above, node.module]))
            names = [f"{base}.{alias.name}".lstrip(".") for alias in node.names]
        else:
            continue
        for name in names:
            yield from with_parents(name)


def with_parents(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def module_file(root: Path, name: str) -> Path | None:
    stem = root.joinpath(*name.split("."))
    return next((f for f in (stem / "__init__.py", Path(f"{stem}.py")) if f.is_file()), None)


def package_of(name: str, file: Path) -> str:
    return name if file.name == "__init__.py" else name.rpartition(".")[0]


@functools.cache
def beside_engine(top: str) -> bool:
    return (ENGINE_ROOT / top / "__init__.py").is_file()


def is_installed(name: str | None) -> bool:
    """Whether a module belongs to Python or a library, and not to the user."""
    top = (name or "__main__").partition(".")[0]
    if top == "__main__":
        return False
    # A user's folder may add modules to one of our packages.
    module = sys.modules.get(name if name in sys.modules and is_ours(top) else top)
    file = getattr(module, "__file__", None)
    if file is None:
        places = list(getattr(module, "__path__", []))
        return top in sys.stdlib_module_names or any(map(in_library, places))
    return in_library(file) or (beside_engine(top) and Path(file).is_relative_to(ENGINE_ROOT / top))


@functools.lru_cache(maxsize=4096)
def in_library(file: str) -> bool:
    """Whether a file lies among Python's own or those of the installed libraries."""
    return "site-packages" in Path(file).parts or any(map(Path(file).is_relative_to, _LIBRARIES))


class ShippedCode(NamedTuple):
    """A digest of one of our own modules with all that it imports, and the libraries under it."""

    digest: str
    libraries: list[str]


@functools.cache
def shipped_code(name: str) -> ShippedCode:
    """For a module that ships with the engine. Comments and docstrings do not count."""
    top = name.partition(".")[0]
    digests: dict[str, str] = {}
    libraries = set()
    waiting = with_parents(name) if top != ENGINE else [name]
    while waiting:
        module = waiting.pop()
        root = module.partition(".")[0]
        # The engine's own front door leads to its reports, which change no stored number.
        if module in digests or (root == ENGINE and (top != ENGINE or module == ENGINE)):
            continue
        if root in _NUMERICAL:
            libraries.add(root)
        elif ships_with_engine(root) and (file := module_file(ENGINE_ROOT, module)):
            digests[module], names = _scanned(file, package_of(module, file))
            waiting += names
    digest = hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()
    return ShippedCode(digest, sorted(libraries))


@functools.cache
def _scanned(file: Path, package: str) -> tuple[str, list[str]]:
    """The digest of a file's code, and what it imports."""
    source = file.read_bytes()
    rests_on = sys.version.encode(), _own_source(), package.encode(), source
    digest, names = remembered(str(file), rests_on, lambda: _scan(source, package))
    return digest, names


def _scan(source: bytes, package: str) -> tuple[str, list[str]]:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        body = getattr(node, "body", None)
        if isinstance(body, list):
            body[:] = [statement for statement in body if not is_docstring(statement)]
    digest = hashlib.sha256(ast.dump(tree, annotate_fields=False).encode()).hexdigest()
    return digest, list(dict.fromkeys(imported_names(tree, package)))


def is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


@functools.cache
def ships_with_engine(top: str) -> bool:
    """Whether this top-level package is one of those that are installed with simstudy."""
    if not beside_engine(top):
        return False
    if not in_library(str(ENGINE_ROOT)):
        return True
    return any(file.parts[0] == top for file in importlib.metadata.files(ENGINE) or [])


def is_ours(top: str) -> bool:
    """Whether this is a package that ships beside the engine, whose name a user may also want."""
    return top != ENGINE and ships_with_engine(top)


def hiding(error: BaseException) -> str | None:
    """What to say of an import that failed because a user's module has the name of one of ours."""
    names = (error.name or "").split(".") if isinstance(error, ImportError) else [""]
    home = names[:2] if names[0].startswith(PRIVATE) else names[:1]
    file = getattr(sys.modules.get(".".join(home)), "__file__", None)
    if not file or not is_ours(home[-1]) or Path(file).is_relative_to(ENGINE_ROOT / home[-1]):
        return None
    theirs = Path(file).parent if Path(file).name == "__init__.py" else file
    return f"your {theirs} hides simstudy's own package {home[-1]}; to use ours, rename yours"


_own_source = functools.cache(Path(__file__).read_bytes)

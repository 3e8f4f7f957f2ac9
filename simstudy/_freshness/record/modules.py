"""Telling the user's own modules from installed ones, and what a source file imports.

The user's code is followed function by function, and a library is known by its version. The
estimators that ship with simstudy lie between: they are known by their source, so that an edit to a
kernel counts and an upgrade that leaves them alone does not.
"""

import ast
import functools
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

ENGINE = "simstudy"
SHIPPED = (ENGINE, "estimators", "experiments")  # the packages that are installed together
PRIVATE = "_simstudy_files_"  # starts the module name of a file that a study refers to
ENGINE_ROOT = Path(__file__).parents[3]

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
    return in_library(file) or (top in SHIPPED and Path(file).is_relative_to(ENGINE_ROOT / top))


def home_of(value: Any) -> str:
    """The name of the module that this is, or that defines it or its class."""
    if issubclass(type(value), ModuleType):
        return str(object.__getattribute__(value, "__name__"))  # which wakes no lazy module
    is_named = type(value) in (FunctionType, type(len)) or issubclass(type(value), type)
    is_cython = "cython_function" in type(value).__name__
    return str((value if is_named or is_cython else type(value)).__module__)


def label_of(function: str, space: Mapping[str, Any]) -> str:
    """How messages and records name a function of the user's, from its qualified name."""
    file = Path(str(space.get("__file__") or "")).name
    if function == "<module>":
        return f"the code at the top level of {file}"
    return f"the function {function.rpartition('>.')[2]}{file and ' in ' + file}"


@functools.cache
def engine_digest() -> str:
    """A digest of the engine's source, which tells two copies of one version apart."""
    sources = sorted((ENGINE_ROOT / ENGINE).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]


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
    """For a module that ships beside the engine. Comments and docstrings do not count."""
    digests: dict[str, str] = {}
    libraries = set()
    waiting = with_parents(name)
    while waiting:
        module = waiting.pop()
        root = module.partition(".")[0]
        if module in digests or root == ENGINE:
            continue
        if root in _NUMERICAL:
            libraries.add(root)
        elif root in SHIPPED and (file := module_file(ENGINE_ROOT, module)):
            digests[module], names = _scanned(file, package_of(module, file))
            waiting += names
    digest = hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()
    return ShippedCode(digest, sorted(libraries))


@functools.cache
def _scanned(file: Path, package: str) -> tuple[str, list[str]]:
    """The digest of a file's code, and what it imports."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        body = getattr(node, "body", None)
        if isinstance(body, list):
            body[:] = [statement for statement in body if not is_docstring(statement)]
    digest = hashlib.sha256(ast.dump(tree, annotate_fields=False).encode()).hexdigest()
    return digest, list(dict.fromkeys(imported_names(tree, package)))


def is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def is_ours(top: str) -> bool:
    """Whether this is a package that ships beside the engine, whose name a user may also want."""
    return top != ENGINE and top in SHIPPED


def hiding(error: BaseException) -> str | None:
    """What to say of an import that failed because a user's module has the name of one of ours."""
    names = (error.name or "").split(".") if isinstance(error, ImportError) else [""]
    home = names[:2] if names[0].startswith(PRIVATE) else names[:1]
    file = getattr(sys.modules.get(".".join(home)), "__file__", None)
    if not file or not is_ours(home[-1]) or Path(file).is_relative_to(ENGINE_ROOT / home[-1]):
        return None
    theirs = Path(file).parent if Path(file).name == "__init__.py" else file
    return f"your {theirs} hides simstudy's own package {home[-1]}; to use ours, rename yours"

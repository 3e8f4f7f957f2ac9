"""Loading the function that `file.py:name`, `file.R:name` or a dotted path refers to.

A user's file, and the files beside it that it imports, are read once and then run from memory.
So every worker runs the very text that was fingerprinted, with or without a shared disk. They
become modules of a private package, where an `estimators.py` hides no installed package.
"""

import ast
import builtins
import contextlib
import hashlib
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import linecache
import pkgutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy._errors import StudyError, locate_error, unknown
from simstudy._freshness.record import modules
from simstudy._freshness.record.modules import PRIVATE
from simstudy._freshness.record.tracer import tracing
from simstudy._r import SUFFIXES, RFunction, Script, call_in


def split_file(reference: str) -> tuple[Path, str] | None:
    file, _, name = reference.rpartition(":")
    return (Path(file), name) if file.endswith((".py", *SUFFIXES)) else None


def anchored(reference: str, folder: Path) -> str:
    """The reference with its file made absolute. `mine.bound` may also mean a file in `folder`."""
    if parts := split_file(reference):
        return f"{(folder / parts[0].expanduser()).resolve()}:{parts[1]}"
    module, _, name = reference.replace(":", ".").rpartition(".")
    if name != "py" and all(part.isidentifier() for part in module.split(".")):
        file = modules.module_file(folder, module)
        top = module.partition(".")[0]
        is_free = file and top not in sys.modules and importlib.util.find_spec(top) is None
        if file and (is_free or _comes_before_ours(folder, top)):
            return f"{file}:{name}"
    return reference


@dataclass
class UserFiles:
    """The text of the user's files that a study refers to, which can be sent to any worker.

    `folders` has each folder's Python modules, with the file and source of each, and `scripts` has
    the R files. R starts in `study_folder`.
    """

    study_folder: Path = field(default_factory=Path.cwd)
    texts: Sequence[str] = ()  # those among the study's values, which may name a helper in R
    seed: int = 0  # the study's, from which an R file is loaded
    folders: dict[str, dict[str, tuple[str, bytes]]] = field(default_factory=dict)
    scripts: dict[Path, Script] = field(default_factory=dict)

    def gather(self, reference: str) -> None:
        """Read the file that a reference names, and those beside it that it imports."""
        parts = split_file(reference)
        if not parts:
            return
        file = parts[0]
        if not file.is_file():
            nearby = [path.name for path in file.parent.glob(f"*{file.suffix}")]
            if nearby:
                raise unknown("file", file.name, nearby, f"in {file.parent}")
            raise StudyError(f"there is no file {file}")
        if file.suffix in SUFFIXES:
            if file not in self.scripts:
                self.scripts[file] = Script.read(
                    file, self.study_folder, self.seed, call_in(parts[1])
                )
            return
        sources = self.folders.setdefault(str(file.parent), {})
        waiting = [(_module_name(file), file)]
        while waiting:
            name, path = waiting.pop()
            if name in sources:
                continue
            source = b"" if path.is_dir() else path.read_bytes()
            sources[name] = str(path), source
            try:
                package = modules.package_of(name, path)
                wanted = set(modules.imported_names(ast.parse(source), package))
            except (SyntaxError, ValueError) as error:
                number = getattr(error, "lineno", None)
                line = f", line {number}" if number else ""
                raise StudyError(f"{path}{line}: {error.args[0]}") from None
            for module in wanted:
                if neighbour := _beside(file.parent, module):
                    waiting.append((module, neighbour))

    def install(self) -> None:
        """Make these files importable, in place of any earlier text of them."""
        for folder, sources in self.folders.items():
            finder = _Finder(_package(folder), folder, sources)
            for name in [name for name in sys.modules if name.startswith(finder.package)]:
                del sys.modules[name]
            others = [f for f in sys.meta_path if getattr(f, "package", "") != finder.package]
            sys.meta_path[:] = [finder, *others]

    def run(self, function: str | Callable[..., Any]) -> None:
        """Run the file that a reference names, unless that has been done."""
        parts = split_file(function) if isinstance(function, str) else None
        if parts and parts[0] in self.scripts:
            with tracing(is_on=False):
                self.scripts[parts[0]].session().tell_of_loading()
        elif isinstance(function, str):
            with tracing(is_on=False) if not parts else contextlib.nullcontext():
                load(function)

    def load(self, function: str | Callable[..., Any], role: str) -> Callable[..., Any]:
        """The function that a reference names, once the files are installed."""
        if not isinstance(function, str):
            return function
        parts = split_file(function)
        if parts and parts[0] in self.scripts:
            return RFunction(self.scripts[parts[0]], parts[1], role, self.texts)
        return load(function)

    def export(self, folder: Path) -> None:
        """Let a process that a method starts import these files, if `folder` is on its path."""
        for package in map(_package, self.folders):
            lines = [
                f"from {__name__} import UserFiles",
                f"UserFiles(folders={self.folders!r}).install()",
            ]
            text = "\n".join([*lines, f"import {package}", ""])
            (folder / f"{package}.py").write_text(text, encoding="utf-8")


def load(reference: str) -> Callable[..., Any]:
    """A Python function. If it is in a user's file, that must be installed."""
    if parts := split_file(reference):
        file, name = parts
        loaded = _imported(f"{_package(str(file.parent))}.{_module_name(file)}", file.name)
        place = file.name
    else:
        place, _, name = reference.replace(":", ".").rpartition(".")
        if name == "py" or not all(part.isidentifier() for part in place.split(".")):
            raise StudyError(f"{reference!r} is not a reference; write file.py:name or module.name")
        loaded = _imported(place, place)
    for attribute in name.split("."):
        if not hasattr(loaded, attribute):
            names = [k for k, v in vars(loaded).items() if callable(v) and not k.startswith("_")]
            raise unknown("function", attribute, names, f"in {place}")
        loaded = getattr(loaded, attribute)
    if not callable(loaded):
        raise StudyError(f"{name} in {place} is not a function")
    return loaded


def _imported(module: str, shown: str) -> Any:
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if cause := modules.hiding(error):
            raise StudyError(f"cannot import {shown}: {locate_error(error)}; {cause}") from None
        if isinstance(error, ModuleNotFoundError) and error.name in modules.with_parents(module):
            parent, _, missing = error.name.rpartition(".")
            places = getattr(sys.modules[parent], "__path__", []) if parent else None
            names = [module_info.name for module_info in pkgutil.iter_modules(places)]
            raise unknown("module", missing, names, f"in {shown}") from None
        raise StudyError(f"cannot import {shown}: {locate_error(error)}") from error


def _beside(folder: Path, name: str) -> Path | None:
    """The file, or folder without __init__.py, that `import name` finds in the user's folder."""
    top = name.partition(".")[0]
    if top == modules.ENGINE or (folder == modules.ENGINE_ROOT and top in modules.SHIPPED):
        return None
    if not modules.module_file(folder, top) and not _comes_before_ours(folder, top):
        spec = importlib.util.find_spec(top)
        if spec and str(folder / top) not in (spec.submodule_search_locations or []):
            return None
    plain_folder = folder.joinpath(*name.split("."))
    return modules.module_file(folder, name) or (plain_folder if plain_folder.is_dir() else None)


def _comes_before_ours(folder: Path, top: str) -> bool:
    """A user's module does, but another copy of this project does not."""
    return modules.is_ours(top) and not modules.module_file(folder, modules.ENGINE)


def _package(folder: str) -> str:
    return PRIVATE + hashlib.sha256(folder.encode()).hexdigest()[:12]


def _module_name(file: Path) -> str:
    return file.stem.replace(".", "_")


@dataclass
class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports one folder's modules from their stored text."""

    package: str
    folder: str
    sources: dict[str, tuple[str, bytes]]

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> Any:
        top, _, name = fullname.partition(".")
        if top != self.package or (name and name not in self.sources):
            return None
        file = self.sources[name][0] if name else self.folder
        is_package = file.endswith("__init__.py") or not file.endswith(".py")
        spec = importlib.machinery.ModuleSpec(fullname, self, origin=file, is_package=is_package)
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if name := module.__name__.partition(".")[2]:
            file, source = self.sources[name]
            text = importlib.util.decode_source(source)
            linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
            own_builtins = vars(builtins) | {"__import__": self._import}
            vars(module).update(__builtins__=own_builtins, __source__=text)
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        own = self.sources.get(top, ("",))[0]
        # A file called statistics.py that imports statistics means the library.
        itself = own.endswith(f"{top}.py") and own == (globals or {}).get("__file__")
        if own and not own.endswith(".py") and modules.is_ours(top):
            # A plain folder has only its own modules, and the rest of the package is ours.
            wanted = {name, *(f"{name}.{each}" for each in fromlist or ())} - {top}
            files = [key for key, (file, _) in self.sources.items() if file.endswith(".py")]
            if not any(wanted.intersection(modules.with_parents(key)) for key in files):
                own = ""
        if level:
            return builtins.__import__(name, globals, locals, fromlist, level)
        if not own or itself:
            with tracing(is_on=False):  # which would make a library slow to import
                return builtins.__import__(name, globals, locals, fromlist)
        module = builtins.__import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]

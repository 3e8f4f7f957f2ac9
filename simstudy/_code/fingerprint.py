"""Digests that change whenever a function's results could.

A user's function is followed through all that it refers to: helpers, constants, classes and
local modules. So editing one method of a file recomputes that method alone, and a comment
recomputes nothing. Files that a function opens while it runs are not seen.
"""

import ast
import copyreg
import dis
import functools
import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy._code.imports import ENGINE, installed_digest, is_installed

_JSON = json.JSONEncoder(sort_keys=True, check_circular=False)
_REACH_ANY_GLOBAL = {"globals", "eval", "exec", "vars"}
_CLASS_BOOKKEEPING = {
    *("__dict__", "__doc__", "__module__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("_abc_impl", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
}


def canonical(value: Any) -> Any:
    """A value as plain JSON, the same for 10 and 10.0 and for any order of a mapping."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): canonical(item) for key, item in value.items()}
    return {"fingerprint": Fingerprint(value).digest}


def digest_of(*plain: Any) -> str:
    return hashlib.sha256(_JSON.encode(plain).encode()).hexdigest()[:32]


class Fingerprint:
    """The digest of an object, with the installed and the local modules that it depends on."""

    def __init__(self, value: Any) -> None:
        self.installed: set[str] = set()
        self.local: set[str] = set()
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        try:
            self._walk(value)
        except RecursionError:
            self._say(uuid.uuid4())  # what cannot be followed counts as changed
        self.digest = self._hash.hexdigest()[:32]

    def _say(self, *words: object) -> None:
        self._hash.update(repr(words).encode(errors="replace"))

    def _walk(self, value: Any) -> None:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return self._say(value)
        if type(value) in (tuple, list):
            self._say(type(value).__name__, len(value))
            return self._walk_all(*value) if type(value) is tuple or self._is_new(value) else None
        if type(value) in (set, frozenset):
            return self._say("set", sorted(Fingerprint(item).digest for item in value))
        if not self._is_new(value):
            return None
        if type(value) is dict:
            self._say("dict", len(value))
            return self._walk_all(*value.items())
        if isinstance(value, np.ndarray) and type(value) is np.ndarray and value.dtype != object:
            self._say(value.dtype, value.shape)
            return self._hash.update(value.tobytes())
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        return self._class(value) if isinstance(value, type) else self._object(value)

    def _walk_all(self, *values: Any) -> None:
        for value in values:
            self._walk(value)

    def _is_new(self, value: Any) -> bool:
        if id(value) in self._seen:
            self._say("again", self._seen[id(value)][0])
            return False
        self._seen[id(value)] = len(self._seen), value  # held, so that its id is not reused
        return True

    def _from_library(self, module: str | None, name: str = "") -> bool:
        if module is None or not is_installed(module):
            self.local.add(module or "__main__")
            return False
        self.installed.add(module)
        self._say(module, name, "" if module.split(".")[0] == ENGINE else installed_digest(module))
        return True

    def _function(self, function: FunctionType) -> None:
        cells = [cell for cell in function.__closure__ or () if cell != type(cell)()]
        self._walk_all(function.__defaults__, function.__kwdefaults__, vars(function))
        self._walk_all(*(cell.cell_contents for cell in cells))
        space = function.__globals__
        if self._from_library(space.get("__name__"), function.__code__.co_qualname):
            return
        self._code(function.__code__)
        self._say(_side_effects(space.get("__source__", "")))
        instructions = list(_instructions(function.__code__))
        names = {op.argval for op in instructions if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        if names & _REACH_ANY_GLOBAL:
            names = {name for name in space if not name.startswith("__")}
        self._walk_all(*((name, space[name]) for name in sorted(names) if name in space))
        for place, op in enumerate(instructions):
            if op.opname == "IMPORT_NAME":
                level, wanted = (before.argval for before in instructions[place - 2 : place])
                self._walk(_imported_by(function, op.argval, wanted, level))

    def _code(self, code: CodeType) -> None:
        self._say(code.co_varnames, code.co_argcount, code.co_kwonlyargcount)
        self._say(code.co_exceptiontable)
        for op in dis.get_instructions(code):
            self._say(op.opname)
            self._walk(op.argval)

    def _module(self, module: ModuleType) -> None:
        if not self._from_library(module.__name__):
            members = vars(module)
            self._say(_side_effects(members.get("__source__", "")))
            self._walk_all(*sorted(item for item in members.items() if item[0][:2] != "__"))

    def _class(self, kind: type) -> None:
        if not self._from_library(kind.__module__, kind.__qualname__):
            members = [item for item in vars(kind).items() if item[0] not in _CLASS_BOOKKEEPING]
            self._walk_all(kind.__qualname__, kind.__bases__, *members)

    def _object(self, value: Any) -> None:
        self._walk(type(value))
        if isinstance(value, property):
            return self._walk_all(value.fget, value.fset)
        if isinstance(value, functools.cached_property):
            return self._walk(value.func)
        if value is np.random.mtrand._rand:
            return None  # every SciPy distribution holds it, and its state is no input
        if callable(value) or isinstance(value, classmethod):
            # A function that numba or a cache has wrapped.
            wrapped = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
            if isinstance(wrapped, FunctionType) and not hasattr(value, "__self__"):
                return self._walk_all(wrapped, getattr(value, "targetoptions", None))
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # a lock, an open file or the like
            parts = (getattr(value, "__dict__", None),)
        if isinstance(parts, str):
            return self._say(parts)
        return self._walk_all(*(list(p) if isinstance(p, Iterator) else p for p in parts))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (op for op in dis.get_instructions(code) if op.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported_by(function: FunctionType, name: str, wanted: Any, level: int) -> Any:
    """The module that an import statement inside a function gives, if there is one."""
    importer = getattr(function, "__builtins__")["__import__"]  # noqa: B009
    try:
        return importer(name, function.__globals__, None, wanted or ("__name__",), level)
    except Exception:  # the function meets the same error, and it is reported then
        return name


@functools.lru_cache(maxsize=64)
def _side_effects(source: str) -> list[str]:
    """The statements of a file that may change something other than its own names."""
    harmless = ast.FunctionDef | ast.ClassDef | ast.Import | ast.ImportFrom | ast.AnnAssign
    return [
        ast.dump(node)
        for node in ast.parse(source).body
        if not isinstance(node, harmless)
        and not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name))
        and not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        and not (isinstance(node, ast.If) and "__main__" in ast.dump(node.test))
    ]

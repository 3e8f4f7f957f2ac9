"""Digests that change whenever a function's results could.

A user's function is followed through all that it refers to: helpers, constants, classes and
local modules. So editing one method of a file recomputes that method alone, and a comment or a
`print` recomputes nothing. Each name that is met also gets a digest of its own, so that a run can
say which one changed.

The digests of numbers, text and arrays key the users' random draws, and must never change.
"""

import contextlib
import copyreg
import ctypes
import dis
import hashlib
import itertools
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy._freshness.record import files, modules, syntax
from simstudy._freshness.record.kinds import (
    CACHED,
    is_compiled,
    is_exported,
    is_numba,
    known_parts,
    library_of,
)
from simstudy._freshness.record.modules import is_installed

_REACH_ANY_GLOBAL = {"globals", "eval", "exec", "vars"}
_CLOCKS = {"time", "perf_counter", "process_time", "monotonic", "default_timer", "now"}
_CLASS_BOOKKEEPING = {
    *("__dict__", "__doc__", "__module__", "__weakref__", "__firstlineno__", "__slotnames__"),
    "__classdictcell__",
    *("_abc_impl", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
    *("__annotate__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
}


class Fingerprint:
    """The digest of an object, and what was met on the way through it.

    `installed` and `local` are the modules that it depends on, and `lazy` those of the local ones
    that a function imports as it runs. `parts` has a digest for each name that it uses. `opaque`
    names what could not be followed, `compiled` has the user's numba functions, and `caches` the
    user's cached ones. `sources` are the files of the user's functions, and `reads_clock` says
    whether the code looks at the time.
    """

    def __init__(self, value: Any, texts: Sequence[str] = ()) -> None:
        """`texts` are values that a function will be given, among which may be a formula."""
        self.installed: set[str] = set()
        self.local: set[str] = set()
        self.lazy: set[str] = set()
        self.opaque: set[str] = set()
        self.parts: dict[str, str] = {}
        self.compiled: list[Any] = []
        self.caches: list[Any] = []
        self.sources: set[str] = set()
        self.reads_clock = False
        self._hash = hashlib.sha256()
        self._part_hash = hashlib.sha256()  # of the name that is being followed
        # The globals of the user's function that is being followed.
        self._space: dict[str, Any] = {}
        self._seen: dict[int, tuple[int, Any]] = {}
        self._side_effects: dict[int, list[str]] = {}  # by the id of a file's globals
        self._texts = texts
        self._from_texts: set[tuple[int, str]] = set()  # the globals that a text has named
        try:
            self._walk(value)
        except RecursionError:
            self.opaque.add("an object that is nested too deeply")
        self.digest = self._hash.hexdigest()[:32]
        self._seen.clear()

    @property
    def lasting(self) -> bool:
        """Whether no edit or upgrade can change the digest."""
        libraries = {module.partition(".")[0] for module in self.installed}
        return not (self.local or self.opaque) and libraries <= sys.stdlib_module_names

    def _say(self, *words: object) -> None:
        self._take(repr(words).encode(errors="replace"))

    def _take(self, content: Any) -> None:
        self._hash.update(content)
        self._part_hash.update(_checksum(content))

    @contextlib.contextmanager
    def _part(self, label: str) -> Iterator[None]:
        """What is met meanwhile belongs to this name, and not to the one that refers to it."""
        outer, self._part_hash = self._part_hash, hashlib.sha256()
        is_first = label not in self.parts
        self.parts.setdefault(label, "")
        yield
        if is_first:
            self.parts[label] = self._part_hash.hexdigest()[:12]
        self._part_hash = outer

    def _named(self, name: str, value: Any) -> None:
        """Follow the value of a global or enclosed name."""
        if isinstance(value, FunctionType | ModuleType):
            return self._walk(value)
        kind = "class" if isinstance(value, type) else "function" if callable(value) else "value of"
        with self._part(f"the {kind} {name}{self._in_file()}"):
            return self._walk(value)

    def _named_in(self, text: str) -> None:
        """Follow the globals that a formula or a query names, which a library will look up."""
        for name in syntax.names_in_formula(text):
            key = id(self._space), name
            if name not in self._space or key in self._from_texts:
                continue
            self._from_texts.add(key)
            value = self._space[name]
            home = library_of(value)
            if home:  # left out of the digest, so that a grid can gain a formula with `np.log`
                self.installed.add(home)
            else:
                self._named(name, value)

    def _in_file(self) -> str:
        file = self._space.get("__file__")
        return f" in {Path(file).name}" if isinstance(file, str) else ""

    def _movable(self, text: str) -> str:
        """A path that was built from `__file__`, without the part that a move would change."""
        file = self._space.get("__file__")
        folders = files.near(Path(file).parent) if isinstance(file, str) else []
        return files.movable(text, folders, self._space.get("__source__", ""))

    def _walk(self, value: Any) -> None:
        if self._space and (type(value) is str or isinstance(value, PurePath)):
            self._say(type(value).__name__, self._movable(str(value)))
            return self._named_in(str(value))
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return self._say(value)
        if type(value) in (tuple, list):
            self._say(type(value).__name__, len(value))
            return self._walk_all(*value) if type(value) is tuple or self._is_new(value) else None
        if type(value) in (set, frozenset):
            return self._say("set", sorted(map(self._apart, value)))
        if not self._is_new(value):
            return None
        if type(value) is dict:
            self._say("dict", len(value))
            return self._walk_all(*value.items())
        if isinstance(value, np.ndarray) and type(value) is np.ndarray and value.dtype != object:
            self._say(value.dtype, value.shape)
            return self._take(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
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

    def _apart(self, value: Any) -> str:
        fingerprint = Fingerprint(value)
        for name in ("installed", "local", "lazy", "opaque"):
            getattr(self, name).update(getattr(fingerprint, name))
        return fingerprint.digest

    def _is_new(self, value: Any) -> bool:
        if id(value) in self._seen:
            # The number shifts with any edit, so it is left out of the digest of the part.
            self._hash.update(repr(("again", self._seen[id(value)][0])).encode())
            return False
        self._seen[id(value)] = len(self._seen), value  # held, so that its id is not reused
        return True

    def _from_library(self, module: str | None, name: str = "") -> bool:
        if not isinstance(module, str | None):  # one of Cython's own types
            module = "builtins"
        if module is None or not is_installed(module):
            self.local.add(module or "__main__")
            return False
        module = module.replace("pathlib._local", "pathlib")  # its name in Python 3.13
        self.installed.add(module)
        top = module.partition(".")[0]
        if modules.is_ours(top):
            self._say(module, name)
            with self._part(f"simstudy's own package {top}"):
                self._say(modules.shipped_code(module).digest)
        else:
            self._say(module, name, "python" if top in sys.stdlib_module_names else "")
        return True

    def _function(self, function: FunctionType) -> None:
        space, name = function.__globals__, function.__code__.co_qualname
        if self._from_library(space.get("__name__"), name):
            if not is_exported(function):
                self._captured(function, function.__code__)
            return
        outer, self._space = self._space, space
        code = syntax.without_reporting(function)
        self.sources.add(function.__code__.co_filename)
        with self._part(modules.label_of(name, space)):
            self._captured(function, code)
            self._code(code)
            self._top_level(space)
            self._references(function, code)
            for text in self._texts:
                self._named_in(text)
        self._space = outer

    def _captured(self, function: FunctionType, code: CodeType) -> None:
        """Follow a function's defaults and attributes, and the enclosed names in `code`."""
        self._walk_all(function.__defaults__, function.__kwdefaults__, vars(function))
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            is_empty = cell == type(cell)()
            if name in code.co_freevars and not is_empty:
                self._named(name, cell.cell_contents)

    def _top_level(self, space: dict[str, Any]) -> None:
        """Take in the statements of a file that may change how any of its functions behave."""
        if id(space) not in self._side_effects:
            self._side_effects[id(space)] = syntax.side_effects(space)
        with self._part(modules.label_of("<module>", space)):
            self._say(self._side_effects[id(space)])

    def _references(self, function: FunctionType, code: CodeType) -> None:
        """Follow the global names that a function's code reads, and the modules that it imports."""
        space, instructions = function.__globals__, list(syntax.instructions_of(code))
        for place, op in enumerate(instructions):
            is_global = op.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            is_attribute = op.opname in ("LOAD_ATTR", "LOAD_METHOD")
            if is_attribute or (is_global and callable(space.get(op.argval))):
                self.reads_clock |= op.argval.removesuffix("_ns") in _CLOCKS
            if op.opname == "IMPORT_NAME":
                level, wanted = (before.argval for before in instructions[place - 2 : place])
                module = syntax.imported_by(function, op.argval, wanted, level)
                if isinstance(module, ModuleType) and not is_installed(module.__name__):
                    self.lazy.add(module.__name__)
                self._named(op.argval, module)
            elif is_global and op.argval in space:
                self._named(*self._member(op.argval, space[op.argval], instructions[place + 1 :]))
            elif is_global and op.argval in _REACH_ANY_GLOBAL:
                self._members(space)
            elif is_attribute and op.argval == "wald":
                self.installed.add("scipy.special")  # which `Estimate.wald` uses

    def _members(self, space: dict[str, Any]) -> None:
        for name in sorted(name for name in space if not name.startswith("__")):
            self._say(name)
            self._named(name, space[name])

    def _member(self, name: str, value: Any, following: list[dis.Instruction]) -> tuple[str, Any]:
        """Of a local module, just the member that these instructions go on to read."""
        for op in following:
            reads = op.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType)
            if not (reads and op.argval in vars(value)):
                break
            # A user's module may lie inside one of our packages, whose name its folder has.
            inner = f"{value.__name__}.{op.argval}"
            is_added = inner in sys.modules and not is_installed(inner)
            if self._from_library(value.__name__) and not is_added:
                break
            self._top_level(vars(value))
            self._binary(getattr(value, "__file__", None))
            name, value = f"{name}.{op.argval}", vars(value)[op.argval]
        return name, value

    def _binary(self, file: Any) -> None:
        """Take in a file of machine code."""
        if isinstance(file, str) and not file.endswith((".py", ".pyc")) and Path(file).is_file():
            self._take(Path(file).read_bytes())

    def _code(self, code: CodeType) -> None:
        self._say(code.co_varnames, code.co_argcount, code.co_kwonlyargcount)
        self._say(code.co_exceptiontable)
        instructions = list(dis.get_instructions(code))
        for op, following in itertools.zip_longest(instructions, instructions[1:]):
            # From Python 3.13, the body of a class notes the line on which it starts.
            if not (following and following.argval == "__firstlineno__"):
                self._say(op.opname)
                self._walk(op.argval)

    def _module(self, module: ModuleType) -> None:
        if not self._from_library(module.__name__):
            members = vars(module)
            self._top_level(members)
            self._binary(members.get("__file__"))
            self._members(members)

    def _class(self, kind: type) -> None:
        if is_numba(kind):  # a jitclass, whose name has an address
            made: Any = getattr(kind, "class_type", None)
            if made is not None:
                return self._walk_all(str(made.struct), made.jit_methods, made.jit_props)
        if not self._from_library(kind.__module__, kind.__qualname__):
            members = [item for item in vars(kind).items() if item[0] not in _CLASS_BOOKKEEPING]
            self._walk_all(kind.__qualname__, kind.__bases__, *members)
        return None

    def _object(self, value: Any) -> None:
        if isinstance(value, ctypes.CDLL):
            return (
                self._binary(value._name) if Path(value._name).is_file() else self._say(value._name)
            )
        self._walk(type(value))
        parts = known_parts(value)
        if parts is not None:
            self._walk_all(*parts)
            if type(value) is CACHED and not is_installed(getattr(value, "__module__", None)):
                self.caches.append(value)
            if is_compiled(value) and not is_installed(value.__wrapped__.__module__):
                self.compiled.append(value)
            return None
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(value, PurePath):  # which each Python pickles in its own way
                parts = type(value), value.parts
        except Exception:  # any class may refuse to be pickled, in its own way
            self.opaque.add(f"an object of type {type(value).__name__}")
            return None
        if isinstance(parts, str):  # it is pickled by name, as a compiled function is
            self._say(parts)
            home = getattr(value, "__module__", None)
            standard = not isinstance(home, str) or home.split(".")[0] in sys.stdlib_module_names
            if hasattr(value, "__wrapped__"):
                self._walk(value.__wrapped__)
            elif not (standard or self._from_library(home)):
                self._binary(getattr(sys.modules.get(home or ""), "__file__", None))
            return None
        self._walk_all(*(list(p) if isinstance(p, Iterator) else p for p in parts))
        if str(type(value).__module__) in self.local:
            self._walk(getattr(value, "__dict__", None))  # all that `__getstate__` may leave out
        return None


def _checksum(content: Any) -> bytes:
    """Several times quicker than a second digest of a large array, and enough to name a change."""
    return zlib.crc32(content).to_bytes(4)

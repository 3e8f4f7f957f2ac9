"""Noting the paths that the user's code hands to any library, which may open them unseen.

Python's tracing shows the arguments of a library's function that is written in Python. It does not
show those of a compiled one, so they are worked out from the line of source that makes the call.
Tracing slows a call down, and is therefore used only for the first call in each scenario.
"""

import ast
import contextlib
import functools
import glob
import linecache
import os
import re
import sys
from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FrameType, FunctionType, SimpleNamespace
from typing import Any

from simstudy._freshness.record import files, modules, syntax, watcher

_MOST_LOOKS = 5000  # at the lines and calls of one function, which may be in a long loop
_MOST_ITEMS = 1000  # of a list of arguments
_READING = re.compile(r"(?<![a-z])(read|scan|load)|[dD]ataset")  # in the name of a function
_LOOKING = {"exists", "lexists", "isfile", "is_file", "isdir", "is_dir"}
_MEASURING = {"getsize", "stat"}
_FILE_NAME = re.compile(r"[^\s'\"(),;]+\.[A-Za-z]\w*")
_PLAIN = (str, PurePath, int, float, dict, list, tuple)
_PATH_MAKERS = (str, Path, os, os.path)


@contextlib.contextmanager
def tracing(*, is_on: bool = True) -> Iterator[None]:
    """Trace what runs meanwhile, or with `is_on` false pause any tracing of ours."""
    before = sys.gettrace()
    if not (is_on or isinstance(before, _Tracer)):
        yield
        return
    sys.settrace(tracer := _Tracer() if is_on else None)
    try:
        yield
    finally:
        if sys.gettrace() in (tracer, None):  # or else the code has started a debugger
            sys.settrace(before)


class _Tracer:
    """Python calls this as any function starts, and `_on_line` for each line of the user's."""

    def __init__(self) -> None:
        self._looks: Counter[int] = Counter()

    def __call__(self, frame: FrameType, event: str, _: Any) -> Any:
        owner = _owner(frame.f_globals.get("__name__"))
        if owner == "user":
            return self._on_line if self._may_look(frame) else None
        caller = frame.f_back
        calling = _owner(caller.f_globals.get("__name__")) if caller else None
        if caller and calling in ("user", "engine") and self._may_look(caller):
            if owner == "library":
                values = [*frame.f_locals.values()]
                # A decorator's wrapper holds the function whose name tells what is done.
                wrapped = [value.__name__ for value in values if type(value) is FunctionType]
                _note(caller, " ".join([frame.f_code.co_qualname, *wrapped]), values)
            elif calling == "user" and frame.f_code.co_name in _LOOKING | _MEASURING:
                _note(caller, frame.f_code.co_name, frame.f_locals.values())
        return None

    def _on_line(self, frame: FrameType, event: str, _: Any) -> Any:
        if not self._may_look(frame):
            frame.f_trace = None
            return None
        calls = _calls_by_line(frame.f_code).get(frame.f_lineno, []) if event == "line" else []
        for call in calls:
            names = ChainMap(frame.f_locals, frame.f_globals, frame.f_builtins)
            if _owner(modules.home_of(names.get(syntax.root_name(call)))) == "library":
                arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
                _note(frame, syntax.called_name(call), (_value(a, names) for a in arguments))
        return self._on_line

    def _may_look(self, frame: FrameType) -> bool:
        self._looks[id(frame.f_code)] += 1
        return self._looks[id(frame.f_code)] < _MOST_LOOKS


@functools.lru_cache(maxsize=4096)
def _owner(module: str | None) -> str:
    top = str(module).partition(".")[0]
    if top in sys.stdlib_module_names or module is None:
        return "python"
    if top == modules.ENGINE:
        return "engine"
    return "library" if modules.is_installed(module) else "user"


def _note(frame: FrameType, function: str, arguments: Iterable[Any]) -> None:
    """Tell the watcher of the files among the arguments of a function of this name."""
    texts = [*_texts(arguments)]
    if not texts:
        return
    with watcher.unwatched() as at_work, contextlib.suppress(OSError, ValueError):
        if at_work is None:
            return
        reader, is_reading = watcher.reader_at(frame), bool(_READING.search(function))
        for text in texts:
            path = os.path.expanduser(re.sub(r"^(file|\w+:/)://", "", text))  # noqa: PTH111
            if function in _LOOKING:
                if not os.path.lexists(path):
                    at_work.read(reader, path)
            elif is_reading and os.path.isdir(path):  # noqa: PTH112 (it may be any text)
                _note_pattern(at_work, reader, f"{glob.escape(path)}/**")
            elif is_reading and (os.path.lexists(path) or _FILE_NAME.fullmatch(path)):
                at_work.read(reader, path)
            elif os.path.lexists(path):
                at_work.handed(reader, path)
            # The text may also be a pattern, or a query that names files.
            for word in [] if function in _LOOKING else _FILE_NAME.findall(path):
                if "*" in word and (is_reading or "/" in word or f"'{word}'" in path):
                    _note_pattern(at_work, reader, word)
                else:
                    at_work.handed(reader, word)


def _note_pattern(at_work: watcher.Watcher, reader: watcher.Reader, pattern: str) -> None:
    at_work.listed(reader, pattern)
    for path in files.matches(pattern):
        at_work.read(reader, path)


def _texts(values: Iterable[Any], depth: int = 0) -> Iterator[str]:
    """The texts and paths among some values, and in the lists and mappings among them."""
    for value in values:
        if issubclass(type(value), str | PurePath):
            if 1 < len(text := str(value)) < 10_000 and text.strip("./"):
                yield text
        elif type(value) in (list, tuple, dict) and len(value) <= _MOST_ITEMS and depth < 2:
            yield from _texts(value.values() if type(value) is dict else value, depth + 1)


@functools.lru_cache(maxsize=1024)
def _calls_by_line(code: CodeType) -> dict[int, list[ast.Call]]:
    """The calls that this code makes itself, and not in a function that it defines."""
    ends = {(end_line, end_column) for _, end_line, _, end_column in code.co_positions()}
    with watcher.unwatched():
        source = "".join(linecache.getlines(code.co_filename))
    calls: dict[int, list[ast.Call]] = {}
    for call in syntax.calls_in(source, at_top_level=code.co_name == "<module>"):
        if (call.end_lineno, call.end_col_offset) in ends:
            calls.setdefault(call.lineno, []).append(call)
    return calls


def _value(argument: ast.expr, names: Mapping[str, Any]) -> Any:
    """The value of an argument that is made from plain values alone, and otherwise None.

    Nothing of the user's is called for it, so working it out a second time changes nothing.
    """
    expression = syntax.path_expression(argument)
    if expression is None:
        return None
    plain: dict[str, Any] = {"__builtins__": {}}
    with contextlib.suppress(Exception):  # the code itself meets any error in its turn
        for name in (name for name in expression.co_names if name in names):
            value = names[name]
            if (
                type(value) in _PLAIN
                or isinstance(value, _PLAIN[:4])
                or any(value is maker for maker in _PATH_MAKERS)
            ):
                plain[name] = value
            elif _owner(type(value).__module__) == "user":
                fields = getattr(value, "__dict__", {}).items()
                plain[name] = SimpleNamespace(**{k: v for k, v in fields if isinstance(v, _PLAIN)})
        return eval(expression, plain)
    return None

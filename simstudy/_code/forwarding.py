"""What a function's `**kwargs` are for, where it only passes them on to another function."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from types import FunctionType
from typing import Any

_Kind = inspect.Parameter
NAMED = (_Kind.POSITIONAL_OR_KEYWORD, _Kind.KEYWORD_ONLY)
_DEEPEST = 5


class _Unclear(Exception):
    """The function may use any value that it is given."""


def passed_on(function: Callable[..., Any]) -> dict[str, inspect.Parameter] | None:
    """The parameters that the `**kwargs` can fill, or None if they may be used for anything."""
    try:
        return _passed_on(function, 0)
    except _Unclear:
        return None


def _passed_on(function: Any, depth: int) -> dict[str, inspect.Parameter]:
    function = inspect.unwrap(function)
    definition = _definition(function, depth)
    assert definition.args.kwarg
    above = {child: node for node in ast.walk(definition) for child in ast.iter_child_nodes(node)}
    passed_on: dict[str, inspect.Parameter] = {}
    forwards = False
    for use in above:
        if not (isinstance(use, ast.Name) and use.id == definition.args.kwarg.arg):
            continue
        if key := _key_read(use, above):
            passed_on.setdefault(key, _Kind(key, _Kind.KEYWORD_ONLY))
            continue
        node = above[use]
        while isinstance(node, ast.BinOp | ast.Dict):  # as in **(kwargs | {"n": 10})
            node = above[node]
        if not (isinstance(node, ast.keyword) and node.arg is None):
            raise _Unclear
        passed_on |= _left_open(function, above[node], depth)
        forwards = True
    if not forwards:
        raise _Unclear
    return passed_on


def _definition(function: Any, depth: int) -> ast.FunctionDef | ast.Lambda:
    if not isinstance(function, FunctionType) or depth > _DEEPEST:
        raise _Unclear
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        raise _Unclear from None
    kind = ast.Lambda if function.__name__ == "<lambda>" else ast.FunctionDef
    definitions: list[Any] = [node for node in ast.walk(tree) if isinstance(node, kind)]
    if not (definitions and definitions[0].args.kwarg) or (
        kind is ast.Lambda and len(definitions) > 1
    ):
        raise _Unclear
    return definitions[0]


def _key_read(use: ast.Name, above: dict[ast.AST, ast.AST]) -> str | None:
    """The key in `kwargs["key"]`, `kwargs.pop("key")` and the like."""
    node = above[use]
    match node, above.get(node):
        case ast.Subscript(slice=ast.Constant(str(key))), _:
            return key
        case ast.Attribute(attr="get" | "pop" | "setdefault"), ast.Call(
            args=[ast.Constant(str(key)), *_]
        ):
            return key
    return None


def _left_open(function: FunctionType, call: Any, depth: int) -> dict[str, inspect.Parameter]:
    """The parameters of the function called that the call does not fill itself."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    names = function.__globals__ | {
        k: cell.cell_contents for k, cell in cells if cell != type(cell)()
    }
    first, *path = ast.unparse(call.func).split(".")
    if first in function.__code__.co_varnames or any(isinstance(a, ast.Starred) for a in call.args):
        raise _Unclear
    try:
        callee = names[first]
        for attribute in path:
            callee = getattr(callee, attribute)
        parameters = list(inspect.signature(callee).parameters.values())
    except (KeyError, AttributeError, TypeError, ValueError):
        raise _Unclear from None
    filled = [p.name for p in parameters[: len(call.args)] if p.kind is not _Kind.KEYWORD_ONLY]
    filled += [keyword.arg for keyword in call.keywords]
    still_open = {p.name: p for p in parameters if p.kind in NAMED}
    if any(p.kind is _Kind.VAR_KEYWORD for p in parameters):
        still_open = _passed_on(callee, depth + 1) | still_open
    return {name: p for name, p in still_open.items() if name not in filled}

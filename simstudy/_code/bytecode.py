"""What a function's bytecode and its file's source say, which a fingerprint then follows."""

import ast
import dis
import functools
import re
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

from simstudy._code.imports import is_docstring


def instructions_of(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of this code, and of the functions and comprehensions within it."""
    yield from (op for op in dis.get_instructions(code) if op.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions_of(constant)


def imported_by(function: FunctionType, name: str, wanted: Any, level: int) -> Any:
    """The module that an import statement inside a function gives, if there is one."""
    importer = getattr(function, "__builtins__")["__import__"]  # noqa: B009
    try:
        return importer(name, function.__globals__, None, wanted or ("__name__",), level)
    except Exception:  # the function meets the same error, and it is reported then
        return name


def names_in_formula(text: str) -> list[str]:
    """The names by which a text may refer to the user's functions and constants.

    A text with a tilde or a call, such as `y ~ cut(x, LIMIT)`, may do so by any name. Any other
    has to mark the name, as the query `x < @LIMIT` does, so that a target's name means nothing.
    """
    if "~" in text or re.search(r"\w\(", text):
        return re.findall(r"(?<![\w.])[^\W\d]\w*", text)
    return re.findall(r"@([^\W\d]\w*)", text)


@functools.lru_cache(maxsize=64)
def side_effects(source: str) -> list[str]:
    """The statements of a file that may change something other than its own names."""
    harmless = ast.FunctionDef | ast.ClassDef | ast.Import | ast.ImportFrom | ast.AnnAssign
    return [
        ast.dump(node)
        for node in ast.parse(source).body
        if not isinstance(node, harmless)
        and not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name))
        and not (is_docstring(node) or _is_plain_print(node))
        and not (isinstance(node, ast.If) and "__main__" in ast.dump(node.test))
    ]


def _is_plain_print(node: ast.stmt) -> bool:
    """Whether a statement is a `print` that calls nothing else."""
    calls = [part for part in ast.walk(node) if isinstance(part, ast.Call | ast.NamedExpr)]
    return isinstance(node, ast.Expr) and len(calls) == 1 and ast.unparse(node).startswith("print(")

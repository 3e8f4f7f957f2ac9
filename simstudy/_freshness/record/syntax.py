"""What a function's bytecode and its file's source say, which fingerprints and the tracer use."""

import ast
import dis
import functools
import linecache
import re
import warnings
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

from simstudy._freshness.record.modules import home_of, is_docstring

_LOGGING = frozenset({"logging", "loguru"})
_DISPLAY = _LOGGING | {"matplotlib", "seaborn", "plotly", "plotnine", "altair"}
_DISPLAY_SETTING = re.compile(
    r"\w+\.(set_printoptions\(|set_option\('display\.|options\.display\.)"
)
# The functions that may be called in a `print` without making it matter, as they change nothing.
_PURE = {
    *("abs", "all", "any", "float", "format", "int", "join", "len", "repr", "round", "sorted"),
    *("str", "type", "max", "min", "mean", "median", "std", "sum", "var", "describe", "head"),
    *("summary", "tolist", "item", "getpid", "now", "perf_counter", "strftime", "time"),
}
_MAKING_PATHS = {"str", "Path", "as_posix", "format", "join", "joinpath", "resolve", "with_name"}
_IN_PATHS = (
    ast.Constant,
    ast.Name,
    ast.Attribute,
    ast.Subscript,
    ast.List,
    ast.Tuple,
    ast.Load,
    ast.JoinedStr,
    ast.FormattedValue,
    ast.BinOp,
    ast.Add,
    ast.Div,
    ast.Mod,
    ast.keyword,
)
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda | ast.ClassDef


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


def root_name(node: ast.AST) -> str:
    """The name with which an expression such as `a.b(c)[d]` starts, or "" if it has none."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


def called_name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


@functools.lru_cache(maxsize=64)
def _parsed(source: str) -> ast.Module:
    """The tree of some source, which is empty if that is no Python. It must not be changed."""
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


@functools.lru_cache(maxsize=64)
def calls_in(source: str, *, at_top_level: bool) -> list[ast.Call]:
    """All the calls in some source, or only those outside its definitions."""
    nodes: list[ast.AST] = [_parsed(source)]
    for node in nodes:
        if not (at_top_level and isinstance(node, _DEFINITIONS)):
            nodes += ast.iter_child_nodes(node)
    return [node for node in nodes if isinstance(node, ast.Call)]


@functools.lru_cache(maxsize=4096)
def path_expression(node: ast.expr) -> CodeType | None:
    """The compiled expression, if it does no more than put a text or a path together."""
    for part in ast.walk(node):
        makes_path = isinstance(part, ast.Call) and called_name(part) in _MAKING_PATHS
        if not (makes_path or isinstance(part, _IN_PATHS)):
            return None
    return compile(ast.Expression(node), "<argument>", "eval")


def side_effects(space: Mapping[str, Any]) -> list[str]:
    """The top-level statements of a user's file that may change how its functions behave."""
    harmless = ast.FunctionDef | ast.ClassDef | ast.Import | ast.ImportFrom | ast.AnnAssign
    for_display = _names_from(_DISPLAY, space)
    return [
        ast.dump(node)
        for node in _parsed(space.get("__source__", "")).body
        if not isinstance(node, harmless)
        and not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name))
        and not (is_docstring(node) or _only_reports(node, for_display))
        and not (isinstance(node, ast.If) and "__main__" in ast.dump(node.test))
    ]


def without_reporting(function: FunctionType) -> CodeType:
    """The code that a function would have without its statements that only print or log."""
    code, space = function.__code__, function.__globals__
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename))
    return _quiet_versions(source, _names_from(_LOGGING, space)).get(code, code)


def _names_from(libraries: frozenset[str], space: Mapping[str, Any]) -> frozenset[str]:
    """The global names that stand for anything from these libraries, and Python's `print`."""
    names = {k for k, value in space.items() if home_of(value).partition(".")[0] in libraries}
    return frozenset(names if "print" in space else {*names, "print"})


def _only_reports(node: ast.stmt, reporters: frozenset[str]) -> bool:
    """Whether a statement only calls or sets one of the `reporters`, and changes nothing else."""
    if isinstance(node, ast.If):
        branches = (_only_reports(each, reporters) for each in (*node.body, *node.orelse))
        return all(branches) and _is_pure(node.test, reporters)
    if not isinstance(node, ast.Expr | ast.Assign):
        return False
    subject = node.value if isinstance(node, ast.Expr) else node.targets[0]
    is_reporter = root_name(subject) in reporters and not isinstance(subject, ast.Name)
    is_setting = _DISPLAY_SETTING.match(ast.unparse(subject))
    return bool(is_setting) or (is_reporter and _is_pure(node, reporters))


def _is_pure(node: ast.AST, reporters: frozenset[str]) -> bool:
    for part in ast.walk(node):
        if isinstance(part, ast.NamedExpr | ast.Yield | ast.YieldFrom | ast.Await):
            return False
        is_to_file = isinstance(part, ast.keyword) and part.arg == "file"  # which may be read again
        if is_to_file and ast.unparse(part) not in ("file=sys.stdout", "file=sys.stderr"):
            return False
        is_unknown = isinstance(part, ast.Call) and called_name(part) not in _PURE
        if is_unknown and root_name(part) not in reporters:
            return False
    return True


@functools.lru_cache(maxsize=64)
def _quiet_versions(source: str, reporters: frozenset[str]) -> dict[CodeType, CodeType]:
    """For each function in the source, its code as written and its code without reporting.

    A function in memory is found here only if it really was compiled from this source.
    """
    written, quiet = _parsed(source), _parsed.__wrapped__(source)
    is_changed = False
    for node in ast.walk(quiet):
        for field in ("body", "orelse", "finalbody") if node is not quiet else ():
            block = getattr(node, field, None)
            if isinstance(block, list) and any(_only_reports(each, reporters) for each in block):
                stand_in = [] if field == "orelse" else [ast.copy_location(ast.Pass(), block[0])]
                block[:] = [s for s in block if not _only_reports(s, reporters)] or stand_in
                is_changed = True
    if not is_changed:
        return {}
    versions: dict[CodeType, CodeType] = {}
    # A notebook compiles each statement by itself, which can give other bytecode.
    for place in (slice(None), *(slice(n, n + 1) for n in range(len(written.body)))):
        before, after = (_functions_in(tree.body[place]) for tree in (written, quiet))
        versions |= {code: after[key] for key, code in before.items() if key in after}
    return versions


def _functions_in(statements: list[ast.stmt]) -> dict[tuple[str, int], CodeType]:
    try:
        with warnings.catch_warnings(action="ignore"):
            codes = [compile(ast.Module(statements, []), "<source>", "exec", dont_inherit=True)]
    except SyntaxError:
        return {}
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return {(c.co_qualname, c.co_firstlineno): c for c in codes if c.co_name.isidentifier()}

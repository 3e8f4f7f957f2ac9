"""A condition on the replicates, such as `early and estimate > 0`.

It may come in someone else's file, so it is parsed and worked out here, and never given to `eval`.
Every value is an array with an entry for each row. True is 1 and false is 0. A missing value is
NaN, and leaves a comparison undecided, as NA does in R.
"""

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import StudyError

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ALLOWED = "names, numbers, quoted text, arithmetic, comparisons, abs, and, or and not"


class Condition:
    """Works out which rows meet a condition.

    `value_of` gives the array for a name: of floats, or of objects for a column of text.
    """

    def __init__(self, text: str, value_of: Callable[[str], np.ndarray]) -> None:
        if not isinstance(text, str):
            raise StudyError(f"a condition is text, such as 'estimate > 0', not {text!r}")
        self._text, self._value_of = text.strip(), value_of

    def holds(self) -> np.ndarray:
        """For each row, whether the condition is true, rather than false or undecided."""
        return self._worked_out(self._flags) == 1

    def values(self) -> np.ndarray:
        """For each row, the value of the text as a formula."""
        return self._worked_out(self._value)

    def is_yes_or_no(self) -> bool:
        node = ast.parse(self._text, mode="eval").body
        is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        return is_negation or isinstance(node, ast.Compare | ast.BoolOp)

    def _worked_out(self, by: Callable[[ast.expr], np.ndarray]) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return by(ast.parse(self._text, mode="eval").body)
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
            if isinstance(error, StudyError):
                raise
            raise self._refused(f"cannot be read; it may have {_ALLOWED}") from None

    def _value(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.Constant(value=str() as text):
                return np.array(text, dtype=object)
            case ast.Constant(value=int() | float() as number):
                return np.array(float(number))
            # R's names may have points in them, and an element's has brackets.
            case ast.Name() | ast.Attribute() | ast.Subscript(value=ast.Name()):
                return self._value_of(ast.unparse(node))
            case ast.Call(func=ast.Name(id="abs"), args=[inner], keywords=[]):
                return np.abs(self._numbers(inner))
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return 1 - self._flags(inner)
            case ast.UnaryOp(op=sign, operand=inner) if type(sign) in _ARITHMETIC:
                return _ARITHMETIC[type(sign)](self._numbers(inner))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
                return _ARITHMETIC[type(sign)](self._numbers(left), self._numbers(right))
            case ast.BoolOp(op=ast.And(), values=parts):
                return functools.reduce(_both, map(self._flags, parts))
            case ast.BoolOp(op=ast.Or(), values=parts):
                return 1 - functools.reduce(_both, (1 - self._flags(part) for part in parts))
            case ast.Compare(ops=signs) if all(type(sign) in _COMPARISONS for sign in signs):
                sides = [node.left, *node.comparators]
                return functools.reduce(_both, map(self._compared, sides, signs, sides[1:]))
        raise self._refused(f"has {ast.unparse(node)}, but it may have only {_ALLOWED}")

    def _numbers(self, node: ast.expr) -> np.ndarray:
        values = self._value(node)
        if values.dtype == object:
            raise self._refused(f"uses {ast.unparse(node)} as a number, but it is text")
        return values

    def _flags(self, node: ast.expr) -> np.ndarray:
        values = self._value(node)
        if values.dtype == object or ((values != 0) & (values != 1) & (values == values)).any():
            name = ast.unparse(node)
            raise self._refused(f"needs {name} to be true or false; compare it with a value")
        return values

    def _compared(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> np.ndarray:
        first, second = self._value(left), self._value(right)
        is_text = first.dtype == object
        if is_text != (second.dtype == object):
            raise self._refused("compares text with a number")
        if is_text and not isinstance(sign, ast.Eq | ast.NotEq):
            raise self._refused("orders text, which can only be compared by == and !=")
        is_missing = pd.isna(first) | pd.isna(second)
        return np.where(is_missing, np.nan, _COMPARISONS[type(sign)](first, second))

    def _refused(self, why: str) -> StudyError:
        return StudyError(f"the condition {self._text[:200]!r} {why}")


def values_in(column: pd.Series) -> np.ndarray:
    """A column of a table as a condition needs it: floats for numbers and flags, or else text."""
    if pd.api.types.infer_dtype(column) == "string":
        return column.to_numpy(object, na_value=None)
    return column.to_numpy(float, na_value=np.nan)


def _both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """False if either is false, even where the other is undecided."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)

"""Noticing methods that are one function with the same values, under several names.

The usual cause is a lambda in a loop, which takes the loop's last value and not its own.
"""

import inspect
from typing import Any

from simstudy._errors import StudyError, listed
from simstudy._plan.plan import Plan


def same_methods(plan: Plan) -> list[tuple[str, bool]]:
    """A line for each such set, and whether its answers must be equal, as it draws nothing."""
    groups: dict[str, list[str]] = {}
    keys = next(iter(plan.keys.values()))
    for name, method in plan.functions.methods.items():
        own = {key: keys.describe_value(value) for key, value in method.options.items()}
        if not method.fingerprint.opaque:
            key = repr((method.fingerprint.digest, sorted(own.items())))
            groups.setdefault(key, []).append(name)
    remarks = []
    for names in groups.values():
        if len(names) > 1 and any(len(cells.keys() & names) > 1 for cells in plan.cells):
            _refuse_if_from_a_loop(plan, names)
            draws = plan.functions.methods[names[0]].call.generator is not None
            outcome = "differ only by their random draws" if draws else "give the same answers"
            line = (
                f"the methods {listed(map(repr, names))} are the same function with the same "
                f"values, so they {outcome}"
            )
            remarks.append((line, not draws))
    return remarks


def _has_outer_value(function: Any) -> bool:
    outer = inspect.getclosurevars(function) if inspect.isfunction(function) else None
    return outer is not None and any(
        not (callable(value) or inspect.ismodule(value)) or name in outer.nonlocals
        for name, value in {**outer.globals, **outer.nonlocals}.items()
    )


def _refuse_if_from_a_loop(plan: Plan, names: list[str]) -> None:
    """One function under two names may be meant. Two from one line that came out alike are not."""
    functions = {id(each): each for each in (plan.program.methods[name].target for name in names)}
    codes = {id(getattr(each, "__code__", each)) for each in functions.values()}
    if len(codes) < len(functions) and any(map(_has_outer_value, functions.values())):
        raise StudyError(
            f"the methods {listed(map(repr, names))} are the same function with the same values, "
            "as a function that is made in a loop takes the loop's last value; give each its own, "
            "as in `lambda data, k=k: …`, or use functools.partial"
        )

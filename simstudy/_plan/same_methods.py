"""Noticing methods that are one function with the same values, under several names.

The usual cause is a lambda in a loop, which takes the loop's last value and not its own.
"""

from simstudy._errors import listed
from simstudy._plan.plan import Plan


def same_methods(plan: Plan) -> list[tuple[str, bool]]:
    """A line for each such set, and whether its answers must be equal, as it draws nothing."""
    groups: dict[str, list[str]] = {}
    for name, method in plan.functions.methods.items():
        own = {key: plan.keys.spelt(value) for key, value in method.options.items()}
        if not method.fingerprint.opaque:
            key = repr((method.fingerprint.digest, sorted(own.items())))
            groups.setdefault(key, []).append(name)
    found = []
    for names in groups.values():
        if len(names) > 1 and any(len(cells.keys() & names) > 1 for cells in plan.cells):
            draws = plan.functions.methods[names[0]].call.generator is not None
            outcome = "differ only by their random draws" if draws else "give the same answers"
            line = (
                f"the methods {listed(map(repr, names))} are the same function with the same "
                f"values, so they {outcome}"
            )
            found.append((line, not draws))
    return found

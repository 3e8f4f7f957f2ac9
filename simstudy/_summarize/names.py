"""Which columns of a wide file belong together, judged by the parts of their names that differ."""

import os
import re
from collections.abc import Sequence

from simstudy._errors import StudyError, listed
from simstudy._text import folded

_TOKEN = re.compile(r"\d+(?:\.\d+(?![.\d]))?|[^\W\d_]+|.")
_BREAKS = " _.:-"


def differing(columns: Sequence[str]) -> list[str]:
    """What tells b_1 from b_2, or ols_est from iv_est, or else the whole names."""
    parts = _middles([_TOKEN.findall(column) for column in columns])
    return parts if all(parts) and len(set(parts)) == len(parts) else [*columns]


def in_order_of(leading: Sequence[str], columns: Sequence[str], flag: str) -> list[str]:
    """As many columns as there are `leading` ones, each in the place of its partner.

    Names that have nothing to do with each other stay in the order given.
    """
    for wanted, own_keys in zip(_keys(leading), _keys(columns), strict=True):
        if len(set(wanted)) == len(wanted) and set(wanted) == set(own_keys):
            return [columns[own_keys.index(key)] for key in wanted]
    wanted, own_keys = _keys(leading)[0], _keys(columns)[0]
    if any(key and key != own and key in wanted for key, own in zip(own_keys, wanted, strict=True)):
        raise StudyError(
            f"{flag} has {listed(columns)}, whose names only partly match {listed(leading)}; "
            "give them in the same order"
        )
    return [*columns]


def methods_and_targets(
    columns: Sequence[str], targets: Sequence[str]
) -> list[tuple[str, str]] | None:
    """The method and target of each column, if each name has one of these targets in it."""
    longest_first = sorted(targets, key=len, reverse=True)
    rests, own = [], []
    for column in columns:
        matches = ((target, _word(target).search(column)) for target in longest_first)
        target, match = next(((t, match) for t, match in matches if match), ("", None))
        if match is None:
            return None
        rest = column[: match.start()].rstrip(_BREAKS) + column[match.end() :]
        rests.append(rest.strip(_BREAKS))
        own.append(target)
    distinct = list(dict.fromkeys(rests))
    names = differing(distinct) if distinct[1:] else ["method"]
    pairs = [(names[distinct.index(r)] or "method", t) for r, t in zip(rests, own, strict=True)]
    return pairs if len(set(pairs)) == len(pairs) else None


def _word(name: str) -> re.Pattern[str]:
    """The name where it is not part of a longer word or number."""
    first, last = (r"\d" if sign.isdigit() else r"[^\W\d_]" for sign in (name[0], name[-1]))
    return re.compile(f"(?<!{first}){re.escape(name)}(?!{last})", re.IGNORECASE)


def _keys(columns: Sequence[str]) -> list[list[str]]:
    """Two ways to tell the names apart: by their words in any order, and by their letters."""
    words = [[t for t in _TOKEN.findall(c.casefold()) if t not in _BREAKS] for c in columns]
    shared = set(words[0]).intersection(*words)
    by_words = [" ".join(sorted(set(own) - shared)) for own in words]
    return [by_words, _middles([list(folded(column)) for column in columns])]


def _middles(names: list[list[str]]) -> list[str]:
    """Each name without the chunks with which they all begin and end."""
    for _ in ("beginning", "end"):
        shared = len(os.path.commonprefix(names))  # noqa: RUF071
        names = [name[shared:][::-1] for name in names]
    return ["".join(name).strip(_BREAKS) for name in names]

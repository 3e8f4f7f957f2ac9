"""Finding the columns of another program's results that the user means for each role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from simstudy._errors import StudyError, listed
from simstudy._reader.sheet import Sheet
from simstudy._store.columns import TABLES
from simstudy._summarize.names import differing, in_order_of
from simstudy._summarize.values import SWITCHES, are_switches, are_words_for_truth

ANSWERS = ("estimate", "lower", "upper", "p_value", "reject")
VALUES = ("estimate", "se", "variance", "lower", "upper", "p_value", *SWITCHES)
LABELS = ("method", "target", "replicate")
GIVEN = ("truth", "df")  # which may also be numbers


@dataclass(frozen=True)
class Roles:
    """What the user asked for. `columns` has names or patterns for each role, with commas.

    A role that is not named goes to a column of its own name.
    """

    columns: Mapping[str, Sequence[str]]
    reference: str | None = None
    level: float | None = None
    empirical_se_mcse: str | None = None


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}"


def named_columns(sheet: Sheet, layout: Roles, is_ours: bool) -> dict[str, list[str]]:
    """The columns of each role. Those of a wide file are in the same order for every role.

    The roles in `GIVEN` keep any numbers and TARGET=… as they were written. Under "targets" are the
    targets that the user named, and that may be parts of the columns' names.
    """
    entries = {
        role: _split(sheet, layout.columns.get(role, ()))
        for role in (*VALUES, *LABELS, "by", *GIVEN)
    }
    targets = [entry.rpartition("=")[0] for entry in entries["truth"] if not sheet.find([entry])]
    if entries["target"][1:] and not any(sheet.find([entry]) for entry in entries["target"]):
        targets, entries["target"] = entries["target"], []
    named = _expanded(sheet, entries)
    if named["se"] and named["variance"]:
        raise StudyError("give --se or --variance, but not both")
    decisions = [column for column in named["estimate"] if are_words_for_truth(sheet, column)]
    if decisions and decisions == named["estimate"] and not named["reject"]:
        named["estimate"], named["reject"] = [], decisions
        sheet.notes.append(f"True and false in {listed(decisions)} are read as by --reject.")
    if is_ours and not named["by"]:
        named["by"] = [c for c in sheet.columns if c not in (*TABLES["replicates"], "truth_mcse")]
    taken = {column for role in (*LABELS, "by") for column in named[role]}
    named["by"] += [column for column in sheet.design if column not in taken]
    _add_own_names(sheet, named, is_ours)
    if not any(named[role] for role in ANSWERS):
        raise StudyError(
            f"name the estimates with --estimate; {sheet.name} has {', '.join(sheet.columns)}"
        )
    _put_in_order(sheet, named)
    return named | {"targets": list(filter(None, targets))}


def leading(named: Mapping[str, list[str]]) -> list[str]:
    """The columns whose names tell the methods or targets of a wide file."""
    return max((named[role] for role in VALUES), key=len)


def _split(sheet: Sheet, given: Sequence[str]) -> list[str]:
    """A column whose own name has a comma stays whole."""
    names = []
    for each in given:
        parts = [each] if sheet.find([each]) else each.split(",")
        names += [part.strip() for part in parts]
    return names


def _expanded(sheet: Sheet, entries: dict[str, list[str]]) -> dict[str, list[str]]:
    """A pattern leaves out the columns that are named outright, or by a longer pattern.

    Those of the estimates come last, as beta_* also fits beta_1_se.
    """
    written = [entry for role in entries for entry in entries[role]]
    patterns = [e for e in written if re.search(r"[*?]", e) and not sheet.find([e])]
    taken = {sheet.find([e]) or sheet.find([e.rpartition("=")[2]]) for e in written}
    matches = {}
    for pattern in sorted(
        dict.fromkeys(patterns), key=lambda p: (p in entries["estimate"], -len(p))
    ):
        form = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
        fitting = [c for c in sheet.columns if re.fullmatch(form, c, re.IGNORECASE)]
        matches[pattern] = [column for column in fitting if column not in taken]
        if not matches[pattern]:
            raise StudyError(
                f"no further column matches {pattern!r}; {sheet.name} has {listed(sheet.columns)}"
            )
        taken.update(fitting)
    named = {}
    for role, own in entries.items():
        names = [name for entry in own for name in matches.get(entry, [entry])]
        named[role] = names if role in GIVEN else list(dict.fromkeys(map(sheet.column, names)))
    return named


def _add_own_names(sheet: Sheet, named: dict[str, list[str]], is_ours: bool) -> None:
    """Such as se, or in a wide file se_1 and se_2. A column "variance" may well be a factor."""
    wide = leading(named)
    parts = differing(wide) if len(wide) > 1 else []
    for role in (*VALUES, *LABELS):
        rival = {"se": "variance", "reject": "p_value"}.get(role, role)
        if named[role] or named[rival] or role == "variance" or (is_ours and role in SWITCHES):
            continue
        choices = [[role]]
        if parts and role in VALUES:
            choices = [[f"{role}_{p}" for p in parts], [f"{p}_{role}" for p in parts]]
            choices += [[role]] if role == "converged" else []
        taken = {c for other, columns in named.items() if other not in GIVEN for c in columns}
        for names in choices:
            matches = [sheet.find([name]) for name in names]
            present = [column for column in matches if column]
            is_sound = role not in SWITCHES or all(are_switches(sheet, c) for c in present)
            if len(present) == len(names) and is_sound and not taken.intersection(present):
                named[role] = present
                break


def _put_in_order(sheet: Sheet, named: dict[str, list[str]]) -> None:
    wide = leading(named)
    if len(named["converged"]) == 1:
        named["converged"] = named["converged"] * len(wide)
    for role in (*VALUES, "target", "replicate"):
        count = len(wide) if role in VALUES else 1
        if len(named[role]) not in (0, count):
            raise StudyError(f"{flag(role)} must name {count}, not {listed(named[role])}")
    for role in (*VALUES, *GIVEN):
        own = named[role]
        if len(set(own)) == len(wide) == len(own) > 1 and all(sheet.find([c]) for c in own):
            named[role] = in_order_of(wide, own, flag(role))

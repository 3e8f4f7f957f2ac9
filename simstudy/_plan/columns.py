"""Matching the columns of a table of scenarios to the parameters of the study's functions."""

import dataclasses
import difflib
from typing import Any

from simstudy._checks import MODEL, REPLICATES
from simstudy._errors import StudyError, listed
from simstudy._plan.functions import Functions
from simstudy._study import SIMDESIGN, Study
from simstudy._text import folded


def with_matched_columns(study: Study, functions: Functions) -> tuple[Study, list[str]]:
    """The study with its columns spelt as the parameters are, and a warning of any remarks.

    Remarks are text that no function takes, and are left out. A column that names every row stays
    as a label, and one that may be a misspelt parameter stays to be refused.
    """
    rows: Any = study.scenarios or []
    columns = list(dict.fromkeys(key for row in rows for key in row))
    unset = sorted({key for each in functions for key in each.parameters}.difference(columns))
    names, remarks = {}, []
    for column in columns:
        if folded(str(column)) == "replicates" and _counts_replicates(column, study, functions):
            names[column] = REPLICATES
        is_ours = column in (study.alpha, REPLICATES, *names) or (study.models and column == MODEL)
        if is_ours or functions.take(column):
            continue
        cells = [row.get(column) for row in rows]
        alike = [key for key in unset if folded(key) == folded(column)]
        has_text = any(isinstance(cell, str) for cell in cells)
        names_rows = len(set(map(repr, cells))) == len(rows)
        is_misspelt = difflib.get_close_matches(str(column).lower(), unset, cutoff=0.7)
        if len(alike) == 1:
            names[column] = alike[0]
            unset.remove(alike[0])
        elif has_text and not names_rows and not is_misspelt:
            remarks.append(column)
    given = {*study.options, *study.grid}
    for each in functions if remarks else ():
        for key in (key for key in unset if key not in given and key not in each.options):
            if isinstance(each.defaults.get(key), str):
                raise StudyError(
                    f"no function takes the column {remarks[0]} of scenarios, which may be meant "
                    f"for {key} of {each.what}; rename it if so, and otherwise set {key} under "
                    "options"
                )
    if not names and not remarks:
        return study, []
    rows = [{names.get(k, k): cell for k, cell in row.items() if k not in remarks} for row in rows]
    warning = (
        f"no function takes these columns of scenarios, which were not used: {listed(remarks)}"
    )
    return dataclasses.replace(study, scenarios=rows), [warning] if remarks else []


def _counts_replicates(column: str, study: Study, functions: Functions) -> bool:
    """Whether a column called replicates has the number of data sets, and is no parameter."""
    parameters = {folded(key) for each in functions for key in each.parameters}
    if column == REPLICATES or "replicates" in parameters or f":{SIMDESIGN}" in str(study.model):
        return False
    for each in (each for each in functions if each.takes_all):
        raise StudyError(
            f"the column {column} of scenarios may be the number of data sets, or a value for "
            f"{each.what}; call it {REPLICATES} for the first, and otherwise name it among that "
            "function's parameters"
        )
    return True

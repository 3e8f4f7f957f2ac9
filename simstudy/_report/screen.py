"""A run's results on one screen of a terminal."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from simstudy._errors import counted
from simstudy._measures.table import SUMMARY
from simstudy._report.first_look import by_kind, first_look
from simstudy._report.measure_tables import paired_title
from simstudy._report.selection import crowded, first_rows
from simstudy._report.table import Table
from simstudy._report.troubles import troubles
from simstudy._results.stored import Stored, is_simdesign

LINES = 54  # with the command's own first and last lines, about 60
_TROUBLE_LINES = 14
_FRAME = 6  # the lines of a table that are not its rows
_LEAST_ROWS = 4


def screen(results: Stored, width: int, lines: int = LINES) -> str:
    """The main measures, the paired comparisons if there is room, and then what went wrong."""
    trouble = shortened(troubles(results, replay=True), width, _TROUBLE_LINES)
    summary, name = results.summary, results.manifest["name"]
    parts = by_kind(results, name, first_rows(results, summary))
    paired = results.comparisons
    if len(paired):
        title = paired_title(results, results.manifest["study"]["reference"])
        parts += by_kind(results, title, paired[~crowded(results, paired)])
    room = lines - sum(len(line) // width + 1 for line in trouble) - 3
    texts, is_whole = [], not crowded(results, summary).any()
    for place, (title, frame, columns) in enumerate(parts):
        later = min(len(parts) - place - 1, 2) * (_FRAME + _LEAST_ROWS)
        rows = max(room - later, room // 2) - _FRAME
        if rows < 2:
            is_whole = False
            break
        table, all_shown = _fitted(results, title, frame, columns, rows, width)
        text = table.to_text(width)
        texts.append(text)
        room = room - text.count("\n") - 2
        is_whole = is_whole and all_shown
    if not is_whole:
        texts.append(
            "Some figures are not shown. `simstudy report DIR --print text` prints more, and takes "
            "KEY=VALUE and --measure."
        )
    if trouble:
        texts.append("\n".join(trouble))
    return "\n\n".join(texts)


def _fitted(
    results: Stored, title: str, frame: pd.DataFrame, columns: list[str], rows: int, width: int
) -> tuple[Table, bool]:
    """The table in so many rows, with fewer columns if it would need a second panel."""
    table = first_look(results, title, frame, rows, columns)
    is_whole = sum(bool(cell) for row in table.rows for cell in row[table.stub :]) == len(frame)
    is_of_script = is_simdesign(results) and (frame["target"] == SUMMARY).all()
    if is_of_script or table.to_text(width).count("\n") + 2 <= rows + _FRAME:
        return table, is_whole
    kept = table.stub + 1
    sizes = table.column_widths()
    while kept < len(sizes) and sum(sizes[: kept + 1]) <= width + 2:
        kept += 1
    table = _narrowed(table, kept)
    extra = len(table.rows) - rows + len(table.notes) - 1
    if extra > 0:
        notes = [*table.notes, f"And {counted(extra + 1, 'more row')}."]
        table = dataclasses.replace(table, rows=table.rows[: -extra - 1], notes=notes)
    return table, False


def _narrowed(table: Table, columns: int) -> Table:
    header, rows = ([row[:columns] for row in part] for part in (table.header, table.rows))
    return dataclasses.replace(table, header=header, rows=rows)


def shortened(lines: Sequence[str], width: int, most: int) -> list[str]:
    """The first lines, up to about `most` on the screen."""
    kept: list[str] = []
    used = 0
    for line in lines:
        used += len(line) // width + 1
        if used > most and not line.startswith(" ") and kept:
            rest = sum(not each.startswith(" ") for each in lines[len(kept) :])
            return [*kept, f"And {rest} more, which the report lists."]
        kept.append(line)
    return kept

"""Measures as tables, with as many digits as their Monte Carlo errors warrant."""

import contextlib
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy._errors import StudyError, counted, unknown
from simstudy._measures.formulas import MEASURES
from simstudy._report.table import Table

if TYPE_CHECKING:
    from simstudy._results import Results

_HEADLINE = ("bias", "empirical_se", "mse", "coverage", "width", "rejection_rate", "type_i_error")
_BRACKETS = "Monte Carlo standard errors are in brackets."
_MOST_CELLS = 2_000_000


def with_errors(values: Iterable[float], errors: Iterable[float]) -> list[str]:
    """One or two digits of each error, and as many as its neighbours have where that will do."""
    pairs = list(zip(values, errors, strict=True))
    own = [
        -math.floor(math.log10(e / 3)) if abs(v) * 1e-13 < e < math.inf else None for v, e in pairs
    ]
    known = [places for places in own if places is not None]
    usual = statistics.median_low(known) if known else None
    texts = []
    for (value, error), places in zip(pairs, own, strict=True):
        if usual is not None and places is None:
            places = usual if value in (0, 1) else None
        elif usual is not None and places is not None and 1 <= error * 10**usual < 300:
            places = usual
        if places is None:
            texts.append(f"{value:.4g}" + ("" if math.isnan(error) else " (0)"))
        elif -4 <= places <= 7:
            texts.append(
                f"{round(value, places) + 0:.{max(places, 0)}f} ({error:.{max(places, 0)}f})"
            )
        else:
            digits = max(places + math.floor(math.log10(abs(value))), 0) if value else 0
            texts.append(f"{value:.{digits}e} ({error:.1e})")
    return [text.removeprefix("-") if float(text.split()[0]) == 0 else text for text in texts]


def pivoted(
    title: str,
    cells: Mapping[tuple[tuple[str, ...], tuple[str, ...]], str],
    down: Sequence[str],
    across: Sequence[tuple[str, ...]],
    notes: Sequence[str] = (),
    marked: Iterable[tuple[tuple[str, ...], tuple[str, ...]]] = (),
) -> Table:
    """A table from its cells, keyed by row and column labels. `across` orders the columns."""
    lines = {row: None for row, _ in cells}
    if len(lines) * len(across) > _MOST_CELLS:
        raise StudyError(
            f"the table would have {len(lines):,} × {len(across):,} cells; select fewer"
        )
    depth = len(across[0])
    header = [
        [*(down if level == depth - 1 else [""] * len(down)), *(column[level] for column in across)]
        for level in range(depth)
    ]
    rows = [[*row, *(cells.get((row, column), "") for column in across)] for row in lines]
    row_of, column_of = ({key: i for i, key in enumerate(keys)} for keys in (lines, across))
    places = frozenset((row_of[row], len(down) + column_of[column]) for row, column in marked)
    return Table(title, header, rows, len(down), notes, places)


def selected(frame: pd.DataFrame, keys: Sequence[str], where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with the given value, or one of several, for each key."""
    whole = frame
    for key, wanted in where.items():
        if key not in keys:
            raise unknown("key", key, keys)
        present = whole[key].unique().tolist()
        chosen = []
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            same = [each for each in present if _same(each, value)]
            if not same:
                raise unknown(key, value, present, "in these results")
            chosen += same
        frame = frame[frame[key].isin(chosen)]
    return frame


def _same(label: Any, wanted: Any) -> bool:
    if isinstance(wanted, str) and not isinstance(label, str):
        with contextlib.suppress(ValueError):
            return float(wanted) == label
        return wanted.lower() == str(label).lower()
    return label == wanted or str(label) == str(wanted)


def headline(summary: pd.DataFrame) -> list[str]:
    """The measures that a first look shows."""
    present = set(summary["measure"].unique())
    chosen = [name for name in _HEADLINE if name in present]
    if "mean" in present and "bias" not in present:
        chosen.insert(0, "mean")
    return [*chosen, "failure_rate"] if summary["n_failed"].any() or not chosen else chosen


def summary_table(
    results: "Results",
    measures: str | Sequence[str] | None = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    reference: str | None = None,
) -> Table:
    frame, title = results.summary, results.manifest["name"]
    if reference is not None:
        frame, title = results.compare(reference), f"Each method minus {reference}, paired"
    usual = headline(frame) if reference is None else frame["measure"].unique()
    names = [measures] if isinstance(measures, str) else list(measures or usual)
    keys = [*results.grid_keys, "target", "method", "measure"]
    frame = selected(frame, keys, {"measure": names, **(where or {})})
    if frame.empty:
        raise StudyError("no result has all of those values")
    return measure_table(title, frame, keys, rows=rows, columns=columns, order=names)


def measure_table(
    title: str,
    frame: pd.DataFrame,
    keys: Sequence[str],
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    order: Sequence[str] = MEASURES,
) -> Table:
    """Pivot a summary. A key that is placed nowhere and varies goes down the side."""
    rows, columns = ([k] if isinstance(k, str) else k for k in (rows, columns))
    for key in (*(rows or ()), *(columns or ())):
        if key not in keys:
            raise unknown("key", key, keys)
    varying = [key for key in keys if frame[key].nunique() > 1]
    if columns is None and rows is not None:
        columns = [key for key in varying if key not in rows]
    elif columns is None:
        columns = ["measure" if "measure" in varying else "method"]
    down = [*(rows or ()), *(k for k in varying if k not in (*(rows or ()), *columns))]
    down = down or [key for key in ("method", "target") if key not in columns][:1]
    fixed = [f"{key} {frame[key].iloc[0]}" for key in keys if key not in (*down, *columns)]

    texts = pd.Series("", index=frame.index, dtype=object)
    for _, group in frame.groupby(["measure", "target"], sort=False):
        texts[group.index] = with_errors(group["value"], group["mcse"])
    ranks = {key: {v: i for i, v in enumerate(frame[key].unique())} for key in keys}
    ranks["measure"] = {name: i for i, name in enumerate(order)}

    def ordered(by: Sequence[str]) -> pd.DataFrame:
        return frame.sort_values(list(by), key=lambda column: column.map(ranks[column.name]))

    def labels(part: pd.DataFrame, by: Sequence[str], named: bool) -> list[tuple[str, ...]]:
        bare = ("method", "target", "measure")
        made = [[f"{k}={v}" if named and k not in bare else str(v) for v in part[k]] for k in by]
        return list(zip(*made, strict=True)) or [("value",) * named] * len(part)

    by_row = ordered(down)
    places = zip(labels(by_row, down, False), labels(by_row, columns, True), strict=True)
    cells = dict(zip(places, texts[by_row.index], strict=True))
    across = list(dict.fromkeys(labels(ordered(columns), columns, True)))
    return pivoted(
        f"{title} ({', '.join(fixed)})" if fixed else title, cells, down, across, [_BRACKETS]
    )


def overview(title: str, frame: pd.DataFrame, scenarios: int) -> Table:
    """Each measure's mean and range over the scenarios, for a grid too large to read."""
    groups = frame.groupby(["method", "target", "measure"], sort=False)
    found = groups.agg(
        mean=("value", "mean"),
        least=("value", "min"),
        most=("value", "max"),
        mcse=("mcse", "median"),
    )
    table = found.rename(columns={"mcse": "typical MCSE"}).reset_index()
    table["typical MCSE"] = table["typical MCSE"].map("{:.2g}".format, na_action="ignore")
    return Table.from_frame(f"{title}, over {counted(scenarios, 'scenario')}", table, stub=3)


def first_look(results: "Results", frame: pd.DataFrame, title: str, most_rows: int) -> Table:
    """Every scenario if they fit in `most_rows`, and otherwise the overview."""
    keys = [*results.grid_keys, "target", "method"]
    if results.manifest["scenarios"] > 1 and frame.groupby(keys, sort=False).ngroups > most_rows:
        return overview(title, frame, results.manifest["scenarios"])
    return measure_table(title, frame, [*keys, "measure"], columns=["measure"])

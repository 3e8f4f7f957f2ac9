"""Several comparisons under one summary: of test methods, of outcomes, or of groups."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from estimators import DataError
from experiments.analyze import intraclass, report
from experiments.analyze._comparison import Comparison, compare
from experiments.analyze._findings import Row
from experiments.analyze._output import Analysis, Output, write
from experiments.analyze.reader.forms import Found
from experiments.analyze.regression import fits_pairs
from experiments.analyze.settings import Settings
from simstudy import StudyError
from simstudy.extend import Section

_ALL_METHODS = "All the methods together"


class Part(NamedTuple):
    """One comparison's labels. A label is None if it is the same for every comparison."""

    test: str | None = None
    value: str | None = None
    group: str | None = None

    @property
    def labels(self) -> dict[str, str]:
        return {key: label for key, label in self._asdict().items() if label is not None}

    @property
    def name(self) -> str:
        return ", ".join(self.labels.values())

    def heading(self, by: str | None) -> str:
        group = None if self.group is None else f"{by} {self.group}"
        return ", ".join(filter(None, [self.test, self.value, group]))


def analyse_parts(
    found: Mapping[Part, Found | DataError], by: str | None, settings: Settings, output: Output
) -> Analysis:
    """Each part has a folder of its own, and the top one has their openings on one page."""
    comparisons, skipped = _compared(found, by, settings, output.jobs)
    faults = [f"{part.heading(by)}: {reason}." for part, reason in skipped.items()]
    noun = "group" if all(list(part.labels) == ["group"] for part in found) else "comparison"
    if not comparisons:
        raise StudyError(f"no {noun} could be analysed. {' '.join(faults)}")
    left_out = f"{noun.capitalize()}s left out"

    places = {
        part: Path(f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', part.name)[:40]}".rstrip("-"))
        for number, part in enumerate(comparisons, start=1)
    }
    together = list(_of_all_methods(comparisons, by, settings))
    sentences = [sentence for _, sentence, _ in together]
    with output.folder() as staging:
        own = {part: output.of(each, staging, places[part]) for part, each in comparisons.items()}
        estimates = {part: each.estimates for part, each in own.items()}
        estimates |= {part: _as_table(rows) for part, _, rows in together if rows}
        texts = [each.summary for each in own.values()]
        texts.append(report.as_text([(_ALL_METHODS, sentences), (left_out, faults)]))
        result = Analysis(
            None,
            _stacked(estimates),
            "\n\n".join(texts).rstrip(),
            {part.name: reason for part, reason in skipped.items()},
            _stacked({part: each.check for part, each in own.items()}),
            {part.name: each for part, each in own.items()},
        )
        if staging:
            headed = {part.heading(by): each for part, each in comparisons.items()}
            pages = [f"{part.name}: {place / 'report.html'}" for part, place in places.items()]
            sections = [
                Section("Side by side", [report.side_by_side(headed)]),
                Section(_ALL_METHODS, [sentences]),
                *report.openings(headed, output.jobs),
                Section(left_out, [faults]),
                Section(f"Each {noun} in full", [pages]),
            ]
            lead = f"An analysis of {output.source}{f', by {by}' if by else ''}."
            page = report.page(_title(list(comparisons.values())), lead, sections)
            write(staging, result, {"report.html": page})
    return result


def _compared(
    found: Mapping[Part, Found | DataError], by: str | None, settings: Settings, jobs: int | None
) -> tuple[dict[Part, Comparison], dict[Part, str]]:
    """The parts that could be analysed, and the reason for each of the others."""
    comparisons, skipped = {}, {}
    for part, each in found.items():
        if isinstance(each, DataError):
            skipped[part] = str(each)
            continue
        outcome = Part(value=part.value or each.outcome, group=part.group).heading(by)
        try:
            comparisons[part] = compare(replace(each, outcome=outcome), settings, jobs)
        except StudyError as error:
            skipped[part] = str(error)
    return comparisons, skipped


def _of_all_methods(
    comparisons: Mapping[Part, Comparison], by: str | None, settings: Settings
) -> Iterator[tuple[Part, str, list[Row]]]:
    """The intraclass correlations of the reference and every test, for each outcome and group."""
    sets: dict[Part, list[Comparison]] = {}
    for part, comparison in comparisons.items():
        sets.setdefault(part._replace(test=None), []).append(comparison)
    for part, members in sets.items():
        if len(members) < 2 or not all("intraclass" in each.findings for each in members):
            continue
        methods = [members[0].data.methods[0], *(each.data.methods[1] for each in members)]
        lead = ": ".join(filter(None, [part.heading(by), ", ".join(methods)]))
        are_pairs = all(each.settings.linked for each in members)
        linked = are_pairs and any(fits_pairs(each.data, each.settings) for each in members)
        try:
            readings = [each.as_read for each in members]
            found = intraclass.of_all_methods(readings, settings, linked=linked)
        except DataError as error:
            yield part, f"{lead}: {error}.", []
        else:
            words = intraclass.in_words(found, settings)
            sentence = f"{lead}, on the {found.subjects:,} subjects that all measured. {words}"
            yield part, sentence, intraclass.rows(found, settings)


def _as_table(rows: Sequence[Row]) -> pd.DataFrame:
    table = pd.DataFrame(map(vars, rows)).assign(analysis="intraclass")
    return table[["analysis", *report.COLUMNS]]


def _stacked(tables: Mapping[Part, pd.DataFrame | None]) -> pd.DataFrame | None:
    """One table, which starts with a column for each kind of label."""
    parts = [table.assign(**part.labels) for part, table in tables.items() if table is not None]
    if not parts:
        return None
    stacked = pd.concat(parts, ignore_index=True)
    labels = list(next(iter(tables)).labels)
    return stacked[[*labels, *stacked.columns.drop(labels)]]


def _title(comparisons: Sequence[Comparison]) -> str:
    tests = dict.fromkeys(each.data.methods[1] for each in comparisons)
    return f"{', '.join(tests)} against {comparisons[0].data.methods[0]}"

"""The small table at the top of a page: the bias, the limits, the TDI and the correlations."""

import math
from collections.abc import Iterator, Mapping

from experiments.analyze import concordance
from experiments.analyze._comparison import Comparison
from simstudy.extend import Table

_CORRELATIONS = {
    "ccc": "Concordance correlation (CCC)",
    "icc_agreement": "Intraclass correlation (ICC), for agreement",
}


def key_figures(comparison: Comparison) -> Table:
    """A figure whose analysis was not done has no row."""
    header = [comparison.settings.units.contrast(comparison.data.methods), "Estimate"]
    header.append(f"{comparison.settings.level} confidence")
    doubted = {each.name: None for name in _done(comparison) for each in comparison.doubts(name)}
    notes = []
    if doubted:
        notes.append(f"These figures are rough, as the data break {' and '.join(doubted)}.")
    return Table("", [header], list(_rows(comparison)), notes=notes)


def side_by_side(comparisons: Mapping[str, Comparison]) -> Table:
    """A row for each of several comparisons, with its estimates."""
    figures = {
        heading: {words: estimate for words, estimate, _ in _rows(comparison)}
        for heading, comparison in comparisons.items()
    }
    columns = list(dict.fromkeys(words for own in figures.values() for words in own))
    rows = [[name, *(own.get(words, "") for words in columns)] for name, own in figures.items()]
    note = "Each comparison's section has the intervals and the verdict."
    return Table("", [["", *columns]], rows, notes=[note])


def _done(comparison: Comparison) -> list[str]:
    return [name for name in ("limits", "tdi", "concordance") if name in comparison.findings]


def _rows(comparison: Comparison) -> Iterator[list[str]]:
    settings, limits = comparison.settings, comparison.limits
    scale, share = settings.units, settings.share
    for words, found in (
        (f"Bias (mean {scale.noun})", limits.bias),
        (f"Lower {share} limit of agreement", limits.lower_limit),
        (f"Upper {share} limit of agreement", limits.upper_limit),
    ):
        span = "none" if math.isnan(found.lower) else scale.span(found.lower, found.upper)
        yield [words, scale.difference(found.estimate), span]
    if "tdi" in comparison.findings:
        tdi = comparison.findings["tdi"].rows[0]
        bound = "too few subjects" if math.isinf(tdi.upper) else f"up to {scale.within(tdi.upper)}"
        words = f"Total deviation index (TDI), for {settings.share}"
        yield [words, scale.within(tdi.estimate), bound]
    for row in (row for findings in comparison.findings.values() for row in findings.rows):
        if row.quantity in _CORRELATIONS and math.isnan(row.at):
            estimate, lower, upper = map(concordance.figure, (row.estimate, row.lower, row.upper))
            yield [_CORRELATIONS[row.quantity], estimate, f"{lower} to {upper}"]

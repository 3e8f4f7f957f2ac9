"""The small table at the top of a page: the bias, the limits, the TDI and the CCC."""

import math
from collections.abc import Iterator

from experiments.analyze import concordance
from experiments.analyze._comparison import Comparison
from simstudy.extend import Table


def key_figures(comparison: Comparison) -> Table:
    """A figure whose analysis was not done has no row."""
    header = [comparison.settings.units.contrast(comparison.data.methods), "Estimate"]
    header.append(f"{comparison.settings.level} confidence")
    doubted = {each.name: None for name in _done(comparison) for each in comparison.doubts(name)}
    notes = []
    if doubted:
        notes.append(f"These figures are rough, as the data break {' and '.join(doubted)}.")
    return Table("", [header], list(_rows(comparison)), notes=notes)


def _done(comparison: Comparison) -> list[str]:
    return [name for name in ("limits", "tdi", "concordance") if name in comparison.findings]


def _rows(comparison: Comparison) -> Iterator[list[str]]:
    settings, limits = comparison.settings, comparison.limits
    scale, share = settings.units, f"{100 * (settings.content or 0.95):g}%"
    for words, found in (
        (f"Bias (mean {scale.noun})", limits.bias),
        (f"Lower {share} limit of agreement", limits.lower_limit),
        (f"Upper {share} limit of agreement", limits.upper_limit),
    ):
        yield [words, scale.difference(found.estimate), scale.span(found.lower, found.upper)]
    if "tdi" in comparison.findings:
        tdi = comparison.findings["tdi"].rows[0]
        bound = "too few subjects" if math.isinf(tdi.upper) else f"up to {scale.within(tdi.upper)}"
        words = f"Total deviation index (TDI), for {100 * (settings.content or 0.9):g}%"
        yield [words, scale.within(tdi.estimate), bound]
    if "concordance" in comparison.findings:
        ccc = comparison.findings["concordance"].rows[0]
        estimate, lower, upper = map(concordance.figure, (ccc.estimate, ccc.lower, ccc.upper))
        yield ["Concordance correlation (CCC)", estimate, f"{lower} to {upper}"]
